"""The further columns of a dataset's table, as targets and as metadata."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from heartnet.core.errors import DataError, UsageError, unknown_choice
from heartnet.core.text import fold
from heartnet.datasets.base import Dataset, infer_task
from heartnet.datasets.ids import tidied
from heartnet.datasets.tables import MISSING
from heartnet.tasks.base import Task
from heartnet.tasks.cases import UNSURE
from heartnet.tasks.numbers import Number
from heartnet.tasks.several import Several

_KINDS = ("class", "number")
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d*|\.\d+)(e[-+]?[012]?\d)?", re.ASCII | re.IGNORECASE)
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MOST_NUMBERED_CLASSES, _MOST_CLASSES = 10, 1000


def as_number(cell: str) -> float | None:
    """The number in a `cell`, which may have a decimal comma or a per cent sign. None for any other, and for 1,234."""
    text = cell.replace("−", "-").removesuffix("%").strip()
    plain = text.replace(",", ".")
    return float(plain) if _NUMBER.fullmatch(plain) and not _THOUSANDS_OR_DECIMALS.fullmatch(text) else None


def cell_of(columns: Mapping[str, str], name: str) -> str | None:
    """The cell under this `name` in a row's `columns`, however it is spelt; empty if missing, and None if absent."""
    found = next((tidied(cell) for heading, cell in columns.items() if fold(heading) == fold(name)), None)
    return "" if found and found.casefold() in MISSING else found


def column_of(dataset: Dataset, name: str) -> list[str]:
    """Each recording's cell in the column with this `name`. Cells that differ only in case get their first spelling."""
    cells = [cell_of({**each.columns, " label": each.label}, name) for each in dataset.recordings]
    if all(cell is None for cell in cells):
        raise unknown_choice(f"column of {dataset.name}", name, [*dataset.recordings[0].columns] or ["label"])
    spellings: dict[str, str] = {}
    return [spellings.setdefault(cell.casefold(), cell) for cell in ((each or "").rstrip(".") for each in cells)]


def numbers_in(dataset: Dataset, name: str, cells: Sequence[str]) -> list[str]:
    """The `cells` of the `dataset`'s column with this `name`, each as a plain number, or empty."""
    wrong = {cell: each.name for each, cell in zip(dataset.recordings, cells) if cell and as_number(cell) is None}
    if wrong:
        listed = ", ".join(f"'{cell:.40}' ({record})" for cell, record in list(wrong.items())[:5])
        raise DataError(
            f"{dataset.name}: the column {name} must hold plain numbers, such as 1234.5, or empty cells; not {listed}"
        )
    if len({cell.endswith("%") for cell in cells if cell}) > 1:
        raise DataError(f"{dataset.name}: only some cells of the column {name} are in per cent; write them all alike")
    return [cell and f"{as_number(cell):.12g}" for cell in cells]


def with_targets(dataset: Dataset, kinds: Mapping[str, str]) -> Dataset:
    """The `dataset` with columns as its targets, by their `kinds`. A recording that has none of them is left out."""
    columns, parts = {}, []
    for name, kind in kinds.items():
        if kind not in _KINDS:
            raise unknown_choice(f"kind for the target {name}", kind, _KINDS)
        columns[name] = cells = column_of(dataset, name)
        if not any(cells):
            raise DataError(f"{dataset.name}: the column {name} is empty")
        if kind == "number":
            columns[name] = numbers_in(dataset, name, cells)
        part = Number([name]) if kind == "number" else _classes(dataset, name, cells)
        parts.append(replace(part, target=name))
    task = parts[0] if len(parts) == 1 else Several(parts=parts)
    rows = (dict(zip(columns, cells)) for cells in zip(*columns.values()))
    kept = [
        replace(each, label=task.label_of(row), trainable=True)
        for each, row in zip(dataset.recordings, rows)
        if any(row.values())
    ]
    lacking = len(dataset.recordings) - len(kept)
    notes = [f"{lacking} recordings have no {' or '.join(kinds)}, and are left out"] * bool(lacking)
    task = replace(task, by_patient=dataset.task.by_patient, pooling=dataset.task.pooling)
    return replace(dataset, recordings=kept, task=task, notes=dataset.notes + notes)


def _classes(dataset: Dataset, name: str, cells: Sequence[str]) -> Task:
    found, normal = set(cells) - {""}, dataset.task.normal
    if UNSURE in found or len(found) > _MOST_CLASSES:
        raise DataError(f"{dataset.name}: the column {name} may hold up to {_MOST_CLASSES} classes, and no '{UNSURE}'")
    labelled = [replace(dataset.recordings[0], label=cell) for cell in found]
    own = dataset.column_tasks.get(fold(name))
    return own if own and found == set(own.classes) else infer_task(labelled, normal if normal in found else None)


def notes_on_numbers(task: Task) -> list[str]:
    """Refuse a `task` whose many classes look like measurements. If they may as well be codes, return a warning."""
    values = [value for name in task.classes if (value := as_number(name)) is not None]
    if not task.exclusive or task.target or len(values) <= max(_MOST_NUMBERED_CLASSES, 0.9 * len(task.classes)):
        return []
    message = (
        f"the labels are {len(values)} different numbers; to predict a number, set 'targets={{label:number}}', or to "
        "say that they are classes, 'targets={label:class}'"
    )
    if not set(values) <= set(range(len(values) + 1)):
        raise UsageError(message)
    return [message]
