"""What the small fully connected models share."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from heartnet.core.sampling import member_seed
from heartnet.core.stage import fitted, setting
from heartnet.datasets.examples import Bags, Examples, pool_rows
from heartnet.models.base import FitReport, Model
from heartnet.models.optimisers import Backprop, Job, Optimiser
from heartnet.networks.member_networks import Layers, Layout, Start
from heartnet.trainer.context import Context, Learning


@dataclass
class DenseModel(Model):
    """The base of the models that average several small fully connected networks.

    Args:
        optimiser: How the networks are trained: `Backprop`, `ScaledConjugateGradient` or `LevenbergMarquardt`.
        members: The number of networks that are averaged. They differ only in their seeds.
    """

    tiny: ClassVar[bool] = True
    optimiser: Optimiser = field(default_factory=Backprop)
    members: int = setting(1, 1, 10_000)
    networks: list[list[np.ndarray]] = fitted(list)

    @property
    def layout(self) -> Layout:
        """The architecture of the networks, apart from their sizes."""
        raise NotImplementedError

    @property
    def learning(self) -> Learning:
        return self.optimiser.learning

    @property
    def side_by_side(self) -> bool:
        return isinstance(self.optimiser, Backprop)

    def predict(self, bags: Bags) -> np.ndarray:
        return self.predict_members(bags).mean(axis=0)

    def predict_members(self, bags: Bags) -> np.ndarray:
        return self._probabilities(self.networks, bags)

    def _probabilities(self, networks: Sequence[Layers], bags: Bags) -> np.ndarray:
        rows = np.concatenate(bags)
        return pool_rows(np.stack([self.layout.probabilities(network, rows) for network in networks]), bags)

    def _accuracies(self, networks: Sequence[Layers], data: Examples) -> np.ndarray:
        return data.accuracy(self._probabilities(networks, data.bags))

    def _starts(self, data: Examples, hidden: Sequence[int], members: int) -> list[Start]:
        """Draw each member's initial weights. They depend only on its seed and sizes, not on the other members."""
        sizes = [data.bags[0].shape[1], *hidden, self.layout.output_units(data.targets.shape[1])]
        return [Start.drawn(sizes, member_seed(data.seed, member)) for member in range(members)]

    def _trained(self, sets: Sequence[Examples], hidden: Sequence[Sequence[int]], context: Context) -> list[Self]:
        """A fitted copy for each training set, with that set's hidden sizes."""
        jobs = [Job(data, self._starts(data, sizes, self.members)) for data, sizes in zip(sets, hidden)]
        return [self.from_weights(networks) for networks in self.optimiser.train(jobs, self.layout, context)]

    def from_weights(self, networks: list[Layers], findings: FitReport | None = None) -> Self:
        """Return a copy of this model that holds the trained `networks`, and the `findings` of their fit."""
        model = deepcopy(self)
        model.networks, model.findings = networks, findings or {}
        return model
