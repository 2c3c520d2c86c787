"""Helpers for the feature families that work beat by beat."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from heartnet.audio.filtering import RATE
from heartnet.core.arrays import once_per_array
from heartnet.core.sampling import spread_evenly
from heartnet.segmentation.states import Segmentation

PAPER_BINS = (3, 7, 3, 7)  # S1, systole, S2, diastole
FINEST_FREQUENCIES = 40  # bands of the average beat's periodogram; any smaller number of bands must divide it
MAX_BEATS = 400  # bounds the work on recordings of many minutes


def chosen_cycles(segmentation: Segmentation, most: int | None = MAX_BEATS) -> np.ndarray:
    """At most `most` rows of `segmentation.cycles()`, spread over the recording."""
    cycles = segmentation.cycles()
    return cycles[spread_evenly(len(cycles), most)]


def cycle_samples(samples: np.ndarray, start: float, end: float) -> np.ndarray:
    """The samples from `start` to `end` seconds; at least one."""
    return samples[round(start * RATE) : max(round(end * RATE), round(start * RATE) + 1)]


def bin_edges(cycles: np.ndarray, bins: Sequence[int] = PAPER_BINS) -> np.ndarray:
    """The (beat, bin + 1) edges, in seconds, that cut each state of the `cycles` into its number of equal `bins`."""
    state_of_bin = np.repeat(np.arange(4), bins)
    place_in_state = np.concatenate([np.arange(count) for count in bins])
    widths = np.diff(cycles) / bins
    return np.hstack([cycles[:, state_of_bin] + place_in_state * widths[:, state_of_bin], cycles[:, 4:]])


def mean_of_similar_beats(beats: np.ndarray, least_share: float = 0.5) -> np.ndarray:
    """Kay and Agarwal's average of well-correlated beats, from (beat, bin, frequency) to (bin, frequency).

    It takes the closest pair, and every beat within 1.5 times that distance of both. In a long recording
    some pair is close by chance and admits no other, so at least the nearest `least_share` of the beats count.
    """
    if len(beats) < 3:
        return beats.mean(axis=0)
    flat = beats.reshape(len(beats), -1).astype(np.float64)
    norms = (flat**2).sum(axis=1)
    squared = np.maximum(norms[:, None] + norms - 2 * flat @ flat.T, 0)
    first, second = divmod(int((squared + np.diag(np.full(len(beats), np.inf))).argmin()), len(beats))
    farther = np.maximum(squared[first], squared[second])
    reach = max(1.5**2 * squared[first, second], np.sort(farther)[max(1, math.ceil(least_share * len(beats)) - 1)])
    return beats[farther <= reach].mean(axis=0, dtype=np.float64)


def average_periodogram(samples: np.ndarray, segmentation: Segmentation, frequencies: int) -> np.ndarray:
    """The average beat's (bin, frequency) power. Beats are compared and averaged in dB, or S1 would dominate."""
    finest = _finest_periodograms(samples, chosen_cycles(segmentation).astype(np.float64).tobytes())
    power = finest.reshape(*finest.shape[:2], frequencies, -1).mean(axis=3)
    return np.exp(mean_of_similar_beats(np.log(power + 1e-9)))


@once_per_array
def _finest_periodograms(samples: np.ndarray, cycles: bytes) -> np.ndarray:
    return beat_periodograms(samples, np.frombuffer(cycles).reshape(-1, 5), FINEST_FREQUENCIES)


def beat_periodograms(samples: np.ndarray, cycles: np.ndarray, frequencies: int) -> np.ndarray:
    """(beat, bin, frequency): the power spectrum of each time bin, in equal bands up to the Nyquist frequency.

    Each bin is widened by 10% on both sides and Hamming-windowed. Bins are 10 to 250 ms long, so the
    spectrum is taken finely and averaged into bands; 80 points would fold or drop most of a long bin.
    """
    edges = bin_edges(cycles) * RATE
    widths = np.diff(edges).ravel()
    starts = np.rint(edges[:, :-1].ravel() - 0.1 * widths).astype(int)
    lengths = np.clip(np.rint(1.2 * widths).astype(int), 4, 1280)
    power = np.empty((len(lengths), frequencies))
    sizes = 160 * 2 ** np.ceil(np.log2(np.maximum(lengths / 160, 1))).astype(int)
    for size in np.unique(sizes).tolist():
        rows = sizes == size
        distinct, length_of_row = np.unique(lengths[rows], return_inverse=True)
        offset, length = np.arange(size, dtype=np.float32), distinct[:, None].astype(np.float32)
        window = ((0.54 - 0.46 * np.cos(2 * np.pi * offset / (length - 1))) * (offset < length))[length_of_row]
        spectrum = fft.rfft(samples.take(starts[rows, None] + np.arange(size), mode="clip") * window)[:, 1:]
        banded = (spectrum.real**2 + spectrum.imag**2).reshape(len(window), frequencies, -1).mean(axis=2)
        power[rows] = banded / (window**2).sum(axis=1, keepdims=True)
    return power.reshape(len(cycles), -1, frequencies)
