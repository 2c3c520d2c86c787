"""A branch for each signal, and the default branch for a signal that is no sound."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from heartnet.networks.log_mel import SinglePrecision

_FFT_SIZE = 512  # 256 ms


class Branches(nn.Module):
    """Averages the logits of `networks`, of which each gets one signal of (batch, signals, samples).

    In training each row is judged by a single branch. Otherwise the branch that first memorises the training set
    would leave the others nothing to learn from.
    """

    def __init__(self, networks: Sequence[nn.Module]) -> None:
        super().__init__()
        self.branches = nn.ModuleList(networks)

    def forward(self, x: Tensor) -> Tensor:
        logits = torch.stack([branch(x[:, [index]]) for index, branch in enumerate(self.branches)], dim=1)
        if not self.training:
            return logits.mean(dim=1)
        chosen = nn.functional.one_hot(torch.randint(len(self.branches), (len(x),), device=x.device), logits.shape[1])
        return (logits * chosen[..., None]).sum(dim=1)


class SpectrumNetwork(SinglePrecision):
    """A linear layer on the level of each frequency band from 4 Hz up: at its peaks, and between them.

    On the few dozen subjects that have both an ECG and a sound in public data, a CNN on the waveform does worse.

    Args:
        num_classes: The number of logits.
        dropout: The dropout probability before the layer.
    """

    def __init__(self, num_classes: int, dropout: float = 0.2) -> None:
        super().__init__()
        edges = (torch.logspace(0, 8, 32, base=2) + 1e-3).long().unique()[:, None]  # in bins, evenly spaced in octaves
        bins = torch.arange(_FFT_SIZE // 2 + 1)
        self.bands = nn.Buffer(((edges[:-1] <= bins) & (bins < edges[1:])).float(), persistent=False)
        self.window = nn.Buffer(torch.hann_window(_FFT_SIZE), persistent=False)
        self.head = nn.Linear(2 * len(self.bands), num_classes)
        self.scaling = nn.Sequential(nn.BatchNorm1d(self.head.in_features, affine=False), nn.Dropout(dropout))
        nn.init.zeros_(self.head.weight)

    def forward(self, x: Tensor) -> Tensor:  # (batch, 1, samples) -> (batch, class)
        with torch.autocast(x.device.type, enabled=False):  # power spans more decades than half precision holds
            spectrum = torch.stft(x[:, 0].float(), _FFT_SIZE, window=self.window, center=False, return_complex=True)
            power = self.bands @ spectrum.abs().square() + 1e-8  # (batch, band, frame)
            levels = torch.cat([power.mean(dim=2).log(), power.log().mean(dim=2)], dim=1)
        return self.head(self.scaling(levels))
