"""Ways to divide recordings into training and test folds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from heartnet.core.errors import UsageError, unknown_choice
from heartnet.core.sampling import draw_rows
from heartnet.core.stage import Stage, setting
from heartnet.datasets.base import NOT_HELD_OUT, Dataset, Recording, Task
from heartnet.datasets.columns import notes_on_numbers
from heartnet.datasets.grouping import grouped_folds, held_out, strata_of
from heartnet.datasets.physionet2016 import SUBJECTS_MISSING
from heartnet.datasets.subjects import how_to_settle
from heartnet.selection.balancing import PerSource

# What a recording gets in place of a test fold. The final model trains on those LEFT_OUT, but not on those SKIPPED.
TRAINING_ONLY, LEFT_OUT, VALIDATION, SKIPPED = -1, -2, -3, -4


@dataclass
class Split(Stage):
    """The base class of every split. A subclass implements `assign`.

    Args:
        seed: The random seed of the split.
    """

    keeps_subjects = True
    keeps_duplicates = True  # whether identical audio stays on one side
    seed: int = setting(0, 0, 2**32 - 1)

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        """Each recording's test fold, or `TRAINING_ONLY`, `LEFT_OUT`, `VALIDATION` or `SKIPPED`.

        Args:
            recordings: All the recordings of the dataset.
            groups: A group number for each recording. Recordings of one group must stay in one fold.
            task: The classes, and how they are scored.
        """
        raise NotImplementedError

    def check(self, recordings: Sequence[Recording], task: Task) -> list[str]:
        """Refuse classes that are too small to split, and return warnings about any too small to reach every fold."""
        unit = "subject" if self.keeps_subjects else "recording"
        names = np.array([recording.group if self.keeps_subjects else recording.name for recording in recordings])
        targets = task.targets([recording.label for recording in recordings])
        members = {name: set(names[has]) for name, has in task.members(targets).items()}
        if len(members) < 2 and task.exclusive:
            raise UsageError(f"the data has the single class '{task.classes[0]}'; classifying needs two")
        lone = [f"'{name}' has {len(units)}" for name, units in members.items() if len(units) < 2]
        if lone:
            raise UsageError(
                f"too few {unit}s: {', '.join(lone)}. A class needs one to train on and one to test; "
                f"add some, or choose classes=[...]{how_to_settle(recordings)}"
            )
        folds, units = getattr(self, "folds", 2), set().union(*members.values())
        if len(units) < folds:
            raise UsageError(
                f"too few {unit}s: {len(units)} cannot fill {folds} folds; lower split.folds{how_to_settle(recordings)}"
            )
        thin = [f"'{name}' has {len(units)}" for name, units in members.items() if len(units) < folds]
        return [f"too few {unit}s for each of the {folds} folds to test every class: {', '.join(thin)}"] if thin else []


def _labels_and_sources(recordings: Sequence[Recording], task: Task) -> tuple[np.ndarray, np.ndarray]:
    return task.strata([r.label for r in recordings]), np.array([r.source for r in recordings])


@dataclass
class Grouped(Split):
    """K-fold cross-validation, stratified by class and source, with each subject in a single fold.

    Args:
        seed: The random seed of the split.
        folds: The number of folds.
    """

    folds: int = setting(5, 2, 10_000)

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        return grouped_folds(strata_of(*_labels_and_sources(recordings, task)), groups, self.folds, self.seed)


@dataclass
class Random(Grouped):
    """Stratified k-fold cross-validation that ignores subjects. Only identical audio stays in one fold.

    Takes the arguments of `Grouped`.
    """

    keeps_subjects = False


@dataclass
class Holdout(Split):
    """A single split into a training set and a test set, which share no subject.

    Args:
        seed: The random seed of the split.
        test_fifths: The size of the test set, in fifths of the subjects.
    """

    test_fifths: int = setting(2, 1, 4)

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        labels, sources = _labels_and_sources(recordings, task)
        return np.where(held_out(labels, sources, groups, self.test_fifths, self.seed), 0, TRAINING_ONLY)


@dataclass
class BySource(Split):
    """Leave-one-source-out cross-validation, which measures generalisation to other devices and hospitals.

    Args:
        seed: The random seed of the inner validation sets. The test folds do not depend on it.
    """

    def check(self, recordings: Sequence[Recording], task: Task) -> list[str]:
        if len({recording.source for recording in recordings}) < 2:
            raise UsageError("split=source needs two sources or more, and this data has one")
        warnings = super().check(recordings, task)
        confined = [name for name in task.classes if len({r.source for r in recordings if r.label == name}) == 1]
        if confined:
            warnings.append(f"only one source has {', '.join(confined)}, so its fold cannot learn that")
        return warnings

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        return np.unique([recording.source for recording in recordings], return_inverse=True)[1]


@dataclass
class AcrossSources(Split):
    """One model, trained on some sources and tested on all the others.

    Args:
        seed: The random seed of the inner validation set.
        train_on: The sources to train on. A name also stands for the sources that begin with it and a slash.
    """

    train_on: list[str | int] = field(default_factory=list)

    def check(self, recordings: Sequence[Recording], task: Task) -> list[str]:
        sources = sorted({recording.source for recording in recordings})
        for name in (name for name in self.train_on if not any(_covers(name, source) for source in sources)):
            raise unknown_choice("source in split.train_on", name, sources)
        trained = [recording for recording in recordings if self._trains_on(recording)]
        if len(trained) in (0, len(recordings)):
            raise UsageError(f"split.train_on must name some of the sources, and not all: {', '.join(sources)}")
        return super().check(trained, task)

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        return np.where([self._trains_on(recording) for recording in recordings], TRAINING_ONLY, 0)

    def _trains_on(self, recording: Recording) -> bool:
        return any(_covers(name, recording.source) for name in self.train_on)


def _covers(name: str | int, source: str) -> bool:
    return f"{source}/".startswith(f"{name}/")


@dataclass
class BalancedPool(Random):
    """Kay and Agarwal's protocol: random folds of a pool that is balanced within each source.

    Args:
        seed: The random seed for drawing the pool and dividing it.
        folds: The number of folds.
        drop_repeated: The paper's pool lists some recordings of a scarce class twice, and drops one from a test fold
            when its copy is in training. If true, such recordings are likewise used for training only.
    """

    folds: int = setting(10, 2, 10_000)
    drop_repeated: bool = True

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        labels, sources = _labels_and_sources(recordings, task)
        abnormal = labels != task.normal
        repeats, rng = PerSource().repeats(abnormal, sources), np.random.default_rng(self.seed)
        repeats[abnormal] = np.maximum(repeats[abnormal], 1)  # they thin only normal recordings
        strata, copies = strata_of(labels, sources), np.zeros(len(recordings), int)
        for rows in (np.flatnonzero(strata == stratum) for stratum in np.unique(strata)):
            copies[rows] = np.bincount(draw_rows(repeats[rows], rng), minlength=len(rows))
        folds = np.full(len(recordings), LEFT_OUT)
        folds[copies > 0] = grouped_folds(strata[copies > 0], groups[copies > 0], self.folds, self.seed)
        if self.drop_repeated:
            folds[(copies > 1) & (rng.integers(self.folds, size=len(folds)) != folds)] = TRAINING_ONLY
        return folds


def notes_on(dataset: Dataset, split: Split) -> list[str]:
    """Raise if `split` cannot divide `dataset` as it promises to, and otherwise return the warnings of both."""
    notes = dataset.notes + notes_on_numbers(dataset.task) + split.check(dataset.recordings, dataset.task)
    if SUBJECTS_MISSING not in dataset.notes or not isinstance(split, Grouped | Holdout):
        return notes
    if split.keeps_subjects:
        raise UsageError(
            f"{SUBJECTS_MISSING}; unpack it beside the training folders, or choose split=source, which needs no "
            "subjects, or split=random, which leaks"
        )
    return [*notes, f"one subject may lie in several folds, {NOT_HELD_OUT}"]


def reseeded(split: Split, seed: int) -> Split:
    """A copy of `split` with another `seed`."""
    return replace(split, seed=seed)
