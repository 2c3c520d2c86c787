"""Classification: each recording has exactly one class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy.special import expit, softmax

from heartnet.core.errors import UsageError
from heartnet.tasks.base import UNKNOWN, UNLABELLED, Task
from heartnet.tasks.cases import UNSURE, Cases, Row, Scores, mean_defined, share
from heartnet.tasks.labels import Labels
from heartnet.tasks.odds import Verdict, pooled

if TYPE_CHECKING:
    from torch import Tensor


@dataclass
class Classes(Labels):
    """Each recording has one of the `classes`. Takes the arguments of `Task`."""

    exclusive: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.multilabel:
            raise UsageError("a task of exclusive classes cannot turn multi-label; build Task(..., multilabel=True)")

    @property
    def headline(self) -> str:
        return "macc" if self.binary else "weighted_accuracy" if self.class_weights else "accuracy"

    def keeping(self, labels: Sequence[str]) -> Self:
        classes = [name for name in self.classes if name in labels]
        return replace(self, classes=classes, normal=self.normal if self.normal in classes else None, class_weights={})

    def matched(self, labels: set[str], given: Task) -> dict[str, str]:
        """Case is ignored, and the healthy classes match. For a normal/abnormal model, every sick class is abnormal."""
        names = {name.casefold(): name for name in self.classes}
        if given.normal and self.binary and self.classes[1].casefold() == "abnormal":
            sick = {label.casefold() for label in labels - {given.normal}} - {UNKNOWN}
            names = dict.fromkeys(sick, self.classes[1]) | names
        if given.normal and self.normal:
            names[given.normal.casefold()] = self.normal
        if unknown := sorted(label for label in labels if label.casefold() not in names):
            raise self.unmatched(unknown)
        return {label: names[label.casefold()] for label in labels}

    def indices(self, targets: np.ndarray) -> np.ndarray:
        return targets.argmax(axis=1)

    def batch_targets(self, targets: np.ndarray) -> np.ndarray:
        return self.indices(targets)

    def loss(self, logits: "Tensor", y: "Tensor", **settings: Any) -> "Tensor":
        """Cross-entropy. `y` may also hold a probability for each class, or a class for each frame."""
        from torch.nn.functional import cross_entropy

        if not y.is_floating_point():  # frames are scored as rows: on a GPU, only the loss of rows repeats exactly
            logits, y = logits.movedim(1, -1).flatten(0, -2), y.flatten()
        return cross_entropy(logits, y, ignore_index=UNLABELLED, label_smoothing=settings.get("smoothing", 0.0))

    def correct(self, logits: "Tensor", y: "Tensor") -> "Tensor":
        y = y.argmax(dim=1) if y.is_floating_point() else y
        return (logits.argmax(dim=1) == y).float().masked_fill(y == UNLABELLED, np.nan)

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        return softmax(logits, axis=-1)

    def decide(self, probabilities: np.ndarray, threshold: float = 0.5) -> str:
        return self.classes[int(probabilities[1] >= threshold) if self.binary else int(probabilities.argmax())]

    def votes(self, probabilities: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        choice = (probabilities >= thresholds)[..., 1] if self.binary else probabilities.argmax(axis=-1)
        return choice[..., None] == np.arange(len(self.classes))

    def margin(self, probabilities: np.ndarray, threshold: float) -> float:
        if self.binary:
            return float(np.interp(probabilities[1], [0, threshold, 1], [1, 0, 1]))
        second, first = np.sort(probabilities)[-2:]
        return float(first - second)

    def pooled(self, rows: Sequence[Row], threshold: float) -> Row:
        """`odds` pools the log-odds of a finding, as `analyse --together` does."""
        if self.pooling != "odds":
            return super().pooled(rows, threshold)
        self.require_one_finding("pooling=odds")
        verdicts = [Verdict.from_probabilities(row.probabilities, row.sure) for row in rows if row.has_probabilities]
        if not verdicts:
            return rows[0]
        whole = pooled(verdicts, unjudged=len(rows) - len(verdicts))
        predicted = UNSURE if whole.unsure else self.classes[int(expit(whole.log_odds) >= threshold)]
        return replace(rows[0], probabilities=whole.probabilities(len(self.classes)), predicted=predicted)

    def rates(self, cases: Cases, weights: np.ndarray, recalls: np.ndarray) -> Scores:
        mean = (lambda values: values.mean(axis=1)) if self.binary else mean_defined
        return {"macc": mean(recalls), "balanced_accuracy": mean(share(weights, cases.chosen, cases.truth))}

    def reliability(self, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        """Of the second of two classes, or else of the most probable class."""
        if self.binary:
            return cases.probabilities[:, 1:], cases.truth[:, 1:]
        return cases.probabilities.max(axis=1, keepdims=True), cases.correct[:, None]

    def confusion(self, cases: Cases) -> tuple[list[str], np.ndarray]:
        return [*self.classes, UNSURE], cases.truth.T.astype(int) @ np.column_stack([cases.chosen, ~cases.sure])

    def answers(self, truth: np.ndarray) -> list[np.ndarray]:
        return [np.tile(each, (len(truth), 1)) for each in np.eye(len(self.classes), dtype=bool)]

    def describe(self) -> str:
        if self.positive is not None:
            return ""
        means = "MAcc is the mean recall of the classes, and AUC and F1 are means over them."
        if not self.sick:
            return means
        roles = [f"{self.normal} is healthy", f"{' or '.join(self.sick)} is sick"]
        roles += [f"{name} is neither" for name in self.classes if name not in (self.normal, *self.sick)]
        return f"{means} For sensitivity and specificity, {', '.join(roles)}."
