"""One function over many recordings, on every core when that pays."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from heartnet.core.terminal import track

# A worker takes seconds to start, which is what this many recordings cost.
_WORTH_A_WORKER = 300
_SMALLEST_CHUNK, _LARGEST_CHUNK = 16, 128

T = TypeVar("T")
R = TypeVar("R")


def core_count() -> int:
    """The cores this process may use: its share, where a launcher has set one."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(available, int(share)) if share.isdecimal() and int(share) > 0 else available


def map_in_order(function: Callable[[T], R], items: Sequence[T], title: str, workers: int | None = None) -> Iterator[R]:
    """`function` of each of `items`, in `workers` processes or as many as pay. `title` is the progress bar's."""
    workers = workers or min(core_count(), len(items) // _WORTH_A_WORKER)
    if workers <= 1:
        return track(map(function, items), title, len(items))
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=10):
        pool = Parallel(workers, return_as="generator", max_nbytes=None)
        results = pool(delayed(_map_chunk)(function, chunk) for chunk in _chunks(items, workers))
    return track((result for chunk in results for result in chunk), title, len(items))


def _chunks(items: Sequence[T], workers: int) -> Iterator[Sequence[T]]:
    """Large at first, as a model is sent along with each. The last are small, so that the workers end together."""
    start = 0
    while start < len(items):
        size = min(max((len(items) - start) // (4 * workers), _SMALLEST_CHUNK), _LARGEST_CHUNK)
        yield items[start : start + size]
        start += size


def _map_chunk(function: Callable[[T], R], chunk: Sequence[T]) -> list[R]:
    return [function(item) for item in chunk]
