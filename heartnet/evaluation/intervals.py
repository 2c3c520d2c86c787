"""95% intervals from a Bayesian bootstrap of the subjects, widened so that they hold in a small study.

A bootstrap knows only the outcomes that it has seen, so seven right of seven would give [1, 1]. The lower limit here
adds the one further subject who would lower the score most, and the upper limit adds the one who would raise it most.
For a share of independent subjects, that is the Clopper-Pearson interval.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from heartnet.tasks.cases import Cases, Scores

Interval = dict[str, float | None]
RESAMPLES = 1000
_CASES_AT_ONCE = 300  # with more, the draws are scored in parts, to bound the memory
_STEP = 0.25  # the share of a subject that measures a slope; a whole one would dilute a class of one or two


@dataclass
class Estimate:
    """A score's `value`, and its `draws` under the bootstrap of so many `subjects`."""

    value: float
    draws: np.ndarray
    fall: float  # the steepest slope at which a further subject can lower the score
    rise: float  # and at which one can raise it
    subjects: int  # 0 for a task that knows no such subject, whose interval is not widened
    worst: float = 0.0  # the lowest possible score, which is -1 for a difference

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The paired difference from `other`, whose cases must have the same subjects."""
        slopes = self.fall + other.rise, self.rise + other.fall
        return Estimate(self.value - other.value, self.draws - other.draws, *slopes, self.subjects, worst=-1)

    def interval(self) -> Interval:
        """The value and its 95% interval."""
        if not np.isfinite(self.value):
            return {"value": None, "low": None, "high": None}
        low = np.percentile(self._drawn_towards(self.worst, self.fall), 2.5)
        high = np.percentile(self._drawn_towards(1, self.rise), 97.5)
        return {"value": self.value, "low": min(float(low), self.value), "high": max(float(high), self.value)}

    def _drawn_towards(self, bound: float, slope: float) -> np.ndarray:
        """The draws with a further subject, who moves the score towards `bound` at this `slope`."""
        if not self.subjects:
            return self.draws
        # The score counts as a share of as many subjects as would give a share this slope.
        size = np.clip(abs(bound - self.value) / max(slope, 1e-12) - _STEP, 1, self.subjects)
        # The further subject's share of the weight follows Beta(1, size). Its even quantiles add no noise of their own.
        added = 1 - np.linspace(0, 1, len(self.draws)) ** (1 / size)
        return self.draws + added * (bound - self.draws)


def estimates(cases: Cases, statistic: Callable[[Cases, np.ndarray], Scores]) -> dict[str, Estimate]:
    """Estimate each score that `statistic` computes from `cases` and their (draw, case) weights."""
    names, subject_of = np.unique(cases.subjects, return_inverse=True)
    weights, found = np.random.default_rng(0).exponential(size=(RESAMPLES, len(names))), {}
    parts = np.array_split(weights, min(1 + len(subject_of) // _CASES_AT_ONCE, RESAMPLES))
    drawn = [statistic(cases, part[:, subject_of]) for part in parts]
    nudged = statistic(*_with_further_subjects(cases, subject_of)) if cases.task.answers(cases.truth) else {}
    for name, [value] in statistic(cases, np.ones((1, len(subject_of)))).items():
        draws, slopes = np.concatenate([part[name] for part in drawn]), (nudged.get(name, value) - value) / _STEP
        widened = nudged and name not in cases.task.unbounded
        found[name] = Estimate(float(value), draws, -slopes.min(), slopes.max(), len(names) if widened else 0)
    return found


def _with_further_subjects(cases: Cases, subject_of: np.ndarray) -> tuple[Cases, np.ndarray]:
    """`cases` with every answer to every label in every source, and a row of weights that adds each such subject."""
    source = np.unique(cases.sources, return_inverse=True)[1]
    _, first, kind = np.unique(np.c_[source, cases.truth], axis=0, return_index=True, return_inverse=True)
    truth = cases.truth[first]
    answers = cases.task.answers(truth)
    said, like = np.vstack([*answers, np.zeros_like(truth)]), np.tile(first, len(answers) + 1)  # the last are unsure
    # A class that its source neither has nor was given would add a term to the means over the classes.
    chosen = said & ((source[like, None] == source) @ (cases.truth | cases.chosen))
    sure = np.arange(len(like)) < len(like) - len(first)
    # Each is added as two halves, ranked beyond all others: by its answer, and by its label. A mistake thus ranks
    # at chance, as one does whose disease cannot be heard.
    more = replace(
        cases.subset(np.r_[np.arange(len(kind)), like, like]),
        chosen=np.vstack([cases.chosen, chosen, chosen]),
        probabilities=np.vstack([cases.probabilities, np.where(np.vstack([said, cases.truth[like]]), 2, -1)]),
        sure=np.r_[cases.sure, sure, sure],
        poor=np.r_[cases.poor, np.zeros(2 * len(like), bool)],
    )
    sizes = np.bincount(subject_of)
    usual = np.array([sizes[np.unique(subject_of[kind == each])].mean() for each in range(len(first))])
    half = np.diag(_STEP * usual[kind[like]] / 2)
    return more, np.c_[np.ones((len(like), len(kind))), half, half]
