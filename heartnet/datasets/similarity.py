"""Find recordings that were cut from the same original recording."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from heartnet.audio.filtering import RATE, fft_size

SIMILAR = 0.9
COMPARED_SECONDS = 8


def similar_pairs(signals: Sequence[np.ndarray], limit: float = SIMILAR) -> list[tuple[int, int]]:
    """Pairs whose peak normalised cross-correlation, at any lag and in either polarity, exceeds `limit`."""
    size = fft_size(2 * min(max(map(len, signals)), COMPARED_SECONDS * RATE))
    spectra = np.empty((len(signals), size // 2 + 1), np.complex64)
    for spectrum, signal in zip(spectra, signals):
        start = signal[: COMPARED_SECONDS * RATE]
        spectrum[:] = fft.rfft(start / (np.linalg.norm(start) + 1e-20), size)
    # No lag can beat the product of the magnitudes, and that one matrix product rules out most pairs.
    magnitudes = np.abs(spectra)
    possible = np.triu(magnitudes @ magnitudes.T > limit * size / 2, 1)
    pairs = []
    for first, row in enumerate(possible):
        if row.any():
            others = np.flatnonzero(row)
            peaks = np.abs(fft.irfft(spectra[others] * spectra[first].conj(), size)).max(axis=1)
            pairs += [(first, int(other)) for other in others[peaks > limit]]
    return pairs
