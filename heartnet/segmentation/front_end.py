"""The neural segmenter's input: the power in 20 frequency bands, normalised by the local level."""

from functools import cache

import numpy as np
from scipy import ndimage

from heartnet.audio.filtering import RATE
from heartnet.audio.spectra import FilterBank, hann
from heartnet.segmentation.states import FRAME_RATE

_WINDOW, _BIN_HZ = 96, RATE / 128
# Up to 110 Hz, where an ECG and a thud differ from S1, each band is one FFT bin. No band exceeds 450 Hz, which even a
# 1 kHz recording holds, so that the sample rate cannot change a result.
BAND_HZ = np.r_[np.arange(8) * _BIN_HZ, np.linspace(132, 422, 12)]
BANDS = len(BAND_HZ)
INPUTS = 2 * BANDS + 2
_ABOVE_RUMBLE = slice(2, None)
_LONGEST_GAP, _SHORTEST_SOUND, _LOCAL = 121, 75, 251  # frames
_FLOOR = 1e-5  # of the local peak: hides digital silence and quantisation noise


def band_power(samples: np.ndarray) -> np.ndarray:
    """The (frame, band) power of preprocessed `samples`, at 50 frames a second."""
    return _bank().power(samples)


def network_input(power: np.ndarray, frames: int, offset: int = 0) -> np.ndarray:
    """The (frames, channel) input for (frame, band) `power`, placed at frame `offset` and padded with zeros.

    The channels are each band's log power minus its local mean, those means, the change in level, and a constant 1.
    """
    level = peak_level(power)
    log_power = np.log(power / level[:, None] + np.float32(_FLOOR))
    spectrum = ndimage.uniform_filter1d(log_power, _LOCAL, axis=0)
    log_level = np.log(level)
    inputs = np.zeros((frames, INPUTS), np.float32)
    inside = inputs[offset : offset + len(power)]
    inside[:, :BANDS] = (log_power - spectrum) * 0.6
    inside[:, BANDS:-2] = (spectrum + 6) * 0.3
    inside[:, -2] = np.tanh((log_level - ndimage.uniform_filter1d(log_level, _LOCAL)) * 0.4)
    inside[:, -1] = 1
    return inputs


def peak_level(power: np.ndarray) -> np.ndarray:
    """For each frame, the power of the peaks around it.

    A morphological closing bridges the gaps between beats, and an opening drops single bumps. Both preserve a step in
    level, so a faint heart is detected right up to loud speech. A moving mean would smear the speech over the heart.
    """
    loudness = power[:, _ABOVE_RUMBLE].sum(axis=1) + np.float32(1e-9)
    closed = ndimage.minimum_filter1d(ndimage.maximum_filter1d(loudness, _LONGEST_GAP), _LONGEST_GAP)
    return ndimage.maximum_filter1d(ndimage.minimum_filter1d(closed, _SHORTEST_SOUND), _SHORTEST_SOUND)


@cache
def _bank() -> FilterBank:
    hz = np.arange(0, 450, _BIN_HZ)
    filters = np.column_stack([np.interp(hz, [*BAND_HZ, 450], peak) for peak in np.eye(BANDS, BANDS + 1)])
    return FilterBank(hann(_WINDOW), RATE // FRAME_RATE, hz, filters)
