"""What the neural segmenter hears."""

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.spectra import hann, mel_filters, power_spectrogram
from heartnet.segmentation.states import FRAME_RATE

BANDS = 16
INPUTS = 2 * BANDS + 1
_WINDOW, _FFT_SIZE = 96, 128
_BAND_HZ = (10, 450)  # what a 1 kHz recording holds, so that the sample rate cannot change a result
_LOCAL_FRAMES = 8 * FRAME_RATE
_FLOOR = 3e-4  # of the local mean power: hides digital silence and quantisation noise


def band_power(samples: np.ndarray) -> np.ndarray:
    """(frame, band) at 50 Hz."""
    return power_spectrogram(samples, hann(_WINDOW), RATE // FRAME_RATE, _FFT_SIZE) @ mel_filters(
        BANDS, _FFT_SIZE, *_BAND_HZ
    )


def network_input(power: np.ndarray, frames: int, offset: int = 0) -> np.ndarray:
    """(frames, channel), zero outside the recording: each band about its local mean, those means, and a 1."""
    level = _local_mean(power.mean(axis=1, keepdims=True))
    log_power = np.log(power / (level + 1e-9) + np.float32(_FLOOR))
    spectrum = _local_mean(log_power)
    inputs = np.zeros((frames, INPUTS), np.float32)
    inside = slice(offset, offset + len(power))
    inputs[inside, :BANDS] = (log_power - spectrum) * 0.6
    inputs[inside, BANDS:-1] = (spectrum + 3) * 0.3
    inputs[inside, -1] = 1
    return inputs


def _local_mean(values: np.ndarray) -> np.ndarray:
    if len(values) <= _LOCAL_FRAMES:
        return values.mean(axis=0, keepdims=True)
    totals = np.cumsum(values, axis=0, dtype=np.float64)
    means = ((totals[_LOCAL_FRAMES:] - totals[:-_LOCAL_FRAMES]) / _LOCAL_FRAMES).astype(np.float32)
    return means[np.clip(np.arange(len(values)) - _LOCAL_FRAMES // 2, 0, len(means) - 1)]
