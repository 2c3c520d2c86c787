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
            rows, bias = weights[name][:-1], weights[name][-1]
            if isinstance(layer, nn.ConvTranspose2d):
                taps, bias = rows.reshape(len(rows), STRIDE, -1).swapaxes(1, 2), bias[: layer.out_channels]
            else:
                taps = rows.reshape(-1, layer.get_parameter("weight").shape[1], len(bias)).T
            put(layer, taps[:, :, None], bias)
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
        return {name: _as_matrix(layer).detach().numpy().astype(np.float16) for name, layer in self._layers().items()}

    def _layers(self) -> dict[str, nn.Module]:
        plain = {name: layer for name, layer in self.eval().named_children() if name != "blocks"}
        blocks = self.blocks.named_modules()
        return plain | {name: block.folded() for name, block in blocks if isinstance(block, _Residual)}


def _as_matrix(layer: nn.Module) -> Tensor:
    taps, bias = layer.get_parameter("weight")[:, :, 0], layer.get_parameter("bias")
    if isinstance(layer, nn.ConvTranspose2d):
        return torch.vstack([taps.mT.flatten(1), bias.repeat(STRIDE)])
    return torch.vstack([taps.permute(2, 1, 0).flatten(0, 1), bias])
