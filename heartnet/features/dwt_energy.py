"""Wavelet detail energy in equal windows of each cycle (Ari and Saha, section IV B)."""

from dataclasses import dataclass

import numpy as np

from heartnet.audio.spectra import bin_means
from heartnet.core.stage import setting
from heartnet.features.base import Features
from heartnet.features.beats import chosen_cycles, cycle_samples
from heartnet.segmentation.states import Segmentation


@dataclass
class DwtEnergy(Features):
    """A row for each cycle, relative to its loudest window.

    Args:
        level: Of the db2 detail; 2 is 250 to 500 Hz.
        windows: How many equal parts a cycle is cut into.
        decibels: False gives the energies themselves, as in the paper.
        max_cycles: The most cycles kept, spread over the recording.
    """

    level: int = setting(2, 1, 6)
    windows: int = setting(32, 1, 512)
    decibels: bool = True
    max_cycles: int = setting(8, 1, 10_000)

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        import pywt

        rows = []
        for cycle in chosen_cycles(segmentation, self.max_cycles):
            approximation = detail = cycle_samples(samples, cycle[0], cycle[4]).astype(np.float64)
            for _ in range(self.level):
                approximation, detail = pywt.dwt(approximation, "db2")
            energy = bin_means(detail**2, np.linspace(0, len(detail), self.windows + 1))
            rows.append(energy / (energy.max() + 1e-20))
        return 10 * np.log10(np.array(rows) + 1e-5) if self.decibels else np.array(rows)
