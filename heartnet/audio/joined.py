"""Files that hold several recordings end to end: where each begins, and how they are read as one."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice, pairwise
from operator import itemgetter

import numpy as np
import soxr

from heartnet.audio.containers import FilePart, id3_bytes
from heartnet.audio.stream import check_rate
from heartnet.core.errors import AudioError

# How a file of each kind begins. Each pattern is long enough not to occur by chance in compressed sound.
_OPENINGS = {
    kind: re.compile(pattern, re.DOTALL)
    for kind, pattern in {
        "wav": rb"RIFF....WAVE",
        "aiff": rb"FORM....AIF[FC]",
        "flac": rb"fLaC[\0\x80]\0\0\x22",
        "ogg": rb"OggS\0\x02\0{8}",
        "matroska": rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81\x01",
        "mp4": rb"ftyp(?<=\0\0\0.ftyp)[ -~]{4}",
        "id3": rb"ID3[\x02-\x04]\0[\0\x20\x40\x80\xc0\x10]\0[\0-\x7f]{3}(?:[A-Z0-9]{3}|\0\0\0)",
    }.items()
}
_MP4_SIZE_BYTES = 4  # come before its pattern
_CHUNK_BYTES, _LONGEST_OPENING = 1 << 20, 32
_MOST_PARTS = 10_000
_LEAST_SOUND_BYTES = 200
Piece = tuple[float, np.ndarray]  # a sample rate, and a (frame, channel) block


def recordings_in(whole: FilePart) -> list[FilePart]:
    """Split a `whole` file into the files that were joined to make it. Nearly always, that is the file itself."""
    head = whole.read_at(0, _LONGEST_OPENING)
    kind = next((kind for kind, opening in _OPENINGS.items() if opening.match(head, _lead(kind))), None)
    if kind is None or (kind == "wav" and int.from_bytes(head[4:8], "little") + 8 == whole.size):
        return [whole]
    found = [offset - _lead(kind) for offset in islice(_offsets(whole, _OPENINGS[kind]), _MOST_PARTS + 1)]
    if len(found) > _MOST_PARTS:
        raise AudioError(f"is made of more files than the limit of {_MOST_PARTS}")
    starts, end = [0], whole.size
    if len(found) > 1 and not _holds_sound(whole.between(found[-1], end), kind):
        end = found.pop()
    starts += [start for previous, start in pairwise(found) if _holds_sound(whole.between(previous, start), kind)]
    return [whole.between(*span) for span in pairwise([*starts, end])]


def _lead(kind: str) -> int:
    return _MP4_SIZE_BYTES if kind == "mp4" else 0


def _offsets(whole: FilePart, opening: re.Pattern[bytes]) -> Iterator[int]:
    for start in range(0, whole.size, _CHUNK_BYTES):
        before = min(start, _MP4_SIZE_BYTES)
        chunk = whole.read_at(start - before, before + _CHUNK_BYTES + _LONGEST_OPENING)
        offsets = (start - before + match.start() for match in opening.finditer(chunk, before))
        yield from (offset for offset in offsets if offset < start + _CHUNK_BYTES)


def _holds_sound(part: FilePart, kind: str) -> bool:
    """An MP3 may have several tags in a row, or one at its end. Each track of an Ogg file has an opening page."""
    return part.size - (id3_bytes(part.read_at(0, 10)) if kind == "id3" else 0) > _LEAST_SOUND_BYTES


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
