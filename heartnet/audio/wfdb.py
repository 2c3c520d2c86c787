"""The PCG channel of a WFDB record."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heartnet.audio.stream import BLOCK_FRAMES, Stream
from heartnet.core.errors import AudioError

_BITS = {80: 8, 212: 12, 16: 16, 24: 24, 32: 32}
_FORMAT = re.compile(r"(\d{1,3})(?:x1)?(?::0)?(?:\+(\d{1,9}))?")
_HEART_SOUND = re.compile(r"pcg|phono|heart.?sound", re.IGNORECASE)
_MAX_HEADER_BYTES = 1 << 20


@dataclass
class Signal:
    """Where one signal of a WFDB record lies, and how it is stored."""

    file: Path
    rate: float
    frames: int | None
    storage_format: int
    offset: int
    column: int
    columns: int


def read_header(path: Path) -> Signal:
    """The heart sound's signal in the WFDB header at `path`."""
    with path.open("rb") as file:
        text = file.read(_MAX_HEADER_BYTES).decode("utf-8-sig", errors="replace")
    lines = [line.split() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    try:
        record, signals = lines[0], lines[1 : 1 + int(lines[0][1])]
        rate = float(re.split(r"[/(]", record[2])[0])
        frames = int(record[3]) if len(record) > 3 else 0
    except (IndexError, ValueError):
        raise AudioError("not a WFDB header: the first line should give name, signal count, rate and length") from None
    names = [" ".join(signal[8:]) or "unnamed" for signal in signals]
    found = [i for i, name in enumerate(names) if _HEART_SOUND.search(name)]
    found = found or [i for i, signal in enumerate(signals) if signal[0].lower().endswith(".wav")]
    if len(found) != 1:
        raise AudioError(f"a WFDB record needs exactly one PCG channel; this has: {', '.join(names) or 'none'}")
    name = signals[found[0]][0]
    if not re.fullmatch(r"[^/\\\0]{1,200}", name) or not (path.parent / name).is_file():
        raise AudioError(f"its signal file {name} is not beside it")
    in_file = [i for i, signal in enumerate(signals) if signal[0] == name]
    layouts = [_FORMAT.fullmatch("".join(signals[i][1:2])) for i in in_file]
    if not all(layouts) or layouts[0] is None or int(layouts[0][1]) not in _BITS:
        raise AudioError(f"unsupported WFDB storage; formats {sorted(_BITS)} with one sample a frame are read")
    storage_format, offset = int(layouts[0][1]), int(layouts[0][2] or 0)
    return Signal(
        path.parent / name, rate, frames or None, storage_format, offset, in_file.index(found[0]), len(in_file)
    )


def stream_signal(signal: Signal) -> Stream:
    """The samples of a `signal`."""
    return Stream(signal.rate, 1, _blocks(signal), signal.frames)


def _blocks(signal: Signal) -> Iterator[np.ndarray]:
    bits = _BITS[signal.storage_format]
    frames_per_block = 2 * max(1, BLOCK_FRAMES // signal.columns)  # even, as format 212 packs samples in pairs
    remaining = signal.frames or np.inf
    with signal.file.open("rb") as file:
        file.seek(signal.offset)
        while remaining > 0 and (content := file.read(frames_per_block * signal.columns * bits // 8)):
            values = _unpack(content, bits)
            frames = int(min(len(values) // signal.columns, remaining))
            remaining -= frames
            if frames:
                yield values[signal.column :: signal.columns][:frames, None] / 2.0 ** (bits - 1)


def _unpack(content: bytes, bits: int) -> np.ndarray:
    count = len(content) * 8 // bits
    width = 3 if bits == 12 else bits // 8
    groups = np.frombuffer(content + bytes(-len(content) % width), np.uint8).reshape(-1, width).astype(np.int64)
    if bits == 8:
        return groups[:, 0] - 128
    if bits == 12:
        low, shared, high = groups.T
        unsigned = np.column_stack([low | (shared & 0x0F) << 8, high | (shared & 0xF0) << 4]).ravel()
    else:
        unsigned = groups @ 256 ** np.arange(width)
    return (unsigned - (unsigned >> (bits - 1) << bits))[:count]
