"""Turn marked heart sounds, as in an Audacity label track, into the four cardiac states."""

import numpy as np

from heartnet.core.order_statistics import median
from heartnet.segmentation.states import DIASTOLE, S1, S2, SLOWEST_CYCLE_SECONDS, SYSTOLE

_USUAL_SECONDS = {S1: 0.12, S2: 0.09}
_BEAT_SKIPPED_FROM = 0.75  # of a cycle, beyond the usual gap


def completed(intervals: np.ndarray) -> np.ndarray:
    """Complete sorted (start, end, state) `intervals` that mark only S1 and S2. Others are returned as they are.

    A sound that is marked by a point gets a usual length. A gap that seems to skip a beat stays unannotated.
    """
    states = intervals[:, 2]
    if np.isin(states, (SYSTOLE, DIASTOLE)).any() or not {S1, S2} <= set(states):
        return intervals
    intervals = _widened(intervals)
    starts, ends = intervals[:-1, 1], intervals[1:, 0]
    systolic, diastolic = ((states[:-1] == first) & (states[1:] == second) for first, second in ((S1, S2), (S2, S1)))
    onsets = intervals[states == S1, 0]
    cycle = median(np.diff(onsets)) if len(onsets) > 1 else SLOWEST_CYCLE_SECONDS
    parts = [intervals]
    for state, between in (SYSTOLE, systolic), (DIASTOLE, diastolic):
        if between.any():
            longest = min(median((ends - starts)[between]) + _BEAT_SKIPPED_FROM * cycle, SLOWEST_CYCLE_SECONDS)
            gaps = np.column_stack([starts, ends, np.full(len(starts), state)])
            parts.append(gaps[between & (ends - starts < longest)])
    return np.vstack(parts)


def _widened(intervals: np.ndarray) -> np.ndarray:
    middles = intervals[:, :2].mean(axis=1)
    room = np.minimum(np.diff(middles, prepend=-np.inf), np.diff(middles, append=np.inf)) / 4
    half = np.minimum([_USUAL_SECONDS.get(int(state), 0) / 2 for state in intervals[:, 2]], room)
    widened = np.column_stack([np.maximum(middles - half, 0), middles + half, intervals[:, 2]])
    return np.where(intervals[:, :1] == intervals[:, 1:2], widened, intervals)
