"""Signals saved from MATLAB and NumPy."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from heartnet.audio.labchart import is_labchart, stream_labchart
from heartnet.audio.matlab import Variable, variables
from heartnet.audio.series import FEWEST_SAMPLES, Series, columns_of, is_rate_name, stream_series
from heartnet.audio.signals import likeness
from heartnet.audio.stream import Reading, Stream, reporting_damage
from heartnet.core.errors import AudioError

_NOT_PLAIN = "is no vector or matrix of real numbers, so save it as one"


def stream_npy(path: Path, reading: Reading) -> Stream:
    """Read the heart sound in the NumPy file at `path`, which is memory-mapped and never unpickled."""
    with reporting_damage("NumPy"):
        array = np.load(path, mmap_mode="r")
    fields = {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}
    numeric = {name: values for name, values in fields.items() if values.dtype.kind in "iuf"}
    series = [each for name, values in numeric.items() for each in columns_of(name, values.shape, values.view)]
    if not series:
        raise AudioError(f"holds no signal, but {array.dtype} of the shape {array.shape}")
    return stream_series(dict(enumerate(series)), {}, reading, dict.fromkeys(fields, _NOT_PLAIN))


def stream_matlab(path: Path, reading: Reading) -> Stream:
    """Read the heart sound in the MATLAB file at `path`."""
    workspace = variables(path)
    if is_labchart(workspace):
        return stream_labchart(workspace, reading.channel)
    series, rates = _series_and_rates(workspace)
    if not series:
        raise AudioError("holds no signal: none of its variables is a long vector of real numbers")
    large = [v.name for v in workspace.values() if not v.is_text and max(v.shape, default=np.inf) >= FEWEST_SAMPLES]
    return stream_series(dict(enumerate(series)), rates, reading, dict.fromkeys(large, _NOT_PLAIN))


def is_matlab_recording(path: Path) -> bool:
    """Whether the MATLAB file at `path` holds a signal and its rate. Annotation and result files do not."""
    try:
        return is_labchart(workspace := variables(path)) or all(_series_and_rates(workspace))
    except (AudioError, OSError):
        return False


@reporting_damage("MATLAB")
def _series_and_rates(workspace: Mapping[str, Variable]) -> tuple[list[Series], dict[str, float]]:
    series, rates = [], {}
    for variable in (each for each in workspace.values() if not each.is_text):
        read = reporting_damage("MATLAB")(variable.read)
        columns = columns_of(variable.name, variable.shape, read)
        for column, label in zip(columns, _labels(variable.name, len(columns), workspace)):
            column.name += f".{label}"
        series += columns
        if set(variable.shape) == {1} and is_rate_name(variable.name):
            rates[variable.name] = float(read().item())
    if "isi" in workspace and "isi_units" in workspace and workspace["isi_units"].read()[0].strip() == "ms":
        rates["isi.rate"] = 1000 / workspace["isi"].read().item()  # BIOPAC states the interval between samples
    return series, rates


def _labels(name: str, width: int, workspace: Mapping[str, Variable]) -> list[str]:
    """The names of the `width` columns of the matrix `name`: a list of that many, in which a known signal stands."""
    if width < 2 or likeness(name):
        return []
    lists = {each.name: each.read().tolist() for each in workspace.values() if each.is_text and each.shape[0] == width}
    nearest = get_close_matches(name, [key for key in lists if any(map(likeness, lists[key]))], n=1, cutoff=0)
    return [label.strip("\0 ") for key in nearest for label in lists[key]]
