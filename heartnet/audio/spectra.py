"""Mel filter banks and short-time spectra."""

from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy import fft

from heartnet.audio.filtering import RATE


@cache
def mel_filters(bands: int, fft_size: int, low: float = 0.0, high: float = RATE / 2) -> np.ndarray:
    """Triangles equally spaced on the mel scale, as (bin, band)."""
    edges = mel_edges(bands, low, high)
    hz = fft.rfftfreq(fft_size, 1 / RATE)
    return np.column_stack([np.interp(hz, edges[i : i + 3], [0, 1, 0]) for i in range(bands)]).astype(np.float32)


@cache
def torchaudio_transforms() -> ModuleType | None:
    """`torchaudio.transforms`, or None where it does not load."""
    try:
        return import_module("torchaudio.transforms")
    except (ImportError, OSError, RuntimeError):  # built for another torch, as PyPI's is beside a CPU-only one
        return None


def mel_edges(bands: int, low: float, high: float) -> np.ndarray:
    """The corners, in hertz, of `bands` triangles from `low` to `high`."""
    return 700 * np.expm1(np.linspace(np.log1p(low / 700), np.log1p(high / 700), bands + 2))


def power_spectrogram(samples: np.ndarray, window: np.ndarray, hop: int, fft_size: int) -> np.ndarray:
    """Power as (frame, bin). Frame i is centred on the middle of samples [i * hop, (i + 1) * hop)."""
    frames = frame(samples, len(window), hop)
    spectrum = fft.rfft(frames * window.astype(samples.dtype), fft_size)
    return spectrum.real**2 + spectrum.imag**2


def low_mel_power(samples: np.ndarray) -> np.ndarray:
    """(frame, band): 16 mel bands up to 450 Hz, every 20 ms."""
    return power_spectrogram(samples, hann(96), RATE // 50, 128) @ mel_filters(16, 128, 10, 450)


def frame(samples: np.ndarray, length: int, hop: int) -> np.ndarray:
    """A (frame, sample) view with one frame per hop, the last partial one included."""
    count = -(-len(samples) // hop)
    padded = np.pad(samples, ((length - hop) // 2, length), mode="reflect")
    return np.lib.stride_tricks.sliding_window_view(padded, length)[::hop][:count]


def hann(length: int) -> np.ndarray:
    """A periodic Hann window of `length` samples."""
    return np.hanning(length + 1)[:-1]


def bin_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Means of `values` along axis 0 between consecutive fractional positions on the last axis of `edges`."""
    first = max(int(edges.min()), 0)
    values = values[min(first, len(values) - 1) : int(edges.max()) + 1]
    edges = np.clip(edges - first, 0, len(values))
    totals = np.concatenate([np.zeros_like(values[:1], np.float64), np.cumsum(values, axis=0, dtype=np.float64)])
    whole = np.minimum(edges.astype(int), len(values) - 1)
    trailing = (1,) * (values.ndim - 1)
    integral = totals[whole] + (edges - whole).reshape(edges.shape + trailing) * values[whole]
    widths = np.maximum(np.diff(edges), 1e-9)
    return np.diff(integral, axis=edges.ndim - 1) / widths.reshape(widths.shape + trailing)
