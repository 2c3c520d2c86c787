"""Simulates small studies, and rewrites the coverage of their 95% intervals in docs/results/intervals.md."""

from itertools import product

import numpy as np
from common import rewrite_tables
from scipy.stats import norm

from heartnet.core.terminal import format_table
from heartnet.datasets.base import Task
from heartnet.evaluation.intervals import interval
from heartnet.evaluation.metrics import Cases
from heartnet.evaluation.runs import Row
from heartnet.evaluation.summary import NAMES

TASK, SCORES = Task(["normal", "abnormal"], "normal"), ["accuracy", "sensitivity", "specificity", "macc", "auc"]
STUDIES, SICK_SHARE = 400, 0.4
ACCURACIES = 0.7, 0.8, 0.9, 0.97
SHARED_VARIANCE = 0.7  # between the recordings of one subject


def study(subjects, recordings, accuracy, rng):
    """Each recording's logit is normal with unit variance, about a mean that gives this `accuracy` in both classes."""
    sick = rng.random(subjects) < SICK_SHARE
    own = np.where(sick, 1, -1) * norm.ppf(accuracy) + rng.normal(0, np.sqrt(SHARED_VARIANCE), subjects)
    logits = own[:, None] + rng.normal(0, np.sqrt(1 - SHARED_VARIANCE), (subjects, recordings))
    rows = [
        Row("", str(subject), "", 0, TASK.classes[int(sick[subject])], TASK.decide(stated), stated)
        for subject, each in enumerate(logits)
        for stated in norm.cdf(np.outer(each, [-1, 1]))
    ]
    return Cases.of(rows, TASK)


def coverage(subjects, recordings, accuracy):
    """The share of the studies whose interval holds the true score, as (heartnet's or a plain bootstrap's, score)."""
    truth = dict.fromkeys(SCORES, accuracy) | {"auc": norm.cdf(np.sqrt(2) * norm.ppf(accuracy))}
    rng, held = np.random.default_rng(0), np.full((STUDIES, 2, len(SCORES)), np.nan)
    for number in range(STUDIES):
        cases = study(subjects, recordings, accuracy, rng)
        draws = cases.resampled(cases.scores)
        for column, name in enumerate(SCORES):
            for row, size in enumerate([cases.subjects_behind(name), np.inf]):
                found = interval(draws[name], size)
                if found["value"] is not None:
                    held[number, row, column] = found["low"] <= truth[name] <= found["high"]
    return np.nanmean(held, axis=0)


if __name__ == "__main__":
    rows = []
    for subjects, recordings in product((10, 30), (1, 4)):
        own, plain = np.min([coverage(subjects, recordings, accuracy) for accuracy in ACCURACIES], axis=0)
        rows.append([subjects, recordings, *(f"{a:.1%} ({b:.0%})" for a, b in zip(own, plain))])
    table = format_table(["subjects", "recordings each", *(NAMES[name] for name in SCORES)], rows)
    rewrite_tables("results/intervals.md", {"coverage": table})
