"""Segmentation, scored by its events: each S1 and S2 is found, invented or missed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from heartnet.tasks.base import Plots, Task
from heartnet.tasks.cases import Cases, Scores, ratio
from heartnet.tasks.plots import draw_against_baseline

_COUNTS = ("hits", "false_alarms", "misses")


@dataclass
class Events(Task):
    """A recording's outputs are the segmenter's counts of events, then a baseline's. Takes the arguments of `Task`."""

    labelled: ClassVar[bool] = False
    baseline_name: ClassVar[str] = "pretrained segmenter"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.classes = [*_COUNTS, *(f"pretrained_{name}" for name in _COUNTS)]

    @property
    def headline(self) -> str:
        return "f1"

    @property
    def output_names(self) -> list[str]:
        return self.classes

    def read(self, labels: Sequence[str], given: Task) -> Self:
        return self  # by recording, however the labels are scored

    def targets(self, labels: list[str]) -> np.ndarray:
        return np.zeros((len(labels), len(self.classes)))

    def members(self, targets: np.ndarray) -> dict[str, np.ndarray]:
        return {"annotated states": np.ones(len(targets), bool)}

    def decide(self, probabilities: np.ndarray, threshold: float = 0.5) -> str:
        return f"F1 {np.nan_to_num(_f1(probabilities[None]))[0]:.3f}"

    def scores(self, cases: Cases, weights: np.ndarray) -> Scores:
        hits, false_alarms, misses = (counts := weights @ cases.probabilities).T[:3]
        return {"f1": _f1(counts), "precision": ratio(hits, hits + false_alarms), "recall": ratio(hits, hits + misses)}

    def baseline(self, cases: Cases) -> dict[str, float | None]:
        return replace(cases, probabilities=cases.probabilities[:, 3:]).values()

    def errors(self, cases: Cases) -> np.ndarray:
        """Only in the first fold, whose segmenter draws the report's plots."""
        return np.nan_to_num(1 - _f1(cases.probabilities)) * (cases.folds == 0)

    def plots(self, cases: Cases) -> Plots:
        both = _f1(cases.probabilities), _f1(cases.probabilities[:, 3:])
        return {"F1 of each recording": partial(draw_against_baseline, self.baseline_name, *both)}

    def describe(self) -> str:
        return (
            "An S1 or S2 is found if its centre is within 60 ms of the annotation's. The shipped segmenter was "
            "trained on PhysioNet 2016 and on most of CirCor, so its scores on those run high."
        )


def _f1(counts: np.ndarray) -> np.ndarray:
    return ratio(2 * counts[:, 0], counts[:, :3] @ np.array([2, 1, 1]))
