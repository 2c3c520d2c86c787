"""The benchmark's tasks: their data, their folds and their scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heartnet.core.files import data_folder
from heartnet.datasets import bmdhs, yaseen
from heartnet.datasets.download import SETS
from heartnet.evaluation.intervals import Estimate, estimates
from heartnet.evaluation.summary import name_of
from heartnet.tasks.cases import Cases
from heartnet.tasks.labels import weighted_auc

Statistic = Callable[[Cases, np.ndarray], np.ndarray]  # one value for each row of (draw, case) weights

DATASETS = {"physionet2016": "PhysioNet", "circor": "CirCor", "yaseen": "Yaseen", "bmdhs": "BMD-HS"}
_BY_HAND = {
    "yaseen": ("yaseen21khan/Classification-of-Heart-Sound-Signal-Using-Multiple-Features-", yaseen.LAYOUT),
    "bmdhs": ("sani002/BMD-HS-Dataset", bmdhs.LAYOUT),
}
_FIVE_FOLDS = ("split=grouped", "split.folds=5")


@dataclass(frozen=True)
class Score:
    """A column of a task's table.

    Args:
        name: Its heading.
        statistic: Computes it.
        tested_on: The dataset that it is measured on, in a task across datasets.
        lower_is_better: Whether it is an error. A task's first score never is.
    """

    name: str
    statistic: Statistic
    tested_on: str = ""
    lower_is_better: bool = False

    def estimate(self, cases: Cases) -> Estimate:
        """The score of these `cases`. The bootstrap's draws of their subjects are the same for every method."""
        return estimates(cases, lambda *weighted: {self.name: self.statistic(*weighted)})[self.name]


@dataclass(frozen=True)
class BenchmarkTask:
    """One run of `heartnet train`, and how it is scored.

    Args:
        title: The heading of its table.
        dataset: The dataset that it trains on.
        overrides: The overrides that choose its data and folds.
        scores: Its scores, of which the first orders the table.
    """

    title: str
    dataset: str
    overrides: tuple[str, ...]
    scores: tuple[Score, ...]

    @property
    def across_datasets(self) -> bool:
        return self.scores[0].tested_on != ""

    def overrides_with(self, datasets: Sequence[str]) -> list[str]:
        """The task's overrides, on a machine that has these `datasets`. No seed or start changes the folds."""
        sets = [f"data.sets=[{','.join(datasets)}]"] if self.across_datasets else []
        return [*self.overrides, *sets, "split.seed=0", "include_seen=true"]


def _pooled(name: str, suffix: str = "") -> Score:
    return Score(name_of(name) + suffix, lambda cases, weights: cases.scores(weights)[name])


def _mean_of_sources(name: str, title: str, tested_on: str = "") -> Score:
    return Score(title, lambda cases, weights: cases.mean_of_sources(weights)[name], tested_on)


def _murmur_auc(cases: Cases, weights: np.ndarray) -> np.ndarray:
    """The AUC of present against absent, without the patients whom the annotators could not judge."""
    absent, present = map(cases.task.classes.index, ("absent", "present"))
    judged, stated = cases.truth[:, [absent, present]].any(axis=1), cases.probabilities
    angle = np.arctan2(stated[:, present], stated[:, absent])  # rises with the odds, and is defined where they are not
    return weighted_auc(angle, cases.truth[:, present], weights * judged)


def _lesion_auc(lesion: str) -> Score:
    column = bmdhs.LESIONS.index(lesion)
    return Score(f"AUC, {lesion}", lambda cases, weights: cases.task.per_class(cases, weights)["auc"][:, column])


def _trained_on(dataset: str) -> BenchmarkTask:
    return BenchmarkTask(
        f"Trained on {DATASETS[dataset]} and tested on the others, normal or abnormal",
        dataset,
        ("data=normal_abnormal", "split=across", f"split.train_on=[{dataset}]"),
        tuple(_mean_of_sources("auc", f"AUC, {title}", other) for other, title in DATASETS.items() if other != dataset),
    )


_MEAN_MACC = _mean_of_sources("macc", "MAcc, mean of sources")
TASKS = {
    "physionet": BenchmarkTask(
        "PhysioNet 2016, normal or abnormal",
        "physionet2016",
        ("data=physionet2016", *_FIVE_FOLDS),
        (_MEAN_MACC, _pooled("macc", ", pooled"), _pooled("auc", ", pooled")),
    ),
    "physionet_source": BenchmarkTask(
        "PhysioNet 2016, each source left out in turn",
        "physionet2016",
        ("data=physionet2016", "split=source"),
        (_MEAN_MACC,),
    ),
    "physionet_ecg": BenchmarkTask(
        "PhysioNet 2016, training-a with its ECG",
        "physionet2016",
        ("data=physionet2016", "signals=[pcg,ecg]", *_FIVE_FOLDS),
        (_pooled("auc"), _pooled("macc")),
    ),
    "circor_murmur": BenchmarkTask(
        "CirCor murmurs, by patient",
        "circor",
        ("data=circor", "data.task=murmur", *_FIVE_FOLDS),
        (_pooled("weighted_accuracy"), Score("AUC, present against absent", _murmur_auc)),
    ),
    "circor_outcome": BenchmarkTask(
        "CirCor outcomes, by patient",
        "circor",
        ("data=circor", "data.task=outcome", *_FIVE_FOLDS),
        (_pooled("macc"), _pooled("auc")),
    ),
    "circor_patients": BenchmarkTask(
        "CirCor whole patients, murmur present or absent",
        "circor",
        ("data=circor", "data.task=murmur_binary", *_FIVE_FOLDS),
        (_pooled("auc"), _pooled("macc")),
    ),
    "circor_height": BenchmarkTask(
        "CirCor heights in centimetres, by patient",
        "circor",
        ("data=circor", "targets={height:number}", *_FIVE_FOLDS),
        (_pooled("r2"), replace(_pooled("mae"), lower_is_better=True)),
    ),
    "yaseen": BenchmarkTask("Yaseen, five classes", "yaseen", ("data=yaseen", *_FIVE_FOLDS), (_pooled("accuracy"),)),
    "bmdhs": BenchmarkTask(
        "BMD-HS, normal or abnormal, by patient",
        "bmdhs",
        ("data=bmdhs", "data.task=binary", *_FIVE_FOLDS),
        (_pooled("auc"), _pooled("macc")),
    ),
    "bmdhs_lesions": BenchmarkTask(
        "BMD-HS lesions, by patient",
        "bmdhs",
        ("data=bmdhs", "data.task=multilabel", *_FIVE_FOLDS),
        (_pooled("auc", ", mean"), *map(_lesion_auc, bmdhs.LESIONS)),
    ),
    "from_physionet": _trained_on("physionet2016"),
    "from_circor": _trained_on("circor"),
    "from_yaseen": _trained_on("yaseen"),
    "from_bmdhs": _trained_on("bmdhs"),
}


def how_to_get(dataset: str) -> str:
    """Say that `dataset` is missing, and how to get it."""
    missing = f"{data_folder() / dataset} does not exist"
    if dataset in SETS:
        return f"{missing}; run `heartnet download {dataset}`"
    repository, layout = _BY_HAND[dataset]
    return f"{missing}; get it from https://github.com/{repository} and put there {layout}"
