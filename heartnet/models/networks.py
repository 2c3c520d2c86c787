"""What the small fully connected models share."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from heartnet.core.stage import fitted, setting
from heartnet.fitting.examples import Bags, Examples, pool_rows
from heartnet.fitting.members import Layers, Layout, initial_layers
from heartnet.fitting.optimisers import Backprop, Optimiser
from heartnet.models.base import Findings, Model


@dataclass
class Networks(Model):
    """The mean of `members` networks that differ in their seeds."""

    optimiser: Optimiser = field(default_factory=Backprop)
    members: int = setting(1, 1, 10_000)
    networks: list[list[np.ndarray]] = fitted(list)

    @property
    def layout(self) -> Layout:
        raise NotImplementedError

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

    def _starts(self, data: Examples, shapes: Sequence[Sequence[int]]) -> list[Layers]:
        """Starting weights for one network per list of hidden sizes."""
        rng = np.random.default_rng(data.seed)
        return [initial_layers([data.bags[0].shape[1], *hidden, data.targets.shape[1]], rng) for hidden in shapes]

    def _holding(self, networks: list[Layers], findings: Findings | None = None) -> Self:
        model = deepcopy(self)
        model.networks, model.findings = networks, findings or {}
        return model
