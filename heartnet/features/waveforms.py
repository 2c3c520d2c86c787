"""Raw waveforms in rows of equal length, for networks that bring their own front end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.signals import SOUND
from heartnet.core.devices import inference_device
from heartnet.core.sampling import spread_evenly
from heartnet.core.stage import added, setting
from heartnet.features.base import Features, Kind
from heartnet.features.beats import chosen_cycles, cycle_samples
from heartnet.segmentation.states import Segmentation


@dataclass
class Waveforms(Features):
    """The base class of the feature families whose rows are 2 kHz samples, each with unit RMS.

    Args:
        seconds: The length of a row, in seconds.
        max_rows: The maximum number of rows, spread evenly over the recording.
        signals: The signals of a row, if not the heart sound alone. The key `signals` sets it.
        metadata: If not null, a model learns from whole patients, and from these columns of their table.
    """

    kind: ClassVar[Kind] = "waveforms"
    seconds: float = setting(2.5, 0.25, 60)
    max_rows: int = setting(64, 1, 10_000)
    signals: list[str | int] | None = added(None)
    metadata: list[str] | None = added(None)

    @property
    def inputs(self) -> tuple[str | int, ...]:
        return tuple(self.signals or [SOUND])

    @property
    def patient_columns(self) -> list[str] | None:
        return self.metadata

    @property
    def samples(self) -> int:
        """The length of a row's sound, in samples."""
        return round(self.seconds * RATE)

    @property
    def row_length(self) -> int:
        """The number of values that a row has for each signal."""
        return self.samples


@dataclass
class Windows(Waveforms):
    """Fixed-length windows that cover the stretches in which heart sounds were detected.

    Takes the arguments of `Waveforms`.

    Args:
        seconds: The length of a window, in seconds. If every stretch is shorter, the longest is repeated to fill one.
        max_rows: The maximum number of windows, spread evenly over the recording.
    """

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        return np.array([_unit_rms(window) for window in self.cut(samples, segmentation)])

    def cut(self, samples: np.ndarray, segmentation: Segmentation) -> list[np.ndarray]:
        """The unscaled windows of `samples`, within the stretches of their `segmentation`."""
        stretches = [cycle_samples(samples, start, end) for start, end in segmentation.stretches()]
        windows = [
            stretch[start : start + self.samples]
            for stretch in stretches
            if len(stretch) >= self.samples
            for start in self._starts(len(stretch))
        ]
        windows = windows or [np.resize(max(stretches, key=len), self.samples)]
        return [windows[index] for index in spread_evenly(len(windows), self.max_rows)]

    def _starts(self, length: int) -> np.ndarray:
        """The start of each window. The last window ends with the stretch, so windows may overlap."""
        return np.linspace(0, length - self.samples, -(-length // self.samples)).astype(int)


@dataclass
class Cycles(Waveforms):
    """A row for each heart cycle, from the start of its S1. Takes the arguments of `Waveforms`.

    Args:
        seconds: The length of a row, in seconds. A shorter cycle is padded with zeros, and a longer one is cut.
        max_rows: The maximum number of cycles, spread evenly over the recording.
    """

    seconds: float = setting(1.5, 0.25, 60)

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        cycles = chosen_cycles(segmentation, self.max_rows)
        rows = np.zeros((len(cycles), self.samples), np.float32)
        for row, cycle in zip(rows, cycles):
            sound = cycle_samples(samples, cycle[0], cycle[4])[: self.samples]
            row[: len(sound)] = _unit_rms(sound)
        return rows


@dataclass
class EncodedWindows(Features):
    """The base class of features that a large network computes from `windows`.

    In training, worker processes only cut the windows, and one process encodes them in batches across recordings.
    """

    @property
    def windows(self) -> Waveforms:
        """The feature family whose rows are encoded."""
        raise NotImplementedError

    def encode(self, bags: Sequence[np.ndarray], device: str = "cpu") -> Iterator[np.ndarray]:
        """Yield each recording's (row, feature) array, computed on `device` from its windows in `bags`."""
        raise NotImplementedError

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        [rows] = self.encode([self.windows.extract(samples, segmentation)], inference_device())
        return rows


def _unit_rms(sound: np.ndarray) -> np.ndarray:
    return sound / (np.sqrt(np.mean(sound**2)) + 1e-9)
