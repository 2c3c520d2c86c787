"""Filters. They work through the FFT, which keeps the slow import of scipy.signal off the prediction path."""

from functools import lru_cache

import numpy as np
from scipy import fft

RATE = 2000  # Hz. Heart sounds and murmurs lie below 1 kHz.
_EDGE_SECONDS = 0.4


def band_pass(
    samples: np.ndarray, low: float | None, high: float | None, rate: int = RATE, order: int = 2
) -> np.ndarray:
    """Butterworth high- and low-pass filters, each run forwards and backwards.

    Args:
        samples: The sound.
        low: The edge of the high-pass filter, in hertz; None for none.
        high: That of the low-pass filter.
        rate: Of the samples.
        order: Of each filter.
    """
    edge = round(_EDGE_SECONDS * rate)
    padded = np.pad(samples, edge, mode="reflect")
    size = fft_size(len(padded))
    spectrum = fft.rfft(padded, size)
    spectrum *= _butterworth_gain(size, low and low / rate, high and high / rate, order)
    return fft.irfft(spectrum, size)[edge : edge + len(samples)]


def fft_size(length: int) -> int:
    """A quick size from a short list, so that plans and filter responses are reused between recordings."""
    unit = 1 << max(length.bit_length() - 4, 0)
    return next(step * unit for step in (8, 9, 10, 12, 15, 16) if step * unit >= length)


@lru_cache(maxsize=48)
def _butterworth_gain(size: int, low: float | None, high: float | None, order: int) -> np.ndarray:
    warped = np.tan(np.pi * np.clip(fft.rfftfreq(size), 1e-9, 0.49999))
    gain = np.ones_like(warped)
    if low:
        gain /= 1 + np.square(np.tan(np.pi * low) / warped) ** order
    if high:
        gain /= 1 + np.square(warped / np.tan(np.pi * high)) ** order
    return gain.astype(np.float32)
