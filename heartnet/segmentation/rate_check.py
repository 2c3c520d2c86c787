"""Refuses a segmentation whose heart rate is beyond the supported range, or is likely to be miscounted."""

from itertools import pairwise

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.core.arrays import median
from heartnet.segmentation.front_end import band_power
from heartnet.segmentation.states import FRAME_RATE, Segmentation

TOO_FAST = "no heart rate is given: it is above the supported range of 30 to 220 bpm"
TOO_SLOW = "no heart rate is given: it is below the supported range of 30 to 220 bpm, or beats are dropped"
UNCOUNTABLE = "no heart rate is given: the sounds are too fast or too irregular to divide into beats"
TWINS = "no heart rate is given: the two sounds are alike, and may be a beat and a premature beat, each with a murmur"
RATE_FAULTS = TOO_FAST, TOO_SLOW, UNCOUNTABLE, TWINS

_SLOWEST, _FASTEST = 27, 232  # bpm: the range, with room for the error of a measurement at its ends
_FEWEST_BEATS, _MOST_COMPARED = 5, 12
# When the network wavers between one sound a beat and two, its confidence falls, and beats come out short or uneven.
_DOUBTFUL, _DOUBTFUL_IF_UNEVEN = (0.65, 170), (0.72, 80)  # below this confidence, and above this rate
_UNEVEN = 0.1  # the median change in the logarithm of a beat's length, from one beat to the next
# The decoder allows no beat of over 3 s, so in a slower heart it puts silent beats between the real ones.
_SILENT, _SILENT_SHARE, _INSERTED_BELOW = 0.25, 0.3, 60  # of its neighbours' peaks; of the beats; bpm
_AUDIBLE = 2.5  # the amplitude of a heart sound, over that of its diastole
_PITCHES = (1, 4, 8, 14)  # the first bands of four groups, of which the last two lie above 130 Hz
_AROUND_A_SOUND, _TAIL = np.arange(-3, 9, 0.25), slice(28, 40)  # frames from its middle; 80 to 140 ms after it
_AUDIBLE_TAIL, _TWIN_SPREAD, _TWINS_BELOW = 0.6, 0.35, 100  # log power, twice; bpm


def rate_fault(samples: np.ndarray, found: Segmentation) -> str:
    """Why the heart rate of the segmentation `found` in `samples` must not be reported; empty if it may be."""
    rate, cycles = found.heart_rate, found.cycles()
    if rate is None:
        return ""
    if rate < _SLOWEST:
        return TOO_SLOW
    if len(cycles) >= _FEWEST_BEATS:
        uneven = median(np.abs(np.diff(np.log(np.ptp(cycles, axis=1))))) > _UNEVEN
        confidence, fastest = _DOUBTFUL_IF_UNEVEN if uneven else _DOUBTFUL
        if found.beat_confidence().mean() < confidence and rate > fastest:
            return UNCOUNTABLE
        if rate < _INSERTED_BELOW and _silent_share(samples, cycles) >= _SILENT_SHARE:
            return TOO_SLOW
        if rate < _TWINS_BELOW and _are_twins(samples, cycles[:_MOST_COMPARED]):
            return TWINS
    return TOO_FAST if rate > _FASTEST else ""


def _silent_share(samples: np.ndarray, cycles: np.ndarray) -> float:
    """The share of beats that are far quieter than a neighbour, and whose S1 and S2 do not stand out from diastole."""
    bounds = np.rint(cycles * RATE).astype(int)
    peaks = np.array([np.abs(samples[start:end]).max() for start, end in bounds[:, [0, 4]]])
    quiet = peaks[1:-1] < _SILENT * np.maximum(peaks[:-2], peaks[2:])
    # A neighbour may be loud only because the stethoscope was knocked.
    loudness = np.array([[np.sqrt(np.mean(samples[a:b] ** 2)) for a, b in pairwise(beat)] for beat in bounds[1:-1]])
    return float(np.mean(quiet & (loudness[:, [0, 2]].max(axis=1) < _AUDIBLE * loudness[:, 3])))


def _are_twins(samples: np.ndarray, cycles: np.ndarray) -> bool:
    """Whether S1 and S2 differ only in level, and trail the same murmur. A to-and-fro murmur's two parts differ."""
    levels = np.log(np.add.reduceat(band_power(samples[: round(cycles.max() * RATE)]), _PITCHES, axis=1) + 1e-9)
    middles = (cycles[:, 1:] + cycles[:, :-1]) / 2 * FRAME_RATE
    frames = middles[:, ::2, None] - 0.5 + _AROUND_A_SOUND  # (beat, sound, time)
    first, second = median(np.stack([np.interp(frames, np.arange(len(levels)), each) for each in levels.T], axis=-1))
    background = median(levels[middles[:, 3].astype(int)])
    if min((sound - background)[_TAIL, 2:].mean() for sound in (first, second)) < _AUDIBLE_TAIL:
        return False
    middle = first[6:-6]  # the decoded middles may be off by a frame or so
    return min((middle - second[shift:][: len(middle)]).std() for shift in range(13)) < _TWIN_SPREAD
