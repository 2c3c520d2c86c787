"""What the murmur network sees: the typical beat of a stretch, as a picture of time bins and bands."""

import numpy as np

from heartnet.audio.spectra import mel_edges
from heartnet.core.order_statistics import median
from heartnet.features.beat_maps import BINS, BeatMaps, lengths_of, maps_of

MAPS = BeatMaps(bands=16, high=480.0, max_beats=10_000, front_end="numpy", floor=1e-12)
BAND_HZ = mel_edges(MAPS.bands, 0, MAPS.high)[1:-1]
STATE_OF_BIN = np.repeat(np.arange(4), BINS)
S1_BINS, SYSTOLE_BINS, S2_BINS, DIASTOLE_BINS = (np.flatnonzero(state == STATE_OF_BIN) for state in range(4))
SOUND_BINS = np.r_[S1_BINS, S2_BINS]
PLANES = 7

_FLOOR = np.float32(1e-9)  # of the loudest moment; through a bell, a murmur may lie 70 dB below S1
_QUIET_BINS = 8
_SIDE = np.array([0.0, 1.0, 0.0, -1.0])[STATE_OF_BIN, None]


def typical_beat(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From (beat, bin, band) `power`, the log power of the quieter, the usual and the louder beats at each place.

    Noise comes and goes and only ever adds, so a murmur is what even the quieter beats hold.
    """
    ordered = np.sort(power, axis=0)
    loudest = ordered[len(power) // 2].sum(axis=1).max() + np.float32(1e-30)
    logs = np.log(ordered / loudest + _FLOOR).reshape(len(power), -1)
    ranks = (np.arange(len(power), dtype=np.float32) + 0.5) / len(power)
    weights = np.exp(-0.5 * ((ranks - np.array([[0.15], [0.45], [0.8]], np.float32)) / 0.17) ** 2)
    quieter, usual, louder = (weights / weights.sum(axis=1, keepdims=True) @ logs).reshape(3, *power.shape[1:])
    return quieter, usual, louder


def background(log_power: np.ndarray) -> np.ndarray:
    """Each band's level in the quietest quarter of a (bin, band) beat."""
    return np.sort(log_power, axis=0)[:_QUIET_BINS].mean(axis=0)


def picture(power: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(bin, band, plane), from (beat, bin, band) `power` and the typical `lengths` of the four states.

    The first planes take each band about its own background, which cancels the stethoscope's response.
    """
    quieter, usual, louder = typical_beat(power)
    planes = np.empty((*usual.shape, PLANES), np.float32)
    planes[..., 0] = np.arcsinh(usual - background(usual)) - 0.7
    planes[..., 1] = np.arcsinh(quieter - background(quieter)) - 0.7
    planes[..., 2] = np.arcsinh(louder - quieter) - 1
    planes[..., 3] = 0.22 * usual + 2
    planes[..., 4] = _SIDE
    planes[..., 5] = np.log(lengths / BINS / 0.02)[STATE_OF_BIN, None]
    planes[..., 6] = 2 / np.sqrt(max(len(power), 1)) - 0.6
    return planes


def picture_of(rows: np.ndarray) -> np.ndarray:
    """The `picture` of these `rows` of `MAPS`."""
    return picture(np.exp(maps_of(rows)), median(lengths_of(rows)))
