"""Simulates studies, and rewrites the coverage and the width of their 95% intervals in docs/results/intervals.md."""

from dataclasses import dataclass

import numpy as np
from common import one_core_each, rewrite_tables
from scipy.stats import norm

from heartnet.core.terminal import format_table
from heartnet.datasets.base import Task
from heartnet.evaluation.intervals import estimates
from heartnet.evaluation.summary import NAMES
from heartnet.tasks.cases import Cases

BINARY = Task(["normal", "abnormal"], "normal")
MURMUR = Task(["absent", "present", "unknown"], "absent", class_weights={"absent": 1, "present": 5, "unknown": 3})
LESIONS = Task(["AS", "MR", "MS"], "normal", multilabel=True)
SIZES = (10, 0.05), (10, 0.5), (40, 0.2), (200, 0.05), (200, 0.5)  # subjects, and the share who are sick
STUDIES = 1000
SHARED_VARIANCE = 0.7  # between the recordings of one subject
HEADINGS = NAMES | {"recall": "recall", "precision": "precision", "sources": "mean of sources", "paired": "difference"}


@dataclass
class Design:
    """A kind of study. A recording's logits are normal, about means that give each label these two rates."""

    task: Task
    sensitivity: float
    specificity: float
    recordings: int = 1  # of a subject, on average
    sources: int = 1
    unsure: float = 0.0
    inaudible: float = 0.0  # the share of the sick who sound healthy

    def study(self, subjects, prevalence, rng):
        """The cases of a classifier, and of a rival whose logits differ a little from its own."""
        task, count = self.task, len(self.task.classes)
        if task.multilabel:
            truth = rng.random((subjects, count)) < prevalence
        else:
            sick = (rng.random(subjects) < prevalence) * rng.integers(1, count, subjects)
            truth = np.eye(count, dtype=bool)[sick]
        means = np.where(
            truth & (rng.random((subjects, 1)) >= self.inaudible),
            norm.ppf(self.sensitivity),
            -norm.ppf(self.specificity),
        )
        own = means + rng.normal(0, np.sqrt(SHARED_VARIANCE), truth.shape)
        subject = np.repeat(np.arange(subjects), rng.geometric(1 / self.recordings, subjects))
        first = own[subject] + rng.normal(0, np.sqrt(1 - SHARED_VARIANCE), (len(subject), count))
        for logits in first, first + rng.normal(0, 0.5, first.shape):
            if task.multilabel:
                stated, chosen = norm.cdf(logits), logits > 0
            else:
                logits[:, 0] = 0
                stated = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
                chosen = logits == logits.max(axis=1, keepdims=True)
            sure, poor = rng.random(len(subject)) >= self.unsure, np.zeros(len(subject), bool)
            groups = subject % self.sources, subject, np.zeros_like(subject)
            yield Cases(task, truth[subject], chosen & sure[:, None], stated, sure, poor, *groups)


DESIGNS = [
    Design(BINARY, 0.6, 0.6),
    Design(BINARY, 0.9, 0.9, unsure=0.05),
    Design(BINARY, 0.97, 0.97),
    Design(BINARY, 0.99, 0.99, inaudible=0.2),
    Design(BINARY, 0.2, 0.98),  # it nearly always answers with the common class
    Design(BINARY, 0.85, 0.85, recordings=4, sources=3),
    Design(MURMUR, 0.85, 0.95, unsure=0.05),
    Design(LESIONS, 0.9, 0.95),
]


def statistic(cases, weights):
    """Every score that has an interval. Recall and precision are those of the second class."""
    scores, by_class = cases.scores(weights), cases.per_class(weights)
    del scores["calibration_error"]
    scores |= {name: by_class[name][:, 1] for name in ("recall", "precision")}
    return scores | ({"sources": cases.mean_of_sources(weights)["macc"]} if cases.sources.any() else {})


def simulated(subjects, prevalence, design):
    """For each score: the share of its intervals that hold the true score, and their mean width."""
    rng = np.random.default_rng([subjects, round(100 * prevalence), DESIGNS.index(design)])
    truth, other = (statistic(each, np.ones((1, len(each.sure)))) for each in design.study(200_000, prevalence, rng))
    truth["paired"] = truth["macc"] - other["macc"]
    limits = {name: [] for name in truth}
    while len(limits["accuracy"]) < STUDIES:
        cases, rival = design.study(subjects, prevalence, rng)
        if not cases.truth.any(axis=0).all():  # heartnet trains on no study that lacks a class
            continue
        found = estimates(cases, statistic)
        found["paired"] = found["macc"] - estimates(rival, Cases.scores)["macc"]
        for name, estimate in found.items():
            if (interval := estimate.interval())["value"] is not None:
                limits[name].append([interval["low"], interval["high"]])
    ends = {name: np.array(each).T for name, each in limits.items()}
    return {
        name: (np.mean((low <= truth[name][0]) & (truth[name][0] <= high)), np.mean(high - low))
        for name, (low, high) in ends.items()
    }


if __name__ == "__main__":
    results = one_core_each(simulated, [(*size, design) for size in SIZES for design in DESIGNS])
    by_size = [results[start : start + len(DESIGNS)] for start in range(0, len(results), len(DESIGNS))]
    header = ["subjects, prevalence", *(f"{subjects}, {prevalence:.0%}" for subjects, prevalence in SIZES)]
    tables = {"coverage": [], "width": []}
    for name in (name for name in HEADINGS if any(name in each for each in results)):
        cells = [np.array([each[name] for each in designs if name in each]) for designs in by_size]
        tables["coverage"].append([HEADINGS[name], *(f"{cell[:, 0].min():.1%}" for cell in cells)])
        tables["width"].append([HEADINGS[name], *(f"{cell[:, 1].mean():.2f}" for cell in cells)])
    rewrite_tables("results/intervals.md", {name: format_table(header, rows) for name, rows in tables.items()})
