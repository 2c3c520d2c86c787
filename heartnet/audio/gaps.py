"""Keep every sample where its file says that it lies in time, across gaps and changes of rate.

A gap is filled with a straight line, which is silent.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np
import soxr

from heartnet.audio.filtering import RATE
from heartnet.audio.stream import Gap, Stream, check_length, check_rate
from heartnet.core.errors import AudioError

_SHORTEST_GAP = 0.015  # seconds, unless the stamps lie closer than that; a lost packet of Opus is 0.02
_EDGE_SECONDS = 0.15  # encoders stamp their first and last frames no better than this
_CATCH_UP_SECONDS = 5
LONG_GAP_SECONDS = 0.1  # may hide a heart sound
Piece = tuple[float, np.ndarray]  # a sample rate, and a (frame, channel) block


def find_gaps(read: np.ndarray, stamps: np.ndarray) -> list[Gap]:
    """Find what is missing from a sound, given the file's time `stamps` for the points `read` seconds into it.

    A gap is a jump of the stamps that lasts. Those of a busy computer also run late, but then catch up.
    """
    if len(read) < 2:
        return []
    lag, spacing = stamps - read, float(np.median(np.diff(read)))
    at_edge = np.minimum(read, read[-1] - read)[1:] < _EDGE_SECONDS
    least = np.where(at_edge, _EDGE_SECONDS, min(_SHORTEST_GAP, 0.75 * spacing))
    if not np.any(np.diff(lag) > least):
        return []
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    reach = int(_CATCH_UP_SECONDS / max(spacing, 1e-6) / 2)
    before = maximum_filter1d(lag, 2 * reach + 1, mode="nearest", origin=reach)[:-1]
    after = minimum_filter1d(lag, 2 * reach + 1, mode="nearest", origin=-reach)[1:]
    return [(read[i + 1], after[i] - lag[i]) for i in np.flatnonzero(after - before > least)]


def with_gaps(samples: np.ndarray, gaps: list[Gap]) -> np.ndarray:
    """Open the `gaps`, as runs of NaN, in 2 kHz `samples` that were read end to end."""
    places, lengths = RATE * np.array(gaps).T
    check_length(len(samples) + lengths.sum(), RATE, ", counting its gaps; save its parts as separate files")
    counts = np.diff(np.rint(np.cumsum(lengths)), prepend=0).astype(int)
    return np.insert(samples, np.rint(places).astype(int).clip(max=len(samples)).repeat(counts), np.nan)


def bridged(values: np.ndarray) -> np.ndarray:
    """Interpolate `values` linearly across each run of NaN. Return zeros if all are NaN."""
    missing = np.isnan(values)
    if missing.all():
        return np.zeros(len(values))
    if not missing.any():
        return values
    known = np.flatnonzero(~missing)
    return np.interp(np.arange(len(values)), known, values[known])


def without_nan(stream: Stream) -> Stream:
    """Wrap `stream` so that a long run of NaN becomes one of its gaps, and a short one is interpolated."""

    def blocks() -> Iterator[np.ndarray]:
        last = np.full((1, stream.channels), np.nan)
        filled = total = 0
        for block in stream.blocks:
            if (missing := np.isnan(block)).any():
                runs = np.flatnonzero(np.diff(missing.all(axis=1), prepend=False, append=False)).reshape(-1, 2)
                kept = np.ones(len(block), bool)
                for start, end in runs[np.diff(runs)[:, 0] >= LONG_GAP_SECONDS * stream.rate]:
                    stream.gaps.append(((total + kept[:start].sum()) / stream.rate, (end - start) / stream.rate))
                    kept[start:end] = False
                filled += int(missing[kept].any(axis=1).sum())
                block = np.column_stack([bridged(column) for column in np.vstack([last, block[kept]]).T])[1:]
            if len(block):
                last, total = block[-1:], total + len(block)
                yield block
        if filled == total and (filled or stream.gaps):
            raise AudioError("all its samples are marked as missing")
        stream.warnings += [f"has gaps: {filled} missing sample(s) are interpolated"] * bool(filled)

    return replace(stream, blocks=blocks())


def at_one_rate(pieces: Iterable[Piece], rate: float, channels: int) -> Iterator[np.ndarray]:
    """Yield the blocks of `pieces`, each converted if necessary to this `rate` and number of `channels`."""
    for own_rate, run in groupby(pieces, itemgetter(0)):
        blocks = (_with_channels(block, channels) for _, block in run)
        yield from blocks if own_rate == rate else filter(len, _resampled(blocks, own_rate, rate, channels))


def _with_channels(block: np.ndarray, channels: int) -> np.ndarray:
    return block if block.shape[1] == channels else np.repeat(block.mean(axis=1, keepdims=True), channels, axis=1)


def _resampled(blocks: Iterable[np.ndarray], old: float, new: float, channels: int) -> Iterator[np.ndarray]:
    check_rate(old)
    resampler = soxr.ResampleStream(old, new, channels, "float64")
    for block in blocks:
        yield resampler.resample_chunk(np.ascontiguousarray(block, float))
    yield resampler.resample_chunk(np.zeros((0, channels)), last=True)
