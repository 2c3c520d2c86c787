"""The NumPy implementation of the murmur network, for inference. Training and GPUs use `network_torch`."""

from functools import cache

import numpy as np

from heartnet.core.devices import CPU, inference_device
from heartnet.segmentation.unet_numpy import Weights, affine

DILATIONS = (1, 2, 4)
PARTS = 8  # the last layer's input is average-pooled over this many equal parts of the beat
_AT_ONCE = 16  # beats, whose windows then stay in the processor's cache


def murmur_outputs(weights: Weights, beats: np.ndarray) -> np.ndarray:
    """The (batch, output) logits for average `beats` as (batch, bin, band, channel)."""
    by_bin = _trunk(weights, beats)
    outputs = [affine(weights["head"], _by_part(by_bin)), affine(weights["outline"], by_bin)[:, :, 0]]
    if "extra_sounds" in weights:
        outputs.append(affine(weights["extra_sounds"], _by_part(by_bin)))
    return np.hstack(outputs)


def embeddings(weights: Weights, beats: np.ndarray) -> np.ndarray:
    """The last layer's (batch, feature) input for average `beats`, as in `murmur_outputs`."""
    return _by_part(_trunk(weights, beats))


def _trunk(weights: Weights, beats: np.ndarray) -> np.ndarray:
    """The convolutions' (batch, bin, channel) output, computed on the inference device."""
    if inference_device() != CPU:
        from heartnet.murmurs.network_torch import trunk_on

        return trunk_on(inference_device(), weights, beats)
    return np.concatenate([_numpy_trunk(weights, beats[at : at + _AT_ONCE]) for at in range(0, len(beats), _AT_ONCE)])


def _numpy_trunk(weights: Weights, beats: np.ndarray) -> np.ndarray:
    """Padding in time is circular: a beat's end adjoins its start."""
    x, (count, bins) = beats, beats.shape[:2]
    for name in sorted(name for name in weights if name.startswith("stem.")):
        padded = np.concatenate([np.zeros_like(x[:, :, :1]), x], axis=2)
        x = _convolve(weights[name], padded.reshape(count, -1, x.shape[3]), _windows(bins, x.shape[2]))
    x = _convolve(weights["join"], x.reshape(count, bins, -1), _neighbours(bins, 1))
    for layer, dilation in enumerate(DILATIONS):
        x += _convolve(weights[f"blocks.{layer}"], x, _neighbours(bins, dilation))
    return x


def _by_part(by_bin: np.ndarray) -> np.ndarray:
    return by_bin.reshape(len(by_bin), PARTS, -1, by_bin.shape[2]).mean(axis=2).reshape(len(by_bin), -1)


def _convolve(layer: np.ndarray, x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Convolution and ReLU, from (batch, place, channel) to (batch, ..., channel). `taps` are (..., tap) places."""
    y = affine(layer, x.take(taps, axis=1).reshape(-1, taps.shape[-1] * x.shape[2]))
    return np.maximum(y, 0, out=y).reshape(len(x), *taps.shape[:-1], -1)


@cache
def _neighbours(bins: int, dilation: int) -> np.ndarray:
    """(bin, 3) indices: for each bin, the bin `dilation` before it, itself, and the bin `dilation` after it."""
    return (np.arange(bins)[:, None] + [-dilation, 0, dilation]) % bins


@cache
def _windows(bins: int, bands: int) -> np.ndarray:
    """(bin, half the bands, 9) indices of 3 x 3 windows, in a flattened beat with a band of zeros before its first."""
    by_band = np.arange(0, bands - 1, 2)[:, None] + np.arange(3)
    places = _neighbours(bins, 1)[:, None, :, None] * (bands + 1) + by_band[:, None, :]
    return places.reshape(bins, len(by_band), 9)
