"""Derive the sample rate from a time column, and find the samples that are missing or unevenly spaced."""

import re
from dataclasses import dataclass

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
_COUNTER = r"index|idx|samples?|n|i|no|nr|num\w*|count\w*|n?seq\w*|frames?|rows?|id|ticks?|points?"
_TIME = r"t|time\w*"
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
    stamps = np.asarray(stamps, float)
    known = np.flatnonzero(np.isfinite(stamps))
    stamps = stamps[known]
    if (period := np.ptp(stamps) + 1) in (2**8, 2**16):  # a counter of one or two bytes starts again
        stamps = np.unwrap(stamps, period=period)
    steps = np.diff(stamps)
    step = 1 if np.median(steps) == 1 else _usual_step(stamps)
    rising = step > 0 and np.count_nonzero(steps > 0) > 2 * np.count_nonzero(steps < 0)
    return find_gaps(known / rate, (stamps - stamps[0]) / step / rate) if rising else []


@dataclass
class Clock:
    """A time column: `values` in units of `unit` seconds."""

    values: np.ndarray
    unit: float

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "Clock | None":
        """Interpret a column of rising `values` with this `name`. Return None if it does not give the time."""
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())

        def says(pattern: str) -> bool:
            return any(re.fullmatch(pattern, word) for word in words)

        for pattern, unit in _UNITS.items():
            if says(pattern):
                return cls(values, unit)
        step, opening = _usual_step(values), np.diff(np.asarray(values[:_LOOKED_AT], float))
        by_ones = np.nanmedian(opening) == 1 and not np.any(opening == 0)
        if says(_COUNTER) or (by_ones and not says(_TIME)):
            return None
        # The allowed rates span less than a factor of 1,000, so a step fits one unit at most.
        if 1 / MAX_RATE <= step <= 1 / MIN_RATE:
            return cls(values, 1.0)
        if _SHORTEST_MILLISECONDS <= step <= 1000 / MIN_RATE and step != round(step):  # whole steps may count samples
            return cls(values, 1e-3)
        return None

    @property
    def rough_rate(self) -> float:
        step = _usual_step(self.values) * self.unit
        return 1 / step if step > 0 else 0.0

    def resample(self, samples: list[np.ndarray], warnings: list[str]) -> tuple[float, list[np.ndarray]]:
        """Return the sample rate, and the columns of `samples` at even steps. Samples within a gap are NaN."""
        check_rate(round(self.rough_rate, 2))
        check_length(len(self.values), self.rough_rate)
        times = self._seconds()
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

    def _seconds(self) -> np.ndarray:
        stamps = bridged(np.asarray(self.values, float))
        steps = np.diff(stamps)
        if not np.all(np.isfinite(steps) & (steps >= 0)):
            wrong = int(np.argmin(np.isfinite(steps) & (steps >= 0))) + 2
            raise no_rate(f"its time column runs backwards at sample {wrong}. Mend that, or remove the column")
        # A coarse clock gives several samples one stamp.
        ticks = np.flatnonzero(np.r_[True, steps > 0])
        spread = np.interp(np.arange(len(stamps)), ticks, stamps[ticks] - stamps[0])
        step = _usual_step(stamps)
        spread[ticks[-1] :] += np.arange(len(stamps) - ticks[-1]) * step
        counts, room = np.diff(ticks), np.diff(stamps[ticks])
        paused = np.flatnonzero((counts > 1) & (room > 1.5 * np.median(room) + _GAP_SECONDS / self.unit))
        for tick in paused:  # its samples end before the pause, and are not stretched across it
            spread[ticks[tick] : ticks[tick + 1]] = spread[ticks[tick]] + np.arange(counts[tick]) * min(
                step, room[tick] / counts[tick]
            )
        for tick in np.setdiff1d([0, *paused + 1], paused):  # the recording began, or went on, within a tick
            if tick + 1 < len(counts) and counts[tick] < counts[tick + 1] and counts[tick] * step <= room[tick]:
                spread[ticks[tick] : ticks[tick + 1]] = spread[ticks[tick + 1]] + np.arange(-counts[tick], 0) * step
        return (spread - spread[0]) * self.unit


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
