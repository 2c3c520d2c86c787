"""Regression: each recording has a number, such as an ejection fraction."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.tasks.base import Plots, Task
from heartnet.tasks.cases import Cases, Scores, ratio
from heartnet.tasks.plots import AGREEMENT, draw_against_true, draw_bland_altman

if TYPE_CHECKING:
    from torch import Tensor

_STRATA = 5


@dataclass
class Number(Task):
    """The label is a number, and `classes` holds its name. Takes the arguments of `Task`, and two that are fitted.

    Args:
        median: That of the training fold, which a network's output of 0 stands for.
        scale: The standard deviation of the training fold, which is the unit of a network's output.
    """

    kind: ClassVar[str] = "number"
    baseline_name: ClassVar[str] = "training median"
    median: float = field(default=0.0, compare=False, repr=False)
    scale: float = field(default=1.0, compare=False, repr=False)

    @property
    def headline(self) -> str:
        return "r2"

    def value(self, label: str) -> float:
        return float(label)

    def matched(self, labels: set[str], given: Task) -> dict[str, str]:
        if not isinstance(given, Number):
            raise UsageError(f"the model predicts the number {self.target}; name its column in targets={{NAME:number}}")
        return super().matched(labels, given)

    def targets(self, labels: list[str]) -> np.ndarray:
        return np.array(labels, float).reshape(-1, 1)

    def members(self, targets: np.ndarray) -> dict[str, np.ndarray]:
        return {self.classes[0]: ~np.isnan(targets[:, 0])}

    def strata(self, labels: list[str]) -> np.ndarray:
        """Fifths of the values, so that every fold has low and high ones."""
        values = self.targets(labels)[:, 0]
        return np.digitize(values, np.quantile(values, np.arange(1, _STRATA) / _STRATA))

    def fitted(self, targets: np.ndarray) -> Self:
        return replace(self, median=float(np.median(targets)), scale=float(np.std(targets)) or 1.0)

    def batch_targets(self, targets: np.ndarray) -> np.ndarray:
        return ((targets[:, 0] - self.median) / self.scale).astype(np.float32)

    def loss(self, logits: "Tensor", y: "Tensor", **settings: Any) -> "Tensor":
        """Huber's loss, which one mistyped value cannot dominate. It ignores a `y` of NaN."""
        from torch.nn.functional import smooth_l1_loss

        known = ~y.isnan()
        errors = smooth_l1_loss(logits[:, 0], y.nan_to_num(), reduction="none")
        return (errors * known).sum() / known.sum().clamp(min=1)

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        return self.median + self.scale * logits

    def decide(self, probabilities: np.ndarray, threshold: float = 0.5) -> str:
        return f"{probabilities[0]:.7g}"

    def scores(self, cases: Cases, weights: np.ndarray) -> Scores:
        true, predicted = _compared(cases)
        errors, count = predicted - true, len(true)

        def mean(values: np.ndarray) -> np.ndarray:
            return weights @ values / weights.sum(axis=1)

        centred, bias, square = true - true.mean(), mean(errors), mean(errors**2)
        variance = (mean(centred**2) - mean(centred) ** 2) * (np.ptp(true) > 0)
        reach = AGREEMENT * np.sqrt(np.maximum(square - bias**2, 0) * (count / (count - 1) if count > 1 else np.nan))
        limits = {"bias": bias, "lower_limit": bias - reach, "upper_limit": bias + reach}
        return {"r2": 1 - ratio(square, variance), "mae": mean(np.abs(errors)), "rmse": np.sqrt(square), **limits}

    def baseline(self, cases: Cases) -> dict[str, float | None]:
        return replace(cases, sure=np.zeros_like(cases.sure)).values()

    def plots(self, cases: Cases) -> Plots:
        (true, predicted), name = _compared(cases), self.classes[0]
        return {
            "Predicted against true": partial(draw_against_true, name, true, predicted),
            "Bland–Altman": partial(draw_bland_altman, name, true, predicted),
        }

    def describe(self) -> str:
        return (
            "The bias is the mean of predicted minus true, and the limits of agreement lie 1.96 standard deviations "
            "from it. An unsure answer counts as the training median."
        )


def _compared(cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """The true and the predicted numbers. Leaving out the unsure would let a model gain by refusing hard cases."""
    return cases.truth[:, 0], np.where(cases.sure, cases.chosen[:, 0], cases.typical[:, 0])
