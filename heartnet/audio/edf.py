"""Read the heart sound of a file in the European Data Format: EDF, EDF+, and their 24-bit form BDF."""

from pathlib import Path
from typing import Any

from heartnet.audio.series import centred_blocks
from heartnet.audio.signals import SeveralSoundsError, choose_signals
from heartnet.audio.stream import MAX_ARRAY_BYTES, MIN_RATE, Channel, Stream, check_length, check_rate, reporting_damage
from heartnet.core.errors import AudioError

_EDF, _BDF = b"0       ", b"\xffBIOSEMI"
_HEADER_BYTES = 256


def is_edf(head: bytes) -> bool:
    """Whether a file that begins with `head` is EDF or BDF. A column of numbers may begin alike, but breaks lines."""
    return head.startswith(_BDF) or (head.startswith(_EDF) and not {10, 13} & set(head[:_HEADER_BYTES]))


def stream_edf(path: Path, head: bytes, channel: Channel) -> Stream:
    """Read the heart sound, or the given `channel`, of the file at `path`, which begins with `head`."""
    import edfio

    if head.startswith(_BDF) and path.stat().st_size > MAX_ARRAY_BYTES:  # only EDF can be read in part
        raise AudioError(f"is over the limit of {MAX_ARRAY_BYTES // 10**6} MB for BDF; save its heart sound alone")
    with reporting_damage("EDF"):
        file: Any = (edfio.read_bdf if head.startswith(_BDF) else edfio.read_edf)(path, header_encoding="latin-1")
        signals, warnings = file.signals, list[str]()
        if not signals or not file.num_data_records:
            raise AudioError("holds no samples")
        names = {index: signal.label for index, signal in enumerate(signals)}
        fast_enough = {index: name for index, name in names.items() if signals[index].sampling_frequency >= MIN_RATE}
        chosen = choose_signals(fast_enough if fast_enough and channel is None else names, channel, warnings)
        numbers, rate = [index + 1 for index in chosen], signals[chosen[0]].sampling_frequency
        if any(signals[index].sampling_frequency != rate for index in chosen):
            raise SeveralSoundsError("its signals of one name differ in rate", numbers)
        check_rate(rate)
        check_length(file.duration * rate, rate)
        if not file.is_continuous:
            warnings.append("its recording was paused, and the parts are read end to end")
        samples = [signals[index].digital for index in chosen]
        claimed = max(int(head[236:244]), 0) * signals[chosen[0]].samples_per_data_record  # edfio corrects its count
    return Stream(rate, len(samples), centred_blocks(samples), claimed, warnings, numbers)
