"""Asks whether a sound could have been heard in a recording at all, at that recording's own bandwidth and noise."""

from functools import cache

import numpy as np

from heartnet.murmurs.average_beat import S1_BINS, S2_BINS, background, band_hz

# For each sound, the hertz between which it lies, and a soft one's power in each band over the softer of S1 and S2.
_TYPICAL = {"murmur": (150, 500, 8e-4), "s3": (20, 80, 0.02), "s4": (20, 80, 0.02), "click": (110, 500, 0.005)}
_UNDER_THE_SOUNDS = 0.16  # a device passes no more of a band than S1 and S2 show, and a soft sound is 8 dB below them
_AMPLE_SYSTOLE = 0.15  # seconds; in a shorter one, the ends of S1 and S2 cover part of a murmur
_ENOUGH, _LOGITS_PER_E_FOLD = 0.6, 2.0
_BIN_HZ, _MAIN_LOBE = 25, 2.4  # of the spectrogram's Hann window; the second in those bins


def audibility(sound: str, usual: np.ndarray, systole: float) -> float:
    """The share of a typical `sound` that would stand out of the `usual` (bin, band) log power, from 0 to 1.

    This is the articulation index of speech audiometry: the mean over the bands of signal / (signal + noise).
    """
    low, high, level = _TYPICAL[sound]
    hz, noise = band_hz(usual.shape[1]), np.exp(background(usual))
    s1, s2 = (np.exp(usual[bins].max(axis=0)) for bins in (S1_BINS, S2_BINS))
    sounds = np.maximum(s1, s2)
    passed = np.maximum(sounds - noise - sounds @ _leakage(len(hz)), 0)
    signal = np.minimum(level * min(s1.sum(), s2.sum()), _UNDER_THE_SOUNDS * passed)
    room = min(systole / _AMPLE_SYSTOLE, 1) if sound == "murmur" else 1
    return float(room * np.mean((signal / (signal + noise))[(hz > low) & (hz < high)]))


def cannot_rule_out(sound: str, logit: float, usual: np.ndarray, systole: float) -> bool:
    """Whether the networks' `logit` for a `sound` is too high for `absent`. The less audible, the lower it must be."""
    return bool(audibility(sound, usual, systole) < _ENOUGH * np.exp(min(logit, 0) / _LOGITS_PER_E_FOLD))


@cache
def _leakage(bands: int) -> np.ndarray:
    """The (band, band) share of power that the window's side lobes carry into bands that a filter has emptied."""
    apart = np.abs(band_hz(bands)[:, None] - band_hz(bands)) / _BIN_HZ
    return np.divide(1, (np.pi * apart * (apart**2 - 1)) ** 2, out=np.zeros_like(apart), where=apart > _MAIN_LOBE)
