"""Fit on each training fold, answer its test fold, and fit a final model on everything."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from heartnet.core.errors import DataError, ModelError
from heartnet.core.files import remove
from heartnet.core.sampling import derive_seed
from heartnet.core.storage import load_stage, save_stage
from heartnet.core.terminal import log
from heartnet.datasets.base import UNSURE, Dataset, Recording, Task
from heartnet.datasets.similarity import linked_groups
from heartnet.evaluation.metrics import Cases, headline
from heartnet.evaluation.runs import FoldFacts, Row
from heartnet.fitting.context import Context
from heartnet.fitting.distributed import is_first, shared
from heartnet.fitting.examples import Examples, grouped_folds, strata_of
from heartnet.models.base import Model
from heartnet.quality import QualityCheck
from heartnet.training.analysis import Analysis
from heartnet.training.splits import LEFT_OUT, Split

FINAL = "final"
_VALIDATION_FOLDS = 5  # inner validation holds out one of these


@dataclass
class Fit:
    name: str
    train: np.ndarray  # indices of recordings
    test: np.ndarray
    fold: int = -1


@dataclass
class Outcome:
    rows: list[Row]
    validation: list[Row]
    folds: list[FoldFacts]
    model: Model | None
    quality: QualityCheck
    notes: list[str]


@dataclass
class CrossValidation:
    dataset: Dataset
    analyses: Sequence[Analysis]
    model: Model
    quality: QualityCheck
    split: Split
    seed: int
    context: Context
    progress: Path  # finished fits, for resuming

    def __post_init__(self) -> None:
        recordings = self.dataset.recordings
        self.task = self.dataset.task
        self.targets = self.task.targets([recording.label for recording in recordings])
        self.sources = np.array([recording.source for recording in recordings])
        self.usable = np.array([analysis.rows is not None for analysis in self.analyses])
        self.trainable = self.usable & [recording.trainable for recording in recordings]
        self.twins = _pairs_sharing([analysis.digest for analysis in self.analyses])
        self.subjects = linked_groups(
            len(recordings), self.twins + _pairs_sharing([recording.subject for recording in recordings])
        )
        self.groups = self.subjects if self.split.keeps_subjects else linked_groups(len(recordings), self.twins)

    def run(self, validate: bool, final_model: bool) -> Outcome | None:
        """Under DDP every process trains, and only the first answers; the others return None."""
        self._check_usable()
        assigned = self.split.assign(self.dataset.recordings, self.groups, self.task)
        folds = [
            self._fold(number, assigned == fold, assigned != LEFT_OUT)
            for number, fold in enumerate(np.unique(assigned[assigned >= 0]))
        ]
        final = Fit(FINAL, np.arange(len(assigned)), np.zeros(0, int))
        inner = [self._inner(fold) for fold in folds] if validate else []
        models = self._fit_all([*folds, final] if final_model else folds) | self._fit_all(inner)
        if not is_first():
            return None
        answers = {fit.name: self._answer(fit, models[fit.name]) for fit in (*folds, *inner)}
        order = {recording.name: index for index, recording in enumerate(self.dataset.recordings)}
        rows = sorted((row for fold in folds for row in answers[fold.name]), key=lambda row: order[row.record])
        facts = [self._facts(fold, models[fold.name]) for fold in folds]
        unscored = len(assigned) - len(rows)
        notes = self._twin_notes() + (
            [f"this protocol tests {len(rows)} of the {len(assigned)} recordings"] if unscored else []
        )
        validation = [row for fit in inner for row in answers[fit.name]]
        return Outcome(rows, validation, facts, models.get(FINAL), self._fit_quality(final), notes)

    def _check_usable(self) -> None:
        empty = [name for name, column in zip(self.task.classes, self.targets.T) if not column[self.trainable].any()]
        if empty:
            raise DataError(f"no usable recording of {', '.join(empty)}; see the causes above, or run `heartnet check`")

    def _fold(self, number: int, test: np.ndarray, included: np.ndarray) -> Fit:
        # A subject who appears in two sources must not be trained on while either is tested.
        train = included & ~np.isin(self.groups, self.groups[test])
        return Fit(f"fold_{number}", np.flatnonzero(train), np.flatnonzero(test), number)

    def _inner(self, fold: Fit) -> Fit:
        strata = strata_of(np.array([self.dataset.recordings[i].label for i in fold.train]), self.sources[fold.train])
        held = grouped_folds(strata, self.subjects[fold.train], _VALIDATION_FOLDS, self.split.seed) == 0
        return Fit(f"validation_{fold.fold}", fold.train[~held], fold.train[held], fold.fold)

    def _examples(self, fit: Fit) -> Examples:
        train = fit.train[self.trainable[fit.train]]
        if len(np.unique(self.targets[train], axis=0)) < 2:
            raise DataError(
                f"the training data of {fit.name} has fewer than two classes with usable recordings; "
                "add subjects or change the split"
            )
        repeats, seed = np.ones(len(train)), derive_seed(self.seed, fit.name)
        return Examples(
            self._bags(train),
            self.targets[train],
            self.subjects[train],
            self.sources[train],
            repeats,
            self.task,
            (fit.name,),
            seed,
        )

    def _bags(self, indices: np.ndarray) -> list[np.ndarray]:
        return [rows for i in indices if (rows := self.analyses[i].rows) is not None]

    def _fit_all(self, fits: list[Fit]) -> dict[str, Model]:
        models: dict[str, Model] = {}
        together = [fits] if fits and self.model.side_by_side else [[fit] for fit in fits]
        for group in together:
            saved = shared([model for fit in group if (model := self._saved(fit))] if is_first() else None)
            if len(saved) == len(group):
                log.info("%s: already fitted", ", ".join(fit.name for fit in group))
            else:
                log.info("fitting %s", ", ".join(fit.name for fit in group))
                context = replace(self.context, checkpoints=self.progress / "checkpoints" / group[0].name)
                saved = self.model.fit_all([self._examples(fit) for fit in group], context)
                context.close()
                for fit, model in zip(group, saved) if is_first() else ():
                    save_stage(model, self.progress / fit.name)
            models |= {fit.name: model for fit, model in zip(group, saved)}
        return models

    def _saved(self, fit: Fit) -> Model | None:
        try:
            return load_stage(self.progress / fit.name, Model)
        except ModelError:
            remove(self.progress / fit.name)
            return None

    def _fit_quality(self, fit: Fit) -> QualityCheck:
        quality, recordings = deepcopy(self.quality), self.dataset.recordings
        flagged = [i for i in fit.train if self.usable[i] and recordings[i].poor is not None]
        quality.fit(
            np.array([self.analyses[i].measures for i in flagged]),
            np.array([recordings[i].poor for i in flagged], bool),
        )
        return quality

    def _answer(self, fit: Fit, model: Model) -> list[Row]:
        quality, answered = self._fit_quality(fit), fit.test[self.usable[fit.test]]
        probabilities = dict(zip(answered, model.predict(self._bags(answered)))) if len(answered) else {}
        rows = []
        for i in fit.test:
            analysis = self.analyses[i]
            reason = analysis.problem or quality.poor_reason(analysis.measures)
            rows.append(
                answer_row(
                    self.dataset.recordings[i],
                    fit.fold,
                    self.task,
                    probabilities.get(i),
                    model.threshold,
                    reason,
                    analysis.unreadable,
                )
            )
        return rows

    def _facts(self, fold: Fit, model: Model) -> FoldFacts:
        """With the mean score of single members, on the test fold and on training data, as papers report them."""
        scores = {}
        for side, indices in (("member", fold.test), ("member_training", fold.train)):
            indices = indices[self.usable[indices]]
            if not model.side_by_side or not len(indices):
                continue
            per_member = [
                Cases.of(
                    [
                        answer_row(self.dataset.recordings[i], 0, self.task, p, model.threshold)
                        for i, p in zip(indices, member)
                    ],
                    self.task,
                ).values()
                for member in model.predict_members(self._bags(indices))
            ]
            for name in {headline(self.task), "sensitivity", "specificity"} & per_member[0].keys():
                values = [value for member in per_member if (value := member[name]) is not None]
                scores[f"{side}_{name}"] = float(np.mean(values)) if values else None
        return FoldFacts(model.threshold, model.findings, dict(sorted(scores.items())))

    def _twin_notes(self) -> list[str]:
        pairs = [(self.dataset.recordings[a], self.dataset.recordings[b]) for a, b in self.twins]
        named = [
            f"{a.name} = {b.name}{'' if a.label == b.label else ' (with conflicting labels)'}"
            for a, b in sorted(pairs, key=lambda p: p[0].label == p[1].label)
        ]
        return (
            [f"{len(pairs)} recordings are identical to another, and are kept in its fold: {', '.join(named[:8])}"]
            if pairs
            else []
        )


def answer_row(
    recording: Recording,
    fold: int,
    task: Task,
    probabilities: np.ndarray | None,
    threshold: float,
    reason: str = "",
    unreadable: bool = False,
) -> Row:
    if probabilities is None:
        probabilities = np.full(len(task.classes), 0.5 if task.multilabel else 1 / len(task.classes))
    predicted = UNSURE if reason else task.decide(probabilities, threshold)
    identity = recording.name, recording.subject, recording.source, fold, recording.label
    return Row(
        *identity,
        predicted,
        probabilities,
        recording.patient,
        recording.poor,
        str(recording.path.absolute()),
        reason,
        unreadable,
    )


def _pairs_sharing(keys: Sequence[str]) -> list[tuple[int, int]]:
    first: dict[str, int] = {}
    return [(first[key], index) for index, key in enumerate(keys) if key and first.setdefault(key, index) != index]
