"""A folder's manifest.csv, edited by rows. Every other row keeps its bytes."""

import codecs
import csv
import io
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from heartnet.core.errors import DataError
from heartnet.core.files import replacing
from heartnet.core.text import as_plain_text, evident_encoding, guarded
from heartnet.datasets.file_finder import FileFinder
from heartnet.datasets.journal import Cells
from heartnet.datasets.manifest_columns import place_of, read_columns
from heartnet.datasets.people import people_in
from heartnet.datasets.tables import DELIMITERS, raise_problems, table_of

TYPED = ("label", "subject", "location", "note")  # the columns that a person fills in
COLUMNS = (*TYPED, "suggested", "states", "blind")
NO_ENTRY = dict.fromkeys(COLUMNS, "")
_NEW = b"path,label,subject\n"


class ManifestFile:
    """The current content of the manifest at `path`. It has no rows if it does not exist yet, or `ignored`."""

    def __init__(self, path: Path, ignored: bool = False) -> None:
        self.path = path
        self.content = path.read_bytes() if path.exists() and not ignored else b""
        self.places, self.header = {"path": 0, "label": 1, "subject": 2}, (1, ["path", "label", "subject"])
        self.rows: dict[Path, dict[int, dict[str, str]]] = defaultdict(dict)  # by file, and by row number
        self.unfound: dict[int, str] = {}  # by row number; the file may be elsewhere for now, so the row stays
        self.people: dict[int, str] = {}  # whose result each row is part of
        if not self.content.strip():
            return
        finder = FileFinder(path.parent)
        table = read_columns(path, {}, finder, None, required=["path"])
        raise_problems(path, table.problems)
        further = {name: place for name in COLUMNS if (place := place_of(table.header, [name])) is not None}
        self.places, self.header = further | table.columns, table.header
        self.people, (files, _) = people_in(table), finder.find_all(row["path"] for _, row in table.rows)
        for number, row in table_of(table.header, table.lines, self.places).rows:
            if row["path"] in files:
                self.rows[files[row["path"]]][number] = row
            else:
                self.unfound[number] = row["path"]

    @cached_property
    def entries(self) -> dict[Path, dict[str, str]]:
        """The `entry` of each recording that has a row."""
        return {
            recording: {
                name: next((as_plain_text(row[name]) for row in rows.values() if row.get(name)), "") for name in COLUMNS
            }
            for recording, rows in self.rows.items()
        }

    def entry(self, recording: Path) -> dict[str, str]:
        """A `recording`'s cell in each of `COLUMNS`, which is empty if there is none."""
        return self.entries.get(recording) or NO_ENTRY

    def edited(self, changes: Mapping[Path, Cells]) -> bytes:
        """Return the content with the cells of these `changes` in their recordings' rows, adding rows and columns."""
        content = self.content if self.content.strip() else _NEW
        encoding = _encoding_of(content)
        text = content.decode(encoding, "surrogateescape")
        first_row = self.header[0] or min(number for rows in self.rows.values() for number in rows)
        table = max((_Records(text, delimiter) for delimiter in DELIMITERS), key=lambda each: each.width(first_row))
        added = list(dict.fromkeys(name for cells in changes.values() for name in cells if name not in self.places))
        places = self.places | {name: len(self.header[1]) + index for index, name in enumerate(added)}
        width = len(self.header[1]) + len(added)
        for recording, cells in changes.items():
            placed = {places[name]: str(guarded(text)) for name, text in cells.items()}
            for number in self.rows.get(recording, ()):
                table.put(number, placed, width)
            if recording not in self.rows:
                name = recording.relative_to(self.path.parent).as_posix()
                table.add(placed | {places["path"]: name if name[0].isalnum() else f"./{name}"}, width)
        if not self.header[0]:
            table.add({place: name for name, place in places.items()}, width, at_top=True)
        elif added:
            table.put(self.header[0], {places[name]: name for name in added}, width)
        try:
            return "".join(table.raw).encode(encoding, "surrogateescape")
        except UnicodeError:
            raise DataError(f"{self.path}: its encoding cannot hold this text; save it as UTF-8") from None

    def replace(self, changes: Mapping[Path, Cells]) -> "ManifestFile":
        """Write the `edited` manifest, after checking that it reads back as intended."""
        with replacing(self.path) as scratch:
            scratch.write_bytes(self.edited(changes))
            if self.path.exists():
                scratch.chmod(self.path.stat().st_mode)
            written = ManifestFile(scratch)
            if written.entries != self.entries | {each: {**self.entry(each), **changes[each]} for each in changes}:
                raise DataError(f"{self.path}: cannot be edited safely; name its columns path and label")
        written.path = self.path
        return written


class _Records:
    """The records of CSV `text`, each with the exact characters that it was read from."""

    def __init__(self, text: str, delimiter: str) -> None:
        lines = io.StringIO(text, newline="").readlines()
        self.delimiter, self.ending = delimiter, "\r\n" if lines[0].endswith("\r\n") else "\n"
        self.cells: list[list[str]] = []
        self.raw: list[str] = []
        reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
        with suppress(csv.Error):  # with another delimiter than the file's
            for cells in reader:
                self.cells.append(cells)
                self.raw.append("".join(lines[start : reader.line_num]))
                start = reader.line_num
        self.raw += lines[start:]

    def width(self, number: int) -> int:
        return len(self.cells[number - 1]) if number <= len(self.cells) else 0

    def put(self, number: int, placed: Mapping[int, str], width: int) -> None:
        self.raw[number - 1] = self._line(dict(enumerate(self.cells[number - 1])) | dict(placed), width)

    def add(self, placed: Mapping[int, str], width: int, at_top: bool = False) -> None:
        if not self.raw[-1].endswith(("\n", "\r")):
            self.raw[-1] += self.ending
        self.raw.insert(0 if at_top else len(self.raw), self._line(placed, width))

    def _line(self, placed: Mapping[int, str], width: int) -> str:
        line = io.StringIO()
        csv.writer(line, delimiter=self.delimiter).writerow(placed.get(place, "") for place in range(width))
        return line.getvalue().removesuffix("\r\n") + self.ending


def _encoding_of(content: bytes) -> str:
    try:
        content.decode()
    except UnicodeError:
        return evident_encoding(content) or "cp1252"
    return evident_encoding(content) or ("utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8")
