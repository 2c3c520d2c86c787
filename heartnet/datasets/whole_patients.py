"""Multiple-instance learning: a patient's recordings, their locations and the patient's metadata, as one input."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from heartnet.core.errors import DataError, UsageError
from heartnet.core.stage import Stage
from heartnet.core.text import fold
from heartnet.datasets.base import Dataset
from heartnet.datasets.columns import as_number, cell_of, column_of, numbers_in

_MOST_LEVELS = 100
_FURTHEST = 10  # standard deviations


@dataclass
class Take:
    """One recording's `rows`, with its `patient`, its `location` and its table's `columns`.

    A `patient` of None has no other recording.
    """

    rows: np.ndarray
    patient: int | None = None
    location: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape

    def __len__(self) -> int:
        return len(self.rows)


def by_patient(takes: Sequence[Any]) -> list[list[int]]:
    """The indices of each patient's `takes`, in the order of their first ones."""
    groups = defaultdict(list)
    for index, take in enumerate(takes):
        groups[(index,) if take.patient is None else take.patient].append(index)
    return list(groups.values())


def patient_of_each(groups: Sequence[Sequence[int]]) -> list[int]:
    """The inverse of `by_patient`: for each take, its patient's place among the `groups`."""
    return [patient for _, patient in sorted((index, at) for at, own in enumerate(groups) for index in own)]


@dataclass
class PatientEncoding(Stage):
    """How locations and metadata become numbers, as learned from one training fold.

    Args:
        locations: The known locations, which are numbered from 1. Any other is 0.
        numbers: The median and the standard deviation of each numeric column.
        levels: The known values of each of the other columns.
    """

    locations: list[str]
    numbers: dict[str, list[float]]
    levels: dict[str, list[str]]

    @classmethod
    def of(cls, takes: Sequence[Any], metadata: Sequence[str]) -> Self:
        """Learn from the training `takes`, and from these `metadata` columns, in which each patient counts once."""
        numbers, levels, patients = {}, {}, [[takes[index] for index in own] for own in by_patient(takes)]
        for name in metadata:
            cells = [cell for own in patients if (cell := _shared_cell(own, name))]
            values = [value for cell in cells if (value := as_number(cell)) is not None]
            if 2 * len(values) > len(cells):
                numbers[name] = [float(np.median(values)), float(np.std(values)) or 1.0]
            else:
                levels[name] = sorted(set(cells))
        return cls(sorted({fold(take.location) for take in takes} - {""}), numbers, levels)

    @property
    def width(self) -> int:
        """The number of values that `metadata` gives."""
        return 2 * len(self.numbers) + sum(map(len, self.levels.values()))

    def location(self, take: Take) -> int:
        """The number of a `take`'s location."""
        return self.locations.index(fold(take.location)) + 1 if fold(take.location) in self.locations else 0

    def metadata(self, takes: Sequence[Take]) -> np.ndarray:
        """Encode one patient, from their `takes`: a number as its z-score and whether it is missing, others one-hot."""
        encoded: list[float] = []
        for name, (median, deviation) in self.numbers.items():
            cell = _shared_cell(takes, name)
            if (value := as_number(cell) if cell else median) is None:
                raise DataError(f"the column {name} must hold plain numbers or empty cells, not '{cell:.40}'")
            encoded += [np.clip((value - median) / deviation, -_FURTHEST, _FURTHEST), not cell]
        for name, levels in self.levels.items():
            cell = _shared_cell(takes, name)
            encoded += [cell == level for level in levels]
        return np.array(encoded, np.float32)


def _shared_cell(takes: Sequence[Any], name: str) -> str:
    """A patient's cell, which any of their recordings may give."""
    cells = {cell.casefold() for take in takes if (cell := cell_of(take.columns, name))}
    if len({cell if as_number(cell) is None else as_number(cell) for cell in cells}) > 1:
        raise DataError(f"one patient has several values of {name}: {', '.join(sorted(cells)):.100}")
    return min(cells, default="")


def as_patients(dataset: Dataset, metadata: Sequence[str]) -> Dataset:
    """The `dataset`, checked and scored as whole patients who have these `metadata` columns."""
    if not dataset.subjects_known:
        raise UsageError(f"{dataset.name}: learning from whole patients needs the subject of every recording")
    patients, labels = defaultdict(list), [each.label.casefold() for each in dataset.recordings]
    for each in dataset.recordings:
        patients[each.patient].append(each)
    for patient, own in patients.items():
        try:
            if len(found := {each.label for each in own}) > 1:
                raise DataError(f"a patient needs one label, not {' and '.join(sorted(found)):.200}")
            for name in metadata:
                _shared_cell(own, name)
        except DataError as error:
            raise DataError(f"{dataset.name}: patient {patient}: {error}") from None
    for name in metadata:
        cells = column_of(dataset, name)
        if fold(name) in map(fold, dataset.task.named) or [cell.casefold() for cell in cells] == labels:
            raise UsageError(f"metadata cannot include {name}, which is what the model is to predict")
        if 2 * sum(as_number(cell) is not None for cell in cells) > sum(map(bool, cells)):
            numbers_in(dataset, name, cells)
        elif len(set(cells)) > _MOST_LEVELS:
            raise DataError(f"{dataset.name}: the column {name} has over {_MOST_LEVELS} values that are not numbers")
    return replace(dataset, task=replace(dataset.task, by_patient=True))
