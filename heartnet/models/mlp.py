"""The multi-layer perceptron of Lee et al., of Suboh et al., and of Kwak and Kwon's baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from heartnet.core.stage import setting
from heartnet.datasets.examples import Examples
from heartnet.models.base import FitReport, report_curve
from heartnet.models.dense import DenseModel
from heartnet.models.optimisers import Job
from heartnet.networks.member_networks import Activation, Layers, Layout, Output
from heartnet.trainer.context import Context

SEARCH = "Validation accuracy by hidden nodes"


@dataclass
class Mlp(DenseModel):
    """A multi-layer perceptron, with an optional search for its size. It is trained as `MlpModule`.

    Takes the arguments of `DenseModel`, and these:

    Args:
        hidden: The size of each hidden layer.
        activation: The activation function of the hidden layers: `tanh` or `sigmoid`.
        output: The output function. `softmax` uses cross-entropy; `sigmoid`, `tanh` and `linear` use squared error.
        search: Sizes to try for the first hidden layer, with `members` networks at each. The size with the best mean
            accuracy on an inner validation split is chosen.
        keep: `best` keeps the chosen size's best network. `mean` trains `members` new ones on all the training data.
    """

    hidden: list[int] = setting([15], 1, 10_000)
    activation: Activation = "sigmoid"
    output: Output = "sigmoid"
    search: list[int] = setting([], 1, 10_000)
    keep: Literal["mean", "best"] = "mean"

    @property
    def layout(self) -> Layout:
        return Layout(self.activation, self.output)

    def unhonoured(self, context: Context) -> list[str]:
        names = super().unhonoured(context)
        return [*names, "callbacks"] if self.keep == "best" and context.monitors else names

    def fit_all(self, sets: Sequence[Examples], context: Context) -> list[Self]:
        if not self.search and self.keep == "mean":
            return self._trained(sets, [self.hidden] * len(sets), context)
        best, findings = zip(*self._search(sets, context.unwatched()))
        if self.keep == "best":
            return [self.from_weights([network], found) for network, found in zip(best, findings)]
        hidden = [[layer.shape[1] for layer in network[:-1]] for network in best]
        models = self._trained(sets, hidden, context)
        for model, found in zip(models, findings):
            model.findings = found
        return models

    def _search(self, sets: Sequence[Examples], context: Context) -> list[tuple[Layers, FitReport]]:
        sizes = self.search or self.hidden[:1]
        splits = [data.part("search").inner_split() for data in sets]
        jobs = [Job(train, []) for train, _ in splits]
        for job in jobs:
            for size in sizes:
                job.starts += self._starts(job.data, [size, *self.hidden[1:]], self.members)
        trained = self.optimiser.train(jobs, self.layout, context)
        results = []
        for networks, (train, validation) in zip(trained, splits):
            accuracy = self._accuracies(networks, validation).reshape(len(sizes), self.members)
            winners = np.arange(len(sizes)) * self.members + accuracy.argmax(axis=1)
            curve = report_curve(sizes, accuracy.mean(axis=1).tolist(), "hidden nodes", "mean validation accuracy")
            curve["best"] = accuracy.max(axis=1).tolist()
            curve["best_training"] = self._accuracies([networks[i] for i in winners], train).tolist()
            results.append((networks[winners[accuracy.mean(axis=1).argmax()]], {SEARCH: curve}))
        return results
