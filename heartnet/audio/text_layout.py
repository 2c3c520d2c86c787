"""How a text file of numbers is laid out: its separator, its decimal mark, its header and its columns."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from heartnet.audio.clock import counts_up
from heartnet.audio.series import FEWEST_SAMPLES, MOST_COLUMNS
from heartnet.audio.stream import MAX_CHANNELS
from heartnet.core.errors import AudioError

_COMMENT = re.compile(r"\s*(#|%|//|;(?![\s;]*[-+.\d]))+")
_SAMPLED_LINES, _LONGEST_LINE, _LONGEST_NAME, _MOST_PREAMBLE_LINES = 400, 4000, 30, 2000
_GROUPED = "its numbers have thousands separators; save them without"


@dataclass
class Layout:
    """How a line splits into `width` cells, and which are `numeric`. A `separator` of None means white space."""

    separator: str | None
    width: int
    numeric: list[int]

    def with_points(self, text: str) -> str:
        return text if self.separator == "," else text.replace(",", ".")

    def numbers(self, line: str) -> list[float]:
        """Parse the numeric cells of `line`, with NaN for each one that is missing."""
        cells = self.with_points(line).split(self.separator)
        return [_number(cells[index]) if index < len(cells) else np.nan for index in self.numeric]


def tidied(text: str) -> str:
    """Return `text` with plain line endings and minus signs, and without quotes."""
    text = re.sub(r"\r+\n?", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    if '"' in text:
        if re.search(r'"-?\d{1,3},\d{3}\.\d', text):
            raise AudioError(_GROUPED)
        text = re.sub(r'(?m)^""$', "nan", text)  # how pandas writes a missing sample of an only column
        text = re.sub(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"', r"\1.\2", text).replace('"', "")
    return text.replace("\u2212", "-").replace("\ufeff", "").strip("\n\x1a")


def in_columns(text: str) -> str:
    """If `text` holds each signal as one long line, turn those lines into columns."""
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
    opening = line[_LONGEST_NAME * line[:1].isalpha() : _LONGEST_LINE]  # a row may begin with its signal's name
    return len(re.findall(r"\d[\s,;|]", opening)) >= FEWEST_SAMPLES and not re.search(r"[^\W\d]{4}", opening)


def layout_of(text: str) -> Layout:
    """Infer the layout of `text` from lines in its middle, away from any header and footer."""
    lines = _lines_around(text, 0.5)
    separator = _separator(lines)
    if separator == "," and _commas_are_decimal(lines, text[:_LONGEST_LINE]):
        separator = None
    width = Counter(len(line.split(separator)) for line in lines).most_common(1)[0][0] if lines else 0
    if width > MOST_COLUMNS:
        raise AudioError(f"has {width} columns; the limit is {MOST_COLUMNS}")
    if any(map(_groups_thousands, zip(*(line.split(separator) for line in lines)))):
        raise AudioError(_GROUPED)
    every = Layout(separator, width, list(range(width)))
    lines += [line for share in (0.1, 0.3, 0.7, 0.9) for line in _lines_around(text, share)]  # the middle may be a gap
    filled = np.isfinite([every.numbers(line) for line in lines]).reshape(len(lines), width).sum(axis=0)
    numeric = np.flatnonzero(filled > len(lines) / 2).tolist()
    if not numeric or text.count("\n") < FEWEST_SAMPLES - 1:
        raise AudioError("this is text, and holds no column of numbers that is long enough for a recording")
    return Layout(separator, width, numeric)


def _lines_around(text: str, share: float) -> list[str]:
    place = int(share * len(text))
    lines = text[max(0, place - 8 * _LONGEST_LINE) : place + 8 * _LONGEST_LINE].split("\n")[1:-1]
    lines = [line for line in lines if not says_nothing(line)]
    return lines[int(max(0, len(lines) - _SAMPLED_LINES) * share) :][:_SAMPLED_LINES]


def says_nothing(line: str) -> bool:
    """Whether a `line` is empty or a comment."""
    return not line.strip(" \t,;") or bool(_COMMENT.match(line))


def _groups_thousands(cells: tuple[str, ...]) -> bool:
    """Whether `cells` use thousands separators. `1.002` is a decimal, unless it is among integers such as `998`."""

    def share(pattern: str) -> float:
        return sum(bool(re.fullmatch(rf"\s*-?{pattern}\s*", cell)) for cell in cells) / len(cells)

    if share(r"\d{1,3}(\.\d{3},\d+|,\d{3}\.\d+|\s\d{3}([.,]\d+)?)"):
        return True
    marked = share(r"[1-9]\d?[.,]\d{3}")
    return marked > 0 and share(r"\d{3}") > 0 and marked + share(r"\d{1,3}") > 0.98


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
    """Whether a line such as `12,5` is one number with a decimal comma, and not two numbers."""
    pairs = [re.fullmatch(r"\s*([-+]?\d+)(?:,(\d+)([eE][-+]?\d+)?)?\s*", line) for line in lines]
    if sum(map(bool, pairs)) < 0.98 * len(lines):
        return False
    found = [pair for pair in pairs if pair and pair[2]]
    if any(pair[1] == "-0" or pair[3] or re.match(r"0\d", pair[2]) for pair in found):
        return True
    if counts_up(np.array([float(pair[1]) for pair in found])):
        return False
    return not re.search(r"[^\W\d][^\n]*,[^\n]*\n[-+\d]", opening) and all(abs(int(pair[1][:9])) <= 1 for pair in found)


def divide(text: str, layout: Layout) -> tuple[list[str], str]:
    """Split `text` into the lines before the first row of numbers, and the text from that row on."""
    *opening, _ = text.split("\n", _MOST_PREAMBLE_LINES)
    places = [index for index, line in enumerate(opening) if line.strip(" \t,;")]
    rows = [not (_COMMENT.match(opening[i]) or np.isnan(layout.numbers(opening[i])).any()) for i in places]
    # A lone number may be part of a header.
    first = next((index for row, index in enumerate(places) if all(rows[row : row + 3])), None)
    if first is None:
        raise AudioError(f"its first {_MOST_PREAMBLE_LINES} lines hold no rows of numbers")
    return opening[:first], text[sum(len(line) + 1 for line in opening[:first]) :]


def column_names(preamble: list[str], layout: Layout) -> list[str]:
    """Read the columns' names from the header in `preamble`, and from the line of units that may follow it."""
    headers = []
    for line in (line for line in preamble if line.strip(" \t,;")):
        line = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        cells = line.split(layout.separator) if layout.separator else re.sub(r"\s+(?=[(\[])", "_", line).split()
        cells += [""] * (max(layout.numeric) < len(cells)) * (layout.width - len(cells))
        if len(cells) == layout.width and all(np.isnan(_number(cell)) for cell in cells) and ":" not in cells[0]:
            headers.append([cell.strip() for cell in cells])
    headers = headers[-2:]
    if len(headers) == 2 and not (all(headers[0][i] for i in layout.numeric) and max(map(len, headers[1])) <= 9):
        del headers[0]
    return [" ".join(parts) for parts in zip(*headers)] or [""] * layout.width


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
