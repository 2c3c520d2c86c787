"""Join the parts of a file that holds several recordings, even if their rates or channels differ."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np
import soxr

from heartnet.audio.stream import check_rate

Piece = tuple[float, np.ndarray]  # a sample rate, and a (frame, channel) block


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
