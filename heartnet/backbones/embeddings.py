"""The features for a backbone: the windows that it takes, and its output while it is frozen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import torch

from heartnet.audio.filtering import RATE
from heartnet.backbones.encoder import Presentation
from heartnet.backbones.hub import Checkpoint
from heartnet.backbones.loading import load_encoder, trial_layers
from heartnet.core.errors import ModelError
from heartnet.core.parallel import batched
from heartnet.core.stage import setting
from heartnet.features.waveforms import EncodedWindows, Windows
from heartnet.segmentation.states import Segmentation

_WINDOWS_AT_ONCE = 16
_ROUNDING = 2e-3  # of a layer's norm; machines differ by far less


@dataclass
class WindowsWithStates(Windows):
    """The rows of `Windows`, each followed by as many cardiac states, from 1 to 4. It takes the same arguments."""

    @property
    def row_length(self) -> int:
        return 2 * self.samples

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        states = segmentation.states_at(np.arange(len(samples)) / RATE)
        return np.hstack([super().extract(samples, segmentation), self.cut(states, segmentation)], dtype=np.float32)


@dataclass
class Embeddings(EncodedWindows):
    """One row for each recording: the statistics of every layer of a frozen encoder, averaged over the windows.

    Args:
        name: The backbone's hub id, or the absolute path of its folder.
        revision: Its commit on the hub, or a hash of the folder's files.
        presentation: How the sound is presented to the encoder.
        max_rows: The maximum number of windows, spread evenly over the recording.
        trial_output: Each layer's output for a fixed chirp, by which a saved model notices another backbone.
    """

    name: str
    revision: str
    presentation: Presentation = field(default_factory=Presentation)
    max_rows: int = setting(4, 1, 10_000)
    trial_output: list[np.ndarray] = field(default_factory=list, compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        found = trial_layers(load_encoder(Checkpoint(self.name, self.revision), self.presentation), self.presentation)
        self.trial_output = self.trial_output or found
        if len(found) != len(self.trial_output) or not all(map(_alike, found, self.trial_output)):
            raise ModelError(f"the backbone {self.name} gives other outputs than when this model was trained")

    @property
    def windows(self) -> WindowsWithStates:
        return WindowsWithStates(self.presentation.seconds, self.max_rows)

    def encode(self, bags: Sequence[np.ndarray], device: str = "cpu") -> Iterator[np.ndarray]:
        encoder = load_encoder(Checkpoint(self.name, self.revision), self.presentation, device)
        windows = (window for bag in bags for window in np.asarray(bag, np.float32))

        def encoded() -> Iterator[np.ndarray]:
            for batch in batched(windows, _WINDOWS_AT_ONCE):
                with torch.no_grad():
                    output = encoder(torch.from_numpy(np.stack(batch))[:, None].to(device))
                yield from output.cpu().numpy()

        rows = encoded()
        for bag in bags:
            yield np.mean(list(islice(rows, len(bag))), axis=0, keepdims=True)


def _alike(found: np.ndarray, saved: np.ndarray) -> bool:
    return found.shape == saved.shape and bool(np.linalg.norm(found - saved) <= _ROUNDING * np.linalg.norm(saved))
