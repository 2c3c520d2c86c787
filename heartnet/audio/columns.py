"""Columns of numbers in a text file, as serial loggers and laboratory software save them."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from heartnet.audio.clock import counts_up
from heartnet.audio.series import FEWEST_SAMPLES, MOST_COLUMNS, Series, is_rate_name, stream_series
from heartnet.audio.stream import MAX_CHANNELS, MIN_RATE, Reading, Stream
from heartnet.core.errors import AudioError
from heartnet.core.text import MAX_TABLE_BYTES, evident_encoding

_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_COMMENT = re.compile(r"\s*(#|%|//|;(?![\s;]*[-+.\d]))+")
_STATED_RATE = re.compile(
    r"(?:\bsampl(?:e|ing|ed)[ _-]?(?:rate|freq\w*|at)|\bfs|\bsr|(?:^|[#%/;,{])[ \t]*rate)(?:_hz)?"
    r"[ \t]*(?:[(\[](?P<early>k?hz)[)\]])?[ \t:=,;']*"
    r"(?P<number>\d+(?:[.,'\xa0 ]\d{3}(?!\d))?(?:[.,]\d+)?(?:e\+?\d\d?)?)"
    r"[ \t,;]*(?P<late>k?hz|k?s/s|k\b)?",
    re.IGNORECASE | re.MULTILINE,
)
_SAMPLED_LINES, _LONGEST_LINE, _MOST_PREAMBLE_LINES = 400, 4000, 2000
_CHUNK_CHARACTERS = 1 << 18
_MOST_DAMAGED = 0.1  # of the lines


@dataclass
class _Layout:
    """How a line divides into `width` cells, and which of them hold numbers. No `separator` means white space."""

    separator: str | None
    width: int
    numeric: list[int]

    def cells(self, line: str) -> list[str]:
        return line.split(self.separator)

    def with_points(self, text: str) -> str:
        return text if self.separator == "," else text.replace(",", ".")

    def numbers(self, line: str) -> list[float]:
        """NaN for each that is missing."""
        cells = self.cells(self.with_points(line))
        return [_number(cells[index]) if index < len(cells) else np.nan for index in self.numeric]


def as_text(content: bytes) -> str | None:
    """`content`, which may be cut short, unless it is binary."""
    text = content.decode(evident_encoding(content) or "utf-8-sig", errors="replace")
    return None if _CONTROL.search(text, 0, 4096) else text


def stream_columns(path: Path, reading: Reading) -> Stream:
    """The heart sound in the text file at `path`."""
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise AudioError(f"is over the limit of {MAX_TABLE_BYTES // 10**6} MB for text; save it as WAV or .npy")
    text = _in_columns(_tidied(as_text(path.read_bytes()) or ""))
    layout = _layout_of(text)
    preamble, body = _divide(text, layout)
    del text
    warnings: list[str] = []
    table = cache(partial(_parse, body, layout, len(preamble), warnings))
    names, length = _names(preamble, layout), body.count("\n") + 1 - body.count("\n\n")
    series = {
        index: Series(names[index], length, partial(lambda column: table()[:, column], column))
        for column, index in enumerate(layout.numeric)
    }
    rates = _stated_rates("\n".join(preamble))
    if len(series) > 1:
        steady = {index: each for index, each in series.items() if _is_steady(each.read())}
        rates |= {each.name: float(each.read()[0]) for each in steady.values() if is_rate_name(each.name)}
        series = {index: each for index, each in series.items() if index not in steady or len(steady) == len(series)}
    stream = stream_series(series, rates, reading)
    stream.warnings += warnings
    return stream


def _tidied(text: str) -> str:
    text = re.sub(r"\r+\n?", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    if '"' in text:
        text = re.sub(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"', r"\1.\2", text).replace('"', "")
    return text.replace("\u2212", "-").replace("\ufeff", "").strip("\n\x1a")


def _in_columns(text: str) -> str:
    """A signal that was saved as one long line becomes a column."""
    if text.count("\n") >= FEWEST_SAMPLES:
        return text
    lines = text.split("\n")
    long = [line.strip("[] \t,;") for line in lines if _is_long_row(line)]
    if not 1 <= len(long) <= MAX_CHANNELS:
        return text
    separator = _separator([long[0][:_LONGEST_LINE]])
    if len(long) == 1:
        body = re.sub(r"\s+", "\n", long[0]) if separator is None else long[0].replace(separator, "\n")
    else:
        body = "\n".join(map(";".join, zip(*(line.split(separator) for line in long))))
    return "\n".join([*(line for line in lines if not _is_long_row(line)), body])


def _is_long_row(line: str) -> bool:
    opening = line[:_LONGEST_LINE]
    return len(re.findall(r"\d[\s,;|]", opening)) >= FEWEST_SAMPLES and not re.search(r"[^\W\d]{4}", opening)


def _layout_of(text: str) -> _Layout:
    """From lines in the middle, clear of any header and footer."""
    middle = len(text) // 2
    lines = text[max(0, middle - 8 * _LONGEST_LINE) : middle + 8 * _LONGEST_LINE].split("\n")[1:-1]
    lines = [line for line in lines if line.strip(" \t,;") and not _COMMENT.match(line)]
    lines = lines[max(0, len(lines) - _SAMPLED_LINES) // 2 :][:_SAMPLED_LINES]
    separator = _separator(lines)
    if separator == "," and _commas_are_decimal(lines, text[:_LONGEST_LINE]):
        separator = None
    width = Counter(len(line.split(separator)) for line in lines).most_common(1)[0][0] if lines else 0
    if width > MOST_COLUMNS:
        raise AudioError(f"has {width} columns; the limit is {MOST_COLUMNS}")
    every = _Layout(separator, width, list(range(width)))
    filled = np.isfinite([every.numbers(line) for line in lines]).reshape(len(lines), width).sum(axis=0)
    numeric = np.flatnonzero(filled > len(lines) / 2).tolist()
    if not numeric or text.count("\n") < FEWEST_SAMPLES - 1:
        raise AudioError("this is text, and holds no column of numbers that is long enough for a recording")
    return _Layout(separator, width, numeric)


def _separator(lines: list[str]) -> str | None:
    def in_most(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in lines) > len(lines) / 2

    for separator in ";|":
        if in_most(re.escape(separator)):
            return separator
    if in_most(r"(?<!,)\t") and not in_most(r"\t,"):
        return "\t"
    # Numbers that only white space divides keep their commas as decimal marks; a date before a time does not count.
    return "," if in_most(",") and not in_most(r"\d +[-+]?\d+(?![\d:])") else None


def _commas_are_decimal(lines: list[str], opening: str) -> bool:
    """`12,5` is one number or two."""
    pairs = [re.fullmatch(r"\s*([-+]?\d+)(?:,(\d+)([eE][-+]?\d+)?)?\s*", line) for line in lines]
    if sum(map(bool, pairs)) < 0.98 * len(lines):
        return False
    found = [pair for pair in pairs if pair and pair[2]]
    if any(pair[1] == "-0" or pair[3] or re.match(r"0\d", pair[2]) for pair in found):
        return True
    if counts_up(np.array([float(pair[1]) for pair in found])):
        return False
    return not re.search(r"[^\W\d][^\n]*,[^\n]*\n[-+\d]", opening) and all(abs(int(pair[1][:9])) <= 1 for pair in found)


def _divide(text: str, layout: _Layout) -> tuple[list[str], str]:
    """The lines before the first row of numbers, and the text from there on."""
    *opening, _ = text.split("\n", _MOST_PREAMBLE_LINES)
    rows = [not _COMMENT.match(line) and not np.isnan(layout.numbers(line)).any() for line in opening]
    # A lone number may be part of a header.
    first = next((index for index in range(len(rows)) if all(rows[index : index + 3])), None)
    if first is None:
        raise AudioError(f"its first {_MOST_PREAMBLE_LINES} lines hold no rows of numbers")
    return opening[:first], text[sum(len(line) + 1 for line in opening[:first]) :]


def _names(preamble: list[str], layout: _Layout) -> list[str]:
    """From the header, and from the line of units that may follow it."""
    headers = []
    for line in [line for line in preamble if line.strip(" \t,;")][-2:]:
        line = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        cells = layout.cells(line if layout.separator else re.sub(r"\s+(?=[(\[])", "_", line))
        cells += [""] * (max(layout.numeric) < len(cells)) * (layout.width - len(cells))
        if len(cells) == layout.width and all(np.isnan(_number(cell)) for cell in cells) and ":" not in cells[0]:
            headers.append([cell.strip() for cell in cells])
    if len(headers) == 2 and not (all(headers[0][i] for i in layout.numeric) and max(map(len, headers[1])) <= 9):
        del headers[0]
    return [" ".join(parts) for parts in zip(*headers)] or [""] * layout.width


def _stated_rates(preamble: str) -> dict[str, float]:
    rates = {}
    for number, found in enumerate(_STATED_RATE.finditer(preamble)):
        kilo = "k" in (found["early"] or found["late"] or "").lower()
        digits = re.sub("['\xa0 ]", "", found["number"]).replace(",", ".")
        # 44,100 Hz is no rate as a decimal, so its mark groups thousands.
        if digits.count(".") > 1 or (not kilo and re.fullmatch(r"\d+\.\d{3}", digits) and float(digits) < MIN_RATE / 3):
            digits = digits.replace(".", "", 1)
        rates[f"{number}.rate"] = float(digits) * (1000 if kilo else 1)
    return rates


def _parse(body: str, layout: _Layout, lines_before: int, warnings: list[str]) -> np.ndarray:
    """(row, numeric column). A damaged line is a row of NaN, so that the time does not slip."""
    parts, start, damaged = [], 0, []
    while start < len(body):
        end = body.find("\n", start + _CHUNK_CHARACTERS) % (len(body) + 1)
        lines = layout.with_points(body[start:end]).split("\n")
        try:
            rows = np.loadtxt(lines, comments=None, delimiter=layout.separator, usecols=layout.numeric, ndmin=2)
        except ValueError:
            numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip() and not _COMMENT.match(line)]
            rows = np.array([layout.numbers(line) for _, line in numbered]).reshape(-1, len(layout.numeric))
            damaged += [lines_before + numbered[row][0] for row in np.flatnonzero(np.isnan(rows).all(axis=1))]
        parts.append(rows)
        start, lines_before = end + 1, lines_before + len(lines)
    table = np.concatenate(parts)
    footer = int(np.argmin(np.isnan(table[::-1]).all(axis=1)))
    damaged = damaged[: max(0, len(damaged) - footer)]
    if len(damaged) > _MOST_DAMAGED * len(table):
        raise AudioError(f"{len(damaged)} of its lines are not numbers like the others, from line {damaged[0]} on")
    if damaged:
        warnings.append(f"{len(damaged)} line(s) hold no numbers; the first is line {damaged[0]}")
    return table[: len(table) - footer]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _is_steady(values: np.ndarray) -> bool:
    return bool(np.fmin.reduce(values) == np.fmax.reduce(values))
