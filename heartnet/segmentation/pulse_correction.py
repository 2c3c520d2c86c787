"""Label, insert and drop the pulses of Kwak and Kwon's segmenter. D1 is the time from S1 to S2, and D2 that back."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from heartnet.segmentation.states import S1, S2

NEAR = 0.22  # of D1
_LEAST_DIASTOLE = 0.55  # of D2

Pairs = list[tuple[float, float]]  # the starts of each beat's S1 and S2


def correct_by_intervals(
    starts: np.ndarray, systolic: float, diastolic: float, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's Figure 3: each pulse between two pairs is labelled by its distances to them, and given a partner.

    It is an S2 if its distance to the next S1 is nearer to D2 than its distance from the last S2 is, and otherwise an
    S1. Where the two have no room between their neighbours, it is dropped.
    """
    cycle = systolic + diastolic

    def off_diastole(distance: float) -> float:
        """Less whole cycles, for a gap that holds several beats."""
        return abs((distance - diastolic + cycle / 2) % cycle - cycle / 2)

    pairs = _clear_pairs(starts, systolic, diastolic) or [(starts[0], starts[0] + systolic)]
    beats: Pairs = []
    for pair in [*pairs, None]:
        next_s1 = pair[0] if pair else np.inf
        for pulse in starts[(starts > (beats[-1][1] if beats else -np.inf)) & (starts < next_s1)]:
            last_s2 = beats[-1][1] if beats else -np.inf
            # At an end of the recording, the rhythm stands in for the neighbour that is missing.
            ahead = next_s1 - pulse if pair else last_s2 + diastolic - pulse
            behind = pulse - last_s2 if beats else diastolic - ahead
            s1 = pulse - systolic if off_diastole(ahead) < off_diastole(behind) else pulse
            if min(s1 - last_s2, next_s1 - s1 - systolic) > _LEAST_DIASTOLE * diastolic:
                beats.append((s1, s1 + systolic))
        if pair:
            beats.append(pair)
    return _filled(beats, lambda time: (time, time + systolic), cycle, diastolic, seconds)


def correct_pulses(
    starts: np.ndarray, systolic: float, diastolic: float, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Label pairs that lie D1 apart. Between them, keep the pulses that stand where one is due, and insert the rest."""

    def due(time: float, reach: float) -> float:
        nearest = starts[np.abs(starts - time).argmin()]
        return float(nearest if abs(nearest - time) <= reach else time)

    def beat_near(time: float) -> tuple[float, float]:
        s1 = due(time, 0.25 * diastolic)
        return s1, due(s1 + systolic, NEAR * systolic)

    pairs = _clear_pairs(starts, systolic, diastolic) or [beat_near(starts[0])]
    return _filled(pairs, beat_near, systolic + diastolic, diastolic, seconds)


def _clear_pairs(starts: np.ndarray, systolic: float, diastolic: float) -> Pairs:
    pairs: Pairs = []
    for first, second in pairwise(starts):
        error = abs(second - first - systolic)
        if error > NEAR * systolic:
            continue
        if not pairs or first - pairs[-1][1] > _LEAST_DIASTOLE * diastolic:
            pairs.append((first, second))
        elif error < abs(pairs[-1][1] - pairs[-1][0] - systolic):
            pairs[-1] = (first, second)
    return pairs


def _filled(
    pairs: Pairs, beat_near: Callable[[float], tuple[float, float]], cycle: float, diastolic: float, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times and labels of `pairs`, with a `beat_near` each place at which a whole one is missing."""
    while pairs[0][0] - diastolic > 0:
        pairs.insert(0, beat_near(pairs[0][0] - cycle))
    beats = [pairs[0]]
    for pair in pairs[1:]:
        for remaining in range(round((pair[0] - beats[-1][0]) / cycle), 1, -1):
            beats.append(beat_near(beats[-1][0] + (pair[0] - beats[-1][0]) / remaining))
        beats.append(pair)
    while beats[-1][1] + 1.25 * diastolic < seconds:
        beats.append(beat_near(beats[-1][1] + diastolic))
    times = np.ravel(beats)
    for i in range(1, len(times)):  # an inserted pulse may crowd the next
        times[i] = max(times[i], times[i - 1] + 0.01)
    return times, np.tile([S1, S2], len(beats))
