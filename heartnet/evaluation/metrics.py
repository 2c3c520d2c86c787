"""Classification metrics. Each takes a weight for every case, so a bootstrap draw or a subset is just other weights."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from heartnet.datasets.base import UNKNOWN, UNSURE, Task
from heartnet.evaluation.runs import Row
from heartnet.tasks.odds import Verdict, pooled

Scores = dict[str, np.ndarray]  # one value per row of weights; NaN where undefined
CALIBRATION_BINS = 10


def headline(task: Task) -> str:
    """The name of a `task`'s main score."""
    if task.multilabel:
        return "auc"
    if task.binary:
        return "macc"
    return "weighted_accuracy" if task.class_weights else "accuracy"


def pool_patients(rows: Sequence[Row], task: Task, thresholds: Sequence[float]) -> list[Row]:
    """Pool `rows` into one for each patient and label, as `task.pooling` says. `thresholds` holds one for each fold."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.patient, row.label].append(row)
    patients = []
    for (patient, _), group in groups.items():
        stated = np.array([row.probabilities for row in group if row.sure])
        first = replace(group[0], record=patient, poor=all(row.poor for row in group))
        if task.pooling == "odds":
            first = _by_odds(first, group, task, thresholds[first.fold])
        elif len(stated):
            p = stated.mean(axis=0)
            if task.pooling == "most_abnormal" and task.sick:  # a murmur need only be audible at one place on the chest
                p = stated[stated[:, task.classes.index(str(task.normal))].argmin()]
            first = replace(first, probabilities=p, predicted=task.decide(p, thresholds[first.fold]))
        patients.append(first)
    return patients


def _by_odds(first: Row, group: Sequence[Row], task: Task, threshold: float) -> Row:
    """Pool a patient's recordings by their log-odds, as `analyse --together` does."""
    task.require_one_finding("pooling=odds")
    verdicts = [Verdict.from_probabilities(row.probabilities, row.sure) for row in group if row.has_probabilities]
    if not verdicts:
        return first
    whole = pooled(verdicts, unjudged=len(group) - len(verdicts))
    predicted = UNSURE if whole.unsure else task.classes[int(expit(whole.log_odds) >= threshold)]
    return replace(first, probabilities=whole.probabilities(len(task.classes)), predicted=predicted)


@dataclass
class Cases:
    """The labels and predictions of the cases to score, as arrays. A case is a recording or a patient."""

    task: Task
    truth: np.ndarray  # (case, class)
    chosen: np.ndarray  # (case, class), all 0 where unsure
    probabilities: np.ndarray
    sure: np.ndarray
    poor: np.ndarray
    sources: np.ndarray
    subjects: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[Row], task: Task) -> "Cases":
        def column(name: str) -> np.ndarray:
            return np.array([getattr(row, name) for row in rows])

        truth, chosen = (task.targets(column(name).tolist()) > 0 for name in ("label", "predicted"))
        others = map(column, ("source", "subject", "fold"))
        return cls(task, truth, chosen, column("probabilities"), column("sure"), column("poor").astype(bool), *others)

    @classmethod
    def scored(cls, rows: Sequence[Row], task: Task, thresholds: Sequence[float]) -> "Cases":
        """The cases that `task` scores: the `rows`, or their patients. `thresholds` holds one for each fold."""
        return cls.of(pool_patients(rows, task, thresholds) if task.by_patient else rows, task)

    @property
    def worth(self) -> np.ndarray:
        """Each case's weight in the weighted accuracy."""
        return self.truth @ np.array([self.task.class_weights.get(name, 1.0) for name in self.task.classes])

    @property
    def correct(self) -> np.ndarray:
        return (self.truth == self.chosen).all(axis=1) & self.sure

    def per_class(self, weights: np.ndarray) -> Scores:
        """Recall, precision, F1 and AUC as (draw, class), for `weights` of (draw, case). `unsure` counts as a miss."""
        found, actual, claimed = weights @ (self.truth & self.chosen), weights @ self.truth, weights @ self.chosen
        auc = np.column_stack([weighted_auc(p, truth, weights) for p, truth in zip(self.probabilities.T, self.truth.T)])
        f1 = _ratio(2 * found, actual + claimed)
        return {"recall": _ratio(found, actual), "precision": _ratio(found, claimed), "f1": f1, "auc": auc}

    def scores(self, weights: np.ndarray) -> Scores:
        """Every score that applies to the task, with one value for each draw of the (draw, case) `weights`."""
        task, by_class = self.task, self.per_class(weights)
        excused = (~self.sure & self.poor)[:, None]  # the challenge's rule: unsure is right for a poor recording

        def share(hit: np.ndarray, among: np.ndarray) -> np.ndarray:
            return _ratio(weights @ (hit & among), weights @ among)

        recalls, everyone = share(self.chosen | excused, self.truth), np.ones_like(self.sure)
        scores = {"accuracy": share(self.correct, everyone), "unsure": share(~self.sure, everyone)}
        if task.multilabel:
            sensitivity = mean_defined(recalls)
            specificity = mean_defined(share((~self.chosen & self.sure[:, None]) | excused, ~self.truth))
            scores |= {"sensitivity": sensitivity, "specificity": specificity, "macc": (sensitivity + specificity) / 2}
        else:
            mean = (lambda values: values.mean(axis=1)) if task.binary else mean_defined
            scores |= {"macc": mean(recalls), "balanced_accuracy": mean(by_class["recall"])}
        if task.sick:
            sick = np.isin(task.classes, task.sick)
            scores["sensitivity"] = share((self.chosen @ sick) | excused[:, 0], self.truth @ sick)
            scores["specificity"] = recalls[:, task.classes.index(str(task.normal))]
        for name in ("auc", "f1"):
            scores[name] = mean_defined(by_class[name]) if task.positive is None else by_class[name][:, task.positive]
        if task.class_weights:
            # CirCor's challenge has no `unsure`; its class `unknown` stands in for that.
            right = self.correct | (~self.sure & (self.truth @ (np.array(task.classes) == UNKNOWN)))
            scores["weighted_accuracy"] = _ratio(weights @ (self.worth * right), weights @ self.worth)
        scores["calibration_error"] = self._calibration_error(weights)
        return scores

    def mean_of_sources(self, weights: np.ndarray) -> Scores:
        """The `scores` within each source, each averaged over the sources in which it is defined."""
        parts = [self.sources == source for source in np.unique(self.sources)]
        within = [self.subset(part).scores(weights[:, part]) for part in parts]
        return {name: mean_defined(np.column_stack([scores[name] for scores in within])) for name in within[0]}

    def subset(self, chosen: np.ndarray) -> "Cases":
        return Cases(self.task, *(value[chosen] for value in vars(self).values() if isinstance(value, np.ndarray)))

    def confusion(self) -> tuple[list[str], np.ndarray]:
        """The column names and the counts of the confusion matrix, as (true class, predicted class).

        In a multi-label task, the columns are true positives, false negatives, false positives and true negatives.
        The last column is always `unsure`.
        """
        if self.task.multilabel:
            denied = ~self.chosen & self.sure[:, None]
            parts = [truth & said for truth in (self.truth, ~self.truth) for said in (self.chosen, denied)]
            counts = np.column_stack([part.sum(axis=0) for part in (*parts, ~self.chosen & ~denied)])
            return ["found", "missed", "false alarm", "rightly absent", UNSURE], counts
        return [*self.task.classes, UNSURE], self.truth.T.astype(int) @ np.column_stack([self.chosen, ~self.sure])

    def reliability(self) -> tuple[np.ndarray, np.ndarray]:
        """Predicted probabilities, and whether each came true, as two arrays with a row for each case.

        The columns are the second of two classes, each label of a multi-label task, or else the most probable class.
        """
        if self.task.binary or self.task.multilabel:
            columns = slice(int(self.task.binary), None)
            return self.probabilities[:, columns], self.truth[:, columns]
        return self.probabilities.max(axis=1, keepdims=True), self.correct[:, None]

    def _calibration_error(self, weights: np.ndarray) -> np.ndarray:
        stated, outcome = self.reliability()
        in_bin = calibration_bin(stated)[..., None] == np.arange(CALIBRATION_BINS)
        gaps = (in_bin * (stated - outcome)[..., None]).sum(axis=1) * self.sure[:, None]
        return _ratio(np.abs(weights @ gaps).sum(axis=1), weights @ self.sure * stated.shape[1])

    def values(self) -> dict[str, float | None]:
        return {name: number(value[0]) for name, value in self.scores(np.ones((1, len(self.sure)))).items()}


def weighted_auc(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The AUC for each row of `weights`: the chance that a `positive` case outscores a negative. Ties count half."""
    negatives = np.flatnonzero(~positive)[np.argsort(scores[~positive])]
    below = np.zeros((len(weights), len(negatives) + 1))  # the weight of the first so many negatives
    np.cumsum(weights[:, negatives], axis=1, out=below[:, 1:])
    beaten, reached = (np.searchsorted(scores[negatives], scores[positive], side) for side in ("left", "right"))
    wins = (weights[:, positive] * (below[:, beaten] + below[:, reached])).sum(axis=1) / 2
    return _ratio(wins, weights @ positive * below[:, -1])


def calibration_bin(stated: np.ndarray) -> np.ndarray:
    """The index of the calibration bin that holds each of the `stated` probabilities."""
    return np.minimum((stated * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)


def number(value: float) -> float | None:
    """`value` as JSON can hold it: None where it is undefined."""
    return float(value) if np.isfinite(value) else None


def mean_defined(values: np.ndarray) -> np.ndarray:
    """The mean along the last axis of those `values` that are not NaN."""
    with warnings.catch_warnings(action="ignore"):
        return np.nanmean(values, axis=-1)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 0)
