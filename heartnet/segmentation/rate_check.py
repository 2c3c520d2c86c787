"""Refuses a segmentation whose heart rate is beyond the supported range, or is likely to be miscounted."""

from itertools import pairwise

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.core.order_statistics import median
from heartnet.segmentation.states import Segmentation

TOO_FAST = "no heart rate is given: it is above the supported range of 30 to 220 bpm"
TOO_SLOW = "no heart rate is given: it is below the supported range of 30 to 220 bpm"
UNCOUNTABLE = "no heart rate is given: the sounds are too fast or too irregular to divide into beats"
RATE_FAULTS = TOO_FAST, TOO_SLOW, UNCOUNTABLE

_SLOWEST, _FASTEST = 27, 232  # bpm: the range, with room for the error of a measurement at its ends
_FEWEST_BEATS = 5
# When the network wavers between one sound a beat and two, its confidence falls, and beats come out short or uneven.
_DOUBTFUL, _DOUBTFUL_IF_UNEVEN = (0.65, 170), (0.72, 80)  # below this confidence, and above this rate
_UNEVEN = 0.1  # the median change in the logarithm of a beat's length, from one beat to the next
# The decoder allows no beat of over 3 s, so in a slower heart it puts silent beats between the real ones.
_SILENT, _SILENT_SHARE, _INSERTED_BELOW = 0.25, 0.3, 60  # of its neighbours' peaks; of the beats; bpm
_AUDIBLE = 2.5  # the amplitude of a heart sound, over that of its diastole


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
    return TOO_FAST if rate > _FASTEST else ""


def _silent_share(samples: np.ndarray, cycles: np.ndarray) -> float:
    """The share of beats that are far quieter than a neighbour, and whose S1 and S2 do not stand out from diastole."""
    bounds = np.rint(cycles * RATE).astype(int)
    peaks = np.array([np.abs(samples[start:end]).max() for start, end in bounds[:, [0, 4]]])
    quiet = peaks[1:-1] < _SILENT * np.maximum(peaks[:-2], peaks[2:])
    # A neighbour may be loud only because the stethoscope was knocked.
    loudness = np.array([[np.sqrt(np.mean(samples[a:b] ** 2)) for a, b in pairwise(beat)] for beat in bounds[1:-1]])
    return float(np.mean(quiet & (loudness[:, [0, 2]].max(axis=1) < _AUDIBLE * loudness[:, 3])))
