"""Read the heart sound of a record in WFDB, the format of PhysioNet."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from heartnet.audio.gaps import without_nan
from heartnet.audio.pcm import Packing
from heartnet.audio.signals import HEART_SOUND, SeveralSoundsError, choose_signals, only
from heartnet.audio.sound_files import open_sound_file
from heartnet.audio.stream import Channel, Stream
from heartnet.core.errors import AudioError

_PACKINGS = {
    16: Packing("s", 16),
    24: Packing("s", 24),
    32: Packing("s", 32),
    61: Packing("s", 16, big_endian=True),
    80: Packing("u", 8),
    160: Packing("u", 16),
    212: Packing("s", 12),
}
_FLAC = (508, 516, 524)
_FORMAT = re.compile(r"(?P<code>\d{1,3})(?:x(?P<each>[1-9]\d{0,3}))?(?::(?P<skew>\d{1,9}))?(?:\+(?P<offset>\d{1,9}))?")
_MAX_HEADER_BYTES, _MOST_IN_A_FRAME = 1 << 20, 100_000
_LONGEST_CLIPPING = 0.05  # seconds


@dataclass
class Signal:
    """One signal of a header: its `file`, its `storage` format as the header writes it, and its `name`."""

    file: str
    storage: str
    name: str


@dataclass
class Header:
    """A record's header: its `path`, its `rate` in frames per second, its number of `frames`, and its `signals`."""

    path: Path
    rate: float
    frames: int | None
    signals: list[Signal]

    def files(self) -> list[Path]:
        """List the record's signal files that exist beside the header."""
        names = dict.fromkeys(signal.file for signal in self.signals if re.fullmatch(r"[^/\\\0]{1,200}", signal.file))
        return [path for name in names if (path := self.path.parent / name).is_file()]

    def in_file(self, name: str) -> list[int]:
        """The indices of the signals in the file with this `name`."""
        return [index for index, signal in enumerate(self.signals) if signal.file == name]


def read_header(path: Path) -> Header:
    """Parse the WFDB header at `path`."""
    with path.open("rb") as file:
        text = file.read(_MAX_HEADER_BYTES).decode("utf-8-sig", errors="replace")
    lines = [line.split() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    try:
        record, signals = lines[0], lines[1 : 1 + int(lines[0][1])]
        rate = float(re.split(r"[/(]", record[2])[0])
        frames = int(record[3]) if len(record) > 3 else 0
    except (IndexError, ValueError):
        raise AudioError("not a WFDB header: the first line should give name, signal count, rate and length") from None
    if "/" in record[0] or not signals:
        raise AudioError("this WFDB header lists no signals; for a record in segments, give a segment's header")
    described = [Signal(line[0], "".join(line[1:2]), " ".join(line[8:])) for line in signals]
    return Header(path, rate, frames if frames > 0 else None, described)


def header_of(path: Path) -> Header | None:
    """Return the header at `path`, or the header beside that file if it is needed to read the file, or None."""
    if path.suffix.lower() == ".hea":
        return read_header(path)
    with suppress(AudioError, OSError):
        header = read_header(path.with_suffix(".hea"))
        if len(header.in_file(path.name)) > (path.suffix.lower() == ".wav"):
            return header
    return None


def open_record(header: Header, stack: ExitStack, channel: Channel, only_in: str | None) -> Stream:
    """Open a record's heart sound, or the given `channel`. `only_in` restricts the choice to one signal file."""
    chosen = _choose(header, channel, only_in)
    name = header.signals[chosen[0]].file
    file = header.path.parent / name
    in_file = header.in_file(name)
    numbers = [1 + (index if only_in is None else in_file.index(index)) for index in chosen]
    if len({(header.signals[index].file, header.signals[index].storage) for index in chosen}) > 1:
        raise SeveralSoundsError(f"holds {len(chosen)} signals of one name", numbers)
    if file not in header.files():
        raise AudioError(f"its signal file {name} is not beside it")
    columns = [in_file.index(index) for index in chosen]
    storages = [_FORMAT.fullmatch(header.signals[index].storage) for index in in_file]
    layouts = [layout for layout in storages if layout and int(layout["code"]) in (*_PACKINGS, *_FLAC)]
    is_wav = file.suffix.lower() == ".wav"
    if not is_wav and len(layouts) < len(storages):
        raise AudioError(f"unsupported WFDB storage; the formats {[*_PACKINGS, *_FLAC]} are read")
    own = storages[columns[0]]
    skew, each = (int(own["skew"] or 0), int(own["each"] or 1)) if own else (0, 1)
    if is_wav:
        sound = open_sound_file(file, stack)
        # A header may describe a stereo file as one signal.
        stream = only(sound, channel) if len(in_file) == 1 and sound.channels > 1 else sound.columns(columns)
    elif int(layouts[0]["code"]) in _FLAC:
        stream = open_sound_file(file, stack, rate=header.rate * each).columns(columns)
    else:
        stream = _unpacked(header, file, layouts, columns, skew)
    stream = replace(_skipping(stream, skew * each), numbers=numbers if len(numbers) > 1 else ())
    return _marked_gaps(stream, shortest=round(_LONGEST_CLIPPING * stream.rate) if is_wav else 1)


def _choose(header: Header, channel: Channel, only_in: str | None) -> list[int]:
    names = {index: signal.name for index, signal in enumerate(header.signals)}
    if only_in is not None:  # numbered as that file's channels are
        in_file = header.in_file(only_in)
        return [in_file[i] for i in choose_signals(dict(enumerate(map(names.__getitem__, in_file))), channel)]
    hearts = [index for index, name in names.items() if HEART_SOUND.search(name)]
    in_wav = [index for index, signal in enumerate(header.signals) if signal.file.lower().endswith(".wav")]
    if len(sounds := hearts or in_wav) == 1 and (channel in (None, 1) or len(names) == 1 == len(in_wav)):
        return sounds
    return choose_signals(names, channel)


def _unpacked(header: Header, file: Path, layouts: list[re.Match[str]], columns: list[int], skew: int) -> Stream:
    """Read a binary signal file. A frame holds several samples of each signal that is faster than the frame rate."""
    packing, offset = _PACKINGS[int(layouts[0]["code"])], int(layouts[0]["offset"] or 0)
    counts = [int(layout["each"] or 1) for layout in layouts]
    each, width, starts = counts[columns[0]], sum(counts), np.cumsum([0, *counts])[columns]
    if width > _MOST_IN_A_FRAME:
        raise AudioError("unsupported WFDB storage: its frames are too wide")
    frames = header.frames or packing.frames_in(file, width, offset)
    blocks = (
        np.column_stack([block[:, start : start + each].ravel() for start in starts])
        for block in packing.blocks(file, width, frames + skew, offset)
    )
    return Stream(header.rate * each, len(columns), blocks, frames * each)


def _skipping(stream: Stream, frames: int) -> Stream:
    """Drop the first `frames`. A signal's skew counts the stored frames that come before the record's first."""

    def blocks() -> Iterator[np.ndarray]:
        left = frames
        for block in stream.blocks:
            if left < len(block):
                yield block[left:]
            left = max(left - len(block), 0)

    return replace(stream, blocks=blocks(), claimed_frames=stream.claimed_frames and stream.claimed_frames - frames)


def _marked_gaps(stream: Stream, shortest: int) -> Stream:
    """Fill WFDB's invalid samples, marked by the lowest value. In WAV, a run under `shortest` is only clipping."""

    def marked(block: np.ndarray) -> np.ndarray:
        invalid = block == -1
        if shortest > 1 and invalid.any():
            from scipy.ndimage import binary_opening

            invalid = binary_opening(invalid, np.ones((shortest, 1), bool))
        return np.where(invalid, np.nan, block)

    return without_nan(replace(stream, blocks=map(marked, stream.blocks)))
