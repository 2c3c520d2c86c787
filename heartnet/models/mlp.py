"""The multi-layer perceptron of Lee et al., of Suboh et al., and of Kwak and Kwon's baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from heartnet.core.stage import setting
from heartnet.fitting.context import Context
from heartnet.fitting.examples import Examples
from heartnet.fitting.members import Activation, Layers, Layout, Output
from heartnet.models.base import Findings
from heartnet.models.networks import Networks

SEARCH = "Validation accuracy by hidden nodes"


@dataclass
class Mlp(Networks):
    """`search` lists sizes for the first hidden layer; the best mean accuracy on an inner validation split wins.

    `keep: best` then keeps that size's best network as it is. `keep: mean` retrains on all the training data.
    """

    hidden: list[int] = setting([15], 1, 10_000)
    activation: Activation = "sigmoid"
    output: Output = "sigmoid"
    search: list[int] = setting([], 1, 10_000)
    keep: Literal["mean", "best"] = "mean"

    @property
    def layout(self) -> Layout:
        return Layout(self.activation, self.output)

    def fit_all(self, sets: Sequence[Examples], context: Context) -> list[Self]:
        shapes: list[list[int]] = [self.hidden] * len(sets)
        findings: Sequence[Findings] = [{}] * len(sets)
        if self.search or self.keep == "best":
            best, findings = zip(*self._search(sets, context))
            if self.keep == "best":
                return [self._holding([network], found) for network, found in zip(best, findings)]
            shapes = [[layer.shape[1] for layer in network[:-1]] for network in best]
        jobs = [(data, self._starts(data, [hidden] * self.members)) for data, hidden in zip(sets, shapes)]
        return [self._holding(*result) for result in zip(self.optimiser.train(jobs, self.layout, context), findings)]

    def _search(self, sets: Sequence[Examples], context: Context) -> list[tuple[Layers, Findings]]:
        sizes = self.search or self.hidden[:1]
        shapes = [[size, *self.hidden[1:]] for size in sizes for _ in range(self.members)]
        splits = [data.part("search").inner_split() for data in sets]
        trained = self.optimiser.train(
            [(train, self._starts(train, shapes)) for train, _ in splits], self.layout, context
        )
        results = []
        for networks, (train, validation) in zip(trained, splits):
            accuracy = self._accuracies(networks, validation).reshape(len(sizes), self.members)
            winners = np.arange(len(sizes)) * self.members + accuracy.argmax(axis=1)
            curve = {
                "x": sizes,
                "y": accuracy.mean(axis=1).tolist(),
                "xlabel": "hidden nodes",
                "ylabel": "mean validation accuracy",
                "best": accuracy.max(axis=1).tolist(),
                "best_training": self._accuracies([networks[i] for i in winners], train).tolist(),
            }
            results.append((networks[winners[accuracy.mean(axis=1).argmax()]], {SEARCH: curve}))
        return results
