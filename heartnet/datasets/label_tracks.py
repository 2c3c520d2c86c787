"""Turn marked heart sounds, as in an Audacity label track, into the four cardiac states."""

import numpy as np

from heartnet.core.order_statistics import median
from heartnet.segmentation.states import DIASTOLE, S1, S2, SLOWEST_CYCLE_SECONDS, SYSTOLE

_USUAL_SECONDS = {S1: 0.12, S2: 0.09}
_BEAT_SKIPPED_FROM = 0.75  # of a cycle, beyond the usual gap
_PHASES_IN_FULL = 0.75  # for each sound


def completed(intervals: np.ndarray) -> np.ndarray:
    """Fill in systole and diastole between the S1 and S2 of sorted (start, end, state) rows, unless they give all four.

    A sound that is marked by a point gets a usual length. A gap that seems to skip a beat stays unannotated.
    """
    intervals = intervals.copy()
    sounds, phases = np.isin(intervals[:, 2], (S1, S2)), np.isin(intervals[:, 2], (SYSTOLE, DIASTOLE))
    intervals[sounds] = _widened(intervals[sounds])
    marks, states = intervals[~phases], intervals[~phases, 2]
    if phases.sum() > _PHASES_IN_FULL * sounds.sum() or not {S1, S2} <= set(states):
        return intervals
    starts, ends = marks[:-1, 1], marks[1:, 0]
    onsets = marks[states == S1, 0]
    cycle = median(np.diff(onsets)) if len(onsets) > 1 else SLOWEST_CYCLE_SECONDS
    filled = np.zeros(len(marks))  # the phase after each mark, or 0
    for state, first, second in (SYSTOLE, S1, S2), (DIASTOLE, S2, S1):
        if (between := (states[:-1] == first) & (states[1:] == second)).any():
            longest = min(median((ends - starts)[between]) + _BEAT_SKIPPED_FROM * cycle, SLOWEST_CYCLE_SECONDS)
            filled[:-1][between & (ends - starts < longest)] = state
    given = intervals[phases]
    elsewhere = filled[np.searchsorted(marks[:, 0], given[:, :2].mean(axis=1)) - 1] == 0
    return np.vstack([marks, given[elsewhere], np.column_stack([starts, ends, filled[:-1]])[filled[:-1] > 0]])


def _widened(intervals: np.ndarray) -> np.ndarray:
    middles = intervals[:, :2].mean(axis=1)
    room = np.minimum(np.diff(middles, prepend=-np.inf), np.diff(middles, append=np.inf)) / 4
    half = np.minimum([_USUAL_SECONDS[int(state)] / 2 for state in intervals[:, 2]], room)
    widened = np.column_stack([np.maximum(middles - half, 0), middles + half, intervals[:, 2]])
    return np.where(intervals[:, :1] == intervals[:, 1:2], widened, intervals)
