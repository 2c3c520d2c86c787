"""What the kinds share whose targets are labels, each of which applies to a recording or does not."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.tasks.base import UNKNOWN, Plots, Task
from heartnet.tasks.cases import Cases, Scores, mean_defined, ratio, share
from heartnet.tasks.plots import CALIBRATION_BINS, calibration_bin, draw_calibration, draw_confusion, draw_roc

# A constant answer reaches a sensitivity or a specificity of 1, so those have no baseline.
_WITH_A_BASELINE = ("accuracy", "weighted_accuracy", "macc", "balanced_accuracy", "auc")


@dataclass
class Labels(Task):
    """The base of `Classes` and `MultiLabel`. Takes the arguments of `Task`."""

    probabilistic: ClassVar[bool] = True

    def parts(self, label: str) -> list[str]:
        """The classes that a `label` names."""
        return [label]

    def rates(self, cases: Cases, weights: np.ndarray, recalls: np.ndarray) -> Scores:
        """MAcc and its like, for `cases` with these `weights`, and the (draw, class) `recalls` that excuse `unsure`."""
        raise NotImplementedError

    def reliability(self, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        """Predicted probabilities, and whether each came true, as two arrays with a row for each of the `cases`."""
        return cases.probabilities, cases.truth

    def targets(self, labels: list[str]) -> np.ndarray:
        applies = [[name in parts for name in self.classes] for parts in map(self.parts, labels)]
        return np.array(applies, np.float32).reshape(-1, len(self.classes))

    def strata(self, labels: list[str]) -> np.ndarray:
        return np.array(labels)

    def unmatched(self, labels: Iterable[str]) -> UsageError:
        """The error for evaluating on `labels` that this task does not know."""
        return UsageError(
            f"the model knows {', '.join(self.classes)}, but the data has {', '.join(labels)}; "
            "choose another data.task, or classes=[...]"
        )

    def per_class(self, cases: Cases, weights: np.ndarray) -> Scores:
        """Recall, precision, F1 and AUC. `unsure` counts as a miss."""
        found, actual, claimed = weights @ (cases.truth & cases.chosen), weights @ cases.truth, weights @ cases.chosen
        auc = np.column_stack([weighted_auc(p, own, weights) for p, own in zip(cases.probabilities.T, cases.truth.T)])
        f1 = ratio(2 * found, actual + claimed)
        return {"recall": ratio(found, actual), "precision": ratio(found, claimed), "f1": f1, "auc": auc}

    def scores(self, cases: Cases, weights: np.ndarray) -> Scores:
        by_class, everyone = self.per_class(cases, weights), np.ones_like(cases.sure)
        recalls = share(weights, cases.chosen | cases.excused, cases.truth)
        scores = {"accuracy": share(weights, cases.correct, everyone), "unsure": share(weights, ~cases.sure, everyone)}
        scores |= self.rates(cases, weights, recalls)
        if self.sick:
            sick = np.isin(self.classes, self.sick)
            scores["sensitivity"] = share(weights, (cases.chosen @ sick) | cases.excused[:, 0], cases.truth @ sick)
            scores["specificity"] = recalls[:, self.classes.index(str(self.normal))]
        for name in ("auc", "f1"):
            scores[name] = mean_defined(by_class[name]) if self.positive is None else by_class[name][:, self.positive]
        if self.class_weights:
            # CirCor's challenge has no `unsure`; its class `unknown` stands in for that.
            right = cases.correct | (~cases.sure & (cases.truth @ (np.array(self.classes) == UNKNOWN)))
            scores["weighted_accuracy"] = ratio(weights @ (self._worth(cases) * right), weights @ self._worth(cases))
        scores["calibration_error"] = self._calibration_error(cases, weights)
        return scores

    def baseline(self, cases: Cases) -> dict[str, float | None]:
        """Each score under the rule that is best for that score, or None for a score without a baseline."""
        truth, everyone, shares = cases.truth, np.ones_like(cases.sure), cases.source_means(cases.truth)
        labels, label_of = np.unique(truth, axis=0, return_inverse=True)
        has_label, balance = label_of[:, None] == np.arange(len(labels)), 1 / np.bincount(label_of)[label_of]
        # An accuracy gives each case a worth, so its best rule answers with the label that is worth most in a source.
        gains = [cases.source_means(has_label * worth[:, None]) for worth in (everyone, self._worth(cases), balance)]
        rules = [(labels[gain.argmax(axis=1)], everyone) for gain in gains]
        # MAcc counts `unsure` as right for poor sound.
        answers = gains[-1].max(axis=1) >= cases.source_means((cases.poor * balance)[:, None])[:, 0]
        rules.append((rules[-1][0] & answers[:, None], answers))
        if not self.exclusive:
            rules.append((shares >= truth.mean(axis=0), everyone))

        def scores(chosen: np.ndarray, sure: np.ndarray) -> dict[str, float | None]:
            return replace(cases, chosen=chosen, sure=sure, probabilities=shares).values()

        tried = [scores(*rule) for rule in rules]
        best: dict[str, float | None] = dict.fromkeys(tried[0])
        for name in (name for name in _WITH_A_BASELINE if tried[0].get(name) is not None):
            best[name] = max(each[name] or 0.0 for each in tried)
        if not self.exclusive or self.positive is not None:  # no formula gives the best mean F1 of rival classes
            best["f1"] = scores(np.column_stack([*map(_best_for_f1, shares.T, truth.T)]), everyone)["f1"]
        return best

    def plots(self, cases: Cases) -> Plots:
        return {
            "Confusion matrix": partial(draw_confusion, self.classes, *self.confusion(cases) or ()),
            "ROC": partial(draw_roc, cases),
            "Calibration": partial(draw_calibration, *(each[cases.sure].ravel() for each in self.reliability(cases))),
        }

    def _worth(self, cases: Cases) -> np.ndarray:
        """Each case's weight in the weighted accuracy."""
        return cases.truth @ np.array([self.class_weights.get(name, 1.0) for name in self.classes])

    def _calibration_error(self, cases: Cases, weights: np.ndarray) -> np.ndarray:
        stated, outcome = self.reliability(cases)
        in_bin = calibration_bin(stated)[..., None] == np.arange(CALIBRATION_BINS)
        gaps = (in_bin * (stated - outcome)[..., None]).sum(axis=1) * cases.sure[:, None]
        return ratio(np.abs(weights @ gaps).sum(axis=1), weights @ cases.sure * stated.shape[1])


def weighted_auc(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The AUC for each row of `weights`: the chance that a `positive` case outscores a negative. Ties count half."""
    negatives = np.flatnonzero(~positive)[np.argsort(scores[~positive])]
    below = np.zeros((len(weights), len(negatives) + 1))  # the weight of the first so many negatives
    np.cumsum(weights[:, negatives], axis=1, out=below[:, 1:])
    beaten, reached = (np.searchsorted(scores[negatives], scores[positive], side) for side in ("left", "right"))
    wins = (weights[:, positive] * (below[:, beaten] + below[:, reached])).sum(axis=1) / 2
    return ratio(wins, weights @ positive * below[:, -1])


def _best_for_f1(shares: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Which cases to give one class: those of the sources with the highest `shares` of it, while that raises its F1."""
    choices = (shares >= np.unique(shares)[:, None]) & (shares > 0)
    return choices[((choices & truth).sum(axis=1) / np.maximum(choices.sum(axis=1) + truth.sum(), 1)).argmax()]
