"""Signals saved from MATLAB and NumPy."""

import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np

from heartnet.audio.series import Series, columns_of, is_rate_name, stream_series
from heartnet.audio.stream import Reading, Stream
from heartnet.core.errors import AudioError

MAX_VARIABLE_BYTES = 500_000_000
_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_HEADER_BYTES, _COMPRESSED = 128, 15
_MOST_VARIABLES, _DEEPEST = 1000, 3


def stream_npy(path: Path, reading: Reading) -> Stream:
    """The heart sound in the NumPy file at `path`, which is mapped and never unpickled."""
    with _damage_of("NumPy"):
        array = np.load(path, mmap_mode="r")
    fields = {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}
    numeric = {name: values for name, values in fields.items() if values.dtype.kind in "iuf"}
    series = [each for name, values in numeric.items() for each in columns_of(name, values.shape, values.view)]
    if not series:
        raise AudioError(f"holds no signal, but {array.dtype} of the shape {array.shape}")
    return stream_series(dict(enumerate(series)), {}, reading)


def stream_matlab(path: Path, reading: Reading) -> Stream:
    """The heart sound in the MATLAB file at `path`."""
    series, rates = _workspace(path)
    if not series:
        raise AudioError("holds no signal: none of its variables is a long vector of real numbers")
    return stream_series(dict(enumerate(series)), rates, reading)


def is_matlab_recording(path: Path) -> bool:
    """Whether the file at `path` holds a signal and its rate, as annotations and results do not."""
    try:
        return all(_workspace(path))
    except (AudioError, OSError):
        return False


def _workspace(path: Path) -> tuple[list[Series], dict[str, float]]:
    """A signal is read only when it is asked for, unless it lies in a struct."""
    from scipy.io import loadmat, whosmat

    sizes = _unpacked_sizes(path)
    with _damage_of("MATLAB"):
        variables = whosmat(path, appendmat=False)[:_MOST_VARIABLES]
    too_large = {name for (name, _, _), size in zip(variables, sizes) if size > MAX_VARIABLE_BYTES}

    @cache
    def read(name: str) -> np.ndarray:
        if name in too_large:
            raise AudioError(f"its variable {name} is over the limit of {MAX_VARIABLE_BYTES // 10**6} MB")
        with _damage_of("MATLAB"):
            values = np.asarray(loadmat(path, appendmat=False, variable_names=[name])[name])
        if values.dtype.kind not in "iuf" and not values.dtype.names:
            raise AudioError(f"its variable {name} does not hold real numbers")
        return values

    series, rates = [], {}
    for name, shape, kind in variables:
        found: list[tuple[str, tuple[int, ...], Callable[[], np.ndarray]]] = []
        if kind in _NUMERIC:
            found = [(name, shape, partial(read, name))]
        elif kind == "struct" and np.prod(shape) == 1:
            found = [(full, values.shape, values.view) for full, values in _fields(name, read(name))]
        for full, shape, values in found:
            series += columns_of(full, shape, values)
            if set(shape) == {1} and is_rate_name(full):
                rates[full] = float(values().item())
    return series, rates


def _fields(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iuf":
        yield name, value
    elif value.size == 1 and name.count(".") < _DEEPEST:
        for field in value.dtype.names or ():
            yield from _fields(f"{name}.{field}", value.flat[0][field])


def _unpacked_sizes(path: Path) -> list[int]:
    """The bytes of each variable, which SciPy would unpack whatever their number."""
    with path.open("rb") as file, _damage_of("MATLAB"):
        header = file.read(_HEADER_BYTES)
        if header.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
            raise AudioError("is a MATLAB 7.3, HDF5 or Octave file; save it again with save('NAME.mat', '-v7')")
        if 0 in header[:4]:  # version 4, which is never compressed
            return [path.stat().st_size] * _MOST_VARIABLES
        order, sizes = "<" if header.endswith(b"IM") else ">", list[int]()
        while len(sizes) < _MOST_VARIABLES and len(opening := file.read(1024)) >= 8:
            kind, stored = struct.unpack_from(f"{order}II", opening)
            tag = zlib.decompressobj().decompress(opening[8:], 8) if kind == _COMPRESSED else opening
            sizes.append(struct.unpack_from(f"{order}II", tag)[1])
            file.seek(8 + stored - len(opening), 1)
    return sizes


@contextmanager
def _damage_of(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except AudioError:
        raise
    except Exception as error:  # the readers raise nearly anything on a damaged file
        raise AudioError(f"is not a readable {kind} file ({str(error)[:100] or type(error).__name__})") from None
