"""Read LabChart's MATLAB export, which lays every channel of every block end to end in one vector."""

from collections.abc import Iterator, Mapping

import numpy as np

from heartnet.audio.gaps import Piece, at_one_rate, find_gaps, without_nan
from heartnet.audio.matlab import Variable
from heartnet.audio.signals import SeveralSoundsError, choose_signals
from heartnet.audio.stream import BLOCK_FRAMES, Channel, Stream, check_length, check_rate, reporting_damage
from heartnet.core.errors import AudioError

_TABLES = ("datastart", "dataend", "samplerate")  # each (channel, block); positions count from 1, and -1 means none
_PAUSE_SECONDS = 3  # between blocks whose times are unknown: longer than any beat, so that none spans two of them
_DAY = 86_400  # seconds


def is_labchart(variables: Mapping[str, Variable]) -> bool:
    """Whether a MATLAB file with these `variables`, by name, is LabChart's export."""
    return {"data", *_TABLES} <= variables.keys()


@reporting_damage("MATLAB")
def stream_labchart(variables: Mapping[str, Variable], channel: Channel) -> Stream:
    """Read the heart sound, or the given `channel`, from the `variables` of LabChart's export."""
    titles = [str(title).strip() for title in variables["titles"].read()] if "titles" in variables else []
    count = len(titles) or variables["datastart"].shape[0]
    starts, ends, rates = (variables[name].read().reshape(count, -1) for name in _TABLES)
    recorded = (starts >= 1) & (ends >= starts)
    names = {index: titles[index] if titles else "" for index in range(count) if recorded[index].any()}
    if not names:
        raise AudioError("holds no samples")
    index, *others = choose_signals(names, channel, dict.fromkeys(titles, "was not recorded"))
    if others:
        raise SeveralSoundsError("holds several signals of one name", [each + 1 for each in (index, *others)])
    blocks = np.flatnonzero(recorded[index])
    starts, ends, rates = starts[index, blocks].astype(int), ends[index, blocks].astype(int), rates[index, blocks]
    rate = float(rates.min())  # the checks on a low rate must see it
    check_rate(rate)
    lengths = (ends - starts + 1) / rates
    check_length(lengths.sum() * rate, rate)
    read, warnings = np.cumsum(lengths) - lengths, []
    days = variables["blocktimes"].read().ravel()[blocks] if "blocktimes" in variables else np.zeros(len(blocks))
    stamps = _DAY * days.astype(float)
    if not np.all(np.diff(stamps) > 0):
        stamps = read + _PAUSE_SECONDS * np.arange(len(blocks))
        warnings.append(f"gives no times for its {len(blocks)} blocks, so they are read {_PAUSE_SECONDS} s apart")
    data = variables["data"].read().ravel()
    if ends.max() > len(data):
        raise AudioError(f"its channels end at sample {ends.max()}, but its data has {len(data)} samples")
    parts = [data[start - 1 : end] for start, end in zip(starts, ends)]
    if "scaleunits" in variables:  # a 16-bit export, whose range may differ between blocks
        parts = list(map(np.multiply, parts, variables["scaleunits"].read().reshape(count, -1)[index, blocks]))
    sound = at_one_rate(_centred(parts, rates), rate, 1)
    return without_nan(Stream(rate, 1, sound, warnings=warnings, gaps=find_gaps(read, stamps)))


def _centred(parts: list[np.ndarray], rates: np.ndarray) -> Iterator[Piece]:
    for part, rate in zip(parts, rates.tolist()):
        mean = np.nanmean(part, dtype=float)
        for start in range(0, len(part), BLOCK_FRAMES):
            yield rate, part[start : start + BLOCK_FRAMES, None].astype(float) - mean
