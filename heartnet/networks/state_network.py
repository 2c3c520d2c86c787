"""The neural segmenter's network in torch, for training. Inference uses `heartnet.segmentation.unet_numpy`."""

from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from heartnet.networks.weights import Normalised, fold_all, put
from heartnet.segmentation.front_end import INPUTS
from heartnet.segmentation.states import STATE_NAMES
from heartnet.segmentation.unet_numpy import DILATIONS, STRIDE, Weights


class _Residual(Normalised):
    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__(
            nn.Conv2d(channels, channels, (1, 3), padding=(0, dilation), dilation=(1, dilation), bias=False)
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + torch.relu_(self.norm(self.convolution(x)))


class StateNetwork(nn.Module):
    """A U-Net that gives each frame a logit for every cardiac state, with `channels` at its finest level.

    The convolutions are two-dimensional with a height of 1, because only those have a fast channels-last path.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        fast, slow = channels, 2 * channels
        widths = {"sounds": fast, "beats": slow, "rhythm": slow, "phases": slow, "states": fast}
        self.stem = nn.Conv2d(INPUTS, fast, (1, 3), padding=(0, 1))
        self.to_beats = nn.Conv2d(fast, slow, (1, STRIDE), stride=(1, STRIDE))
        self.to_rhythm = nn.Conv2d(slow, slow, (1, STRIDE), stride=(1, STRIDE))
        self.to_phases = nn.ConvTranspose2d(slow, slow, (1, STRIDE), stride=(1, STRIDE))
        self.to_states = nn.ConvTranspose2d(slow, fast, (1, STRIDE), stride=(1, STRIDE))
        self.blocks = nn.ModuleDict(
            {name: nn.Sequential(*(_Residual(widths[name], d) for d in DILATIONS[name])) for name in widths}
        )
        self.head = nn.Conv2d(fast, len(STATE_NAMES), 1)

    @classmethod
    def from_weights(cls, weights: Weights) -> Self:
        """Build a trainable network from the `weights` that `export` returns."""
        network = cls(weights["stem"].shape[1])
        fold_all(network)
        for name, layer in network._layers().items():
            put_matrix(layer, weights[name])
        return network.train()

    def forward(self, x: Tensor) -> Tensor:  # (batch, frame, channel) -> (batch, state, frame)
        sounds = self.blocks["sounds"](self.stem(x[:, None].permute(0, 3, 1, 2)))
        beats = self.blocks["beats"](self.to_beats(sounds))
        rhythm = self.blocks["rhythm"](self.to_rhythm(beats))
        phases = self.blocks["phases"](beats + self.to_phases(rhythm))
        states = self.blocks["states"](sounds + self.to_states(phases))
        return self.head(states)[:, :, 0]

    def export(self) -> Weights:
        """Return the weights for `state_logits`, with the normalisations folded in. float16 halves the file."""
        return {name: as_matrix(layer).astype(np.float16) for name, layer in self._layers().items()}

    def _layers(self) -> dict[str, nn.Module]:
        plain = {name: layer for name, layer in self.eval().named_children() if name != "blocks"}
        blocks = self.blocks.named_modules()
        return plain | {name: block.folded() for name, block in blocks if isinstance(block, _Residual)}


def as_matrix(layer: nn.Module) -> np.ndarray:
    """A linear or convolutional `layer` as the NumPy implementations take it, with the biases as the last row."""
    weight, bias = layer.get_parameter("weight").detach(), layer.get_parameter("bias").detach()
    if isinstance(layer, nn.ConvTranspose2d):
        return torch.vstack([weight[:, :, 0].mT.flatten(1), bias.repeat(STRIDE)]).numpy()
    return torch.vstack([weight.movedim((0, 1), (-1, -2)).flatten(0, -2), bias]).numpy()


def put_matrix(layer: nn.Module, matrix: np.ndarray) -> None:
    """Give a `layer` the weights of a `matrix` from `as_matrix`."""
    rows, bias = matrix[:-1], matrix[-1]
    if isinstance(layer, nn.ConvTranspose2d):
        put(layer, rows.reshape(len(rows), STRIDE, -1).swapaxes(1, 2)[:, :, None], bias[: layer.out_channels])
    else:
        outputs, inputs, *taps = layer.get_parameter("weight").shape
        put(layer, np.moveaxis(rows.reshape(*taps, inputs, outputs), (-1, -2), (0, 1)), bias)
