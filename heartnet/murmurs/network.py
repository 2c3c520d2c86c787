"""The murmur network, as it runs. `heartnet.networks.murmur_network` is its twin for training."""

import numpy as np

from heartnet.segmentation.network import Weights, affine

DILATIONS = (1, 2, 4)
PARTS = 8  # of the beat, over each of which the last layer is averaged


def murmur_outputs(weights: Weights, pictures: np.ndarray) -> np.ndarray:
    """(picture, bin, band, plane) to (picture, output) logits."""
    by_bin = _trunk(weights, pictures)
    return np.hstack([affine(weights["head"], _by_part(by_bin)), affine(weights["outline"], by_bin)[:, :, 0]])


def embeddings(weights: Weights, pictures: np.ndarray) -> np.ndarray:
    """(picture, bin, band, plane) to (picture, value): what the last layer is given."""
    return _by_part(_trunk(weights, pictures))


def _trunk(weights: Weights, pictures: np.ndarray) -> np.ndarray:
    """(picture, bin, channel). A beat's end adjoins its start."""
    x = pictures
    for name in sorted(name for name in weights if name.startswith("stem.")):
        padded = np.pad(x, ((0, 0), (0, 0), (1, 0), (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, 3, axis=2)[:, :, ::2]  # halves the bands
        x = _convolve(weights[name], windows.swapaxes(3, 4).reshape(*windows.shape[:3], -1))
    x = _convolve(weights["join"], x.reshape(*x.shape[:2], -1))
    for layer, dilation in enumerate(DILATIONS):
        x = x + _convolve(weights[f"blocks.{layer}"], x, dilation)
    return x


def _by_part(by_bin: np.ndarray) -> np.ndarray:
    return by_bin.reshape(len(by_bin), PARTS, -1, by_bin.shape[2]).mean(axis=2).reshape(len(by_bin), -1)


def _convolve(layer: np.ndarray, x: np.ndarray, dilation: int = 1) -> np.ndarray:
    """Three taps along the beat, rectified."""
    taps = np.concatenate([np.roll(x, dilation, axis=1), x, np.roll(x, -dilation, axis=1)], axis=-1)
    return np.maximum(affine(layer, taps.reshape(-1, taps.shape[-1])), 0).reshape(*x.shape[:-1], -1)
