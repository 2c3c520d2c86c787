"""Recognise a recording after it has been re-encoded, resampled, trimmed, inverted or made louder.

A sketch has a mark for about every second: the signs of the waveform around a peak. Most of those signs come from the
quiet between the heart sounds, which a copy keeps, and which no other beat repeats.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft

from heartnet.audio.filtering import RATE, band_pass

_BAND_HZ = 60, 120  # lossy codecs keep it, and a recorder's rumble filter hardly shifts its phase
_BITS = 128
_OFFSETS = (np.arange(_BITS) - _BITS // 2) * 10 + 5  # samples from the peak: every 5 ms, over 0.64 s
_REACH = RATE // 2  # a peak is the highest within this many samples
_MOST_DIFFERING = 14  # bits; a copy's nearest mark differs in under 8, and another patient's in over 25
_LAGS = np.arange(1, 33)
_TONAL = 0.75  # autocorrelation; hum, beeps and silence are the same in everybody's recording
_NEIGHBOURS = 4
_LEAST_SHARE = 1 / 8  # of the shorter recording's marks; a device may add the same chime to every recording

Marks = np.ndarray  # (mark, 2) words of 64 bits
NO_MARKS = np.zeros((0, 2), np.uint64)


def audio_digest(samples: np.ndarray) -> str:
    """A hash of preprocessed `samples`; empty for silence."""
    return hashlib.sha256(samples.tobytes()).hexdigest()[:16] if samples.any() else ""


def digest_marks(digests: Sequence[int] | np.ndarray) -> Marks:
    """A mark for each of the `digests`, as numbers of 15 hexadecimal digits. It matches only identical audio."""
    return np.asarray(digests, np.uint64)[:, None] * np.array([1, 0x9E3779B97F4A7C15], np.uint64)


def sketch(samples: np.ndarray) -> Marks:
    """The marks of preprocessed `samples`. The first is that of their digest."""
    from scipy.ndimage import maximum_filter1d

    if not (digest := audio_digest(samples)):
        return NO_MARKS
    sound = band_pass(samples, *_BAND_HZ)
    height = np.abs(sound)
    peaks = np.flatnonzero(height == maximum_filter1d(height, 2 * _REACH + 1))
    peaks = peaks[(peaks + _OFFSETS[0] >= 0) & (peaks + _OFFSETS[-1] < len(sound))]
    agrees = sound[peaks[:, None] + _OFFSETS] * sound[peaks, None] > 0  # with the peak, so polarity cancels
    repeats = fft.irfft(np.abs(fft.rfft(2.0 * agrees - 1, 2 * _BITS)) ** 2)[:, _LAGS] / (_BITS - _LAGS)
    marks = np.packbits(agrees[np.abs(repeats).max(axis=1) < _TONAL], axis=1).view(np.uint64)
    return np.concatenate([digest_marks([int(digest[:15], 16)]), marks])


def copied_pairs(sketches: Sequence[Marks]) -> list[tuple[int, int]]:
    """Pairs of indices of `sketches` that share some sound. They link all copies of a recording, if not each two."""
    marks, sizes, found = np.concatenate([NO_MARKS, *sketches]), np.array([len(each) for each in sketches], int), []
    owners = np.repeat(np.arange(len(sketches)), sizes)
    # Comparing all pairs would take quadratic time. Sorted by any stretch of bits that they share, marks lie together.
    for turn in range(8):
        order = np.roll(marks.view(np.uint16), turn, axis=1).view(np.uint64)[:, 0].argsort(kind="stable")
        left, right = marks[order].T.copy()
        for gap in range(1, _NEIGHBOURS + 1):
            differing = np.bitwise_count(left[gap:] ^ left[:-gap]) + np.bitwise_count(right[gap:] ^ right[:-gap])
            near = np.flatnonzero(differing <= _MOST_DIFFERING)
            found.append(np.column_stack([order[near], order[near + gap]]))
    pairs, shared = np.unique(owners[np.unique(np.sort(np.concatenate(found)), axis=0)], axis=0, return_counts=True)
    copied = (pairs[:, 0] != pairs[:, 1]) & (shared >= _LEAST_SHARE * sizes[pairs].min(axis=1))
    return [(first, second) for first, second in pairs[copied].tolist()]


def remembered(sketches: Sequence[Marks]) -> Marks:
    """What a model keeps of the `sketches` of its training audio: every other mark, which halves the size."""
    return np.unique(np.concatenate([NO_MARKS, *(each[::2] for each in sketches)]), axis=0)


def recognised(known: Marks, sketches: Sequence[Marks]) -> np.ndarray:
    """Whether each of the `sketches` shares sound with the `known` marks, or with another that does."""
    groups = linked_groups(len(sketches) + 1, copied_pairs([known, *sketches]) if len(known) else [])
    return groups[1:] == groups[0]


def pairs_sharing(keys: Iterable[Iterable[str]]) -> list[tuple[int, int]]:
    """Pairs of indices that link each item to the first with one of its `keys`. An empty key links none."""
    first: dict[str, int] = {}
    return [(first.setdefault(key, index), index) for index, own in enumerate(keys) for key in own if key]


def linked_groups(count: int, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
    """A group number for each of `count` items, such that both items of each of the `pairs` share a group."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, second = np.array(pairs, int).reshape(-1, 2).T
    return connected_components(coo_array((np.ones(len(first)), (first, second)), (count, count)), directed=False)[1]
