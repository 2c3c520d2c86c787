"""Asks whether a sound could have been heard in a recording at all, at that recording's own bandwidth and noise."""

from functools import cache

import numpy as np

from heartnet.murmurs.average_beat import S1_BINS, S2_BINS, background, band_hz

# For a murmur, S3, S4 and a click: the hertz between which it lies, and a soft one's power in each of those bands, as a
# share of the power of the softer of S1 and S2.
_LOW, _HIGH, _LEVEL = np.array([[150, 500, 5e-4], [20, 80, 0.02], [20, 80, 0.02], [110, 500, 0.005]]).T[..., None]
_UNDER_THE_SOUNDS = 0.16  # a device passes no more of a band than S1 and S2 show, and a soft sound is 8 dB below them
_AMPLE_SYSTOLE = 0.145  # seconds; in a shorter one, the ends of S1 and S2 cover part of a murmur
_ENOUGH, _LOGITS_PER_E_FOLD = 0.6, 1.6
_FLOOR = 1.5e-9  # just over that of the average beat
_BIN_HZ, _MAIN_LOBE = 25, 2.4  # of the spectrogram's Hann window; the second in those bins


def audibility(usual: np.ndarray, systole: float) -> np.ndarray:
    """For a murmur, S3, S4 and a click, the share of a soft one that would stand out of the `usual` beat's log power.

    Like the articulation index of speech, it is a mean over bands: here, of signal / (signal + noise).
    """
    hz, noise = band_hz(usual.shape[1]), np.exp(background(usual))
    s1, s2 = (np.exp(usual[bins].max(axis=0)) for bins in (S1_BINS, S2_BINS))
    sounds, inside = np.maximum(s1, s2), (hz > _LOW) & (hz < _HIGH)
    leaked = sounds @ _leakage(len(hz)) + _FLOOR
    passed = np.maximum(sounds - noise - leaked, 0)
    signal = np.minimum(_LEVEL * min(s1.sum(), s2.sum()), _UNDER_THE_SOUNDS * passed)
    shares = (inside * signal / (signal + noise)).sum(axis=1) / inside.sum(axis=1)
    shares *= (inside & (sounds > 2 * leaked)).sum(axis=1) >= 2  # one band is only the edge of a filter
    shares[0] *= min(systole / _AMPLE_SYSTOLE, 1) ** 1.5
    return shares


def cannot_rule_out(logits: np.ndarray, audible: np.ndarray) -> np.ndarray:
    """Whether the networks' `logits` are too high for `absent`. The less `audible` a sound, the lower they must be."""
    return audible < _ENOUGH * np.exp(np.minimum(logits, 0) / _LOGITS_PER_E_FOLD)


@cache
def _leakage(bands: int) -> np.ndarray:
    """The (band, band) share of power that the window's side lobes carry into bands that a filter has emptied."""
    apart = np.abs(band_hz(bands)[:, None] - band_hz(bands)) / _BIN_HZ
    return np.divide(1, (np.pi * apart * (apart**2 - 1)) ** 2, out=np.zeros_like(apart), where=apart > _MAIN_LOBE)
