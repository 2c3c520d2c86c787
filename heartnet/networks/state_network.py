"""The neural segmenter's network, as it trains."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from heartnet.segmentation.front_end import INPUTS
from heartnet.segmentation.network import DILATIONS, STRIDE, Weights
from heartnet.segmentation.states import STATE_NAMES


class _Residual(nn.Module):
    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(
            channels, channels, (1, 3), padding=(0, dilation), dilation=(1, dilation), bias=False
        )
        self.norm = nn.BatchNorm2d(channels)

    def forward(self, x: Tensor) -> Tensor:
        return x + torch.relu_(self.norm(self.convolution(x)))


class StateNetwork(nn.Module):
    """The convolutions are two-dimensional with a height of 1, because only those have a fast channels-last path."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        widths = {"sounds": channels, "rhythm": 2 * channels, "states": channels}
        self.stem = nn.Conv2d(INPUTS, channels, (1, 3), padding=(0, 1))
        self.down = nn.Conv2d(channels, 2 * channels, (1, STRIDE), stride=(1, STRIDE))
        self.up = nn.ConvTranspose2d(2 * channels, channels, (1, STRIDE), stride=(1, STRIDE))
        self.blocks = nn.ModuleDict(
            {name: nn.Sequential(*(_Residual(widths[name], d) for d in DILATIONS[name])) for name in widths}
        )
        self.head = nn.Conv2d(channels, len(STATE_NAMES), 1)

    def forward(self, x: Tensor) -> Tensor:  # (batch, frame, channel) -> (batch, state, frame)
        sounds = self.blocks["sounds"](self.stem(x[:, None].permute(0, 3, 1, 2)))
        rhythm = self.blocks["rhythm"](self.down(sounds))
        return self.head(self.blocks["states"](sounds + self.up(rhythm)))[:, :, 0]

    def export(self) -> Weights:
        """For `state_logits`, with each normalisation folded into its convolution."""
        self.eval()
        convolutions = {"stem": self.stem, "down": self.down, "head": self.head}
        for name, block in self.blocks.named_modules():
            if isinstance(block, _Residual):
                convolutions[name] = fuse_conv_bn_eval(block.convolution, block.norm)
        parts = {
            name: (layer.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1), layer.bias)
            for name, layer in convolutions.items()
        }
        parts["up"] = self.up.weight[:, :, 0].mT.flatten(1), self.get_parameter("up.bias").repeat(STRIDE)
        return {
            name: np.vstack([part.detach().numpy() for part in pair if part is not None])
            for name, pair in parts.items()
        }
