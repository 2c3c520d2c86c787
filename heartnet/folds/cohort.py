"""A dataset's preprocessed recordings, divided into folds. `heartnet train` and the DataModule both use this."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Final, Literal

import numpy as np

from heartnet.core.errors import DataError, UsageError
from heartnet.core.sampling import derive_seed
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.copies import NO_MARKS, Marks, copied_pairs, linked_groups, pairs_sharing, recognised, remembered
from heartnet.datasets.examples import Bags, Examples
from heartnet.datasets.grouping import inner_validation, share_of
from heartnet.datasets.whole_patients import PatientEncoding, Take
from heartnet.features.base import Features
from heartnet.folds import split_file
from heartnet.folds.extraction import ExtractedFeatures
from heartnet.folds.metadata_alone import predicted_without_sound
from heartnet.folds.splits import LEFT_OUT, SKIPPED, TRAINING_ONLY, VALIDATION, Split
from heartnet.models.pipeline import Member, Pipeline
from heartnet.quality import QualityCheck
from heartnet.tasks.base import Task
from heartnet.tasks.cases import Row, positive_probabilities

Fold = int | Literal["final"]  # what one job fits: a test fold by its number, or the final model
FINAL: Final = "final"
_COPIES_NAMED = 8


@dataclass
class Fit:
    """One fit: its `name`, the indices of the recordings to `train` on and to `test`, and its outer `fold`.

    `validation` holds the indices of the split's own validation part, which most splits do not have, and `spare`
    those that `train_share` leaves out.
    """

    name: str
    train: np.ndarray
    test: np.ndarray
    fold: int = -1
    validation: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    spare: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


class Cohort:
    """A dataset with its extracted features, ready to divide into folds. Copies of a recording share a subject.

    Args:
        dataset: The recordings and their task.
        extracted: The features extracted from each recording.
        split: How the recordings are divided into folds.
        seed: The seed from which each fit's seed is derived.
        seen: The marks of audio that the model has already been trained on. Its subjects are not tested.
        features: The family that was extracted, which says what the rows hold.
        train_share: The share of each training fold's subjects that is trained on.
    """

    def __init__(
        self,
        dataset: Dataset,
        extracted: Sequence[ExtractedFeatures],
        split: Split,
        seed: int,
        seen: Marks = NO_MARKS,
        features: Features | None = None,
        train_share: float = 1.0,
    ) -> None:
        self.features, self.train_share = features or Features(), train_share
        self.patients = np.unique([each.patient for each in dataset.recordings], return_inverse=True)[1]
        if self.features.patient_columns is not None and not split.keeps_subjects:
            raise UsageError("this split divides patients, whose recordings the model hears together; choose another")
        sketches = [each.sketch for each in extracted]
        self.recordings, copies = joined_by_copies(dataset.recordings, sketches)
        given = [each.group if split.keeps_subjects else each.name for each in dataset.recordings]
        self.copies = [(first, second) for first, second in copies if given[first] != given[second]]
        self.subjects = linked_groups(len(sketches), pairs_sharing([each.group] for each in self.recordings))
        self.task, self.seen = dataset.task, np.isin(self.subjects, self.subjects[recognised(seen, sketches)])
        self.extracted, self.split, self.seed = extracted, split, seed
        labels = [recording.label for recording in self.recordings]
        self.labels, self.targets = self.task.strata(labels), self.task.targets(labels)
        self.sources = np.array([recording.source for recording in self.recordings])
        self.usable = np.array([each.rows is not None for each in extracted])
        # Where a murmur is inaudible matters neither to a model of whole patients, nor to one without labels.
        uses_all = self.features.patient_columns is not None or not self.task.labelled
        self.trainable = self.usable & [uses_all or recording.trainable for recording in self.recordings]
        self.tested = ~self.seen & [recording.tested for recording in self.recordings]
        empty = [name for name, has in self.task.members(self.targets).items() if not has[self.trainable].any()]
        if empty:
            raise DataError(f"no usable recording of {', '.join(empty)}; see the causes above, or run `heartnet check`")

    @cached_property
    def groups(self) -> np.ndarray:
        """A number for each recording. No fit trains on a recording whose number it tests or validates on."""
        if self.split.keeps_subjects:
            return self.subjects
        identical = pairs_sharing([each.digest] for each in self.extracted)
        return linked_groups(len(self.recordings), identical if self.split.keeps_duplicates else [])

    @cached_property
    def assigned(self) -> np.ndarray:
        """Each recording's test fold, or its other part, as `Split.assign` gives them."""
        assigned = self.split.assign(self.recordings, self.groups, self.task)
        assigned = np.where(self.tested | np.isin(assigned, [VALIDATION, SKIPPED]), assigned, TRAINING_ONLY)
        if self.seen.any() and assigned.max() < 0:
            raise UsageError(
                "the starting weights were trained on every subject that would be tested; "
                "choose other data, or score them anyway with include_seen=true"
            )
        return assigned

    @property
    def _used(self) -> np.ndarray:
        return ~np.isin(self.assigned, [LEFT_OUT, SKIPPED])

    def folds(self) -> list[Fit]:
        """The fits of the cross-validation, one for each test fold."""
        used, folds = self._used, np.unique(self.assigned[self.assigned >= 0])
        return [self._fit(fit_name(number), used, self.assigned == fold, number) for number, fold in enumerate(folds)]

    def final(self) -> Fit:
        """The final fit, which tests none. It trains on all the recordings but those skipped or validated on."""
        return self._fit(FINAL, self.assigned != SKIPPED, np.zeros(len(self.recordings), bool), -1)

    def _fit(self, name: str, used: np.ndarray, test: np.ndarray, fold: int) -> Fit:
        # A subject who appears in two sources must not be trained on while either is tested.
        untested = used & ~np.isin(self.groups, self.groups[test])
        validation = untested & (self.assigned == VALIDATION)
        train = untested & ~np.isin(self.groups, self.groups[validation])
        kept = train
        if self.train_share < 1:
            classes = [has & self.trainable for has in self.task.members(self.targets).values()]
            kept = share_of(
                self.train_share, train & self.trainable, self.subjects, self.labels, classes, self.split.seed
            )
        parts = [np.flatnonzero(part) for part in (train & kept, test, validation, train & ~kept)]
        return Fit(name, parts[0], parts[1], fold, *parts[2:])

    def inner(self, fit: Fit) -> Fit:
        """`fit` with a validation part in place of its test fold: the split's own, or a fifth of its subjects."""
        if len(fit.validation):
            return replace(fit, test=fit.validation)
        train = fit.train
        held = inner_validation(self.labels[train], self.sources[train], self.subjects[train], self.split.seed)
        held &= np.isin(self.subjects[train], self.subjects[self.tested])
        return Fit(f"validation_{fit.fold}", train[~held], train[held], fit.fold)

    def untested(self) -> dict[str, str]:
        """The part of each recording that no fold tests, by its name, as a split file spells it."""
        parts = np.full(len(self.recordings), split_file.SKIP, object)
        for fold in self.folds():
            parts[fold.train], parts[fold.validation] = split_file.TRAIN, split_file.VALIDATION
        return {self.recordings[index].name: parts[index] for index in np.flatnonzero(self.assigned < 0)}

    def subjects_leak(self) -> bool:
        """Whether any fold tests a subject that it trains or validates on."""
        learned = ((fold.test, np.r_[fold.train, fold.validation]) for fold in self.folds())
        return any(np.isin(self.subjects[tested], self.subjects[others]).any() for tested, others in learned)

    def examples(self, name: str, train: np.ndarray, validation: np.ndarray | None = None) -> Examples:
        """The training examples for the fit `name`, from the indices of its `train` and `validation` recordings."""
        train = train[self.trainable[train]]
        if len(np.unique(self.targets[train], axis=0)) < 1 + self.task.labelled:
            raise DataError(
                f"the training data of {name} has fewer than two classes or values with usable recordings; "
                "add subjects or change the split"
            )
        examples = replace(self.usable_examples(name, train), task=self.fitted_task(train))
        if (columns := self.features.patient_columns) is not None:
            examples.patients = PatientEncoding.of(examples.bags, columns)
        if validation is not None:
            examples.validation = self.usable_examples(name, validation, examples) or None
            examples.validation_given = bool((self.assigned[validation] == VALIDATION).any())
        return examples

    def fitted_task(self, train: np.ndarray) -> Task:
        """The task, with what it learns from the recordings at `train`."""
        return self.task.fitted(self.targets[train[self.trainable[train]]])

    def usable_examples(self, name: str, indices: np.ndarray, like: Examples | None = None) -> Examples:
        """The examples for the fit `name` from those at `indices` that have features, scaled `like` its training."""
        indices = indices[self.usable[indices]]
        return Examples(
            bags=self.bags(indices),
            targets=self.targets[indices],
            subjects=self.subjects[indices],
            sources=self.sources[indices],
            repeats=np.ones(len(indices)),
            task=like.task if like else self.task,
            name=(name,),
            seed=derive_seed(self.seed, name),
            murmurs=np.array([self.recordings[index].murmur for index in indices], object),
            poor=np.array([self.recordings[index].poor for index in indices], float),
            waveforms=self.features.kind == "waveforms",
            signals=self.features.inputs,
            patients=like.patients if like else None,
        )

    def bags(self, indices: np.ndarray) -> Bags:
        """The feature arrays of the recordings at `indices`, skipping any recording without features."""
        return [self._bag(index) for index in indices if self.usable[index]]

    def _bag(self, index: int) -> Any:
        rows, recording = self.extracted[index].rows, self.recordings[index]
        if rows is None or self.features.patient_columns is None:
            return rows
        return Take(rows, int(self.patients[index]), recording.location, recording.columns)

    def fit_quality(self, quality: QualityCheck, train: np.ndarray) -> QualityCheck:
        """A copy of `quality`, fitted on the quality flags of the recordings at `train`."""
        quality = deepcopy(quality)
        flagged = [index for index in train if self.usable[index] and self.recordings[index].poor is not None]
        measures = np.array([self.extracted[index].measures for index in flagged])
        quality.fit(measures, np.array([self.recordings[index].poor for index in flagged], bool))
        return quality

    def predictions(
        self,
        fit: Fit,
        probabilities: np.ndarray,
        threshold: float,
        quality: QualityCheck,
        doubts: Sequence[str] = (),
        attention: Sequence[float | None] = (),
    ) -> list[Row]:
        """The prediction for every test recording of `fit`, as rows of a run.

        Args:
            fit: The fit that was tested.
            probabilities: A (recording, class) array for the test recordings that have features.
            threshold: The probability at or above which the second of two classes is predicted.
            quality: The unfitted quality check. A copy is fitted on the training recordings.
            doubts: For the same recordings as `probabilities`, the model's own reasons to be unsure.
            attention: For those too, their shares in their patients' answers.
        """
        quality, task = self.fit_quality(quality, fit.train), self.fitted_task(fit.train)
        predicted = fit.test[self.usable[fit.test]]
        by_index, doubt_of = dict(zip(predicted, probabilities, strict=True)), dict(zip(predicted, doubts))
        rows, share_in = [], dict(zip(predicted, attention))
        for index in fit.test:
            recording, each, stated = self.recordings[index], self.extracted[index], by_index.get(index)
            reason = each.problem or quality.poor_reason(each.measures) or doubt_of.get(index, "")
            rows.append(recording.row(fit.fold, task, stated, threshold, reason, each.unreadable))
            rows[-1].attention = share_in.get(index)
        if self.features.patient_columns and rows:
            tested = [
                Take(np.zeros(0), self.patients[index], columns=row.columns) for index, row in zip(fit.test, rows)
            ]
            for row, outputs in zip(rows, predicted_without_sound(self.examples(fit.name, fit.train), tested)):
                row.without_sound = outputs.tolist()
        return rows

    def pipeline(self, member: Member, quality: QualityCheck, train: np.ndarray, held_out: Sequence[Row]) -> Pipeline:
        """Build a `Pipeline`, which can be saved, from the stages of one fit.

        Args:
            member: The fitted stages.
            quality: The unfitted quality check. A copy is fitted on the training recordings.
            train: The indices of the recordings that the stages were trained on.
            held_out: Predictions for recordings not trained on, from which `--sensitivity` sets a threshold.
        """
        return Pipeline(
            members=[member],
            quality=self.fit_quality(quality, train),
            classes=self.task.classes,
            normal=self.task.normal,
            multilabel=self.task.multilabel,
            further_kind=self.fitted_task(train).further_kind,
            pooling=self.task.pooling,
            threshold=member.model.threshold,
            held_out_positives=positive_probabilities(held_out, self.task),
            trained_on=remembered([self.extracted[index].sketch for index in train]),
        )

    def notes(self) -> list[str]:
        """What the audio and the subjects changed in the split: copies, and recordings kept from a score or a fit."""
        pairs = [(self.recordings[first], self.recordings[second]) for first, second in self.copies]
        pairs.sort(key=lambda pair: pair[0].label == pair[1].label)
        named = [f"{a.name} = {b.name}" + " (with conflicting labels)" * (a.label != b.label) for a, b in pairs]
        apart = sum(self.assigned[first] != self.assigned[second] for first, second in self.copies)
        fate = "each counts as one subject"
        if not self.split.keeps_subjects:
            fate = f"{apart} of them lie in different parts or folds"
        withheld = np.zeros(len(self.recordings), bool)
        for fold in self.folds():
            placed = np.r_[fold.train, fold.test, fold.validation, fold.spare]
            withheld[np.setdiff1d(np.flatnonzero(self._used), placed)] = True
        counted = {
            f"pairs of recordings hold the same sound, and {fate}: {', '.join(named[:_COPIES_NAMED])}": len(pairs),
            "recordings are not trained on while their subject is tested or validated on": withheld.sum(),
            "subjects are left out of the scores, as the starting weights were trained on their audio; "
            "include_seen=true scores them": len(set(self.subjects[self.seen])),
        }
        notes = [f"{count} {note}" for note, count in counted.items() if count]
        if self.train_share < 1:
            sizes = ", ".join(str(len(set(self.subjects[fold.train]))) for fold in self.folds())
            notes.append(f"with train_share={self.train_share:g}, the folds train on {sizes} subjects")
        return notes


def joined_by_copies(
    recordings: Sequence[Recording], sketches: Sequence[Marks]
) -> tuple[list[Recording], list[tuple[int, int]]]:
    """The `recordings`, with one `group` for any subjects whose `sketches` show a copy; and the pairs of copies."""
    copies, names = copied_pairs(sketches), [each.group for each in recordings]
    subjects = linked_groups(len(names), copies + pairs_sharing([name] for name in names))
    firsts = np.unique(subjects, return_index=True)[1][subjects]
    return [replace(each, alias=names[first]) for each, first in zip(recordings, firsts)], copies


def fit_name(fold: Fold) -> str:
    """The name of the fit for one `fold`."""
    return FINAL if fold == FINAL else f"fold_{fold}"


def count_folds(dataset: Dataset, split: Split) -> int:
    """The number of test folds that `split` makes of `dataset`. No audio is read."""
    assumed_usable = [ExtractedFeatures(rows=np.zeros(0))] * len(dataset.recordings)
    return len(Cohort(dataset, assumed_usable, split, seed=0).folds())
