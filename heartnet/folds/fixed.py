"""The split that a file gives, such as a paper's."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from heartnet.core.errors import DataError, UsageError
from heartnet.core.files import hash_values
from heartnet.core.stage import fitted
from heartnet.datasets.base import Recording, Task
from heartnet.datasets.manifest_rows import some_of
from heartnet.datasets.subjects import how_to_settle
from heartnet.folds import split_file
from heartnet.folds.split_file import read_split
from heartnet.folds.splits import SKIPPED, TRAINING_ONLY, VALIDATION, Split

_CODES = {split_file.TRAIN: TRAINING_ONLY, split_file.VALIDATION: VALIDATION, split_file.SKIP: SKIPPED}


@dataclass
class Fixed(Split):
    """The folds, or the training, validation and test parts, that a table gives.

    Args:
        seed: The random seed of the inner validation sets, where the table has no validation part.
        file: A CSV or .xlsx table with a column `record`, `subject` or `patient`, and a column `fold` or `split`.
            It may also be a list of one part's names, or a folder of such lists, as `train.txt` and `test.txt`.
        unlisted: What happens to recordings that the table does not list: `error`, `train`, `test` or `skip`.
        allow_leaks: Follow the table even where one subject, or identical audio, lies in two parts or folds.
        column: The column of folds or parts, as a name or a number from 1. By default it is detected.
        encoding: The table's text encoding, such as `cp1252`. By default it is detected.
    """

    file: str | Path | None = field(default=None, compare=False)  # the content decides a run, and not the place
    unlisted: Literal["error", "train", "test", "skip"] = "error"
    allow_leaks: bool = False
    column: str | int | None = None
    encoding: str | None = None
    content: str = fitted(str)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.file is None:
            raise UsageError("set split.file to a table with a column record, subject or patient, and fold or split")
        self.path = Path(self.file).expanduser()
        listed = split_file.TRAIN if self.unlisted == "test" else split_file.TEST
        self.tables = read_split(self.path, self.column, self.encoding, listed)
        self.content = hash_values([(each.header, each.lines, each.part) for each in self.tables])
        self.keeps_subjects = self.keeps_duplicates = not self.allow_leaks

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        return self._assigned(recordings, self._listed(recordings)[0])

    def check(self, recordings: Sequence[Recording], task: Task) -> list[str]:
        parts, unmatched = self._listed(recordings)
        if not parts:
            example, first = some_of(unmatched[:1]), recordings[0].name
            raise self._error(f"no name in it, such as {example}, matches the data, whose first record is {first}")
        notes = [f"{len(unmatched)} names in the split file match nothing: {some_of(unmatched)}"] if unmatched else []
        unlisted = [each.name for index, each in enumerate(recordings) if index not in parts and each.tested]
        if unlisted and self.unlisted == "error":
            raise self._error(
                f"{len(unlisted)} recordings are not listed: {some_of(unlisted)}; "
                "list them, or set split.unlisted to train, test or skip" + "".join(f" ({n})" for n in notes)
            )
        if unlisted:
            fate = {"train": "used for training only", "test": "tested", "skip": "skipped"}[self.unlisted]
            notes.append(f"{len(unlisted)} recordings that the split file does not list are {fate}")
        assigned = self._assigned(recordings, parts)
        return notes + self._check_subjects(recordings, assigned) + self._check_classes(recordings, assigned, task)

    def _listed(self, recordings: Sequence[Recording]) -> tuple[dict[int, str], list[str]]:
        """The part or fold of each listed recording, by its index, and the names that match none."""
        placed: dict[int, tuple[str, str]] = {}
        unmatched = [name for table in self.tables for name in table.place(recordings, placed)]
        return {index: part for index, (part, _) in placed.items()}, unmatched

    def _assigned(self, recordings: Sequence[Recording], parts: dict[int, str]) -> np.ndarray:
        otherwise = split_file.TRAIN if self.unlisted == "error" else self.unlisted
        places = [parts.get(index, otherwise) for index in range(len(recordings))]
        folds = sorted(set(places) - _CODES.keys(), key=_in_counting_order)
        codes = _CODES | {label: number for number, label in enumerate(folds)}
        assigned = np.array([codes[place] for place in places])
        assigned[(assigned >= 0) & [not recording.tested for recording in recordings]] = TRAINING_ONLY
        return assigned

    def _check_subjects(self, recordings: Sequence[Recording], assigned: np.ndarray) -> list[str]:
        places = defaultdict(set)
        for recording, place in zip(recordings, assigned):
            if place != SKIPPED and recording.tested:  # the cohort drops the others while their subject is tested
                places[recording.group].add(place)
        divided = [subject for subject, own in places.items() if len(own) > 1]
        leak = f"{len(divided)} subjects lie in more than one part or fold: {some_of(divided)}"
        if divided and not self.allow_leaks:
            remedy = "to follow the file anyway, set split.allow_leaks=true"
            raise self._error(f"{leak}. Scores would run high; {remedy}{how_to_settle(recordings)}")
        if not self.allow_leaks:
            return []
        unchecked = "split.allow_leaks=true: only the split file decides, even for identical audio"
        return [f"{unchecked}; {leak}" if divided else unchecked]

    def _check_classes(self, recordings: Sequence[Recording], assigned: np.ndarray, task: Task) -> list[str]:
        labels, notes = np.array([recording.label for recording in recordings]), []
        targets = task.targets(labels.tolist()) > 0

        def lacking(chosen: np.ndarray) -> str:
            return ", ".join(name for name, column in zip(task.classes, targets.T) if not column[chosen].any())

        if not (assigned >= 0).any():
            raise self._error("it gives no recording to test; it needs a test part, or folds")
        for fold in np.unique(assigned[assigned >= 0]):
            trained = ~np.isin(assigned, [fold, VALIDATION, SKIPPED])
            if len(set(labels[trained])) < 2:
                raise self._error(f"fold {fold} has fewer than two classes to train on")
            if lacking(trained):
                notes.append(f"fold {fold} has no {lacking(trained)} to train on, so it cannot learn that")
        if len(set(labels[assigned == VALIDATION])) == 1:
            raise self._error("its validation part has a single class, so nothing can be chosen on it")
        for part, chosen in (("validation", assigned == VALIDATION), ("test", assigned >= 0)):
            if chosen.any() and lacking(chosen):
                notes.append(f"the {part} part has no {lacking(chosen)}")
        return notes

    def _error(self, problem: str) -> DataError:
        return DataError(f"{self.path}: {problem}")


def _in_counting_order(label: str) -> list[str | int]:
    """A sort key under which `fold2` comes before `fold10`."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split(r"([0-9]+)", label))]
