"""Derive the sample rate from a time column, and find the samples that are missing or unevenly spaced."""

import re

import numpy as np

from heartnet.audio.gaps import bridged, find_gaps
from heartnet.audio.stream import MAX_RATE, MIN_RATE, Gap, check_length, check_rate, no_rate

_UNITS = {
    r"ms|msecs?|millis\w*": 1e-3,
    r"[uµμ]s|[uµμ]secs?|micros\w*": 1e-6,
    r"ns|nanos\w*": 1e-9,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
}
_COUNTER = re.compile(r"\b(index|idx|samples?|n|i|no|nr|num\w*|count\w*|n?seq\w*|frames?|rows?|id|ticks?|points?)\b")
_TIME = re.compile(r"\bt\b|\btime")
_LOOKED_AT = 100_000
_COARSE = 250  # samples to a tick, as in a clock of whole seconds
_SHORTEST_MILLISECONDS = 0.0205  # 48 kHz; a shorter step could as well be the seconds of a slow logger
_GAP_SECONDS, _EVEN_WITHIN_SECONDS = 0.05, 0.03


def counts_up(values: np.ndarray) -> bool:
    """Whether `values` mostly rise, as a time column or a counter does. A sound falls as often as it rises."""
    steps = np.diff(np.asarray(values[:_LOOKED_AT], float))
    return bool(np.count_nonzero(steps > 0) > 10 * (1 + np.count_nonzero(steps < 0)))


def gaps_at_known_rate(stamps: np.ndarray, rate: float) -> list[Gap]:
    """The gaps in a sound of this `rate`, by `stamps` in any unit: a count of samples or packets, or times of day."""
    known = np.flatnonzero(np.isfinite(stamps))
    stamps = np.asarray(stamps, float)[known]
    if (period := np.ptp(stamps) + 1) in (2**8, 2**16):  # a counter of one or two bytes starts again
        stamps = np.unwrap(stamps, period=period)
    steps = np.diff(stamps)
    step = 1 if np.median(steps) == 1 else _usual_step(stamps)
    rising = step > 0 and np.count_nonzero(steps > 0) > 2 * np.count_nonzero(steps < 0)
    return find_gaps(known / rate, (stamps - stamps[0]) / step / rate) if rising else []


def time_unit(name: str, values: np.ndarray) -> float | None:
    """The seconds in one unit of a column of rising `values` with this `name`. None if it may not give the time."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    for pattern, unit in _UNITS.items():
        if re.search(rf"\b({pattern})\b", words):
            return unit
    step, opening = _usual_step(values), np.diff(np.asarray(values[:_LOOKED_AT], float))
    by_ones = np.nanmedian(opening) == 1 and not np.any(opening == 0)
    if _COUNTER.search(words) or (by_ones and not _TIME.search(words)):
        return None
    # The allowed rates span less than a factor of 1,000, so a step fits one unit at most. A whole step may be a count.
    if 1 / MAX_RATE <= step <= 1 / MIN_RATE:
        return 1.0
    return 1e-3 if _SHORTEST_MILLISECONDS <= step <= 1000 / MIN_RATE and step != round(step) else None


def at_even_steps(
    samples: list[np.ndarray], stamps: np.ndarray, unit: float, warnings: list[str]
) -> tuple[float, list[np.ndarray]]:
    """Return the rate, and the columns of `samples` at even steps, by their time `stamps`. A gap is filled with NaN."""
    rough_rate = 1 / step if (step := _usual_step(stamps) * unit) > 0 else 0.0
    check_rate(round(rough_rate, 2))
    check_length(len(stamps), rough_rate)
    times = _spread(bridged(np.asarray(stamps, float)), _GAP_SECONDS / unit) * unit
    count, steps = len(times), np.diff(times)
    if np.abs(times - np.linspace(0, times[-1], count)).max() <= _EVEN_WITHIN_SECONDS:
        return _rounded((count - 1) / times[-1]), samples
    gaps = steps > _GAP_SECONDS
    rate = _rounded(1 / steps[~gaps].mean()) if not gaps.all() else 0.0
    check_rate(rate)
    check_length(times[-1] * rate, rate)
    grid = np.arange(int(times[-1] * rate)) / rate
    in_gap = gaps[np.searchsorted(times, grid, "right").clip(max=count - 1) - 1]
    if not gaps.any():
        warnings.append(f"its time column is uneven, so it was resampled to {rate:g} Hz")
    return rate, [np.where(in_gap, np.nan, np.interp(grid, times, column)) for column in samples]


def _spread(stamps: np.ndarray, shortest_pause: float) -> np.ndarray:
    """Each sample's own time, from 0. A coarse clock gives all the samples of a tick one of the `stamps`."""
    steps, step = np.diff(stamps), _usual_step(stamps)
    if len(wrong := np.flatnonzero(~(np.isfinite(steps) & (steps >= 0)))):
        raise no_rate(f"its time column runs backwards at sample {wrong[0] + 2}. Mend that, or remove the column")
    ticks = np.flatnonzero(np.r_[True, steps > 0])
    spread = np.interp(np.arange(len(stamps)), ticks, stamps[ticks] - stamps[0])
    spread[ticks[-1] :] += np.arange(len(stamps) - ticks[-1]) * step
    counts, room = np.diff(ticks), np.diff(stamps[ticks])
    paused = np.flatnonzero((counts > 1) & (room > np.maximum(1.5 * np.median(room), counts * step) + shortest_pause))
    for tick in paused:  # its samples end before the pause, and are not stretched across it
        spread[ticks[tick] : ticks[tick + 1]] = spread[ticks[tick]] + np.arange(counts[tick]) * step
    for tick in np.setdiff1d([0, *paused + 1], paused):  # the recording began, or went on, within a tick
        if tick + 1 < len(counts) and counts[tick] < counts[tick + 1] and counts[tick] * step <= room[tick]:
            spread[ticks[tick] : ticks[tick + 1]] = spread[ticks[tick + 1]] + np.arange(-counts[tick], 0) * step
    return spread - spread[0]


def _usual_step(values: np.ndarray) -> float:
    """The median step of `values`, measured over long strides, since a coarse clock repeats its time stamps."""
    opening = np.asarray(values[:_LOOKED_AT], float)
    ticks = np.flatnonzero(np.diff(opening) > 0) + 1
    if 2 <= len(ticks) <= len(opening) / _COARSE:  # a stride may hold no tick at all
        return float(np.median(np.diff(opening[ticks]) / np.diff(ticks)))
    stride = max(1, len(values) // 20)
    return float(np.median(np.diff(bridged(np.asarray(values[::stride], float))))) / stride


def _rounded(rate: float) -> float:
    return float(round(rate) if abs(rate - round(rate)) < 2e-4 * rate else rate)
