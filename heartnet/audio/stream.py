"""What every decoder yields, and the limits it is held to before anything is allocated."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from heartnet.core.errors import AudioError

MIN_RATE, MAX_RATE = 1_000, 192_000
MAX_SECONDS = 2 * 3600
MAX_CHANNELS = 8
BLOCK_FRAMES = 1 << 18


@dataclass
class Stream:
    """An open recording, as blocks of samples. Its rate, channels and length are within the limits."""

    rate: float
    channels: int
    blocks: Iterator[np.ndarray]  # each (frame, channel)
    claimed_frames: int | None = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not MIN_RATE <= self.rate <= MAX_RATE:
            raise AudioError(f"sample rate of {self.rate:.10g} Hz is outside {MIN_RATE} to {MAX_RATE} Hz")
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise AudioError(f"has {self.channels} channels; the limit is {MAX_CHANNELS}")
        check_length(self.claimed_frames or 0, self.rate)


def check_length(frames: int, rate: float) -> None:
    """Refuse so many `frames` at this `rate` as are over the limit."""
    if frames > MAX_SECONDS * rate:
        hours = min(frames, 10**18) / rate / 3600
        raise AudioError(f"its stated length of {hours:.1f} hours is over the limit of {MAX_SECONDS // 3600} hours")
