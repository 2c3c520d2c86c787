"""A compact convolutional network on a recording's average beat, designed to generalise to other stethoscopes."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from heartnet.core.devices import inference_device
from heartnet.core.stage import fitted, setting
from heartnet.datasets.examples import Bags, Examples
from heartnet.features.base import Kind
from heartnet.features.beat_spectrograms import MID_DIASTOLE, rhythm_of, spectrograms_of
from heartnet.models.base import LogitModel
from heartnet.networks.weights import as_array, seeded, start_from, weights_of, with_weights
from heartnet.trainer.context import Context

_RHYTHM_VALUES = 12
_SMOOTHING = 0.1
_AT_ONCE = 256  # recordings


class BeatNetwork(nn.Module):
    """Maps the average beat and its rhythm to logits for `classes`. The first of three convolutions has `channels`."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        widths = (5, channels, 3 * channels // 2, 2 * channels)
        layers: list[nn.Module] = []
        for (inputs, outputs), stride in zip(pairwise(widths), ((1, 2), (2, 2), (2, 2))):
            layers += [
                nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False),
                nn.BatchNorm2d(outputs),
                nn.ReLU(inplace=True),
            ]
        self.convolutions = nn.Sequential(*layers)
        self.rhythm = nn.Sequential(nn.BatchNorm1d(_RHYTHM_VALUES), nn.Linear(_RHYTHM_VALUES, widths[-1]), nn.ReLU())
        self.head = nn.Sequential(nn.Dropout(0.3), nn.Linear(5 * widths[-1], classes))

    def forward(self, beat: Tensor, rhythm: Tensor) -> Tensor:  # (batch, bin, band, 3), (batch, 12) -> (batch, class)
        # A murmur means one thing in systole and another in diastole, so the network is told where it looks.
        axes = [torch.linspace(-1, 1, size, device=beat.device) for size in beat.shape[1:3]]
        place = torch.stack(torch.meshgrid(axes, indexing="ij"), dim=-1).expand(len(beat), -1, -1, -1)
        x = self.convolutions(torch.cat([beat, place], dim=-1).permute(0, 3, 1, 2)).mean(dim=3)  # (batch, channel, 8)
        states = [part.mean(dim=2) for part in x.split([1, 3, 1, 3], dim=2)]
        return self.head(torch.cat([*states, self.rhythm(rhythm)], dim=1))


@dataclass
class Cnn(LogitModel):
    """A small convolutional network on a recording's average-beat spectrogram and its rhythm.

    Each band is measured relative to its level in mid-diastole, which cancels the stethoscope's frequency response.

    Args:
        channels: The number of channels of the first convolution. The other two have 1.5 and 2 times as many.
        spectrum: The scale of an extra input channel that holds the mid-diastolic spectrum; 0 hides that spectrum.
        augment: Train on random subsets of the beats, with random frequency responses and added noise.
        epochs: The number of epochs, which the one-cycle learning-rate schedule spans.
        steps: The number of batches in an epoch.
        batch_size: The number of recordings in a batch, summed over all processes.
        learning_rate: The peak learning rate of the schedule.
        weight_decay: The weight decay of AdamW.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("maps",)
    channels: int = setting(16, 2, 256)
    spectrum: float = setting(1.0, 0, 10)
    augment: bool = True
    epochs: int = setting(10, 1, 1e5)
    steps: int = setting(40, 1, 1e6)
    batch_size: int = setting(32, 2, 1e5)
    learning_rate: float = setting(5e-3, 0, 1)
    weight_decay: float = setting(0.05, 0, 10)
    weights: dict[str, np.ndarray] = fitted(dict)

    def fit(self, data: Examples, context: Context, start: dict[str, np.ndarray] | None = None) -> None:
        """Train on `data` in this `context`. Any weights in `start` replace the random initial ones."""
        from heartnet.models.network_training import train_network

        rhythms = [rhythm_of(bag) for bag in data.bags]

        def example(index: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
            jitter = rng.standard_normal(_RHYTHM_VALUES, np.float32) * np.float32(0.03 * self.augment)
            return (
                self._average_beat(data.bags[index], rng if self.augment else None),
                rhythms[index] + jitter,
                data.targets[index],
            )

        self.task = data.task
        with seeded(data.seed):
            network = BeatNetwork(self.channels, data.targets.shape[1])
        start_from(network, start or {})
        watched = zip(data.validation.bags, data.validation.targets) if data.validation else ()
        validation = [(self._average_beat(bag), rhythm_of(bag), target) for bag, target in watched]
        settings = {"task": data.task, "label_smoothing": _SMOOTHING, "weight_decay": self.weight_decay}
        train_network(network, example, data.repeats, self, data.name, data.seed, context, validation, **settings)
        self.weights = weights_of(network)

    def last_layer(self) -> list[str]:
        """Return the names of the output layer's weights, which depend on the classes."""
        return [name for name in self.weights if name.startswith("head.")]

    @cached_property
    def network(self) -> BeatNetwork:
        return with_weights(lambda: BeatNetwork(self.channels, len(self.weights["head.1.bias"])), self.weights)

    def predict(self, bags: Bags) -> np.ndarray:
        beats = torch.from_numpy(np.stack([self._average_beat(bag) for bag in bags]))
        rhythms = torch.from_numpy(np.stack([rhythm_of(bag) for bag in bags]))
        device = inference_device()
        network, batches = self.network.to(device), zip(beats.split(_AT_ONCE), rhythms.split(_AT_ONCE))
        with torch.no_grad():
            logits = torch.cat([network(beat.to(device), rhythm.to(device)) for beat, rhythm in batches])
        return self.task.probabilities(as_array(logits))

    def _average_beat(self, rows: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """Return (bin, band, 3): the mean over beats, their spread, and the diastolic spectrum. `rng` augments."""
        if rng is not None:
            rows = rows[rng.integers(len(rows), size=min(len(rows), int(rng.integers(4, 24))))]
        spectrograms = spectrograms_of(rows)
        mean = spectrograms.mean(axis=0)
        if rng is not None:
            if rng.random() < 0.3:
                mean = np.logaddexp(mean, mean[MID_DIASTOLE].mean(axis=0) + _curve(rng.normal(-1, 1, 3), mean.shape[1]))
            mean = mean + _curve(rng.normal(0, 1, 5), mean.shape[1])
        level = mean[MID_DIASTOLE].mean(axis=0)
        beat = np.empty((*mean.shape, 3), np.float32)
        beat[..., 0] = 0.6 * (mean - level)
        beat[..., 1] = spectrograms.std(axis=0) - 0.8
        beat[..., 2] = 0.3 * self.spectrum * (level + 4)
        return beat


def _curve(knots: np.ndarray, bands: int) -> np.ndarray:
    return np.interp(np.arange(bands) * (len(knots) - 1) / bands, np.arange(len(knots)), knots)
