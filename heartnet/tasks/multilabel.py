"""Multi-label classification: any number of labels apply to a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import expit

from heartnet.tasks.base import Task
from heartnet.tasks.cases import UNSURE, Cases, Scores, mean_defined, share
from heartnet.tasks.labels import Labels

if TYPE_CHECKING:
    from torch import Tensor

LABEL_JOINER = "+"


@dataclass
class MultiLabel(Labels):
    """A recording's label joins those of the `classes` that apply with `+`. Takes the arguments of `Task`."""

    multilabel: bool = True

    @property
    def headline(self) -> str:
        return "auc"

    def parts(self, label: str) -> list[str]:
        return [part.strip() for part in label.split(LABEL_JOINER)]

    def read(self, labels: Sequence[str], given: Task) -> Self:
        """The healthy class is the absence of every label."""
        classes = self.classes or sorted({part for label in labels for part in self.parts(label)} - {given.normal, ""})
        return replace(super().read(labels, given), classes=classes, normal=given.normal)

    def matched(self, labels: set[str], given: Task) -> dict[str, str]:
        if self.classes not in (given.classes, MultiLabel().read(list(labels), given).classes):
            raise self.unmatched(given.classes)
        return super().matched(labels, given)

    def indices(self, targets: np.ndarray) -> np.ndarray:
        """One for each combination of labels."""
        return np.unique(targets, axis=0, return_inverse=True)[1].ravel()

    def loss(self, logits: "Tensor", y: "Tensor", **settings: Any) -> "Tensor":
        """Binary cross-entropy, which ignores a `y` of NaN."""
        from torch.nn.functional import binary_cross_entropy_with_logits

        smoothing, weights = settings.get("smoothing", 0.0), ~y.isnan() * settings.get("weights", 1.0)
        return binary_cross_entropy_with_logits(logits, y.nan_to_num() * (1 - smoothing) + smoothing / 2, weights)

    def correct(self, logits: "Tensor", y: "Tensor") -> "Tensor":
        return ((logits > 0) == (y > 0)).float().masked_fill(y.isnan(), np.nan)

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        return expit(logits)

    def decide(self, probabilities: np.ndarray, threshold: float = 0.5) -> str:
        found = [name for name, p in zip(self.classes, probabilities) if p >= threshold]
        return LABEL_JOINER.join(found) or self.normal or "none"

    def votes(self, probabilities: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        return probabilities >= thresholds

    def margin(self, probabilities: np.ndarray, threshold: float) -> float:
        return float(np.interp(probabilities, [0, threshold, 1], [1, 0, 1]).min())

    def rates(self, cases: Cases, weights: np.ndarray, recalls: np.ndarray) -> Scores:
        sensitivity = mean_defined(recalls)
        specificity = mean_defined(share(weights, (~cases.chosen & cases.sure[:, None]) | cases.excused, ~cases.truth))
        return {"sensitivity": sensitivity, "specificity": specificity, "macc": (sensitivity + specificity) / 2}

    def confusion(self, cases: Cases) -> tuple[list[str], np.ndarray]:
        denied = ~cases.chosen & cases.sure[:, None]
        parts = [truth & said for truth in (cases.truth, ~cases.truth) for said in (cases.chosen, denied)]
        counts = np.column_stack([part.sum(axis=0) for part in (*parts, ~cases.chosen & ~denied)])
        return ["found", "missed", "false alarm", "rightly absent", UNSURE], counts

    def answers(self, truth: np.ndarray) -> list[np.ndarray]:
        return [truth, ~truth]

    def describe(self) -> str:
        return "Sensitivity, specificity, AUC and F1 are means over the labels; accuracy needs every label right."
