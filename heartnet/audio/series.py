"""Turn a file's columns of numbers into a recording: find which column is the sound, and its sample rate."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from heartnet.audio.clock import Clock, counts_up
from heartnet.audio.gaps import without_gaps
from heartnet.audio.signals import HEART_SOUND, NO_SOUND, choose_signals
from heartnet.audio.stream import BLOCK_FRAMES, MIN_RATE, Reading, Stream, check_length, check_rate, no_rate
from heartnet.core.errors import AudioError
from heartnet.core.text import fold

FEWEST_SAMPLES = MIN_RATE // 4
MOST_COLUMNS = 64
_RATE_NAME = re.compile(r"(.*?)(?:sampl(?:e|ing)(?:rate|freq(?:uency)?)|sfreq|fsamp(?:le)?|s?rate|fs|sr)(?:hz)?(.*)")
_SAME_RATE = 0.02


@dataclass
class Series:
    """A column with a `name`, which may be empty. `read` gives its values, about `length` of them."""

    name: str
    length: int
    read: Callable[[], np.ndarray]


def columns_of(name: str, shape: Sequence[int], read: Callable[[], np.ndarray]) -> list[Series]:
    """Split an array with this `name` and `shape` into series along its longer side; none if it is not a signal."""
    sides = sorted(side for side in shape if side != 1)
    if not 1 <= len(sides) <= 2 or sides[-1] < FEWEST_SAMPLES:
        return []
    width = sides[0] if len(sides) == 2 else 1

    def column(index: int) -> np.ndarray:
        table = np.atleast_2d(read().squeeze())
        return table[index] if len(table) == width else table[:, index]

    return [Series(name, sides[-1], partial(column, index)) for index in range(width if width <= MOST_COLUMNS else 0)]


def is_rate_name(name: str) -> bool:
    """Whether a value with this `name`, such as `fs` or `info.pcg_rate`, may be a sample rate."""
    return _qualifier(name) is not None


def stream_series(
    series: Mapping[int, Series],
    rates: Mapping[str, float],
    reading: Reading,
    times_of_day: Callable[[], Clock | None] = lambda: None,
) -> Stream:
    """Read the heart sound among `series`, keyed by column. `rates` are the rates that the file states, by name.

    `times_of_day` come last, since they often tell when a sample reached the computer and not when it was taken.
    """
    if rates:
        check_rate(max(rates.values()))
        check_length(min(each.length for each in series.values()), max(rates.values()))
    counting = [index for index, each in series.items() if len(series) > 1 and _is_clock(each)]
    names = {index: each.name for index, each in series.items() if index not in counting}
    if not names:
        raise AudioError("all its columns count upwards, so none is a sound")
    warnings: list[str] = []
    indices = choose_signals(names, reading.channel, warnings)
    chosen = [series[index] for index in indices]
    length = chosen[0].length
    clocks = [Clock.of(series[i].name, series[i].read()) for i in counting if series[i].length == length]
    clock = max(filter(None, clocks), key=lambda each: each.certain, default=None)
    stated = _stated_rate(rates, chosen[0].name, reading)
    rate = stated or reading.rate
    if not (rate or clock):
        clock = times_of_day()
    if clock and (clock.certain or not rate):
        rate, samples = clock.resample([each.read() for each in chosen], warnings)
        if stated and abs(stated / rate - 1) > _SAME_RATE:
            warnings.append(f"it states {stated:g} Hz, but its time column gives {rate:g} Hz, which is used")
        if not clock.certain:
            warnings.append(f"its time column names no unit; taken as milliseconds, it gives {rate:g} Hz")
    elif rate:
        check_rate(rate)
        check_length(length, rate)
        samples = [each.read() for each in chosen]
    else:
        raise no_rate("it states no sample rate" + ", and its rising column does not tell the time" * bool(counting))
    numbers = [index + 1 for index in indices]
    return without_gaps(Stream(rate, len(samples), centred_blocks(samples), warnings=warnings, numbers=numbers))


def _is_clock(series: Series) -> bool:
    known_signal = HEART_SOUND.search(series.name) or NO_SOUND.search(series.name)
    return counts_up(series.read()) if not known_signal or "time" in series.name.lower() else False


def _qualifier(name: str) -> str | None:
    """Return the rest of a sample rate's `name`, such as `pcg` in `fs_pcg`, or None if it names no sample rate."""
    match = _RATE_NAME.fullmatch(fold(name.rpartition(".")[2]))
    qualifier = match[1] + match[2] if match else None
    if qualifier and not (HEART_SOUND.fullmatch(qualifier) or qualifier in ("audio", "mic", "sound", "signal")):
        return None
    return qualifier


def _stated_rate(rates: Mapping[str, float], signal: str, reading: Reading) -> float | None:
    """Return the rate whose name best matches the name of `signal`. A file may state a rate for each signal."""
    nearness = {
        name: (bool(_qualifier(name)), name.rpartition(".")[0] == signal.rpartition(".")[0])
        for name in rates
        if bool(NO_SOUND.search(name)) <= bool(NO_SOUND.search(signal))
    }
    nearest = {rates[name] for name in nearness if nearness[name] == max(nearness.values())}
    if len(nearest) > 1 and reading.rate is None:
        raise no_rate(f"it states several rates ({', '.join(f'{rate:g}' for rate in sorted(nearest))})")
    return nearest.pop() if len(nearest) == 1 else None


def centred_blocks(samples: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield blocks centred on zero. Raw ADC counts lie far from zero, where any repeat would look like clipping."""
    middles = np.nan_to_num([float(np.fmin.reduce(each)) / 2 + float(np.fmax.reduce(each)) / 2 for each in samples])
    for start in range(0, len(samples[0]), BLOCK_FRAMES):
        yield np.column_stack([each[start : start + BLOCK_FRAMES] for each in samples]).astype(np.float64) - middles
