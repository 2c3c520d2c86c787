"""Decides which of a heart's two sounds is S1, from all the beats of a stretch together.

Several cues each give the log-odds that the decoded order is right, and their weighted sum decides.
"""

from dataclasses import replace

import numpy as np

from heartnet.core.arrays import median
from heartnet.segmentation.front_end import BAND_HZ
from heartnet.segmentation.physiology import systole_log_likelihood
from heartnet.segmentation.states import DIASTOLE, FRAME_RATE, S1, UNUSABLE, Segmentation

# The network has already seen the other cues, and it is overconfident on sounds unlike its training data.
_NETWORK_WEIGHT, _TIMING_WEIGHT = 0.5, 1.0
# These three follow a logistic regression on the annotations of CirCor's fast hearts, in the segmenter's training part.
_SHORTER_WEIGHT, _STEADINESS_WEIGHT, _PITCH_WEIGHT = 1.2, 2.3, 2.6
_SHORTER_BY = 0.05  # of the cycle, less than half of it
_CLEAR_LOG_ODDS = 1.0
_DOUBTFUL_SHARE = 1 / 3  # of a recording's beats
_FEWEST_FOR_STEADINESS = 5  # beats
_AROUND = np.arange(-3, 4)  # the frames that hold a sound, from its middle
_LARGEST_DEVIATION, _LEAST_SPREAD = 0.06, 0.002  # seconds; a larger deviation is a segmentation error


def in_likelier_order(found: Segmentation, posteriors: np.ndarray, power: np.ndarray) -> Segmentation:
    """Exchange S1 and S2 in each stretch of `found` where that is the likelier order, and note any doubt that is left.

    `posteriors` are the network's (frame, state) probabilities, and `power` is the (frame, band) power.
    """
    intervals, cycles, doubtful = found.intervals.copy(), found.cycles(), 0
    for start, end in found.stretches():
        own = cycles[(cycles[:, 0] >= start) & (cycles[:, 0] < end)]
        if len(own) < 2:  # with one cycle, the rate itself is a guess
            continue
        frames = np.arange(int(start * FRAME_RATE), min(int(end * FRAME_RATE), len(posteriors)))
        log_odds = _NETWORK_WEIGHT * _network_cue(found.states_at((frames + 0.5) / FRAME_RATE), posteriors[frames])
        log_odds += _sound_cues(own, power)
        doubtful += len(own) * (abs(log_odds) < _CLEAR_LOG_ODDS)
        if log_odds < 0:
            rows = (intervals[:, 0] >= start) & (intervals[:, 0] < end)
            intervals[rows, 2] = exchanged(intervals[rows, 2])
    return replace(found, intervals=intervals, order_in_doubt=bool(doubtful > _DOUBTFUL_SHARE * len(cycles)))


def exchanged(states: np.ndarray) -> np.ndarray:
    """The `states` with S1 and S2 exchanged, and with them systole and diastole."""
    return np.where(states >= S1, (states + 1) % DIASTOLE + 1, states)


def _network_cue(states: np.ndarray, posteriors: np.ndarray) -> float:
    frames = np.flatnonzero(states != UNUSABLE)
    as_decoded, swapped = (posteriors[frames, each[frames]].sum() + 1e-6 for each in (states, exchanged(states)))
    return float(np.log(as_decoded / swapped))


def _sound_cues(cycles: np.ndarray, power: np.ndarray) -> float:
    """Systole is as long as the rate predicts, it varies less than diastole, and S2 is higher in pitch than S1."""
    (s1, s1_pitch), (s2, s2_pitch) = _sounds(cycles[:, :2], power), _sounds(cycles[:, 2:4], power)
    cycle = float(median(cycles[:, 4] - cycles[:, 0]))
    systole = float(median(cycles[:, 2:4].mean(axis=1) - cycles[:, :2].mean(axis=1)))
    timing = systole_log_likelihood(systole, cycle) - systole_log_likelihood(cycle - systole, cycle)
    shorter = np.clip((0.5 - median(s2 - s1) / cycle) / _SHORTER_BY, -2, 2)
    log_odds = _TIMING_WEIGHT * timing + _SHORTER_WEIGHT * shorter
    log_odds += _PITCH_WEIGHT * np.clip(s2_pitch - s1_pitch, -0.5, 0.5)
    if len(cycles) >= _FEWEST_FOR_STEADINESS:
        log_odds += _STEADINESS_WEIGHT * np.log(_spread(s1[1:] - s2[:-1]) / _spread(s2 - s1))
    return float(log_odds)


def _sounds(intervals: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, float]:
    """When the sound in each of the `intervals` is loudest, in seconds, and the logarithm of their usual pitch.

    The times come from the sound itself, because the decoder evens out whichever interval it takes for systole.
    """
    frames = np.clip((intervals.mean(axis=1) * FRAME_RATE).astype(int)[:, None] + _AROUND, 0, len(power) - 1)
    near = power[frames, 1:] + 1e-12  # (beat, frame, band), without the band at 0 Hz
    shares = near / near.sum(axis=(1, 2), keepdims=True)
    seconds = (shares.sum(axis=2) * frames).sum(axis=1) / FRAME_RATE
    return seconds, float(median(shares.sum(axis=1) @ np.log(BAND_HZ[1:])))


def _spread(seconds: np.ndarray) -> float:
    return float(np.minimum(np.abs(seconds - median(seconds)), _LARGEST_DEVIATION).mean() + _LEAST_SPREAD)
