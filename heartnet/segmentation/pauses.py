"""Finds the long quiet parts of a recording, which hide a slow heart from a network that sees only a few seconds."""

import numpy as np
from scipy import ndimage

from heartnet.core.arrays import median
from heartnet.segmentation.states import FRAME_RATE, Segmentation, true_runs

_BESIDE_A_SOUND = 16  # frames; twice this outlasts the slowest systole
_OVERLONG = 75  # frames; with those beside its two sounds, 2.1 s
_LONGEST_PAUSE = 6 * FRAME_RATE  # after that, the stethoscope has more likely been lifted
_SOUND_FROM = 0.6  # of the way from the usual level to the usual peak, in decibels


def sounding_frames(power: np.ndarray) -> np.ndarray:
    """The frames of (frame, band) `power` that lie near a sound. Alone, they make every diastole equally short."""
    loudness = power[:, 1:].sum(axis=1)
    peak = median(ndimage.maximum_filter1d(loudness, 4 * FRAME_RATE))
    sounds = loudness > median(loudness) ** (1 - _SOUND_FROM) * peak**_SOUND_FROM
    return np.flatnonzero(ndimage.maximum_filter1d(sounds, 2 * _BESIDE_A_SOUND + 1))


def drops_beats(frames: np.ndarray) -> bool:
    """Whether these `sounding_frames` leave out several pauses that are longer than the decoder's longest diastole."""
    left_out = np.diff(frames)
    return int(np.sum((left_out > _OVERLONG) & (left_out < _LONGEST_PAUSE))) >= 2


def with_pauses(shortened: Segmentation, frames: np.ndarray, seconds: float) -> Segmentation:
    """Move a segmentation of the `sounding_frames` alone to the clock of their recording, which lasts `seconds`."""
    starts = np.interp(shortened.intervals[:, 0] * FRAME_RATE, np.arange(len(frames)), frames) / FRAME_RATE
    whole = Segmentation.from_runs(starts, shortened.states, seconds, shortened.confidence)
    whole.order_in_doubt = shortened.order_in_doubt
    return whole.within((frames[true_runs(np.diff(frames) < _LONGEST_PAUSE)] + [0, 1]) / FRAME_RATE)
