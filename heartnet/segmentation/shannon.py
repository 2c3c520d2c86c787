"""Kwak and Kwon's segmenter, from "Cardiac Disorder Classification Based on Extreme Learning Machine".

D1 is the time from S1 to S2; D2, from S2 to S1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from heartnet.audio.filtering import RATE, band_pass
from heartnet.audio.spectra import frame
from heartnet.core.stage import setting
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.states import DIASTOLE, FRAME_RATE, S1, S2, SYSTOLE, UNUSABLE, Segmentation, true_runs

_HOP = RATE // FRAME_RATE
_SPLIT_SOUND_SECONDS = 0.05  # pulses closer than this are parts of one sound
_SHORTEST_INTERVAL = 0.12
_BIN_SECONDS = 0.02
_NEAR = 0.22  # of D1
_LEAST_DIASTOLE = 0.55  # of D2

Pairs = list[tuple[float, float]]  # the starts of each beat's S1 and S2


@dataclass
class ShannonSegmenter(Segmenter):
    """Finds pulses in the Shannon energy, and labels them S1 or S2 from the histogram of their spacing.

    Args:
        correct: Whether to insert missing pulses and drop stray ones. If false, the labels simply alternate, starting
            from the first short interval, as in the paper's ablation.
        threshold_scale: The energy of a pulse must exceed Otsu's threshold multiplied by this factor.
        rule: How to treat a pulse outside a clear S1-S2 pair. `intervals`, the paper's rule, labels it by its distances
            to the pairs beside it. `grid` keeps it only if it lies where the rhythm predicts a pulse.
    """

    correct: bool = True
    threshold_scale: float = setting(0.8, 0.01, 100)
    rule: Literal["grid", "intervals"] = "grid"

    def segment(self, samples: np.ndarray) -> Segmentation:
        seconds = len(samples) / RATE
        starts, widths = self.pulses(samples)
        if len(starts) < 2:
            return Segmentation.unusable(seconds)
        systolic, diastolic = typical_intervals(np.diff(starts))
        if self.correct:
            correction = correct_pulses if self.rule == "grid" else correct_by_intervals
            times, labels = correction(starts, systolic, diastolic, seconds)
        else:
            first_is_s2 = len(starts) > 2 and starts[1] - starts[0] > starts[2] - starts[1]
            times, labels = starts, np.where((np.arange(len(starts)) + first_is_s2) % 2, S2, S1)
        found = np.minimum(np.searchsorted(starts, times), len(starts) - 1)
        lengths = np.where(starts[found] == times, widths[found], np.median(widths))
        ends = times + np.minimum(np.clip(lengths, 0.06, 0.14), 0.7 * np.diff(np.r_[times, np.inf]))
        following = np.where(labels == S1, SYSTOLE, DIASTOLE)
        leading = UNUSABLE if times[0] > 2 * diastolic else DIASTOLE if labels[0] == S1 else SYSTOLE
        edges = np.r_[0, np.column_stack([times, ends]).ravel()]
        return Segmentation.from_runs(edges, np.r_[leading, np.column_stack([labels, following]).ravel()], seconds)

    def pulses(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and width, in seconds, of each pulse: a run of frames whose energy is above the threshold."""
        energy = shannon_energy(band_pass(samples, 50, 100))
        above = energy > self.threshold_scale * otsu_threshold(energy)
        starts, ends = true_runs(above).T / FRAME_RATE
        if len(starts):
            separate = starts[1:] - ends[:-1] > _SPLIT_SOUND_SECONDS
            starts, ends = starts[np.r_[True, separate]], ends[np.r_[separate, True]]
        return starts, ends - starts


def shannon_energy(signal: np.ndarray) -> np.ndarray:
    """The mean of -x² log x² under a 40 ms Hamming window, every 20 ms."""
    # Scale by the median peak. Scaling by the highest would let a single knock hide every heart sound.
    peak = np.median(np.maximum.reduceat(np.abs(signal), np.arange(0, max(len(signal) - RATE, 1), 2 * RATE)))
    squares = np.clip((signal / (peak + 1e-12)) ** 2, 1e-12, 1 / np.e)
    window = np.hamming(2 * _HOP)
    return frame(-squares * np.log(squares), len(window), _HOP) @ (window / window.sum())


def otsu_threshold(values: np.ndarray) -> float:
    """The cut that maximises the variance between the two groups, as in image binarisation."""
    ordered = np.sort(values)
    below = np.arange(1, len(ordered))
    excess = np.cumsum(ordered - ordered.mean())[:-1]
    best = int(np.argmax(excess**2 / (below * (len(ordered) - below))))
    return float(ordered[best : best + 2].mean()) if ordered[-1] > 1e-9 else np.inf


def typical_intervals(intervals: np.ndarray) -> tuple[float, float]:
    """D1 (S1 to S2) from the shorter half of the intervals, and D2 (S2 to S1) from the histogram's later peak."""
    plausible = intervals[intervals >= _SHORTEST_INTERVAL]
    if not len(plausible):
        return _SHORTEST_INTERVAL, _SHORTEST_INTERVAL
    systolic = _histogram_peak(plausible[plausible <= np.median(plausible)])
    if systolic > 0.5:  # one sound of each beat is too faint, and these are whole cycles
        first = min(0.345 * systolic**0.45, systolic / 2)
        return first, systolic - first
    after_systole = intervals[1:][np.abs(intervals[:-1] - systolic) <= _NEAR * systolic]
    longer = after_systole[after_systole >= systolic]
    longer = longer if len(longer) else plausible[plausible >= systolic]
    return systolic, _histogram_peak(longer) if len(plausible) > 1 else 1.5 * systolic


def _histogram_peak(intervals: np.ndarray) -> float:
    """The mean of the intervals in the fullest three neighbouring bins."""
    bins = np.rint(intervals / _BIN_SECONDS).astype(int)
    peak = np.convolve(np.bincount(bins), [0.9, 1, 0.9])[1:-1].argmax()
    return float(np.clip(intervals[np.abs(bins - peak) <= 1].mean(), intervals.min(), intervals.max()))


def correct_by_intervals(
    starts: np.ndarray, systolic: float, diastolic: float, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's Figure 3: label each lone pulse by its distances to the S1-S2 pairs beside it, and add its partner.

    A pulse is an S2 if its distance to the next S1 is closer to D2 than its distance from the last S2 is, and otherwise
    an S1. It is dropped if the new pair has no room between its neighbours. Returns the pulses' times and labels.
    """
    cycle = systolic + diastolic

    def off_diastole(distance: float) -> float:
        """How far `distance` is from D2, modulo whole cycles, since a gap may hold several beats."""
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
    """The `grid` rule: pair the pulses that lie D1 apart, and fill the gaps with the beats that the rhythm predicts."""

    def due(time: float, reach: float) -> float:
        nearest = starts[np.abs(starts - time).argmin()]
        return float(nearest if abs(nearest - time) <= reach else time)

    def beat_near(time: float) -> tuple[float, float]:
        s1 = due(time, 0.25 * diastolic)
        return s1, due(s1 + systolic, _NEAR * systolic)

    pairs = _clear_pairs(starts, systolic, diastolic) or [beat_near(starts[0])]
    return _filled(pairs, beat_near, systolic + diastolic, diastolic, seconds)


def _clear_pairs(starts: np.ndarray, systolic: float, diastolic: float) -> Pairs:
    pairs: Pairs = []
    for first, second in pairwise(starts):
        error = abs(second - first - systolic)
        if error > _NEAR * systolic:
            continue
        if not pairs or first - pairs[-1][1] > _LEAST_DIASTOLE * diastolic:
            pairs.append((first, second))
        elif error < abs(pairs[-1][1] - pairs[-1][0] - systolic):
            pairs[-1] = (first, second)
    return pairs


def _filled(
    pairs: Pairs, beat_near: Callable[[float], tuple[float, float]], cycle: float, diastolic: float, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times and labels of `pairs`, with a beat from `beat_near` inserted wherever a whole beat is missing."""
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
