"""Text files: the encodings and names of other programs, and CSV that a spreadsheet never runs as formulas."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence

MAX_TABLE_BYTES = 100_000_000
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def fold(text: str) -> str:
    """Normalise a header or file name for comparison, by removing case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def evident_encoding(content: bytes, named: str | None = None) -> str | None:
    """Return the encoding of a byte-order mark, else the `named` one, else UTF-16 if many bytes are 0, else None."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if named is None and content[:400].count(0) > len(content[:400]) / 4:
        return "utf-16-be" if content[:400:2].count(0) > content[1:400:2].count(0) else "utf-16-le"
    return named


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return the CSV text of a table with this `header` and these `rows`."""
    lines = []
    for row in [header, *rows]:
        line = io.StringIO()
        csv.writer(line).writerow(map(guarded, row))  # the default line ending makes it quote a lone carriage return
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def parse_csv(text: str) -> list[dict[str, str]]:
    """Read what `format_csv` wrote."""
    header, *rows = ([as_plain_text(cell) for cell in row] for row in csv.reader(io.StringIO(text, newline="")))
    return [dict(zip(header, row, strict=True)) for row in rows]


def guarded(cell: object) -> object:
    """Return `cell`, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def as_plain_text(cell: str) -> str:
    """Return `cell` without the apostrophe that `guarded` added."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
