"""The journal of what the web app has saved in a folder's manifest. It reveals what another program has undone."""

import json
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from heartnet.datasets.ids import caseless, looks_converted, plain_id

OWN_FOLDER = ".heartnet"  # hidden, so that no search takes a copy in it for an annotation
Cells = Mapping[str, str]  # by the name of their column


@dataclass(frozen=True)
class Difference:
    """A cell of the manifest that is not as it was saved.

    Args:
        name: The recording's path in the folder.
        column: The cell's column.
        saved: The text that was saved.
        now: The text in the manifest.
        kind: `lost` if the cell is empty or has an older text again, `converted` if a spreadsheet took it for a number
            or a date, and otherwise `edited`.
    """

    name: str
    column: str
    saved: str
    now: str
    kind: Literal["lost", "converted", "edited"]


def journal_path(folder: Path) -> Path:
    """Where the journal of a `folder` is kept."""
    return folder / OWN_FOLDER / "journal.jsonl"


class Journal:
    """The journal of a `folder`: a line of JSON for each save, which is never changed."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, journal_path(folder)
        self.saved: dict[str, dict[str, str]] = {}  # the newest cells, by the recording's name
        self._found: dict[str, str] = {}  # the subjects that other programs wrote, likewise
        self._replaced: dict[tuple[str, str], set[str]] = defaultdict(set)
        self._read_bytes = 0
        self.catch_up()

    def catch_up(self) -> None:
        """Read the lines that have been added since the last call."""
        size = self.path.stat().st_size if self.path.is_file() else 0
        if size < self._read_bytes:  # it was deleted, and begins again
            self._read_bytes = 0
        if size == self._read_bytes:
            return
        with self.path.open("rb") as file:
            file.seek(self._read_bytes)
            whole_lines, newline, _ = file.read().rpartition(b"\n")
        self._read_bytes += len(whole_lines + newline)
        for line in whole_lines.splitlines():
            with suppress(ValueError, LookupError, TypeError, AttributeError):  # a line that a power cut has torn
                self._note(json.loads(line))

    def append(self, saves: Mapping[str, Cells], before: Mapping[str, Cells]) -> None:
        """Add the cells of these `saves`, and those that they replaced (`before`), both by the recording's name."""
        self._write(
            {"path": name, "cells": cells, "was": {column: before[name][column] for column in cells}}
            for name, cells in saves.items()
            if cells
        )

    def remember(self, subjects: Mapping[str, str]) -> None:
        """Add the manifest's `subjects`, by the recording's name. A spreadsheet converts them whoever wrote them."""
        new = {
            name: subject
            for name, subject in subjects.items()
            if subject not in ("", self._found.get(name)) and "subject" not in self.saved.get(name, {})
            if name not in self._found or not _is_converted(self._found[name], subject)
        }
        self._write([{"found": new}] if new else [])

    def differences(self, rows: Mapping[str, Cells], columns: Collection[str]) -> list[Difference]:
        """The cells of these `columns` in which a manifest's `rows`, by name, differ from the newest save."""
        found = []
        for name in self.saved | self._found:
            own = self.saved.get(name, {})
            cells = {"subject": self._found[name]} | own if name in self._found else own
            for column in (column for column in columns if column in cells):
                saved, now = cells[column], rows.get(name, {}).get(column, "")
                if saved == now or caseless(saved) == caseless(now) or not (self.folder / name).is_file():
                    continue
                kind = self._kind(name, column, saved, now)
                # The user's own rows are theirs to edit or delete, until something is saved in them.
                if column in own or kind == "converted" or (own and not now):
                    found.append(Difference(name, column, saved, now, kind))
        return found

    def _write(self, records: Iterable[dict]) -> None:
        time = datetime.now().astimezone().isoformat(timespec="seconds")
        lines = "".join(json.dumps({"time": time} | record) + "\n" for record in records)
        if not lines:
            return
        self.path.parent.mkdir(exist_ok=True)
        self.catch_up()
        with self.path.open("ab") as file:
            file.write(b"\n" * (file.tell() > self._read_bytes))  # ends a torn line
            file.write(lines.encode())
            file.flush()
            os.fsync(file.fileno())
        self.catch_up()

    def _note(self, record: dict) -> None:
        if "found" in record:
            self._found |= {name: str(subject) for name, subject in record["found"].items()}
            return
        name, cells = str(record["path"]), {column: str(text) for column, text in record["cells"].items()}
        saved = self.saved.setdefault(name, {})
        for column in cells:
            self._replaced[name, column] |= {saved.get(column, ""), str(record["was"][column])}
        saved.update(cells)

    def _kind(self, name: str, column: str, saved: str, now: str) -> Literal["lost", "converted", "edited"]:
        if _is_converted(saved, now):
            return "converted"
        return "lost" if plain_id(now) in map(plain_id, {"", *self._replaced[name, column]}) else "edited"


def _is_converted(saved: str, now: str) -> bool:
    return plain_id(now) == plain_id(saved) or looks_converted(now)
