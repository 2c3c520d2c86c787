"""Fine-tunes the murmur networks on the classes of another task."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from heartnet.core.stage import fitted, setting
from heartnet.datasets.examples import Bags, Examples
from heartnet.features.base import Kind
from heartnet.models.base import LogitModel
from heartnet.murmurs.average_beat import average_beat_of, average_beats_of
from heartnet.murmurs.labels import MURMUR
from heartnet.murmurs.network_numpy import embeddings
from heartnet.murmurs.training_examples import augmented_average_beat
from heartnet.segmentation.unet_numpy import Weights, affine
from heartnet.trainer.context import Context

_SMOOTHING, _WEIGHT_DECAY, _MICROPHONES = 0.1, 0.05, 0.3
_START_SCALE = 0.6  # with two classes, their difference is then about the logit of the finding that separates them
_SHRINKAGE = 0.5  # of the correlations among the findings, which a few subjects estimate poorly


@dataclass
class TunedMurmur(LogitModel):
    """An ensemble of murmur networks, fine-tuned to predict a task's classes from a recording's average beat.

    Args:
        epochs: The number of epochs, which the one-cycle learning-rate schedule spans.
        steps: The number of batches in an epoch.
        batch_size: The number of examples in a batch, summed over all processes.
        learning_rate: The peak learning rate of the schedule.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("maps",)
    epochs: int = setting(5, 1, 1e5)
    steps: int = setting(40, 1, 1e6)
    batch_size: int = setting(32, 2, 1e5)
    learning_rate: float = setting(2e-3, 0, 1)
    networks: list[Weights] = fitted(list)

    def fit_from(self, starts: Sequence[Weights], data: Examples, context: Context) -> None:
        """Fine-tune on `data` each network in `starts`, whose last layer must already fit the task's classes."""
        self.task = data.task
        self.networks = [
            self._trained(start, data.part(f"network_{index}"), context) for index, start in enumerate(starts)
        ]

    def _trained(self, start: Weights, data: Examples, context: Context) -> Weights:
        from heartnet.models.network_training import train_network
        from heartnet.murmurs.network_torch import MurmurNetwork
        from heartnet.networks.weights import seeded

        def example(index: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            return augmented_average_beat(data.bags[index], _MICROPHONES, rng), data.targets[index]

        with seeded(data.seed):
            network = MurmurNetwork.from_weights(start)
        watched = zip(data.validation.bags, data.validation.targets) if data.validation else ()
        validation = [(average_beat_of(rows), targets) for rows, targets in watched]
        loss = {"task": data.task, "label_smoothing": _SMOOTHING}
        descent = {"optimiser": "muon", "weight_decay": _WEIGHT_DECAY}
        train_network(
            network, example, data.repeats, self, data.name, data.seed, context, validation, **loss, **descent
        )
        return network.export()

    def predict(self, bags: Bags) -> np.ndarray:
        beats = average_beats_of(bags)
        logits = np.array([affine(each["head"], embeddings(each, beats)) for each in self.networks], np.float64)
        return self.task.probabilities(logits).mean(axis=0)


def with_classes(network: Weights, data: Examples) -> Weights:
    """A copy of a murmur `network`, with a new last layer for the classes of `data`.

    A few subjects could not teach again what a murmur or a click is. Each class's logit therefore starts as a weighted
    sum of the logits for a murmur and the extra sounds. If earlier fine-tuning replaced those, it starts from zeros.
    """
    trunk = {name: layer for name, layer in network.items() if name not in ("head", "outline", "extra_sounds")}
    if "outline" not in network:
        return trunk | {"head": np.zeros((len(network["head"]), data.targets.shape[1]))}
    findings = network["head"][:, [MURMUR]]
    if "extra_sounds" in network:
        findings = np.hstack([findings, network["extra_sounds"]])
    logits = affine(findings, embeddings(network, average_beats_of(data.bags)))
    # The last row holds the biases. Uncentred, a finding that nobody has would push every recording towards one class.
    findings[-1] -= np.average(logits, axis=0, weights=data.repeats)
    return trunk | {"head": _START_SCALE * findings @ _ridge_slopes(logits, data.targets, data.repeats)}


def _ridge_slopes(inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The (input, target) slopes of a ridge regression on standardised columns. A lone input gets its correlation."""
    covariance = np.cov(inputs, targets, rowvar=False, aweights=weights)
    spreads = np.sqrt(np.diag(covariance)) + 1e-9
    correlation, count = covariance / np.outer(spreads, spreads), inputs.shape[1]
    among_inputs = (1 - _SHRINKAGE) * correlation[:count, :count] + _SHRINKAGE * np.eye(count)
    return np.linalg.solve(among_inputs, correlation[:count, count:])
