from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from heartnet.audio.signals import SOUND
from heartnet.core.errors import UsageError
from heartnet.core.stage import Stage
from heartnet.segmentation.states import Segmentation

# vectors: a row for each recording or cycle.  maps: a flattened spectrogram for each beat (`BeatSpectrograms`).
# frames: a time series.  waveforms: rows of samples, which stay in the cache until they are needed.
Kind = Literal["vectors", "maps", "frames", "waveforms"]


@dataclass
class Features(Stage):
    """The base class of every feature family. A subclass implements `extract`; `kind` says which models accept it."""

    kind: ClassVar[Kind] = "vectors"

    @property
    def inputs(self) -> tuple[str | int, ...]:
        """The signals that are extracted from, one after the other. Their rows are joined end to end."""
        return (SOUND,)

    @property
    def patient_columns(self) -> list[str] | None:
        """If a model is given all of a patient's rows at once, the columns of metadata that it gets with them."""
        return None

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        """Compute the features of one recording.

        Args:
            samples: The preprocessed audio, at 2 kHz.
            segmentation: The recording's cardiac states, with at least one whole cycle.

        Returns:
            A (row, feature) array, with a row for each cycle, frame or window, or one for the whole recording.
        """
        raise NotImplementedError


@dataclass
class Concatenated(Features):
    """Concatenates several feature families. If their row counts differ, each is first averaged over the recording.

    Args:
        families: The feature families by name, in order. A family that is set to null is left out.
    """

    families: dict[str, Features | None] = field(default_factory=dict)

    @property
    def parts(self) -> list[Features]:
        return [family for family in self.families.values() if family is not None]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.parts or any(family.kind in ("frames", "waveforms") for family in self.parts):
            raise UsageError(
                "features.families must list one or more families of vectors; frames and waveforms cannot be joined"
            )

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        parts = [family.extract(samples, segmentation) for family in self.parts]
        if len({len(part) for part in parts}) > 1:
            parts = [part.mean(axis=0, keepdims=True) for part in parts]
        return np.hstack(parts)
