"""Finds where the stethoscope moved between auscultation locations (sites), from changes in the beats' sound."""

import numpy as np
from scipy import ndimage

from heartnet.core.arrays import median
from heartnet.core.compiling import compiled
from heartnet.features.beat_spectrograms import BINS

_FEWEST_BEATS, _MOST_BEATS = 6, 240
_BAND_GROUPS = 4
_LEAST_SPREAD = 0.35  # of a log power; in a looped or noiseless heart, any small change would be a new site
_COST_OF_A_MOVE = 100.0  # in squared spreads


def sites(spectrograms: np.ndarray) -> list[slice]:
    """Divide (beat, bin, band) log `spectrograms` into runs of similar beats, by change-point detection."""
    count = len(spectrograms)
    if count < 2 * _FEWEST_BEATS:
        return [slice(0, count)]
    signatures = _signatures(spectrograms)
    start_of = _best_starts(np.vstack([np.zeros_like(signatures[0]), np.cumsum(signatures, axis=0)]))
    runs = [slice(int(start_of[count]), count)]
    while end := runs[-1].start:
        runs.append(slice(int(start_of[end]), end))
    return runs[::-1]


@compiled
def _best_starts(totals: np.ndarray) -> np.ndarray:
    """For each end, the start of the last run in the best division up to it. `totals` are running sums from 0."""
    gain, start_of = np.zeros(len(totals)), np.zeros(len(totals), np.int64)
    for end in range(1, len(totals)):
        gain[end] = -np.inf
        for start in range(max(end - _MOST_BEATS, 0), end - _FEWEST_BEATS + 1):
            explained = 0.0
            for column in range(totals.shape[1]):
                explained += (totals[end, column] - totals[start, column]) ** 2
            candidate = gain[start] + explained / (end - start) - _COST_OF_A_MOVE
            if candidate > gain[end]:
                gain[end], start_of[end] = candidate, start
    return start_of


def _signatures(log_power: np.ndarray) -> np.ndarray:
    """(beat, 16): the level of each state in four bands, in units of how much it changes from beat to beat."""
    by_state = np.add.reduceat(log_power, np.cumsum(BINS) - BINS, axis=1, dtype=np.float64) / np.array(BINS)[:, None]
    levels = by_state.reshape(len(log_power), len(BINS) * _BAND_GROUPS, -1).mean(axis=2)
    spread = np.maximum(median(np.abs(levels[2:] - levels[:-2])), _LEAST_SPREAD)
    # Breaths and bumps last a beat or two, and a running median drops them.
    steady = ndimage.median_filter(levels, (5, 1), mode="mirror")
    return (steady - steady.mean(axis=0)) / spread
