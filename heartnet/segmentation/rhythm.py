"""Classifies a rhythm as regular or irregular. Breathing varies a child's heart rate by a fifth, which is regular."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from heartnet.core.arrays import quantile

Rhythm = Literal["regular", "irregular"]

_FEWEST_TRIPLES = 5
_FASTEST_SWING = -0.8  # 2 cos(2π / n), for a breath every n = 3.2 beats
_ERRATIC = 0.09  # of a beat's length, in three beats of ten
_EARLY, _PAUSE, _DROPPED = np.log([0.8, 1.45, 1.7])
_FEWEST_ODD, _LEAST_ODD_SHARE = 2, 0.05


def rhythm_of(runs: Sequence[np.ndarray]) -> Rhythm | None:
    """Classify the rhythm from the beat-to-beat intervals of each unbroken run. None if there are too few beats.

    It is irregular if premature or dropped beats recur, or if a sinusoid fits the intervals badly, as in fibrillation.
    """
    logs = [np.log(run) for run in runs if len(run) >= 3]
    triples = [np.column_stack([log[:-2], log[1:-1], log[2:]]) - log.mean() for log in logs]
    if sum(map(len, triples)) < _FEWEST_TRIPLES:
        return None
    before, here, after = np.vstack(triples).T
    early = (here - before < _EARLY) & (after - here > _PAUSE)
    odd = early | (here - np.maximum(before, after) > _DROPPED)
    if odd.sum() >= _FEWEST_ODD and odd.mean() >= _LEAST_ODD_SHARE:
        return "irregular"
    # In a sinusoid of any depth, the neighbours of each value add up to one fixed multiple of it.
    multiple = np.clip((before + after) @ here / (here @ here + 1e-9), _FASTEST_SWING, 2)
    unexplained = (before + after - multiple * here) / np.sqrt(2 + multiple**2)
    return "irregular" if quantile(np.abs(unexplained), 0.7) > _ERRATIC else "regular"
