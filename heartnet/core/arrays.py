"""Shortcuts for the small arrays of one recording: quick medians, and results that several stages share."""

import weakref
import zlib
from collections.abc import Callable, Hashable
from functools import wraps

import numpy as np


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Like `numpy.quantile` along the first axis, for `values` that are not empty and hold no NaN."""
    ordered, place = np.sort(values, axis=0), share * (len(values) - 1)
    below = int(place)
    above = min(below + 1, len(values) - 1)
    return ordered[below] + (place - below) * (ordered[above] - ordered[below])


def median(values: np.ndarray) -> np.ndarray:
    """The median of `values` along the first axis. They must not be empty or hold NaN."""
    return quantile(values, 0.5)


def once_per_array(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Memoise a `function` of an array and hashable values, for as long as the array exists and is unchanged."""
    by_array: dict[int, dict[Hashable, np.ndarray]] = {}

    @wraps(function)
    def remembered(array: np.ndarray, *values: Hashable) -> np.ndarray:
        if id(array) not in by_array:
            by_array[id(array)] = {}
            weakref.finalize(array, by_array.pop, id(array), None)
        results, key = by_array[id(array)], (zlib.crc32(np.ascontiguousarray(array).data), *values)
        if key not in results:
            results[key] = function(array, *values)
        return results[key].copy()

    return remembered
