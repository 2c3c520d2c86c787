"""Read CSV and .xlsx tables as spreadsheets save them. Every cell is read as text."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heartnet.audio.discovery import SOUND_SUFFIXES
from heartnet.core.errors import DataError, UsageError
from heartnet.core.terminal import log
from heartnet.core.text import MAX_TABLE_BYTES, evident_encoding, fold

DELIMITERS = ",;\t|"
_END = "\uffff"
TITLE_ROWS = 30
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "?"}
_SHOWN_PROBLEMS = 50

Line = tuple[int, list[str]]  # a row's number as a spreadsheet shows it, and its cells


@dataclass
class Table:
    """A parsed table: its numbered `rows`, the index of each of its `columns`, its `problems` and its `header`.

    `lines` hold every cell of the same rows.
    """

    rows: list[tuple[int, dict[str, str]]]
    columns: dict[str, int]
    problems: list[str]
    header: Line
    lines: list[Line]

    def column(self, place: int) -> list[str]:
        return ["".join(cells[place : place + 1]) for _, cells in self.lines]

    def unused(self) -> dict[str, dict[int, str]]:
        """The cells of each column that is not among the `columns`, by its heading or number, and by row."""
        numbers, headings = [number for number, _ in self.lines], self.header[1]
        places = (place for place in range(len(headings)) if place not in self.columns.values())
        return {headings[place] or str(place + 1): dict(zip(numbers, self.column(place))) for place in places}


def find_header(path: Path, spellings: Iterable[Sequence[str]], encoding: str | None = None) -> tuple[Line, list[Line]]:
    """The header of the table at `path`, and the lines below it. The header is the line matching most `spellings`."""
    folded = [{fold(spelling) for spelling in options} for options in spellings]

    def matches(line: Line) -> int:
        names_a_file = any(cell.lower().endswith(SOUND_SUFFIXES) for cell in line[1])
        return 0 if names_a_file else sum(not options.isdisjoint(map(fold, line[1])) for options in folded)

    readings = [(lines, index) for lines in _readings(path, encoding) for index in range(min(len(lines), TITLE_ROWS))]
    if not readings:
        raise DataError(f"{path}: the file is empty")
    lines, index = max(readings, key=lambda reading: matches(reading[0][reading[1]]))
    if not matches(lines[index]):
        lines, index = read_lines(path, encoding), 0
    return lines[index], lines[index + 1 :]


def table_of(header: Line, lines: Sequence[Line], columns: Mapping[str, int]) -> Table:
    """Build a `Table` from the `lines` below `header`. `columns` maps names to indices. Faults are only listed."""
    folded = [fold(cell) for cell in header[1]]
    repeated = [name for name, place in columns.items() if folded[place] and folded.count(folded[place]) > 1]
    problems = [f"row {header[0]}: two '{name}' columns" for name in repeated]
    kept = []
    for number, cells in lines:
        if any(cells[len(folded) :]):
            problems.append(f"row {number}: more cells than the header has; quote any cell that holds the separator")
        elif [fold(cell) for cell in cells] != folded:  # joined exports repeat the header
            kept.append((number, cells))
    rows = [(number, {name: "".join(cells[i : i + 1]) for name, i in columns.items()}) for number, cells in kept]
    return Table(rows, dict(columns), problems, header, kept)


def no_column(header: Line, name: str) -> str:
    """The message for a `header` that lacks the column `name`."""
    return f"row {header[0]}: no '{name}' column (found: {', '.join(header[1])[:200]})"


def read_checked_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), encoding: str | None = None
) -> Table:
    """Read the `required` and `optional` columns of the table at `path`. Raises `DataError` for any fault."""
    header, lines = find_header(path, [[name] for name in (*required, *optional)], encoding)
    folded = [fold(cell) for cell in header[1]]
    columns = {name: folded.index(fold(name)) for name in (*required, *optional) if fold(name) in folded}
    table = table_of(header, lines, columns)
    raise_problems(path, [no_column(header, name) for name in required if name not in columns] + table.problems)
    return table


def read_lines(path: Path, encoding: str | None = None) -> list[Line]:
    """Read a table that has no header, split by the separator that gives the most cells."""
    return max(_readings(path, encoding), key=lambda lines: sum(len(cells) for _, cells in lines))


def raise_problems(path: Path, problems: Sequence[str]) -> None:
    """Raise the `problems` of the file at `path` as one error, if it has any."""
    if problems:
        more = [f"and {len(problems) - _SHOWN_PROBLEMS} more"] if len(problems) > _SHOWN_PROBLEMS else []
        raise DataError("\n  ".join([f"{path}: {len(problems)} problem(s)", *problems[:_SHOWN_PROBLEMS], *more]))


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read the text file at `path`. By default its `encoding` is detected."""
    return _decode(path, _read_bytes(path), encoding)


def _read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise DataError(f"{path}: no such file")
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise DataError(f"{path}: over the limit of {MAX_TABLE_BYTES // 10**6} MB for a table")
    return path.read_bytes()


def _readings(path: Path, encoding: str | None) -> list[list[Line]]:
    """The file's non-empty rows under each separator, or for each sheet."""
    content = _read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return [_clean(sheet) for sheet in _read_workbook(path, content)]
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path}: an old Excel workbook; save it as .xlsx or CSV")
    text = _decode(path, content, encoding)
    readings, failure = [], None
    for delimiter in DELIMITERS:
        try:
            rows = list(
                csv.reader(io.StringIO(f"{text}\n{_END}", newline=""), delimiter=delimiter, skipinitialspace=True)
            )
            if rows.pop() != [_END] and delimiter in text:  # later rows would vanish into one cell
                raise DataError(f"{path}: row {len(rows) + 1}: a quote is never closed")
            readings.append(_clean(rows))
        except csv.Error as error:
            failure = error
    if not readings:
        raise DataError(f"{path}: not a table ({failure})")
    return readings


def _clean(rows: Iterable[Sequence[str]]) -> list[Line]:
    lines = ((number, [_clean_cell(cell) for cell in row]) for number, row in enumerate(rows, 1))
    return [line for line in lines if any(line[1])]


def _clean_cell(cell: str) -> str:
    cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a]", "", cell)).strip()
    text_formula = re.fullmatch(r'="(.*)"', cell)  # how exports protect leading zeros
    return text_formula[1] if text_formula else cell


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    encoding = evident_encoding(content, encoding)
    try:
        text = content.decode(encoding or "utf-8-sig")
    except LookupError:
        raise UsageError(f"unknown encoding '{encoding}'; try cp1252, cp1250, cp1251, mac_roman or gbk") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"{path}: not valid {encoding} ({error})") from None
        log.warning("%s is not UTF-8; read as Windows-1252 (set data.encoding if accents look wrong)", path)
        text = content.decode("cp1252", errors="backslashreplace")  # so that no two names become one
    if "\0" in text:
        raise DataError(f"{path}: not a text file")
    return text


def _read_workbook(path: Path, content: bytes) -> list[list[list[str]]]:
    import zipfile

    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(item.file_size for item in archive.infolist()) > 5 * MAX_TABLE_BYTES:
            raise ValueError("it unpacks to too much")
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            return [_read_sheet(sheet, archive.read(sheet._worksheet_path)) for sheet in sheets]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise DataError(f"{path}: not a readable .xlsx workbook ({error})") from None


def _read_sheet(sheet: Any, xml: bytes) -> list[list[str]]:
    """A merged cell stands in each of its rows. openpyxl lists such cells only if it builds every cell of the sheet."""
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()  # some writers state them wrongly
    rows = [[_cell_text(cell.value, cell.number_format) for cell in row] for row in sheet.rows]
    for merged in re.findall(rb'mergeCell ref="(\w+:\w+)"', xml):
        column, first, _, last = range_boundaries(merged.decode())
        for row in filter(any, rows[first:last]):
            row += [""] * (column - len(row))
            row[column - 1] = "".join(rows[first - 1][column - 1 : column])
    return rows


def _cell_text(value: object, number_format: str | None) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # A subject shown as 007 is stored as 7 with the format 000.
        return str(int(value)).zfill(len(number_format) if number_format and set(number_format) == {"0"} else 0)
    return "" if value is None else str(value)
