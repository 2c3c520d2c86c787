"""Read the heart sound of a file in the European Data Format: EDF, EDF+, and their 24-bit form BDF."""

from pathlib import Path
from typing import Any

import numpy as np

from heartnet.audio.gaps import find_gaps
from heartnet.audio.series import centred_blocks
from heartnet.audio.signals import SeveralSoundsError, choose_signals
from heartnet.audio.stream import MIN_RATE, Channel, Stream, check_length, check_rate, reporting_damage
from heartnet.core.errors import AudioError

_EDF, _BDF = b"0       ", b"\xffBIOSEMI"
_HEADER_BYTES = 256
_STAMPS = "DF time stamps"  # in place of the label `DF Annotations`, since edfio hides a signal of that name


def is_edf(head: bytes) -> bool:
    """Whether a file that begins with `head` is EDF or BDF. A column of numbers may begin alike, but breaks lines."""
    return head.startswith(_BDF) or (head.startswith(_EDF) and not {10, 13} & set(head[:_HEADER_BYTES]))


@reporting_damage("EDF")
def stream_edf(path: Path, head: bytes, channel: Channel) -> Stream:
    """Read the heart sound, or the given `channel`, of the file at `path`, which begins with `head`."""
    import edfio

    # edfio gets the header alone. It would decode the whole of a BDF file, and does not tell when a record begins.
    read, width = (edfio.read_bdf, 3) if head.startswith(_BDF) else (edfio.read_edf, 2)
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES * (1 + int(head[252:256]))).replace(b"DF Annotations", _STAMPS.encode())
    every: Any = read(header, header_encoding="latin-1").signals
    edges = width * np.cumsum([0, *(signal.samples_per_data_record for signal in every)])
    spans = {id(signal): slice(start, end) for signal, start, end in zip(every, edges, edges[1:])}
    signals = [signal for signal in every if _STAMPS not in signal.label]
    if not signals or not (count := (path.stat().st_size - len(header)) // int(edges[-1])):
        raise AudioError("holds no samples")
    names = {index: signal.label for index, signal in enumerate(signals)}
    fast = {index: name for index, name in names.items() if signals[index].sampling_frequency >= MIN_RATE}
    slow = dict.fromkeys(names.values(), f"is sampled below {MIN_RATE} Hz")
    indices = choose_signals(fast if fast and channel is None else names, channel, slow)
    chosen, numbers = [signals[index] for index in indices], [index + 1 for index in indices]
    rate, each = chosen[0].sampling_frequency, chosen[0].samples_per_data_record
    if any(signal.sampling_frequency != rate for signal in chosen):
        raise SeveralSoundsError("its signals of one name differ in rate", numbers)
    check_rate(rate)
    check_length(count * each, rate)
    records = np.memmap(path, np.uint8, "r", len(header), (count, int(edges[-1])))
    notes: Any = next((records[:, spans[id(signal)]] for signal in every if _STAMPS in signal.label), [])
    stamps = np.array([float(bytes(note).partition(b"\x14")[0]) for note in notes])
    if np.any(np.diff(stamps) < 0):
        raise AudioError("the time stamps of its data records run backwards")
    blocks = centred_blocks([_integers(records[:, spans[id(signal)]], width) for signal in chosen])
    gaps = find_gaps(np.arange(len(stamps)) * each / rate, stamps)
    return Stream(rate, len(chosen), blocks, max(int(head[236:244]), 0) * each, numbers=numbers, gaps=gaps)


def _integers(content: np.ndarray, width: int) -> np.ndarray:
    """The little-endian integers, of `width` bytes each, in `content`."""
    digits = content.reshape(-1, width)
    return digits.view("<i2")[:, 0] if width == 2 else np.pad(digits, [(0, 0), (1, 0)]).view("<i4")[:, 0] >> 8
