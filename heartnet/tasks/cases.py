"""Predictions beside their labels. A score takes a weight for every case, so a bootstrap draw is just other weights."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from heartnet.tasks.base import Task

UNSURE = "unsure"
Scores = dict[str, np.ndarray]  # one value per row of weights; NaN where undefined


@dataclass
class Row:
    """One recording's out-of-fold prediction. Where the model gave none, its outputs are the `typical` ones."""

    record: str
    subject: str
    source: str
    fold: int
    label: str
    predicted: str
    probabilities: np.ndarray
    patient: str = ""
    poor: bool | None = None
    path: str = ""
    reason: str = ""
    unreadable: bool = False
    rate: float | None = None
    pcm: str | None = None
    location: str = ""
    typical: list[float] | None = None  # of the training fold, such as its median; None is equal probabilities
    attention: float | None = None  # its share in the answer of a model of whole patients
    without_sound: list[float] | None = None  # the outputs of a model of the patient's metadata alone
    columns: dict[str, str] = field(default_factory=dict)  # of the dataset's table

    @property
    def sure(self) -> bool:
        return self.predicted != UNSURE

    @property
    def has_probabilities(self) -> bool:
        """Whether the probabilities came from a model, as they do if only the quality check made the row `unsure`."""
        stated = self.probabilities.tolist()
        return self.sure or (stated != self.typical if self.typical else len(set(stated)) > 1)


def pool_patients(rows: Sequence[Row], task: "Task", thresholds: Sequence[float]) -> list[Row]:
    """Pool `rows` into one for each patient and label, as the `task` says. `thresholds` holds one for each fold."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.patient, row.label].append(row)
    return [
        replace(task.pooled(group, thresholds[group[0].fold]), record=patient, poor=all(row.poor for row in group))
        for (patient, _), group in groups.items()
    ]


def positive_probabilities(rows: Sequence[Row], task: "Task") -> np.ndarray | None:
    """The sorted probabilities of the positive class in its own `rows`. None if the `task` has no such class."""
    if task.positive != 1:
        return None
    return np.sort([row.probabilities[1] for row in rows if row.sure and row.label == task.classes[1]])


@dataclass
class Cases:
    """The labels and predictions of the cases to score, as arrays. A case is a recording or a patient."""

    task: "Task"
    truth: np.ndarray  # (case, class)
    chosen: np.ndarray  # (case, class), all 0 where unsure
    probabilities: np.ndarray
    sure: np.ndarray
    poor: np.ndarray
    sources: np.ndarray
    subjects: np.ndarray
    folds: np.ndarray
    typical: np.ndarray  # (case, class)

    @classmethod
    def of(cls, rows: Sequence[Row], task: "Task") -> "Cases":
        def column(name: str) -> np.ndarray:
            return np.array([getattr(row, name) for row in rows])

        truth = task.targets(column("label").tolist()).astype(bool if task.probabilistic else float)
        chosen, sure = np.zeros_like(truth), column("sure").astype(bool)
        chosen[sure] = task.targets(column("predicted")[sure].tolist())
        sources, subjects, folds = map(column, ("source", "subject", "fold"))
        typical = np.array([row.typical or np.zeros(truth.shape[1]) for row in rows])
        stated, poor = column("probabilities"), column("poor").astype(bool)
        return cls(task, truth, chosen, stated, sure, poor, sources, subjects, folds, typical)

    @classmethod
    def scored(cls, rows: Sequence[Row], task: "Task", thresholds: Sequence[float]) -> "Cases":
        """The cases that `task` scores: the `rows`, or their patients. `thresholds` holds one for each fold."""
        return cls.of(pool_patients(rows, task, thresholds) if task.by_patient else rows, task)

    @property
    def correct(self) -> np.ndarray:
        return (self.truth == self.chosen).all(axis=1) & self.sure

    @property
    def excused(self) -> np.ndarray:
        """The PhysioNet challenge's rule, as (case, 1): `unsure` is right for a poor recording."""
        return (~self.sure & self.poor)[:, None]

    def scores(self, weights: np.ndarray) -> Scores:
        """Every score of the task, with one value for each draw of the (draw, case) `weights`."""
        return self.task.scores(self, weights)

    def values(self) -> dict[str, float | None]:
        return {name: number(value[0]) for name, value in self.scores(np.ones((1, len(self.sure)))).items()}

    def mean_of_sources(self, weights: np.ndarray) -> Scores:
        """The `scores` within each source, each averaged over the sources in which it is defined."""
        parts = [self.sources == source for source in np.unique(self.sources)]
        within = [self.subset(part).scores(weights[:, part]) for part in parts]
        return {name: mean_defined(np.column_stack([scores[name] for scores in within])) for name in within[0]}

    def source_means(self, values: np.ndarray) -> np.ndarray:
        """The means of the (case, column) `values` over each case's source."""
        member = self.sources[:, None] == np.unique(self.sources)
        return member @ (member.T @ values.astype(float) / member.sum(axis=0)[:, None])

    def of_outputs(self, task: "Task", own: slice) -> "Cases":
        """These cases for a `task` that has only its `own` outputs."""
        truth, chosen = (
            each[:, own].astype(bool if task.probabilistic else float) for each in (self.truth, self.chosen)
        )
        stated, typical = self.probabilities[:, own], self.typical[:, own]
        return replace(self, task=task, truth=truth, chosen=chosen, probabilities=stated, typical=typical)

    def subset(self, chosen: np.ndarray) -> "Cases":
        return Cases(self.task, *(value[chosen] for value in vars(self).values() if isinstance(value, np.ndarray)))


def number(value: float) -> float | None:
    """`value` as JSON can hold it: None where it is undefined."""
    return float(value) if np.isfinite(value) else None


def mean_defined(values: np.ndarray) -> np.ndarray:
    """The mean along the last axis of those `values` that are not NaN."""
    with warnings.catch_warnings(action="ignore"):
        return np.nanmean(values, axis=-1)


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """`above` divided by `below`, and NaN where that is not positive."""
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 0)


def share(weights: np.ndarray, hit: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each row of `weights`, the share of the cases `among` that are a `hit`."""
    return ratio(weights @ (hit & among), weights @ among)
