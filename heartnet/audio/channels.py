"""Choose among channels that have no names, by what they hold."""

from collections.abc import Sequence

import numpy as np

from heartnet.audio.signals import SeveralSoundsError
from heartnet.audio.spectra import hann, power_spectrogram

_AUDIBLE, _FAINTEST_LOCATION = 0.05, 0.01  # of the loudest channel's RMS
_SAME_SOUND, _COPY = 0.5, 0.999  # correlation
_FRAME, _BAND_EDGES = 128, np.array([2, 8, 20, 48, 58])  # 64 ms; from 30, 125, 310 and 750 Hz to 900 Hz
_STANDS_OUT, _SHARE_OF_FRAMES = 6, 0.02  # chance makes steady noise 6 times as strong in about 1 frame of 1,000


def choose_channel(channels: np.ndarray, numbers: Sequence[int]) -> tuple[np.ndarray, list[int]]:
    """Return the loudest of (frame, channel) `channels` at 2 kHz, and the `numbers` of those that are distinct.

    It is refused if another channel holds a sound of its own, however quiet. A mean would cancel an inverted copy.
    """
    if channels.shape[1] == 1:
        return channels[:, 0], []
    means = channels.mean(axis=0)
    covariance = channels.T @ channels / len(channels) - np.outer(means, means)
    rms = np.sqrt(np.maximum(np.diag(covariance), 0))
    loudest, alike = int(rms.argmax()), np.abs(covariance) / np.maximum(np.outer(rms, rms), 1e-300)
    powers = [_band_powers(column) for column in channels.T]
    own = np.array([_adds_a_sound(power, powers[loudest]) for power in powers])
    distinct: list[int] = []
    for i in np.flatnonzero(own | (rms > _FAINTEST_LOCATION * rms[loudest])).tolist():
        if all(alike[i, j] <= _COPY or _adds_a_sound(powers[i], powers[j]) for j in distinct):
            distinct.append(i)
    if np.any(own | (alike[loudest] < _SAME_SOUND) & (rms > _AUDIBLE * rms[loudest])):
        raise SeveralSoundsError(f"its {len(rms)} channels hold different sounds", [numbers[i] for i in distinct])
    return channels[:, loudest], [numbers[i] for i in distinct]


def _band_powers(samples: np.ndarray) -> np.ndarray:
    """The power density of `samples` as (frame, band), at unit gain."""
    scaled = ((samples - samples.mean()) / max(np.ptp(samples), 1e-300)).astype(np.float32)
    power = power_spectrogram(scaled, hann(_FRAME), _FRAME, _FRAME)
    return np.add.reduceat(power, _BAND_EDGES, axis=1)[:, :-1] / np.diff(_BAND_EDGES)


def _adds_a_sound(power: np.ndarray, other: np.ndarray) -> bool:
    """Whether a channel's `power` rises at moments that an `other` does not explain, whatever their gains.

    The hiss and hum of an unused input are steady, and a copy or crosstalk rises with the other channel.
    """
    floor = np.median(power, axis=0)
    rise, other_rise = (np.maximum(each - np.median(each, axis=0), 0) for each in (power, other))
    nearby = np.max([np.roll(other_rise, shift, axis=0) for shift in (-1, 0, 1)], axis=0)
    gain = rise.sum(axis=0) / np.maximum(other_rise.sum(axis=0), 1e-30)
    # A click, such as a flicker of the last bit, is as strong in the highest band, and no heart sound is.
    expected = floor + gain * nearby + power[:, -1:]
    moments = np.count_nonzero(np.any(power > _STANDS_OUT * expected, axis=1))
    return bool(moments > max(_SHARE_OF_FRAMES * len(power), 1))  # a heart's sound recurs, however short the clip
