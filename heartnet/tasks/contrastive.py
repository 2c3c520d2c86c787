"""Pretraining without labels: two windows of one recording are to get similar embeddings (Chen et al. 2020)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from heartnet.core.stage import setting
from heartnet.tasks.base import Plots, Task
from heartnet.tasks.cases import Cases, Scores, ratio
from heartnet.tasks.plots import draw_similarities

if TYPE_CHECKING:
    from torch import Tensor


@dataclass
class Contrastive(Task):
    """A network's outputs are an embedding, and labels play no part. Takes the arguments of `Task`, and these:

    Args:
        dimensions: The number of outputs. Fine-tuning replaces the layer that gives them.
        temperature: What the cosine similarities are divided by in the loss.
    """

    plain: ClassVar[bool] = False
    labelled: ClassVar[bool] = False
    baseline_name: ClassVar[str] = "constant embedding"
    dimensions: int = setting(64, 2, 4096)
    temperature: float = setting(0.1, 0.001, 10)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.classes = [str(number) for number in range(self.dimensions)]

    @property
    def headline(self) -> str:
        return "separation"

    def read(self, labels: Sequence[str], given: Task) -> Self:
        return self  # by recording, however the labels are scored

    def targets(self, labels: list[str]) -> np.ndarray:
        return np.zeros((len(labels), self.dimensions), np.float32)

    def members(self, targets: np.ndarray) -> dict[str, np.ndarray]:
        return {"any class": np.ones(len(targets), bool)}

    def loss(self, logits: "Tensor", y: "Tensor", **settings: Any) -> "Tensor":
        """Each row must pick out, among all the others, those with its own `y`, which numbers the recordings."""
        import torch

        unit, itself = torch.nn.functional.normalize(logits), torch.eye(len(y), dtype=torch.bool, device=y.device)
        chosen = (unit @ unit.T / self.temperature).masked_fill(itself, -1e4).log_softmax(dim=1)
        partners = (y[:, None] == y) & ~itself
        return -((chosen * partners).sum(dim=1) / partners.sum(dim=1).clamp(min=1)).mean()

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        """Unit vectors. The product of two recordings' means is then the mean cosine of their windows."""
        return logits / np.maximum(np.linalg.norm(logits, axis=-1, keepdims=True), 1e-12)

    def decide(self, probabilities: np.ndarray, threshold: float = 0.5) -> str:
        return "embedded"

    def scores(self, cases: Cases, weights: np.ndarray) -> Scores:
        within, between = (ratio(weights @ each, weights @ cases.sure) for each in _similarities(cases))
        return {"separation": within - between, "within_a_recording": within, "between_subjects": between}

    def baseline(self, cases: Cases) -> dict[str, float | None]:
        return replace(cases, probabilities=self.probabilities(np.ones_like(cases.probabilities))).values()

    def errors(self, cases: Cases) -> np.ndarray:
        return np.zeros(len(cases.sure))

    def plots(self, cases: Cases) -> Plots:
        return {"Similarity": partial(draw_similarities, *(each[cases.sure] for each in _similarities(cases)))}

    def describe(self) -> str:
        return (
            "The scores are mean cosines of windows, and the separation is their difference. They show that "
            "pretraining has worked, but only fine-tuning shows whether it helps."
        )


def _similarities(cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """Each case's mean cosine with its own windows, and with those of other subjects."""
    means, subject_of = cases.probabilities * cases.sure[:, None], np.unique(cases.subjects, return_inverse=True)[1]
    sums = np.zeros((subject_of.max() + 1, means.shape[1]))
    np.add.at(sums, subject_of, means)
    others = cases.sure.sum() - np.bincount(subject_of, cases.sure)[subject_of]
    return (means**2).sum(axis=1), ratio((means * (sums.sum(axis=0) - sums[subject_of])).sum(axis=1), others)
