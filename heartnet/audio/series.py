"""Turn a file's columns of numbers into a recording: find which column is the sound, and its sample rate."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from heartnet.audio.clock import at_even_steps, counts_up, gaps_at_known_rate, time_unit
from heartnet.audio.gaps import without_nan
from heartnet.audio.signals import HEART_SOUND, NO_SOUND, choose_signals, likeness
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
    unusable: Mapping[str, str],
    times_of_day: Callable[[], np.ndarray | None] = lambda: None,
) -> Stream:
    """Read the heart sound among `series`, keyed by column. `rates` are the rates that the file states, by name.

    `unusable` is as in `choose_signals`. `times_of_day` give the rate only if nothing else does, since they often tell
    when a sample reached the computer and not when it was taken.
    """
    if rates:  # before any series is read
        check_rate(max(rates.values()))
        _, length = max((likeness(each.name), each.length) for each in series.values())
        check_length(length if reading.channel is None else min(e.length for e in series.values()), max(rates.values()))
    counting = [index for index, each in series.items() if len(series) > 1 and _is_clock(each)]
    names = {index: each.name for index, each in series.items() if index not in counting}
    if not names:
        raise AudioError("all its columns count upwards, so none is a sound")
    no_signals = [*(series[index].name for index in counting), *filter(is_rate_name, unusable)]
    indices = choose_signals(names, reading.channel, {k: v for k, v in unusable.items() if k not in no_signals})
    chosen = [series[index] for index in indices]
    # Each signal may have a time column of its own before it.
    counting.sort(key=lambda index: (index > indices[0], sum(index < other < indices[0] for other in names)))
    counters = [series[index] for index in counting if series[index].length == chosen[0].length]
    clock = next(((each.read(), unit) for each in counters if (unit := time_unit(each.name, each.read()))), None)
    stated = _stated_rate(rates, chosen[0].name, reading)
    rate, warnings, gaps = stated or reading.rate, list[str](), []
    if not (rate or clock) and (seconds := times_of_day()) is not None:
        clock = seconds, 1.0
    if clock:
        rate, samples = at_even_steps([each.read() for each in chosen], *clock, warnings)
        if stated and abs(stated / rate - 1) > _SAME_RATE:
            warnings.append(f"it states {stated:g} Hz, but its time column gives {rate:g} Hz, which is used")
    elif rate:
        check_rate(rate)
        check_length(chosen[0].length, rate)
        samples = [each.read() for each in chosen]
        stamps = [each for each in (*(each.read() for each in counters), times_of_day()) if each is not None]
        gaps = next(filter(None, (gaps_at_known_rate(each, rate) for each in stamps)), [])
    else:
        raise no_rate("it states no sample rate" + ", and its rising column names no unit, such as ms" * bool(counting))
    blocks, numbers = centred_blocks(samples), [index + 1 for index in indices]
    return without_nan(Stream(rate, len(samples), blocks, warnings=warnings, numbers=numbers, gaps=gaps))


def _is_clock(series: Series) -> bool:
    return (likeness(series.name) in (0, 1) or "time" in series.name.lower()) and counts_up(series.read())


def _qualifier(name: str) -> str | None:
    """Return the rest of a sample rate's `name`, such as `pcg` in `fs_pcg`, or None if it names no sample rate."""
    match = _RATE_NAME.fullmatch(fold(name.rpartition(".")[2]))
    qualifier = match[1] + match[2] if match else None
    if qualifier and not (HEART_SOUND.fullmatch(qualifier) or qualifier in ("audio", "mic", "sound", "signal")):
        return None
    return qualifier


def _stated_rate(rates: Mapping[str, float], signal: str, reading: Reading) -> float | None:
    """Return the rate whose name best matches that of `signal`. A file may state one for each signal or struct."""
    fitting = [name for name in rates if NO_SOUND.search(signal) or not NO_SOUND.search(name)]
    structs = {name: name[: name.rfind(".") + 1] for name in fitting}
    nearness = {name: (bool(_qualifier(name)), signal.startswith(at) and 1 + len(at)) for name, at in structs.items()}
    nearest = {rates[name] for name in nearness if nearness[name] == max(nearness.values())}
    if len(nearest) > 1 and reading.rate is None:
        raise no_rate(f"it states several rates ({', '.join(f'{rate:g}' for rate in sorted(nearest))})")
    return nearest.pop() if len(nearest) == 1 else None


def centred_blocks(samples: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield blocks centred on zero. Raw ADC counts lie far from zero, where any repeat would look like clipping."""
    middles = np.nan_to_num([float(np.fmin.reduce(each)) / 2 + float(np.fmax.reduce(each)) / 2 for each in samples])
    for start in range(0, len(samples[0]), BLOCK_FRAMES):
        yield np.column_stack([each[start : start + BLOCK_FRAMES] for each in samples]).astype(np.float64) - middles
