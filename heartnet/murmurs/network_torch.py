"""The PyTorch implementation of the murmur network, for training and for inference on a GPU."""

from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from heartnet.murmurs.average_beat import MURMUR_FEATURES, PLANES
from heartnet.murmurs.labels import OUTLINE, SOUNDS
from heartnet.murmurs.network_numpy import DILATIONS, PARTS
from heartnet.networks.state_network import as_matrix, put_matrix
from heartnet.networks.weights import Normalised, fold_all, seeded
from heartnet.segmentation.unet_numpy import Weights

_AT_ONCE = 512  # beats


class _Layer(Normalised):
    """Computes its convolution as one matrix product, which on a CPU trains twice as fast at these small sizes."""

    def forward(self, x: Tensor) -> Tensor:  # (batch, bin, band, channel)
        reach = self.convolution.dilation[0]
        x = torch.cat([x.roll(reach, dims=1), x, x.roll(-reach, dims=1)], dim=3)  # a beat's end adjoins its start
        if self.convolution.stride[1] == 1:  # the kernel spans all bands
            windows = x.flatten(2)[:, :, None]
        else:  # a window holds a pair of bands and the band below them
            pairs = x.unflatten(2, (-1, 2)).flatten(3)
            below = nn.functional.pad(pairs[:, :, :-1, x.shape[3] :], (0, 0, 1, 0))
            windows = torch.cat([below, pairs], dim=3)
        y = nn.functional.linear(windows, self.convolution.weight.permute(0, 3, 2, 1).flatten(1), self.convolution.bias)
        return torch.relu(self.norm(y.permute(0, 3, 1, 2)).permute(0, 2, 3, 1))


class MurmurNetwork(nn.Module):
    """A small CNN on the average-beat spectrogram: 2-D convolutions, and then dilated ones along the beat's time.

    Args:
        channels: The number of channels of the first 2-D convolution. Those along the beat have three times as many.
        stem_layers: The number of 2-D convolutions, 0 to 3. They slide over the bands, and so treat all pitches alike.
        dropout: The dropout probability before the last layer.
        classes: The number of logits for a task of your own. With 0, the outputs describe a murmur.
        bands: The number of frequency bands of the input.
    """

    def __init__(
        self,
        channels: int = 16,
        stem_layers: int = 3,
        dropout: float = 0.2,
        classes: int = 0,
        bands: int = MURMUR_FEATURES.bands,
    ) -> None:
        super().__init__()
        widths, along = (PLANES, channels, 3 * channels // 2, 2 * channels)[: stem_layers + 1], 3 * channels
        self.stem = nn.Sequential(
            *(_Layer(nn.Conv2d(*pair, 3, stride=(1, 2), padding=(0, 1), bias=False)) for pair in pairwise(widths))
        )
        self.join = _Layer(nn.Conv2d(widths[-1], along, (3, bands >> stem_layers), bias=False))
        self.blocks = nn.ModuleList(
            _Layer(nn.Conv2d(along, along, (3, 1), dilation=(dilation, 1), bias=False)) for dilation in DILATIONS
        )
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Linear(PARTS * along, classes or OUTLINE.start)
        self.outline = None if classes else nn.Linear(along, 1)
        self.extra_sounds = None if classes else nn.Linear(PARTS * along, len(SOUNDS))

    @classmethod
    def from_weights(cls, weights: Weights) -> Self:
        """Build a trainable network from the `weights` that `export` returned."""
        stem_layers = sum(name.startswith("stem.") for name in weights)
        joined = weights[f"stem.{stem_layers - 1}"].shape[1] if stem_layers else PLANES
        network = cls(
            channels=weights["join"].shape[1] // 3,
            stem_layers=stem_layers,
            classes=0 if "outline" in weights else weights["head"].shape[1],
            bands=(len(weights["join"]) - 1) // (3 * joined) << stem_layers,
        )
        if "extra_sounds" not in weights:
            network.extra_sounds = None
        fold_all(network)
        for name, layer in network._layers().items():
            put_matrix(layer, weights[name])
        return network.train()

    def trunk(self, beats: Tensor) -> Tensor:
        """The convolutions' (batch, bin, channel) output for average `beats`."""
        x = self.join(self.stem(beats))
        for block in self.blocks:
            x = x + block(x)
        return x[:, :, 0]

    def forward(self, beats: Tensor) -> Tensor:  # (batch, bin, band, channel) -> (batch, output)
        by_bin = self.trunk(beats)
        parts = self.dropout(by_bin.unflatten(1, (PARTS, -1)).mean(dim=2).flatten(1))
        logits = [self.head(parts)]
        if self.outline is not None:
            logits.append(self.outline(by_bin)[:, :, 0])
        if self.extra_sounds is not None:
            logits.append(self.extra_sounds(parts))
        return torch.cat(logits, dim=1)

    def export(self) -> Weights:
        """The weights for the NumPy implementation, with each batch normalisation folded into its convolution."""
        return {name: as_matrix(layer) for name, layer in self._layers().items()}

    def _layers(self) -> dict[str, nn.Module]:
        heads = {name: layer for name, layer in self.eval().named_children() if isinstance(layer, nn.Linear)}
        return heads | {name: layer.folded() for name, layer in self.named_modules() if isinstance(layer, _Layer)}


def trunk_on(device: str, weights: Weights, beats: np.ndarray) -> np.ndarray:
    """Run the trunk of the network with these `weights` on `device`, for average `beats`."""
    with seeded(0), torch.no_grad():
        network = MurmurNetwork.from_weights(weights).eval().to(device)
        batches = torch.tensor(beats, dtype=torch.float32).split(_AT_ONCE)
        return torch.cat([network.trunk(batch.to(device)) for batch in batches]).cpu().numpy()
