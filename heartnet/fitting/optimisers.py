"""The three ways the papers train a small network. These are settings; Lightning is imported only to train."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from heartnet.core.errors import UsageError
from heartnet.core.stage import Stage, setting
from heartnet.fitting.context import Context
from heartnet.fitting.examples import Examples
from heartnet.fitting.members import Layers, Layout

Job = tuple[Examples, list[Layers]]  # training data, and the starting weights of the networks that learn from it


@dataclass
class Optimiser(Stage):
    epochs: int = setting(100, 1, 1e6)
    error_goal: float = setting(0.0, 0, 1e3)  # a network stops once its mean loss is below this
    l2: float = setting(0.0, 0, 1e6)  # adds l2 / (2 n) times the sum of squared weights to the mean loss

    def train(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        """The trained networks of each job."""
        raise NotImplementedError


@dataclass
class Backprop(Optimiser):
    """Gradient descent with momentum.

    MATLAB's convention scales the step by 1 - momentum. A null batch is the whole set.
    """

    batch_size: int | None = setting(8, 1, 1e9)
    learning_rate: float = setting(0.05, 0, 1e3)
    momentum: float = setting(0.0, 0, 0.9999)
    convention: Literal["classic", "matlab"] = "classic"

    def train(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        from heartnet.fitting.backprop import train_side_by_side

        rate = self.learning_rate * (1 - self.momentum if self.convention == "matlab" else 1)
        return train_side_by_side(
            jobs, layout, self.epochs, self.batch_size, rate, self.momentum, self.l2, self.error_goal, context
        )


@dataclass
class ScaledConjugateGradient(Optimiser):
    def train(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        from heartnet.fitting.conjugate_gradient import network_steps
        from heartnet.fitting.solver import solve

        return [solve(network_steps, *job, layout, self.epochs, self.l2, self.error_goal, context) for job in jobs]


@dataclass
class LevenbergMarquardt(Optimiser):
    def train(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        from heartnet.fitting.levenberg_marquardt import network_steps
        from heartnet.fitting.solver import solve

        if layout.output == "softmax":
            raise UsageError("Levenberg-Marquardt minimises squared error; set the output to sigmoid, tanh or linear")
        return [solve(network_steps, *job, layout, self.epochs, self.l2, self.error_goal, context) for job in jobs]
