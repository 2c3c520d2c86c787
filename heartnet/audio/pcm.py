"""Samples packed in a file without a header: raw PCM, and the signal files of WFDB."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heartnet.audio.signals import only
from heartnet.audio.stream import BLOCK_FRAMES, MAX_CHANNELS, Reading, Stream, no_rate
from heartnet.core.errors import AudioError, UsageError

_LAYOUT = re.compile(r"(?P<kind>[suf])(?P<bits>8|16|24|32|64)(?P<order>le|be)?(?::(?P<channels>[1-9]))?")
_HOW_TO_SAY = "name its layout with --pcm (data.pcm= in training), such as u8, s32le, f32le, or s16le:2 for stereo"


@dataclass(frozen=True)
class Packing:
    """How one sample is stored: its `kind` is s, u or f for signed, unsigned or float."""

    kind: str
    bits: int
    big_endian: bool = False

    def unpack(self, content: bytes) -> np.ndarray:
        """Decode the complete samples in `content`, scaled so that full scale is 1."""
        count, order = len(content) * 8 // self.bits, ">" if self.big_endian else "<"
        if self.kind == "f":
            return np.frombuffer(content, f"{order}f{self.bits // 8}", count).astype(np.float64)
        if self.bits in (12, 24):
            triples = np.frombuffer(content + bytes(-len(content) % 3), np.uint8).reshape(-1, 3).astype(np.int64)
            first, middle, last = triples.T[::-1] if self.big_endian else triples.T
            if self.bits == 24:
                unsigned = first | middle << 8 | last << 16
            else:
                unsigned = np.column_stack([first | (middle & 0x0F) << 8, last | (middle & 0xF0) << 4]).ravel()
        else:
            unsigned = np.frombuffer(content, f"{order}u{self.bits // 8}", count).astype(np.int64)
        half = 1 << self.bits - 1
        return ((unsigned[:count] ^ half if self.kind == "s" else unsigned[:count]) - half) / half

    def frames_in(self, path: Path, width: int, offset: int = 0) -> int:
        """Count the frames of `width` samples in the file at `path`, after its first `offset` bytes."""
        return max(0, path.stat().st_size - offset) * 8 // self.bits // width

    def blocks(self, path: Path, width: int, frames: int, offset: int = 0) -> Iterator[np.ndarray]:
        """Yield at most `frames` frames of the file at `path`, in blocks of shape (frames, `width`)."""
        frames_per_block = 2 * max(1, BLOCK_FRAMES // width)  # even, as 12 bits are packed in pairs
        with path.open("rb") as file:
            file.seek(offset)
            while frames > 0 and (content := file.read(frames_per_block * width * self.bits // 8)):
                values = self.unpack(content)
                whole = min(len(values) // width, frames)
                frames -= whole
                if whole:
                    yield values[: whole * width].reshape(whole, width)


def parse_layout(layout: str) -> tuple[Packing, int]:
    """Return the packing and the number of channels that a `layout` such as `s16le:2` names."""
    found = _LAYOUT.fullmatch(str(layout).lower())
    if not found or int(found["bits"]) not in ((32, 64) if found["kind"] == "f" else (8, 16, 24, 32)):
        raise UsageError(
            f"unknown PCM layout '{layout}'; write s, u or f, the bits, le or be, and :N for N channels, as in s16le:2"
        )
    return Packing(found["kind"], int(found["bits"]), found["order"] == "be"), int(found["channels"] or 1)


def stream_pcm(path: Path, reading: Reading) -> Stream:
    """Read the raw PCM samples in the file at `path`."""
    packing, channels = parse_layout(reading.pcm or "s16le")
    if reading.rate is None:
        raise no_rate("has no header, so it is taken for raw PCM, which states no sample rate")
    frames = packing.frames_in(path, channels)
    stream = Stream(reading.rate, channels, packing.blocks(path, channels, frames), frames)
    if reading.pcm is None:
        if frames > MAX_CHANNELS and _is_misread(next(packing.blocks(path, 1, frames))[:, 0]):
            raise AudioError(f"does not look like mono 16-bit PCM; {_HOW_TO_SAY}")
        stream.warnings.append("is read as mono 16-bit little-endian PCM; --pcm s16le says so, or names another layout")
    return only(stream, reading.channel)


def _is_misread(samples: np.ndarray) -> bool:
    """Whether `samples` seem not to be mono 16-bit: several channels alternate, and others fill the range."""
    # Stereo or wider samples that were read as mono 16-bit would halve the heart rate.
    if not np.ptp(samples):
        return False
    to_next, *to_later = (np.abs(samples[step:] - samples[:-step]).mean() for step in range(1, MAX_CHANNELS + 1))
    within_pairs, between_pairs = (np.abs(np.diff(samples)[first::2]).mean() for first in (0, 1))
    return bool(to_next > 1.2 * min(to_later) or within_pairs < 0.8 * between_pairs or np.median(np.abs(samples)) > 0.4)
