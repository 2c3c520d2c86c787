"""Read a logger's times of day, such as `10:15:03.250` or the end of an ISO 8601 timestamp, as seconds."""

import re
from collections.abc import Iterable

import numpy as np

_HALF_DAY, _HOUR = 43_200, 3600  # seconds; half a day suits a clock of 12 hours and one of 24


def seconds_of(lines: Iterable[str], decimal_comma: bool) -> np.ndarray | None:
    """The first time of day in each of the `lines`, in seconds, or NaN. None unless most lines have one."""
    mark = "[.:,]" if decimal_comma else "[.:]"
    time = re.compile(rf"(?<![\d:])(?:(\d\d?):)?(\d\d?):(\d\d)(?:{mark}(\d+))?")
    seconds, has_hours = [], False
    for line in lines:
        if found := time.search(line):
            hours, minutes, whole, fraction = found.groups("0")
            seconds.append(_HOUR * int(hours) + 60 * int(minutes) + float(f"{whole}.{fraction}"))
            has_hours |= found[1] is not None
        else:
            seconds.append(np.nan)
    times = np.array(seconds)
    known = np.isfinite(times)
    if 2 * known.sum() <= len(times):
        return None
    times[known] = np.unwrap(times[known], period=_HALF_DAY if has_hours else _HOUR)  # past midnight
    return times
