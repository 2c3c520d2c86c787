"""Kwak and Kwon, "Cardiac Disorder Classification Based on Extreme Learning Machine"."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from heartnet.core.stage import fitted, setting
from heartnet.fitting.context import Context
from heartnet.fitting.examples import Bags, Examples, pool_rows
from heartnet.fitting.members import as_probabilities
from heartnet.models.base import Model


@dataclass
class Elm(Model):
    """Random sigmoid nodes and least-squares output weights.

    Of `trials` random hidden layers, the `keep` best on an inner validation split are solved again on
    all the training data, and averaged.
    """

    hidden: int = setting(500, 1, 20_000)
    trials: int = setting(1000, 1, 1e6)
    keep: int = setting(10, 1, 1000)
    ridge: float = setting(0.0, 0, 1e9)
    weight_scale: float = setting(3.0, 1e-6, 1e3)  # input weights are uniform within ± this over √inputs
    hidden_layers: np.ndarray = fitted()  # (member, inputs + 1, node)
    output_weights: np.ndarray = fitted()  # (member, node, class)

    def fit(self, data: Examples, context: Context) -> None:
        from heartnet.fitting.least_squares import solve_trials

        kept = np.arange(self.trials)
        if self.trials > self.keep:
            train, validation = data.inner_split()
            inputs, targets = _training_rows(train, np.float32)
            draw = partial(self.draw_layer, data.seed, inputs=inputs.shape[1])
            _, outputs = solve_trials(
                draw, self.trials, inputs, targets, validation.rows(), self.ridge, data.name, context
            )
            accuracy = validation.accuracy(pool_rows(outputs, validation.bags))
            kept = np.argsort(-accuracy, kind="stable")[: self.keep]
            ranked = {"x": list(range(1, self.trials + 1)), "y": np.sort(accuracy)[::-1].tolist()}
            self.findings = {
                "Validation accuracy of the trials": ranked | {"xlabel": "rank", "ylabel": "validation accuracy"}
            }
        inputs, targets = _training_rows(data, np.float64)
        self.hidden_layers = np.stack([self.draw_layer(data.seed, trial, inputs.shape[1]) for trial in kept.tolist()])
        self.output_weights, _ = solve_trials(
            self.hidden_layers.__getitem__, len(kept), inputs, targets, inputs[:1], self.ridge, data.name, context
        )

    def draw_layer(self, seed: int, trial: int, inputs: int) -> np.ndarray:
        layer = np.random.default_rng([seed, trial]).random((inputs + 1, self.hidden), np.float32) * 2 - 1
        layer[:-1] *= self.weight_scale / inputs**0.5
        return layer

    def predict(self, bags: Bags) -> np.ndarray:
        rows = np.concatenate(bags).astype(np.float64)
        outputs = sum(
            (0.5 + 0.5 * np.tanh((rows @ layer[:-1] + layer[-1]) / 2)) @ weights
            for layer, weights in zip(self.hidden_layers, self.output_weights)
        )
        return as_probabilities(pool_rows(np.asarray(outputs), bags))


def _training_rows(data: Examples, dtype: type) -> tuple[np.ndarray, np.ndarray]:
    drawn = data.drawn()
    return drawn.rows().astype(dtype), drawn.targets[drawn.owners]
