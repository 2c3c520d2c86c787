"""Read a user's table as one row for each recording, whether it has a row for each recording or for each patient."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from heartnet.audio.discovery import MANIFEST, find_audio
from heartnet.core.errors import DataError
from heartnet.core.text import as_plain_text
from heartnet.datasets.file_finder import FileFinder
from heartnet.datasets.ids import full_spellings, id_in, tidied
from heartnet.datasets.journal import Journal
from heartnet.datasets.manifest_columns import (
    COLUMN_NAMES,
    ID_NAMES,
    NO_COLUMN,
    Column,
    heading_of,
    missing_column,
    place_of,
    read_columns,
)
from heartnet.datasets.patient_tables import columns_of_files, files_by_patient, files_in
from heartnet.datasets.people import people_in
from heartnet.datasets.tables import MISSING, Table, raise_problems, table_of

Row = tuple[int, dict[str, str]]  # its number in the table, and its cells by role
_LISTED = 5


class Entry(NamedTuple):
    """A recording: its row's `number` and `cells`, its `path`, and the `fault` if that file is not found."""

    number: int
    cells: dict[str, str]
    path: Path
    fault: str


@dataclass
class Listing:
    """The recordings that a table lists.

    Args:
        finder: Finds the files that the rows name.
        table: The table as it was read.
        rows: One row for each recording. Its `person` is the name of the result that it is part of.
        notes: Warnings about the table.
        matches: For a table with a row for each patient, a line that lists each patient's files.
    """

    finder: FileFinder
    table: Table
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    matches: list[str] = field(default_factory=list)

    @cached_property
    def found(self) -> tuple[dict[str, Path], dict[str, str]]:
        """The file of each path in the rows, and the cause for each that has none."""
        return self.finder.find_all(row["path"] for _, row in self.rows)

    def cells_of(self, number: int) -> dict[str, str]:
        """The cells of the row with this `number`, by heading, apart from its path, subject and source."""
        shown = [self.table.columns.get(role) for role in ("path", "subject", "source")]
        cells = zip(self.table.header[1], [*self._lines[number], *[""] * len(self.table.header[1])])
        return {heading: cell for place, (heading, cell) in enumerate(cells) if heading and place not in shown}

    @cached_property
    def _lines(self) -> dict[int, list[str]]:
        return dict(self.table.lines)

    def entries(self, rows: Sequence[Row]) -> list[Entry]:
        """The recordings of these `rows`, each file once. Rows that disagree about a file add to the problems."""
        (files, causes), entries = self.found, dict[object, Entry]()
        for index, (number, row) in enumerate(rows):
            text = row["path"]
            entry = Entry(number, row, files.get(text) or self.finder.folder / text, causes.get(text, ""))
            first = entries.setdefault(files.get(text, index), entry)
            roles = (role for role in row if role not in ("path", "location") and row[role] != first.cells[role])
            if role := next(roles, None):
                conflict = f"{role} '{row[role]}' here and '{first.cells[role]}' in row {first.number}"
                self.table.problems.append(f"row {number}: {text} has the conflicting {conflict}")
        return list(entries.values())

    def add_patient(self, number: int, row: dict[str, str], files: Mapping[str, str]) -> None:
        """Add the patient in the `row` with this `number`, and their `files`, each with its location."""
        self.rows += [(number, row | {"path": file, "location": location}) for file, location in files.items()]
        self.matches.append(f"{row['subject']}: {', '.join(file.removeprefix('./') for file in files) or 'none'}")


def read_listing(path: Path, keys: Mapping[str, Column], encoding: str | None, labelled: bool) -> Listing:
    """Read the table at `path`. `keys` maps a role to the column that the user chose. `labelled` requires labels."""
    finder = FileFinder(path.parent)
    table, chosen = read_columns(path, keys, None, encoding, required=[]), bool(keys.get("path"))
    by_name = not (chosen or "path" in table.columns or keys.get("subject") == NO_COLUMN)
    listing = _named_after_patients(table, finder, keys.get("subject")) if by_name else None
    if listing is None:
        if place_of(table.header, heading_of(keys.get("path"), COLUMN_NAMES["path"])) is None:
            table = read_columns(path, keys, finder, encoding, required=[])
        places = columns_of_files(table, finder) if "path" in table.columns and not chosen else []
        rows = table.rows if "path" in table.columns else []
        listing = _a_column_each(table, places, finder) if len(places) > 1 else Listing(finder, table, rows)
    if not table.lines and not table.problems:
        raise_problems(path, ["no rows below the header"])
    required = ["path"] * (not listing.matches) + ["label"] * labelled
    absent = [role for role in required if role not in table.columns and keys.get(role) in (None, NO_COLUMN)]
    table.problems[:0] = [missing_column(table.header, role, None) for role in absent]
    if "path" in absent and "subject" in table.columns:
        table.problems.append(f"nor is any recording below {path.parent} named after one of its patients")
    _tidy(listing.rows)
    _name_people(listing, bool(keys.get("source")))
    if path.name == MANIFEST:
        _check_saves(listing, [role for role in ["label"] * labelled + ["subject"] if not keys.get(role)])
    return listing


def stated_rate(row: Mapping[str, str], otherwise: float | None) -> float | None:
    """The sample rate that a `row` gives, as in 4000, 4,000 Hz or 4E+03. For an empty cell, it is `otherwise`."""
    text = re.sub(r"^(\d{1,3})[,. '](?=\d{3}(?![\de]))|\s*hz$", r"\1", row.get("rate", "").lower())
    if re.fullmatch(r"[0-9]{3,6}(\.[0-9]*)?|[1-9](\.[0-9]+)?e\+?0?[2-5]", text):
        return float(text)
    if text and otherwise:
        raise DataError(f"{row['path']}: its sample rate '{row['rate']}' is no number of hertz; correct the table")
    return otherwise


def some_of(items: Sequence[object]) -> str:
    """The first few `items`, for a message."""
    return ", ".join([*map(str, items[:_LISTED]), *["…"] * (len(items) > _LISTED)])


def _a_column_each(table: Table, places: list[int], finder: FileFinder) -> Listing:
    if (subjects := table.columns.get("subject", place_of(table.header, ID_NAMES))) is not None:
        table.columns["subject"] = subjects
    listing, cells_of = Listing(finder, table), dict(table.lines)
    for number, row in table.rows:
        cells = cells_of[number] + [""] * len(table.header[1])
        subject = (subjects is not None and id_in(cells[subjects])) or f"row {number}"
        own = {cells[place]: table.header[1][place] for place in places if cells[place].casefold() not in MISSING}
        listing.add_patient(number, row | {"subject": subject}, own)
    return listing


def _named_after_patients(table: Table, finder: FileFinder, key: Column) -> Listing | None:
    """Also completes the `table`'s own columns and rows. None if the table is not of this kind."""
    named = table.columns.get("subject", place_of(table.header, ID_NAMES))
    place, files = named or 0, find_audio(finder.folder)
    unheaded = place_of(table.header, [*heading_of(key, COLUMN_NAMES["subject"]), *ID_NAMES]) != place
    if unheaded and files_by_patient([table.header[1][place]], files, finder.folder):
        table.header, table.lines = (0, [""] * len(table.header[1])), [table.header, *table.lines]
    ids = [as_plain_text(cell) for cell in table.column(place)]
    matches = files_by_patient(filter(id_in, ids), files, finder.folder)
    others = set(range(len(table.header[1]))) - {place, *table.columns.values()}
    if not matches or any(files_in(table, other, finder) for other in others):
        return None
    # Under a vaguer heading, ids that are whole file names belong to recordings, whose subjects are unknown.
    if "subject" not in table.columns and (len(set(ids)) < len(ids) or all(map(finder.find, matches))):
        return None
    if table.header[1] == ["", ""]:
        table.columns["label"] = table.columns.get("label", 1)
    table.columns["subject"], listing = place, Listing(finder, table)
    for number, row in table_of(table.header, table.lines, table.columns).rows:
        found = matches.get(as_plain_text(row["subject"]), {})
        listing.add_patient(number, row, {f"./{path.relative_to(finder.folder)}": at for path, at in found.items()})
    without = [each or "a row without an id" for each in ids if each not in matches]
    matched = {path for own in matches.values() for path in own}
    unclaimed = [path.relative_to(finder.folder) for path in files if path not in matched]
    if without:
        listing.notes.append(f"{len(without)} patient(s) have no recording named after them: {some_of(without)}")
    if unclaimed:
        listing.notes.append(f"{len(unclaimed)} recording(s) belong to no row, and are left out: {some_of(unclaimed)}")
    return listing


def _name_people(listing: Listing, source_chosen: bool) -> None:
    people = people_in(listing.table, source_chosen)
    for number, row in listing.rows:
        row["subject"] = id_in(row.get("subject", ""))
        row["person"] = people.get(number, row["subject"])
    spellings = full_spellings(row["subject"] for _, row in listing.rows if not listing.matches)
    if pairs := [f"{full} and {short}" for short, full in spellings.items()]:
        listing.notes.append(f"these subjects may be one person, so they share a fold, but no result: {some_of(pairs)}")


def _check_saves(listing: Listing, roles: Sequence[str]) -> None:
    """Compare the table with what the web app saved in it, which a spreadsheet may have undone."""
    folder, files = listing.finder.folder, listing.found[0]
    journal = Journal(folder)
    listed = (row for _, row in listing.rows if journal.saved and row["path"] in files)
    rows = {Path(os.path.relpath(files[row["path"]], folder)).as_posix(): row for row in listed}
    lost = [each for each in journal.differences(rows, roles) if each.kind != "edited"]
    if lost:
        cells = [f"{each.name} has the {each.column} '{each.now}' and not '{each.saved}'" for each in lost]
        # A recording without its row or label is only left out. An older label or a lost subject would mislead.
        wrong = any(each.kind == "lost" and each.name in rows and (each.now or each.column != "label") for each in lost)
        (listing.table.problems if wrong else listing.notes).append(
            f"{len(lost)} cell(s) that the web app saved have been lost or converted, as by a spreadsheet: "
            f"{some_of(cells)}. To restore them or keep the change, run heartnet serve on the folder"
        )


def _tidy(rows: Sequence[Row]) -> None:
    """Blank the cells that mean nothing, and give cells that differ only in case or spacing their first spelling."""
    spellings: dict[tuple[str, str], str] = {}
    for _, row in rows:
        for role in row.keys() - {"path"}:
            text = tidied(row[role])
            text = text.rstrip(".") if role == "label" else text
            row[role] = "" if text.casefold() in MISSING else spellings.setdefault((role, text.casefold()), text)
