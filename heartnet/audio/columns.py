"""Columns of numbers in a text file, as serial loggers and laboratory software save them."""

import re
from functools import cache, partial
from itertools import filterfalse
from pathlib import Path

import numpy as np

from heartnet.audio.series import Series, is_rate_name, stream_series
from heartnet.audio.stream import MAX_SECONDS, MIN_RATE, Reading, Stream, check_length
from heartnet.audio.text_layout import Layout, column_names, divide, in_columns, layout_of, says_nothing, tidied
from heartnet.core.errors import AudioError
from heartnet.core.text import MAX_TABLE_BYTES, evident_encoding

_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STATED_RATE = re.compile(
    r"(?:\bsampl(?:e|ing|ed)[ _-]?(?:rate|freq\w*|at)|\bfs|\bsr|(?:^|[#%/;,{])[ \t]*rate)(?:_hz)?"
    r"[ \t]*(?:[(\[](?P<early>k?hz)[)\]])?[ \t:=,;']*"
    r"(?P<number>\d+(?:[.,'\xa0 ]\d{3}(?!\d))?(?:[.,]\d+)?(?:e\+?\d\d?)?)"
    r"[ \t,;]*(?P<late>k?hz|k?s/s|k\b)?",
    re.IGNORECASE | re.MULTILINE,
)
_CHUNK_CHARACTERS = 1 << 18
_MOST_DAMAGED = 0.1  # of the lines
_HALF_DAY, _HOUR = 43_200, 3600  # seconds; half a day suits a clock of 12 hours and one of 24


def as_text(content: bytes) -> str | None:
    """Decode `content`, which may be only the start of a file. Return None if it is binary."""
    text = content.decode(evident_encoding(content) or "utf-8-sig", errors="replace")
    return None if _CONTROL.search(text, 0, 4096) else text


def stream_columns(path: Path, reading: Reading) -> Stream:
    """Read the heart sound in the text file at `path`."""
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise AudioError(f"is over the limit of {MAX_TABLE_BYTES // 10**6} MB for text; save it as WAV or .npy")
    text = in_columns(tidied(as_text(path.read_bytes()) or ""))
    layout = layout_of(text)
    preamble, body = divide(text, layout)
    del text
    if (lines := body.count("\n")) > MIN_RATE * MAX_SECONDS:  # the opening gives the rate, and so the length
        opening = body[: body.find("\n", 8 * _CHUNK_CHARACTERS)]
        check_length(lines - body.count("\n\n"), _stream(preamble, opening, layout, reading).rate)
    return _stream(preamble, body, layout, reading)


def _stream(preamble: list[str], body: str, layout: Layout, reading: Reading) -> Stream:
    warnings: list[str] = []
    table = cache(partial(_parse, body, layout, len(preamble), warnings))
    names, length = column_names(preamble, layout), body.count("\n") + 1 - body.count("\n\n")
    unusable = dict.fromkeys(names, "holds more than numbers, such as units, so remove those")
    series = {
        index: Series(names[index], length, partial(lambda column: table()[:, column], column))
        for column, index in enumerate(layout.numeric)
    }
    rates = _stated_rates("\n".join(preamble))
    if len(series) > 1:
        steady = {index: each for index, each in series.items() if _is_steady(each.read())}
        rates |= {each.name: float(each.read()[0]) for each in steady.values() if is_rate_name(each.name)}
        unusable |= {each.name: "never changes" for each in steady.values()}
        series = {index: each for index, each in series.items() if index not in steady or len(steady) == len(series)}
    stream = stream_series(series, rates, reading, unusable, lambda: _times_of_day(body, layout, len(table())))
    stream.warnings += warnings
    return stream


def _times_of_day(body: str, layout: Layout, rows: int) -> np.ndarray | None:
    """The first time of day in each of the `rows` of `body`, in seconds, or NaN. None unless most lines have one."""
    if ":" not in body:
        return None
    mark = "[.:]" if layout.separator == "," else "[.:,]"
    time = re.compile(rf"(?<![\d:])(?:(\d\d?):)?(\d\d?):(\d\d)(?:{mark}(\d+))?")
    seconds, has_hours = [], False
    for line in filterfalse(says_nothing, body.split("\n")):
        if found := time.search(line):
            hours, minutes, whole, fraction = found.groups("0")
            seconds.append(_HOUR * int(hours) + 60 * int(minutes) + float(f"{whole}.{fraction}"))
            has_hours |= found[1] is not None
        else:
            seconds.append(np.nan)
    times = np.array(seconds)
    known = np.isfinite(times)
    if 2 * known.sum() <= len(times) or len(times) < rows:
        return None
    times[known] = np.unwrap(times[known], period=_HALF_DAY if has_hours else _HOUR)  # past midnight
    return times[:rows]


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


def _parse(body: str, layout: Layout, lines_before: int, warnings: list[str]) -> np.ndarray:
    """Parse `body` into (rows, numeric columns). A damaged line becomes a row of NaN, which keeps the timing."""
    parts, start, damaged = [], 0, []
    while start < len(body):
        end = body.find("\n", start + _CHUNK_CHARACTERS) % (len(body) + 1)
        lines = layout.with_points(body[start:end]).split("\n")
        try:
            rows = np.loadtxt(lines, comments=None, delimiter=layout.separator, usecols=layout.numeric, ndmin=2)
        except ValueError:
            numbered = [(n, line) for n, line in enumerate(lines, 1) if not says_nothing(line)]
            rows = np.array([layout.numbers(line) for _, line in numbered]).reshape(-1, len(layout.numeric))
            damaged += [lines_before + numbered[row][0] for row in np.flatnonzero(np.isnan(rows).any(axis=1))]
        parts.append(rows)
        start, lines_before = end + 1, lines_before + len(lines)
    table = np.concatenate(parts)
    footer = int(np.argmin(np.isnan(table[::-1]).all(axis=1)))
    damaged = damaged[: max(0, len(damaged) - footer)]
    if len(damaged) > _MOST_DAMAGED * len(table):
        raise AudioError(f"{len(damaged)} of its lines are not numbers like the others, from line {damaged[0]} on")
    if damaged:
        warnings.append(f"{len(damaged)} line(s) lack a number; the first is line {damaged[0]}")
    return table[: len(table) - footer]


def _is_steady(values: np.ndarray) -> bool:
    return bool(np.fmin.reduce(values) == np.fmax.reduce(values))
