"""The real arrays and the text of a MATLAB file, each read only when it is asked for.

SciPy reads version 4, and h5py version 7.3. SciPy's reader for the others is compiled code that a wrong byte can crash.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path

import numpy as np

from heartnet.audio.stream import MAX_ARRAY_BYTES, reporting_damage
from heartnet.core.errors import AudioError

_FILE_HEADER_BYTES, _VARIABLE_HEADER_BYTES = 128, 1024
_COMPRESSED, _CELL, _STRUCT, _TEXT, _NUMERIC, _OBJECT, _COMPLEX, _LOGICAL = 15, 1, 2, 4, range(6, 16), 17, 0x800, 0x200
_NO_SIGNAL = (b"logical", b"string", b"datetime", b"duration", b"categorical")
_STORED_AS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORED_AS |= {17: "u2", 18: "u4"}  # UTF-16 and UTF-32
_UTF_8 = 16
_MOST_VARIABLES, _DEEPEST = 1000, 3


@dataclass
class Variable:
    """A MATLAB array: its `name` (`outer.inner` in a struct), its `shape`, and a function to `read` its values.

    If it `is_text`, its values are one string for each row or cell. A cell of numbers, a table or the like, whose
    values cannot be read, has the shape ().
    """

    name: str
    shape: tuple[int, ...] = ()
    read: Callable[[], np.ndarray] = np.zeros(0).view
    is_text: bool = False


@reporting_damage("MATLAB")
def variables(path: Path) -> dict[str, Variable]:
    """The arrays in the file at `path`, by name. Reading a damaged one raises `ValueError` or the like."""
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER_BYTES)
    if header.startswith((b"\x89HDF", b"# Created by Octave")):
        raise AudioError("is an HDF5 or Octave file; save it again with save('NAME.mat', '-v7')")
    read = _of_version_7_3 if header.startswith(b"MATLAB 7.3") else _of_version_4 if 0 in header[:4] else _of_version_5
    return {variable.name: variable for variable in islice(read(path), _MOST_VARIABLES)}


def _of_version_4(path: Path) -> list[Variable]:
    from scipy.io import loadmat

    _check_size(path.stat().st_size)
    arrays = {name: np.asarray(values) for name, values in loadmat(path, appendmat=False).items()}
    kept = {name: values for name, values in arrays.items() if values.dtype.kind in "iufU" and values.ndim}
    return [Variable(name, values.shape, values.view, values.dtype.kind == "U") for name, values in kept.items()]


def _of_version_7_3(path: Path) -> list[Variable]:
    """The file is HDF5, in which a struct is a group and every array is transposed."""
    import h5py

    found: list[Variable] = []

    def read(name: str, is_text: bool) -> np.ndarray:
        with h5py.File(path, "r", locking=False) as file:
            _check_size(file[name].nbytes)
            values = file[name][()].T
        return _rows_of_text(values) if is_text else values

    def visit(name: str, item: object) -> bool | None:
        # `#refs#` holds the contents of cells. An external or virtual dataset would open another file.
        if isinstance(item, h5py.Dataset) and not (name.startswith("#") or item.external or item.is_virtual):
            kind = np.bytes_(item.attrs.get("MATLAB_class", b"double"))
            if kind not in _NO_SIGNAL and "MATLAB_empty" not in item.attrs:
                plain = item.dtype.kind in "iuf" and "MATLAB_object_decode" not in item.attrs
                shape, values = item.shape[::-1] or (1,), cache(partial(read, name, kind == b"char"))
                found.append(Variable(name.replace("/", "."), shape if plain else (), values, kind == b"char"))
        return len(found) >= _MOST_VARIABLES or None

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)  # follows no link to another file
    return found


def _of_version_5(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_FILE_HEADER_BYTES)[-2:])
        if order is None:
            raise ValueError("its header is not MATLAB's")
        for _ in range(_MOST_VARIABLES):
            if len(tag := file.read(8)) < 8:
                return
            kind, stored = struct.unpack(f"{order}II", tag)
            read = partial(_read, path, file.seek(stored, 1) - stored - 8, stored, kind == _COMPRESSED)
            opening = read(_VARIABLE_HEADER_BYTES)
            size = 8 + struct.unpack_from(f"{order}II", opening)[1]
            yield from _within(opening[8:], partial(read, size, skipped=8), order)


def _read(path: Path, position: int, stored: int, compressed: bool, most: int, skipped: int = 0) -> memoryview:
    """Return a variable's decompressed bytes, from offset `skipped` up to offset `most`."""
    _check_size(most)
    with path.open("rb") as file:
        file.seek(position + 8 * compressed)
        content = file.read(min(stored, 2 * most + 1024) if compressed else most)
    return memoryview(zlib.decompressobj().decompress(content, most) if compressed else content)[skipped:]


def _within(
    opening: memoryview, whole: Callable[[], memoryview], order: str, full_name: str = ""
) -> Iterator[Variable]:
    """Yield the arrays in a variable or field. Its first bytes, `opening`, give its type, shape and name."""
    header = [content for _, content in islice(_elements(opening, order), 4)]
    kind = (flags := _flags(opening, order)) & 0xFF
    if kind == _OBJECT and bytes(header[3]) not in _NO_SIGNAL:  # its header has no shape
        yield Variable(full_name or _text(header[1]))
    # The data of all objects lies in an array of bytes without a name.
    if kind in (0, _OBJECT) or flags & _LOGICAL or not (name := full_name or _text(header[2])):
        return
    shape = tuple(np.frombuffer(header[1], f"{order}i4").tolist())
    if kind in _NUMERIC and not flags & _COMPLEX:
        yield Variable(name, shape, cache(lambda: _values(whole(), shape, order)))
    elif kind == _TEXT:
        yield Variable(name, shape, lambda: _rows_of_text(_values(whole(), shape, order)), is_text=True)
    elif kind == _CELL and len(header) > 3 and _flags(header[3], order) & 0xFF == _TEXT:
        yield Variable(name, (math.prod(shape),), lambda: _cells_of_text(whole(), order), is_text=True)
    elif kind == _STRUCT and math.prod(shape) == 1 and name.count(".") < _DEEPEST:
        parts = (content for _, content in islice(_elements(whole(), order), 3, None))
        name_bytes, names = islice(parts, 2)
        width = struct.unpack(f"{order}i", name_bytes)[0]
        for start, field in zip(range(0, len(names), width), parts):
            inner = f"{name}.{_text(names[start : start + width])}"
            yield from _within(field, field.toreadonly, order, inner)
    else:
        yield Variable(name)


def _flags(opening: memoryview, order: str) -> int:
    """The flags of the array that begins with `opening`, whose low byte is its class. An empty array has none."""
    return struct.unpack_from(f"{order}I", opening, 8)[0] if len(opening) else 0


def _cells_of_text(content: memoryview, order: str) -> np.ndarray:
    cells = [cell for _, cell in islice(_elements(content, order), 3, None)]
    texts = [_values(cell, (1, -1), order) if _flags(cell, order) & 0xFF == _TEXT else np.zeros(0) for cell in cells]
    return np.concatenate([_rows_of_text(text) for text in texts])


def _values(content: memoryview, shape: tuple[int, ...], order: str) -> np.ndarray:
    [(kind, values)] = islice(_elements(content, order), 3, 4)
    if kind == _UTF_8:
        return np.array([ord(letter) for letter in bytes(values).decode(errors="replace")]).reshape(shape, order="F")
    return np.frombuffer(values, order + _STORED_AS[kind]).reshape(shape, order="F")


def _rows_of_text(codes: np.ndarray) -> np.ndarray:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(codes).tolist()])


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the content of each element."""
    position = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        if kind >> 16:  # up to four bytes share the tag's eight
            yield kind & 0xFFFF, content[position + 4 : position + 8][: kind >> 16]
            position += 8
        else:
            yield kind, content[position + 8 : position + 8 + size]
            position += 8 + size + -size % 8


def _text(content: memoryview) -> str:
    return bytes(content).partition(b"\0")[0].decode("ascii", "replace")


def _check_size(size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise AudioError(f"holds a variable that is over the limit of {MAX_ARRAY_BYTES // 10**6} MB")
