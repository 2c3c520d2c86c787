"""Nested cross-validation: an unbiased score for choosing the best of several runs.

One fold's validation subjects are other folds' test subjects. So the run with the best mean validation score was
chosen on the people it is tested on, and its test score is too high. Here each fold chooses a run separately.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heartnet.evaluation.runs import Run
from heartnet.evaluation.summary import summarise, validation_scores


def with_the_same_folds(runs: Sequence[Run], seeds: Sequence[str] | None = None) -> list[list[int]]:
    """The indices of `runs`, in groups that share a task, test folds, inner validation parts and any `seeds`."""
    groups = defaultdict(list)
    for index, run in enumerate(runs):
        parts = [frozenset((row.record, row.label, row.fold) for row in rows) for rows in (run.rows, run.validation)]
        groups[repr(run.task), seeds[index] if seeds else "", *parts].append(index)
    return list(groups.values())


def choose_within_folds(runs: Sequence[Run]) -> tuple[Run, list[int]]:
    """Build a run in which each fold takes the predictions of the best of `runs` on that fold's inner validation part.

    Returns that run, and the index into `runs` that each fold chose. A tie goes to the earliest run.
    """
    scores = np.array([validation_scores(run) for run in runs], float)  # (run, fold)
    chosen = np.nan_to_num(scores, nan=-np.inf).argmax(axis=0).tolist()
    rows = [row for fold, index in enumerate(chosen) for row in runs[index].rows if row.fold == fold]
    folds = [runs[index].folds[fold] for fold, index in enumerate(chosen)]
    nested = replace(runs[0], rows=rows, folds=folds, validation=[], subjects_leak=any(run.leaks for run in runs))
    nested.metrics = summarise(nested)
    return nested, chosen
