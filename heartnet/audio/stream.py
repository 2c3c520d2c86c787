"""The input and output of every decoder, and the limits that are checked before any memory is allocated."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

import numpy as np

from heartnet.core.errors import AudioError

MIN_RATE, MAX_RATE = 300, 192_000
MIN_OTHER_RATE = 50  # of a signal beside the sound; an ECG often has 250 Hz or less
LOWEST_RATE = ContextVar("LOWEST_RATE", default=MIN_RATE)  # of the signal that is being read
MAX_SECONDS = 2 * 3600
MAX_CHANNELS = 8
MAX_ARRAY_BYTES = 500_000_000  # for what must be read in one piece
BLOCK_FRAMES = 1 << 18
_LENGTH_SLACK_SECONDS = 0.15  # lossy formats state their length only to a frame or two

Channel = int | str | None  # a number counted from 1, a signal's name, or whichever is the heart sound
Gap = tuple[float, float]  # after how many seconds of sound, and how many seconds are missing there


@dataclass(frozen=True)
class Reading:
    """How the user wants a file read: which `channel`, and the `rate` and `pcm` layout if the file states none."""

    channel: Channel = None
    rate: float | None = None
    pcm: str | None = None


@dataclass
class Stream:
    """An open recording, as blocks of samples. Its rate, channels and length are within the limits."""

    rate: float
    channels: int
    blocks: Iterator[np.ndarray]  # each (frame, channel)
    claimed_frames: int | None = None
    warnings: list[str] = field(default_factory=list)
    numbers: Sequence[int] = ()  # what `channel=` calls each channel, if not 1, 2 and so on
    gaps: list[Gap] = field(default_factory=list)  # like the warnings, complete once all the blocks have been read

    def __post_init__(self) -> None:
        check_rate(self.rate)
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise AudioError(f"has {self.channels} channels; the limit is {MAX_CHANNELS}")
        check_length(self.claimed_frames or 0, self.rate)

    def warnings_after(self, frames: int) -> list[str]:
        """The warnings, once all the blocks have been read and have held this many `frames`."""
        seconds, claimed = frames / self.rate, (self.claimed_frames or 0) / self.rate
        missing = sum(length for _, length in self.gaps)
        said = [f"has gaps: {missing:.2f} s in all are missing, and are read as silence"] * bool(missing)
        if claimed > seconds + missing + _LENGTH_SLACK_SECONDS:
            return [f"truncated: holds {seconds:.1f} s of the {claimed:.1f} s that its header states", *said]
        return self.warnings + said

    def columns(self, indices: Sequence[int]) -> "Stream":
        """Keep only the channels with these `indices`, counted from 0."""
        if max(indices) >= self.channels:
            raise AudioError(f"has {self.channels} channel(s), so there is no channel {max(indices) + 1}")
        return replace(self, channels=len(indices), blocks=(block[:, indices] for block in self.blocks))


def check_rate(rate: float) -> None:
    """Refuse a sample `rate` outside the limits."""
    if not LOWEST_RATE.get() <= rate <= MAX_RATE:
        raise AudioError(f"sample rate of {rate:.10g} Hz is outside {LOWEST_RATE.get()} to {MAX_RATE} Hz")


def check_length(frames: float, rate: float, advice: str = "") -> None:
    """Refuse a recording of `frames` samples at `rate` hertz if it is too long. The message ends in `advice`."""
    if frames > MAX_SECONDS * rate:
        hours = min(frames, 10**18) / rate / 3600
        raise AudioError(f"its length of {hours:.1f} hours is over the limit of {MAX_SECONDS // 3600} hours{advice}")


def no_rate(why: str) -> AudioError:
    """Build the error for a file whose sample rate is unknown. `why` gives the cause."""
    return AudioError(f"{why}; give the rate in hertz with --rate (sample_rate= in Python, data.rate= in training)")


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Turn whatever a reader of this `kind` of file raises into an `AudioError`, and silence its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except AudioError:
        raise
    except Exception as error:  # the readers raise nearly anything on a damaged file
        raise AudioError(f"is not a readable {kind} file ({str(error)[:100] or type(error).__name__})") from None
