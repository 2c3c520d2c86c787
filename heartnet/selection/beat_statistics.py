from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from heartnet.core.arrays import median, once_per_array
from heartnet.datasets.examples import Examples
from heartnet.features.base import Kind
from heartnet.features.beat_spectrograms import rhythm_of, spectrograms_of
from heartnet.selection.base import Reducer

# S1, systole in four, S2, then early, mid and late diastole
_PHASE_STARTS = np.array([0, 4, 7, 10, 13, 16, 20, 23, 29])
_S1, _S2, _MID_DIASTOLE = 0, 5, 7


@dataclass
class BeatStatistics(Reducer):
    """Summarises the beat spectrograms of a recording as one row of statistics.

    Args:
        parts: The statistics to include: `rhythm` (state lengths), `contrast` (level differences between the phases of
            a beat) and `spectrum` (the levels themselves). Only `spectrum` depends on the stethoscope's response.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("maps",)
    parts: list[Literal["rhythm", "contrast", "spectrum"]] = field(default_factory=lambda: ["rhythm", "contrast"])

    def fit(self, data: Examples) -> None:
        """There is nothing to learn, since each recording is summarised on its own."""

    def transform(self, rows: np.ndarray) -> np.ndarray:
        return _statistics(rows, tuple(self.parts))


@once_per_array
def _statistics(rows: np.ndarray, parts: tuple[str, ...]) -> np.ndarray:
    """Cached, because every fold and every copy of a calibrated model needs the same statistics."""
    values = [rhythm_of(rows)] if "rhythm" in parts else []
    if set(parts) - {"rhythm"}:
        beats = spectrograms_of(rows)
        paired = (beats[:, :, :-1:2] + beats[:, :, 1::2]) / 2
        phases = np.add.reduceat(paired, _PHASE_STARTS, axis=1) / np.diff(np.r_[_PHASE_STARTS, beats.shape[1]])[:, None]
        average = median(phases)
        if "contrast" in parts:
            values += [np.delete(median(phases - phases[:, [_MID_DIASTOLE]]), _MID_DIASTOLE, axis=0)]
            values += [average[[_S2, 2, 3]] - average[_S1], phases[:, [_S1, 2, _S2, _MID_DIASTOLE]].std(axis=0)]
        if "spectrum" in parts:
            values.append(average)
    return np.concatenate([part.ravel() for part in values])[None]
