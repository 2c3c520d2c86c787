"""Where the stethoscope moved: the beats of a take, cut into runs that sound alike."""

import numpy as np

from heartnet.features.beat_maps import BINS

_FEWEST_BEATS, _MOST_BEATS = 6, 240
_BAND_GROUPS = 4
_LEAST_SPREAD = 0.35  # of a log power; in a looped or noiseless heart, any small change would be a new site
_COST_OF_A_MOVE = 100.0  # in squared spreads


def sites(maps: np.ndarray) -> list[slice]:
    """The best division of (beat, bin, band) log `maps` into runs about their own means, by dynamic programming."""
    count = len(maps)
    if count < 2 * _FEWEST_BEATS:
        return [slice(0, count)]
    totals = np.cumsum(np.pad(_signatures(maps), ((1, 0), (0, 0))), axis=0)
    gain, start_of = np.full(count + 1, -np.inf), np.zeros(count + 1, int)
    gain[0] = 0
    for end in range(_FEWEST_BEATS, count + 1):
        starts = np.arange(max(end - _MOST_BEATS, 0), end - _FEWEST_BEATS + 1)
        explained = np.square(totals[end] - totals[starts]).sum(axis=1) / (end - starts)
        gains = gain[starts] + explained - _COST_OF_A_MOVE
        gain[end], start_of[end] = gains.max(), starts[gains.argmax()]
    runs = [slice(int(start_of[count]), count)]
    while end := runs[-1].start:
        runs.append(slice(int(start_of[end]), end))
    return runs[::-1]


def _signatures(maps: np.ndarray) -> np.ndarray:
    """(beat, 16): the level of each state in four bands, in units of how much it changes from beat to beat."""
    by_state = np.add.reduceat(maps, np.cumsum(BINS) - BINS, axis=1, dtype=np.float64) / np.array(BINS)[:, None]
    levels = by_state.reshape(len(maps), len(BINS) * _BAND_GROUPS, -1).mean(axis=2)
    spread = np.maximum(np.median(np.abs(levels[2:] - levels[:-2]), axis=0), _LEAST_SPREAD)
    # Breaths and bumps last a beat or two, and a running median drops them.
    padded = np.pad(levels, ((2, 2), (0, 0)), mode="reflect")
    steady = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=2)
    return (steady - steady.mean(axis=0)) / spread
