"""Decodes a network's per-frame probabilities into runs of S1, systole, S2 and diastole."""

from dataclasses import dataclass

import numpy as np

from heartnet.core.arrays import median
from heartnet.segmentation.decoding import decode
from heartnet.segmentation.states import S1

_FRAME_LIMITS = ((2, 12), (1, 24), (2, 11), (1, 110))  # S1, systole, S2, diastole
_FRAMES = np.arange(_FRAME_LIMITS[-1][1] + 1)
_DURATION_LIMITS = np.array(
    [np.where((low <= _FRAMES) & (high >= _FRAMES), 0.0, -np.inf) for low, high in _FRAME_LIMITS]
)
_RUNS_FOR_A_RHYTHM = 16
_RHYTHM_CAP = 16  # the largest penalty for an unusual duration, so that a clear premature beat is still decoded


@dataclass
class Beats:
    """A decoded sequence of runs (consecutive frames in one state), and the beats that those runs make up."""

    starts: np.ndarray  # of each run, in fractional frames
    states: np.ndarray
    beat_of_run: np.ndarray
    beat_of_frame: np.ndarray
    confidence: np.ndarray  # of each beat: the mean probability of the states decoded for it


def decode_cycles(posteriors: np.ndarray) -> Beats:
    """Decode (frame, state) `posteriors` into beats: first under duration limits, then again with the rhythm found."""
    cardiac = posteriors[:, S1:] + posteriors[:, :S1] / 4
    emissions = np.log(cardiac + 1e-4)
    starts, states, _ = decode(emissions, _DURATION_LIMITS)
    if len(starts) > _RUNS_FOR_A_RHYTHM:
        starts, states, _ = decode(emissions, _DURATION_LIMITS - np.minimum(_off_rhythm(starts, states), _RHYTHM_CAP))
    lengths = np.diff(starts, append=len(posteriors))
    beat_of_run = np.cumsum(states == 0) - (states[0] == 0)
    beat_of_frame = np.repeat(beat_of_run, lengths)
    on_path = posteriors[np.arange(len(posteriors)), np.repeat(states + S1, lengths)]
    confidence = np.bincount(beat_of_frame, on_path) / np.bincount(beat_of_frame)
    return Beats(_refine(starts, states, cardiac), states + S1, beat_of_run, beat_of_frame, confidence)


def _off_rhythm(starts: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The penalty, as (state, frames), for each duration's distance from that state's median in this recording."""
    lengths = np.diff(starts)[1:]
    typical = np.array([median(lengths[states[1:-1] == state]) for state in range(4)])
    deviation = np.array([1, 1.2, 1, 1 + 0.1 * typical[3]])
    return 2 * ((_FRAMES - typical[:, None]) / deviation[:, None]) ** 2


def _refine(starts: np.ndarray, states: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
    """Move each boundary by under half a frame, so that a small change of input gives a small change of time."""
    before, after, frame = states[:-1], states[1:], starts[1:]
    still_before = [
        (posteriors[at, before] + 1e-6) / (posteriors[at, before] + posteriors[at, after] + 2e-6)
        for at in (frame - 1, frame)
    ]
    crossing = (still_before[0] - 0.5) / np.maximum(still_before[0] - still_before[1], 1e-3)
    return np.append(0, frame + (crossing - 0.5).clip(-0.45, 0.45))
