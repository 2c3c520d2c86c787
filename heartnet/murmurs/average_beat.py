"""The murmur network's input: the average-beat spectrogram of one auscultation location.

Saved models depend on every number of `average_beat`. Change one only behind a new argument.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from heartnet.audio.spectra import mel_edges
from heartnet.core.arrays import median
from heartnet.features.beat_spectrograms import STATE_OF_BIN, BeatSpectrograms, lengths_of, spectrograms_of

# Every beat is kept, in order, so that a long recording can be divided into its locations. NumPy's front end spares
# inference the import of torch.
_NARROW_FEATURES = BeatSpectrograms(bands=16, high=480.0, max_beats=10_000, front_end="numpy", floor=1e-12)
MURMUR_FEATURES = replace(_NARROW_FEATURES, bands=24, high=900.0, fine_diastole=True)
# The features that a murmur model can take, by their number of bands. Older saved models take the narrow ones.
FEATURES_BY_BANDS = {features.bands: features for features in (_NARROW_FEATURES, MURMUR_FEATURES)}
S1_BINS, SYSTOLE_BINS, S2_BINS, DIASTOLE_BINS = (np.flatnonzero(state == STATE_OF_BIN) for state in range(4))
SOUND_BINS = np.r_[S1_BINS, S2_BINS]
PLANES = 7  # the channels of `average_beat`

_POWER_FLOOR = np.float32(1e-9)  # 90 dB below the loudest bin, since through a bell a murmur may lie 70 dB below S1
_QUANTILES = np.array([[0.15], [0.45], [0.8]], np.float32)  # of the quieter, the usual and the louder beats
_QUANTILE_WIDTH = 0.17  # a Gaussian window over the ranks; one rank alone would be noisy among a few beats
_BACKGROUND_BINS = 8  # the quietest quarter of the beat, which only a continuous murmur fills
_ABOVE_THE_THUDS = 80  # hertz; below, S1 and S2 ring on into a murmur's time
_PHASE_SIGN = np.array([0.0, 1.0, 0.0, -1.0])[STATE_OF_BIN, None]  # 1 in systole, -1 in diastole, 0 in S1 and S2

# Each channel is shifted and scaled to lie near 0 with a spread of 1 or less, which suits a network's first layer.
_USUAL_CONTRAST = 0.7  # of a bin over its band's background, after the arcsinh
_USUAL_SPREAD = 1  # between the louder and the quieter beats, after the arcsinh
_LEVEL_SCALE, _LEVEL_SHIFT = 0.22, 2  # take log powers from -20.7 (the floor) to 0, to about -2.6 to 2
_USUAL_BIN_SECONDS = 0.02
_ERROR_SCALE, _USUAL_ERROR = 2, 0.6  # an average of n beats errs as 1/√n; this channel is 0 at 11 beats


@cache
def band_hz(bands: int) -> np.ndarray:
    """The centre frequency of each band, in a murmur model's spectrogram that has this many `bands`."""
    return mel_edges(bands, 0, FEATURES_BY_BANDS[bands].high)[1:-1]


def beat_quantiles(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (bin, band) log power of the quieter, the usual and the louder beats, from (beat, bin, band) `power`.

    Noise comes and goes and only ever adds power, so a murmur is what even the quieter beats hold.
    """
    ordered = np.sort(power, axis=0)
    loudest = ordered[len(power) // 2].sum(axis=1).max() + np.float32(1e-30)
    logs = np.log(ordered / loudest + _POWER_FLOOR).reshape(len(power), -1)
    ranks = (np.arange(len(power), dtype=np.float32) + 0.5) / len(power)
    weights = np.exp(-0.5 * ((ranks - _QUANTILES) / _QUANTILE_WIDTH) ** 2)
    quieter, usual, louder = (weights / weights.sum(axis=1, keepdims=True) @ logs).reshape(3, *power.shape[1:])
    return quieter, usual, louder


def background(log_power: np.ndarray) -> np.ndarray:
    """Each band's level in the quietest part of a (bin, band) beat."""
    return np.sort(log_power, axis=0)[:_BACKGROUND_BINS].mean(axis=0)


def murmur_bands(usual: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """A weight for each band, by how far the `usual` log power stands out of its background in a murmur's `bins`."""
    weights = np.maximum(usual[bins].mean(axis=0) - background(usual), 1e-3) ** 2
    weights *= band_hz(len(weights)) > _ABOVE_THE_THUDS
    return weights / weights.sum()


def average_beat(power: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The (bin, band, channel) input, from (beat, bin, band) `power` and the median `lengths` of the four states.

    Subtracting each band's own background cancels the stethoscope's frequency response. The arcsinh keeps a faint
    murmur's contrast, and compresses that of S1 and S2.
    """
    quieter, usual, louder = beat_quantiles(power)
    widths = FEATURES_BY_BANDS[power.shape[2]].widths(lengths)
    planes = np.empty((*usual.shape, PLANES), np.float32)
    planes[..., 0] = np.arcsinh(usual - background(usual)) - _USUAL_CONTRAST
    planes[..., 1] = np.arcsinh(quieter - background(quieter)) - _USUAL_CONTRAST
    planes[..., 2] = np.arcsinh(louder - quieter) - _USUAL_SPREAD  # large where noise comes and goes
    planes[..., 3] = _LEVEL_SCALE * usual + _LEVEL_SHIFT  # the spectrum itself, from which loudness is judged
    planes[..., 4] = _PHASE_SIGN  # a convolution cannot otherwise tell systole from diastole
    planes[..., 5] = np.log(widths / _USUAL_BIN_SECONDS)[:, None]  # restores the time scale
    planes[..., 6] = _ERROR_SCALE / np.sqrt(max(len(power), 1)) - _USUAL_ERROR
    return planes


def usual_of(beat: np.ndarray) -> np.ndarray:
    """The (bin, band) log power of the usual beats, which an `average_beat` holds."""
    return (beat[..., 3] - _LEVEL_SHIFT) / _LEVEL_SCALE


def average_beat_of(rows: np.ndarray) -> np.ndarray:
    """The `average_beat` of these `rows` of `MURMUR_FEATURES`."""
    return average_beat(np.exp(spectrograms_of(rows)), median(lengths_of(rows)))


def average_beats_of(bags: Iterable[np.ndarray]) -> np.ndarray:
    """The `average_beat_of` each of `bags`, stacked as a batch."""
    return np.array([average_beat_of(rows) for rows in bags])
