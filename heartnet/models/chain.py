from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.datasets.base import Task
from heartnet.datasets.examples import Bags, Examples
from heartnet.features.base import Kind
from heartnet.models.base import KIND_HINT, Model, ModelOutput, kind_names
from heartnet.selection.balancing import Balancer
from heartnet.selection.base import Reducer
from heartnet.trainer.context import Context


@dataclass
class Chain(Model):
    """Everything that is fitted on a training fold, as one model: balancing, then the reducers, then the model.

    Args:
        model: The model, which learns from the reduced features.
        reduce: The reducers by name, in order. A null one is skipped.
        balance: The balancer, which sets how often each recording is seen in training. Null means once each.
    """

    model: Model = field(default_factory=Model)
    reduce: dict[str, Reducer | None] = field(default_factory=dict)
    balance: Balancer | None = None

    @property
    def reducers(self) -> list[Reducer]:
        return [reducer for reducer in self.reduce.values() if reducer is not None]

    @property
    def side_by_side(self) -> bool:
        return self.model.side_by_side

    @property
    def threshold(self) -> float:
        return self.model.threshold

    def check(self, kind: Kind, task: Task) -> None:
        self.model.check(self.reduced_kind(kind, task), task)

    def reduced_kind(self, kind: Kind, task: Task) -> Kind:
        """Return the kind of features that the reducers give. Raises if one does not support its input or `task`."""
        for reducer in self.reducers:
            if kind not in reducer.accepts:
                raise UsageError(
                    f"the reducer {type(reducer).__name__} takes {kind_names(*reducer.accepts)}, "
                    f"not {kind_names(kind)}; {KIND_HINT}"
                )
            reducer.check(task)
            kind = "vectors"
        return kind

    def fit_all(self, sets: Sequence[Examples], context: Context) -> list[Self]:
        chains = [deepcopy(self) for _ in sets]
        reduced = [chain.fit_reducers(data) for chain, data in zip(chains, sets)]
        for chain, model in zip(chains, self.model.fit_all(reduced, context)):
            chain.model, chain.findings, model.findings = model, model.findings, {}
        return chains

    def predict(self, bags: Bags) -> np.ndarray:
        return self.model.predict(self.reduced(bags))

    def predict_with_reasons(self, bags: Bags) -> tuple[np.ndarray, list[str]]:
        return self.model.predict_with_reasons(self.reduced(bags))

    def infer(self, bags: Bags) -> list[ModelOutput]:
        return self.model.infer(self.reduced(bags))

    def predict_members(self, bags: Bags) -> np.ndarray:
        return self.model.predict_members(self.reduced(bags))

    def fit_reducers(self, data: Examples) -> Examples:
        """Fit the reducers on `data`, and return the data balanced and reduced, ready for the model."""
        if self.balance:
            data = replace(data, repeats=self.balance.repeats(data.labels, data.sources))
            if data.validation_given and (given := data.validation):  # as an inner validation set would be
                data.validation = replace(given, repeats=self.balance.repeats(given.labels, given.sources))
        for reducer in self.reducers:
            # Repeats are left out here: a copy is no new evidence for a significance test.
            reducer.fit(replace(data, repeats=np.minimum(data.repeats, 1), validation=None).drawn())
            data = data.transformed(reducer.transform)
        return data

    def reduced(self, bags: Bags) -> Bags:
        """Apply the fitted reducers to each recording's features in `bags`."""
        for reducer in self.reducers:
            bags = [reducer.transform(bag) for bag in bags]
        return bags
