"""Find what decoders silently ignore in audio containers: wrong sizes, missing ends, and files joined end to end."""

import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import BinaryIO

from heartnet.audio.stream import check_length
from heartnet.core.errors import AudioError

# What recorders write when they stream and cannot go back to fill in the size.
_UNKNOWN_SIZES = {0xFFFFFFFF, 0x7FFFFFFF, 0x80000000, 0x7FFFF000}
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9 _]{3}")
_MAX_CHUNKS = 1000
_MAX_OGG_PAGE = 65_307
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


@dataclass
class Inspection:
    """What is wrong with a container, and how to read past it."""

    patches: dict[int, bytes] = field(default_factory=dict)  # offset -> the bytes that should stand there
    claimed_frames: int | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class FilePart:
    """A view of `size` bytes of an open `file` from `start` on."""

    file: BinaryIO
    start: int
    size: int

    def between(self, start: int, end: int) -> "FilePart":
        return FilePart(self.file, self.start + start, end - start)

    def read_at(self, offset: int, count: int) -> bytes:
        if not 0 <= offset < self.size:
            return b""
        self.file.seek(self.start + offset)
        return self.file.read(min(count, self.size - offset))

    @contextmanager
    def as_file(self, patches: dict[int, bytes]) -> Iterator[Path]:
        """Yield a file that holds these bytes, with `patches` at their offsets: the original, or a temporary copy.

        A decoder must read a real file. If it called back into Python, Ctrl+C would pass for the end of the sound.
        """
        if not patches and self.size == Path(self.file.name).stat().st_size:
            yield Path(self.file.name)
            return
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            with Path(folder, "part").open("wb") as copy:
                copy.writelines(self.read_at(start, _CHUNK_BYTES) for start in range(0, self.size, _CHUNK_BYTES))
                for offset, patch in patches.items():
                    copy.seek(offset)
                    copy.write(patch)
            yield Path(copy.name)


def id3_bytes(head: bytes) -> int:
    """The length of the ID3 tag with which `head` begins, or 0."""
    return 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1])) if head.startswith(b"ID3") else 0


def is_mpeg_audio(part: FilePart) -> bool:
    """Whether `part` holds MP3 or its like: bare, after a tag, or within a WAV file."""
    head = part.read_at(0, 512)
    if head.startswith(b"RIFF"):
        return bool(re.search(rb"fmt .\0\0\0[\x50\x55]\0", head, re.DOTALL))
    return bool(re.match(rb"ID3|\xff[\xe0-\xff]", head))


def stated_mp3_frames(part: FilePart) -> int:
    """The number of frames that the first frame of the MP3 in `part` states, or 0 if it is an ordinary frame."""
    first = part.read_at(id3_bytes(part.read_at(0, 10)), 56)
    found = re.search(rb"(?:(?:Xing|Info)\0\0\0[\x01\x03\x05\x07\x0f]|VBRI.{10})(.{4})", first, re.DOTALL)
    return int.from_bytes(found[1], "big") if found else 0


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


def inspect_container(part: FilePart) -> Inspection:
    """Check the WAV, AIFF or Ogg file in `part`."""
    head = part.read_at(0, 12)
    if head[:4] == b"RIFF" and head[8:12] == b"WAVE":
        return _inspect_wav(part)
    if head[:4] == b"FORM" and int.from_bytes(head[4:8], "big") + 8 > part.size + 1:
        return Inspection(warnings=["truncated: the file is shorter than its header says"])
    if head[:4] == b"OggS" and not _ogg_is_complete(part):
        return Inspection(warnings=["truncated: the Ogg stream has no end"])
    return Inspection()


def _inspect_wav(part: FilePart) -> Inspection:
    position, rate, frame_bytes, size = 12, 0, 0, part.size
    for _ in range(_MAX_CHUNKS):
        header = part.read_at(position, 24)
        if len(header) < 8:
            break
        name, stated = struct.unpack_from("<4sI", header)
        if name == b"fmt " and len(header) == 24:
            rate, frame_bytes = struct.unpack_from("<I4xH", header, 12)
        if name == b"data" and frame_bytes:
            present = size - position - 8
            if stated > present and stated not in _UNKNOWN_SIZES:
                return Inspection(claimed_frames=stated // frame_bytes)
            if stated in _UNKNOWN_SIZES or _only_metadata_follows(part, position + 8 + stated):
                return Inspection()
            check_length(present / frame_bytes, max(rate, 1))  # before it is copied
            sizes = {4: size - 8, position + 4: present}
            return Inspection(
                patches={offset: struct.pack("<I", min(value, 0xFFFFFFFF)) for offset, value in sizes.items()},
                warnings=["the header understates the length; read to the end of the file"],
            )
        position += 8 + stated + stated % 2
    return Inspection()


def _only_metadata_follows(part: FilePart, position: int) -> bool:
    tail = part.read_at(position, 9).removeprefix(b"\0")  # chunks are padded to an even length
    if len(tail) < 8 or tail[:3] in (b"ID3", b"TAG"):
        return True
    return bool(_CHUNK_NAME.match(tail)) and int.from_bytes(tail[4:8], "little") <= part.size - position


def _ogg_is_complete(part: FilePart) -> bool:
    tail = part.read_at(max(0, part.size - _MAX_OGG_PAGE), _MAX_OGG_PAGE)
    page = tail[max(tail.rfind(b"OggS"), 0) :]
    if len(page) < 27:
        return False
    segments = page[26]
    ends_stream = bool(page[5] & 4)
    return ends_stream and len(page) >= 27 + segments + sum(page[27 : 27 + segments])
