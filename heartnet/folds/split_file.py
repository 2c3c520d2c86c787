"""Read a table or lists that give each record or subject its part or fold, and match them to a dataset."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path, PureWindowsPath

from heartnet.core.errors import DataError
from heartnet.core.text import as_plain_text, fold
from heartnet.datasets.base import Recording
from heartnet.datasets.ids import plain_id, words
from heartnet.datasets.manifest_columns import COLUMN_NAMES, ID_NAMES, chosen_place, heading_of, place_of
from heartnet.datasets.manifest_search import TABLE_SUFFIXES
from heartnet.datasets.tables import MISSING, find_header, no_column, raise_problems, read_lines, table_of

TRAIN, VALIDATION, TEST, SKIP = "train", "validation", "test", "skip"
_SPELLINGS = {
    TRAIN: ("train", "training", "trn", "tr"),
    VALIDATION: ("validation", "validate", "valid", "val", "dev", "development"),
    TEST: ("test", "testing", "tst", "te", "eval", "evaluation", "holdout", "heldout"),
    SKIP: ("skip", "skipped", "exclude", "excluded", "unused", "ignore"),
}
_PARTS = {spelling + ending: part for part, each in _SPELLINGS.items() for spelling in each for ending in ("", "set")}
_NEVER_TESTED = "-1"  # as in scikit-learn's PredefinedSplit
_SPREADSHEET_ERROR = re.compile(r"#.+[!?]")
_RECORD_COLUMNS = ("record", "record id", "recording id", *COLUMN_NAMES["path"])
_PERSON_COLUMNS = COLUMN_NAMES["subject"]
_FOLD_COLUMNS = ("fold", "folds", "fold id", "fold number", "k fold", "cv fold", "test fold")
_SPLIT_COLUMNS = ("split", "set", "subset", "partition", "part")

Finder = Callable[[str], list[list[int]]]  # a cell's candidates, each as the indices of its recordings


class SplitFile:
    """The table at `path`, in this `encoding`. `column` names the column of folds or parts, or is its number from 1.

    A list without such a column holds the part that its heading or file name says, or else the part `otherwise`.
    """

    def __init__(self, path: Path, column: str | int | None, encoding: str | None, otherwise: str) -> None:
        self.path, self.column = path, column
        spellings = [_RECORD_COLUMNS, _PERSON_COLUMNS, heading_of(column, _FOLD_COLUMNS + _SPLIT_COLUMNS)]
        self.header, self.lines = find_header(path, spellings, encoding)
        self.named = any(place_of(self.header, names) is not None for names in spellings)
        if not self.named:
            self.lines = [line for line in read_lines(path, encoding) if not line[1][0].startswith("#")]
            top = self.lines[0][1] if self.lines else []
            if any(top) and all(_part(cell) in _SPELLINGS for cell in top if cell):  # a list under each heading
                self.lines = [(number, list(pair)) for number, cells in self.lines[1:] for pair in zip(cells, top)]
            self.header = 0, [""] * max((len(cells) for _, cells in self.lines), default=0)
        cells = [(place, cell) for _, own in self.lines for place, cell in enumerate(own) if cell]
        parted = place_of(self.header, spellings[2]) is not None or any(fold(cell) in _PARTS for _, cell in cells)
        self.part = "" if column or parted else part_in_name(path)
        if len({place for place, _ in cells}) == 1 and not parted:
            self.part = self.part or otherwise
        elif self.part not in _SPELLINGS and not self.named:  # fold1.csv, whose second column may be the folds
            self.part = ""

    def place(self, recordings: Sequence[Recording], placed: dict[int, tuple[str, str]]) -> list[str]:
        """Add each listed one of the `recordings` to those `placed`, with its part and row; return unmatched names."""
        names, find = self._name_column(recordings)
        place = names if self.part else self._part_column(names)
        table = table_of(self.header, self.lines, {"name": names, "part": place})
        rows = [(number, as_plain_text(row["name"]), self.part or _part(row["part"])) for number, row in table.rows]
        rows = [(number, name, part) for number, name, part in rows if name and part]
        unmatched, problems = [], list(table.problems) + ["no row has both a name and a fold or part"] * (not rows)
        takes_folds = fold(self.header[1][place]) not in _SPLIT_COLUMNS or not any(row[2] in _SPELLINGS for row in rows)
        for number, name, part in rows:
            found = find(name)
            if not found:
                unmatched += [name] * (fold(name) not in ID_NAMES)  # which would be a heading
            elif len(found) > 1:
                candidates = ", ".join(recordings[indices[0]].name for indices in found[:5])
                problems.append(f"row {number}: {name} could be any of {candidates}; give more of its path")
            elif _SPREADSHEET_ERROR.fullmatch(part):
                problems.append(f"row {number}: {part.upper()} is a spreadsheet's error, and not a fold")
            elif not takes_folds and part not in _SPELLINGS:
                problems.append(f"row {number}: '{part}' is not one of {', '.join(_SPELLINGS)}")
            else:
                places = {placed.setdefault(index, (part, f"row {number} of {self.path.name}")) for index in found[0]}
                for other, row in sorted(each for each in places if each[0] != part):
                    problems.append(f"row {number}: {name} is in '{part}' here and in '{other}' in {row}")
        raise_problems(self.path, problems)
        return unmatched

    def _name_column(self, recordings: Sequence[Recording]) -> tuple[int, Finder]:
        """The column of records, which outranks one of people. Without either, the column that matches most."""
        if (place := place_of(self.header, _RECORD_COLUMNS)) is not None:
            return place, _record_finder(recordings)
        if (place := place_of(self.header, _PERSON_COLUMNS)) is not None:
            listed = {plain_id(cells[place]) for _, cells in self.lines if cells[place:]}
            by_patient = fold(self.header[1][place]).startswith("patient")
            return place, _person_finder(recordings, None if by_patient else listed)
        finders = _record_finder(recordings), _person_finder(recordings, None)
        columns = [{cells[place] for _, cells in self.lines if cells[place:]} for place in range(len(self.header[1]))]
        options = [(place, find) for place in range(len(columns)) for find in finders]
        counts = [sum(bool(find(cell)) for cell in columns[place] if cell) for place, find in options]
        if not any(counts):
            raise_problems(self.path, ["no column is called record, subject or patient, or holds their names"])
        return options[counts.index(max(counts))]

    def _part_column(self, names: int) -> int:
        width = len(self.header[1])
        if self.column:
            place = chosen_place(self.header, self.column)
            found = [] if place is None else [place]
        elif self.named:
            places = (place_of(self.header, spellings) for spellings in (_FOLD_COLUMNS, _SPLIT_COLUMNS))
            found = [place for place in places if place is not None]
        else:
            found = [1 - names] if width == 2 else []
        if len(found) != 1:
            name = str(self.column or "fold' or 'split")
            lacking = no_column(self.header, name) if self.named else "it has no header"
            problem = "it has both a fold and a split column" if found else lacking
            raise_problems(self.path, [f"{problem}; choose the column of folds or parts with split.column"])
        return found[0]


def read_split(path: Path, column: str | int | None, encoding: str | None, otherwise: str) -> list[SplitFile]:
    """The file at `path`, or a folder's list for each part or fold. The other arguments are those of `SplitFile`."""
    paths = [path]
    if path.is_dir():
        paths = sorted(each for each in path.glob("[!.~]*") if each.suffix.lower() in ("", *TABLE_SUFFIXES))
        paths = [each for each in paths if each.is_file() and part_in_name(each)]
    if not paths:
        raise DataError(f"{path}: holds no list that is named after its part, such as test.txt or fold1.txt")
    return [SplitFile(each, column, encoding, otherwise) for each in paths]


def part_in_name(path: Path) -> str:
    """The one part or fold that the name of a `path` states, as `val_ids.txt` and `fold2.txt` do; or nothing."""
    own = words(path.stem)
    parts = {_PARTS[fold(str(word))] for word in own if fold(str(word)) in _PARTS}
    numbers = [number for word, number in pairwise(own) if word == "fold" and isinstance(number, int)]
    if numbers and parts <= {TEST}:
        return f"fold{numbers[0]}"
    return parts.pop() if len(parts) == 1 and "folds" not in own else ""


def _part(cell: str) -> str:
    """A part's name or a fold's label, in one spelling; empty if the cell is."""
    label = plain_id(cell)
    if label in MISSING:
        return ""
    return TRAIN if label == _NEVER_TESTED else _PARTS.get(fold(label), label)


def _record_finder(recordings: Sequence[Recording]) -> Finder:
    """Find a record by its name, or else by the longest ending of its path, with or without the extension."""
    by_name = {recording.name: index for index, recording in enumerate(recordings)}
    by_ending: dict[tuple[str, ...], set[int]] = defaultdict(set)
    for index, recording in enumerate(recordings):
        path = recording.path.absolute()
        for parts in (_folded(path.parts), _folded(path.with_suffix("").parts), _folded(recording.name.split("/"))):
            for start in range(len(parts)):
                by_ending[parts[start:]].add(index)
    stems = {plain_id(recording.path.stem) for recording in recordings}

    def find(cell: str) -> list[list[int]]:
        if cell in by_name:
            return [[by_name[cell]]]
        path = PureWindowsPath(cell)
        if not path.name:
            return []
        parts = _folded(path.parts)
        if parts[-1:] not in by_ending and plain_id(path.stem) in stems:  # a0001.hea, or a converted copy
            parts = (*parts[:-1], plain_id(path.stem))
        endings = (parts[start:] for start in range(len(parts)))
        return [[index] for index in sorted(next((by_ending[each] for each in endings if each in by_ending), ()))]

    return find


def _folded(parts: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(plain_id, parts))


def _person_finder(recordings: Sequence[Recording], listed: set[str] | None) -> Finder:
    """Find a patient's recordings. A subject who was seen again under an id that is not `listed` has those too."""
    people: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, recording in enumerate(recordings):
        # A table knows `1 (north)` as 1.
        own = recording.patient if not recording.patient.startswith(f"{recording.subject} (") else recording.subject
        person = own if listed is None or plain_id(own) in listed else recording.subject
        people[plain_id(person)][person].append(index)

    def find(cell: str) -> list[list[int]]:
        alike = people.get(plain_id(cell), {})
        return [alike[cell]] if cell in alike else list(alike.values())

    return find
