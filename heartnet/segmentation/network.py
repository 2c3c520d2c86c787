"""The neural segmenter's network, as it runs. `heartnet.networks.state_network` is its twin for training.

In NumPy it is twice as quick at this size, and `heartnet segment` need not import torch.
"""

import numpy as np

STRIDE = 4
# Sounds are placed at 50 Hz; their rhythm, about three seconds each way, is read at a quarter of that rate.
DILATIONS = {"sounds": (1, 2), "rhythm": (1, 2, 4, 8, 16, 1, 3, 6), "states": (2, 1)}

Weights = dict[str, np.ndarray]  # per layer, (inputs + 1, outputs), with the biases as the last row


def state_logits(weights: Weights, inputs: np.ndarray) -> np.ndarray:
    """(frame, channel) to (frame, state). The frames must be a multiple of `STRIDE`."""
    sounds = _blocks(weights, "sounds", _convolve(weights["stem"], inputs, 1))
    rhythm = _blocks(weights, "rhythm", _affine(weights["down"], sounds.reshape(len(sounds) // STRIDE, -1)))
    merged = sounds + _affine(weights["up"], rhythm).reshape(sounds.shape)
    return _affine(weights["head"], _blocks(weights, "states", merged))


def _blocks(weights: Weights, name: str, x: np.ndarray) -> np.ndarray:
    for index, dilation in enumerate(DILATIONS[name]):
        x += np.maximum(_convolve(weights[f"{name}.{index}"], x, dilation), 0)
    return x


def _convolve(layer: np.ndarray, x: np.ndarray, dilation: int) -> np.ndarray:
    before, here, after = layer[:-1].reshape(3, x.shape[1], -1)
    y = x @ here
    y += layer[-1]
    y[dilation:] += x[:-dilation] @ before
    y[:-dilation] += x[dilation:] @ after
    return y


def _affine(layer: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x @ layer[:-1] + layer[-1]
