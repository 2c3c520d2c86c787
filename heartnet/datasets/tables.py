"""Tables as spreadsheets save them. Every cell stays text."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from heartnet.core.errors import DataError, UsageError
from heartnet.core.terminal import log

MAX_BYTES = 100_000_000
_DELIMITERS = ",;\t|"
_END = "\uffff"
_TITLE_ROWS = 30
_SHOWN_PROBLEMS = 50
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Line = tuple[int, list[str]]  # a row's number as a spreadsheet shows it, and its cells


@dataclass
class Table:
    """Rows with their numbers, the columns that were found, and what is wrong."""

    rows: list[tuple[int, dict[str, str]]]
    columns: list[str]
    problems: list[str]


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
    encoding: str | None = None,
) -> Table:
    """Find the header, whatever precedes it, and return the named columns. Faults are listed, not raised."""
    names = [*required, *optional]
    spellings = {name: [fold(spelling) for spelling in (name, *(aliases or {}).get(name, ()))] for name in names}

    def matches(line: Line) -> int:
        cells = {fold(cell) for cell in line[1]}
        return sum(not cells.isdisjoint(options) for options in spellings.values())

    readings = [(lines, index) for lines in _readings(path, encoding) for index in range(min(len(lines), _TITLE_ROWS))]
    if not readings:
        raise DataError(f"{path}: the file is empty")
    lines, index = max(readings, key=lambda reading: matches(reading[0][reading[1]]))
    header_number, header = lines[index]
    folded = [fold(cell) for cell in header]
    found = {name: next((s for s in options if s in folded), None) for name, options in spellings.items()}
    columns = {name: folded.index(spelling) for name, spelling in found.items() if spelling}
    shown = ", ".join(header)[:200]
    problems = [f"row {header_number}: no '{name}' column (found: {shown})" for name in required if name not in columns]
    problems += [
        f"row {header_number}: two '{name}' columns" for name in columns if folded.count(folded[columns[name]]) > 1
    ]
    rows = []
    for number, cells in lines[index + 1 :]:
        if any(cells[len(header) :]):
            problems.append(f"row {number}: more cells than the header has; quote any cell that holds the separator")
        elif [fold(cell) for cell in cells] != folded:  # joined exports repeat the header
            rows.append((number, {name: "".join(cells[i : i + 1]) for name, i in columns.items()}))
    return Table(rows, list(columns), problems)


def read_checked_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), encoding: str | None = None
) -> Table:
    """As `read_table`, but its problems are raised."""
    table = read_table(path, required, optional, encoding=encoding)
    raise_problems(path, table.problems)
    return table


def read_lines(path: Path) -> list[Line]:
    """A table without a header, split by the separator that gives the most cells."""
    return max(_readings(path, None), key=lambda lines: sum(len(cells) for _, cells in lines))


def raise_problems(path: Path, problems: Sequence[str]) -> None:
    """Raise the `problems` of the file at `path` as one error, if it has any."""
    if problems:
        more = [f"and {len(problems) - _SHOWN_PROBLEMS} more"] if len(problems) > _SHOWN_PROBLEMS else []
        raise DataError("\n  ".join([f"{path}: {len(problems)} problem(s)", *problems[:_SHOWN_PROBLEMS], *more]))


def fold(text: str) -> str:
    """A header or file name, without case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file at `path`, in this `encoding` or the one that is detected."""
    return _decode(path, _read_bytes(path), encoding)


def _read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise DataError(f"{path}: no such file")
    if path.stat().st_size > MAX_BYTES:
        raise DataError(f"{path}: over the limit of {MAX_BYTES // 10**6} MB for a table")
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
    for delimiter in _DELIMITERS:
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
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), encoding)
    if encoding is None and content[:400].count(0) > len(content[:400]) / 4:
        encoding = "utf-16-be" if content[:400:2].count(0) > content[1:400:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except LookupError:
        raise UsageError(f"unknown encoding '{encoding}'; try cp1252, cp1250, cp1251, mac_roman or gbk") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"{path}: not valid {encoding} ({error})") from None
        log.warning("%s is not UTF-8; read as Windows-1252 (set data.encoding if accents look wrong)", path)
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise DataError(f"{path}: not a text file")
    return text


def _read_workbook(path: Path, content: bytes) -> list[list[list[str]]]:
    import zipfile

    import openpyxl

    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 5 * MAX_BYTES:
            raise ValueError("it unpacks to too much")
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some writers state them wrongly
            return [
                [[_cell_text(cell.value, cell.number_format) for cell in row] for row in sheet.rows] for sheet in sheets
            ]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise DataError(f"{path}: not a readable .xlsx workbook ({error})") from None


def _cell_text(value: object, number_format: str | None) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # A subject shown as 007 is stored as 7 with the format 000.
        return str(int(value)).zfill(len(number_format) if number_format and set(number_format) == {"0"} else 0)
    return "" if value is None else str(value)
