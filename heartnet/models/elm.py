"""Kwak and Kwon, "Cardiac Disorder Classification Based on Extreme Learning Machine"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import torch

from heartnet.core.devices import CPU, with_double_precision
from heartnet.core.stage import fitted, setting
from heartnet.datasets.examples import Bags, Examples, pool_rows
from heartnet.models.base import Model, report_curve
from heartnet.networks.member_networks import as_probabilities
from heartnet.trainer.context import Context, Learning

if TYPE_CHECKING:
    from heartnet.trainer.modules.elm import ElmModule

_WEIGHTS_AT_ONCE = 20_000_000  # of the hidden layers that one module holds


@dataclass
class Elm(Model):
    """An extreme learning machine: a random sigmoid layer and least-squares output weights, solved as `ElmModule`.

    Args:
        hidden: The number of hidden nodes.
        trials: How many random hidden layers are scored on an inner validation split.
        keep: How many of the best trials are solved again on all the training data, and averaged.
        ridge: The ridge penalty, added to the diagonal of the normal equations; 0 gives the pseudo-inverse.
        weight_scale: Input weights are drawn uniformly within ± `weight_scale / sqrt(number of inputs)`.
    """

    tiny: ClassVar[bool] = True
    learning: ClassVar[Learning] = "closed_form"
    hidden: int = setting(500, 1, 20_000)
    trials: int = setting(1000, 1, 1e6)
    keep: int = setting(10, 1, 1000)
    ridge: float = setting(0.0, 0, 1e9)
    weight_scale: float = setting(3.0, 1e-6, 1e3)
    hidden_layers: np.ndarray = fitted()  # (member, inputs + 1, node)
    output_weights: np.ndarray = fitted()  # (member, node, class)

    def fit(self, data: Examples, context: Context) -> None:
        kept = self._best_trials(data, Context(context.hardware)) if self.trials > self.keep else range(self.trials)
        self.hold(self.solve(data, kept, context, double=True))

    def solve(self, data: Examples, trials: Sequence[int], context: Context, double: bool) -> "ElmModule":
        """A module with the hidden layers of these `trials`, solved on `data` in single or `double` precision."""
        from heartnet.trainer.batches import whole_set
        from heartnet.trainer.datamodule import ExamplesDataModule
        from heartnet.trainer.fit import run_trainer
        from heartnet.trainer.modules.elm import ElmModule

        module = ElmModule(
            num_features=data.bags[0].shape[1],
            num_classes=data.targets.shape[1],
            hidden=self.hidden,
            ridge=self.ridge,
            weight_scale=self.weight_scale,
            members=trials,
            double=double,
            seed=data.seed,
        )
        if double:  # without a ridge the weights are large, and cancel
            module.double()
            if with_double_precision(context.hardware.device) == CPU:
                context = replace(context, hardware=replace(context.hardware, accelerator=CPU))
        batches = ExamplesDataModule(*whole_set(data, np.float64 if double else np.float32))
        run_trainer(module, batches, 1, data.name, data.seed, context, by_gradient=False)
        return module

    def hold(self, module: "ElmModule") -> None:
        """Keep the members of a solved `module`."""
        self.hidden_layers = module.hidden_layers.float().cpu().numpy()
        self.output_weights = module.output_weights.detach().cpu().numpy().copy()

    def predict(self, bags: Bags) -> np.ndarray:
        return as_probabilities(pool_rows(self._outputs(bags), bags))

    def _outputs(self, bags: Bags) -> np.ndarray:
        rows = np.concatenate(bags).astype(np.float64)
        outputs = [
            (0.5 + 0.5 * np.tanh((rows @ layer[:-1] + layer[-1]) / 2)) @ weights
            for layer, weights in zip(self.hidden_layers, self.output_weights)
        ]
        return np.sum(outputs, axis=0)

    def _best_trials(self, data: Examples, context: Context) -> list[int]:
        train, validation = data.inner_split()
        rows = torch.tensor(validation.rows(), dtype=torch.float32)
        at_once = max(1, _WEIGHTS_AT_ONCE // ((rows.shape[1] + 1) * self.hidden))
        accuracy: list[float] = []
        for first in range(0, self.trials, at_once):
            module = self.solve(train, range(first, min(first + at_once, self.trials)), context, double=False)
            with torch.no_grad():
                outputs = module.member_outputs(rows).numpy()
            accuracy += validation.accuracy(pool_rows(outputs, validation.bags)).tolist()
        curve = report_curve(range(1, self.trials + 1), sorted(accuracy, reverse=True), "rank", "validation accuracy")
        self.findings = {"Validation accuracy of the trials": curve}
        return np.argsort(-np.array(accuracy), kind="stable")[: self.keep].tolist()


@dataclass
class ElmByRow(Elm):
    """An `Elm` that predicts as `ElmModule` does: it turns each row's outputs into probabilities before averaging."""

    def predict(self, bags: Bags) -> np.ndarray:
        return pool_rows(as_probabilities(self._outputs(bags)), bags)
