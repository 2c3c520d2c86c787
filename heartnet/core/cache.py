"""A disk cache of arrays. Entries are written atomically, verified when read, and computed once among parallel jobs."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from heartnet.core.errors import DataError
from heartnet.core.files import PathLike, cache_folder, remove, write_whole
from heartnet.core.locks import locked
from heartnet.core.terminal import log

Arrays = dict[str, np.ndarray]
_CHECKSUM_BYTES = 32
_HEX = "[0-9a-f]"
_HASHED_KINDS = ("embeddings", "encoding", "features", "quality", "segmentations", "similarity")
_ENTRIES = dict.fromkeys(_HASHED_KINDS, f"{_HEX * 2}/{_HEX * 38}") | {"simulated": _HEX * 16}


@dataclass
class Cache:
    """A cache of arrays in `folder`. If that is None or cannot be written, every entry is computed each time."""

    folder: Path | None

    @classmethod
    def at(cls, cache: bool | PathLike) -> "Cache":
        """Return the cache in the folder `cache`. True means the user's cache folder, and False turns caching off."""
        if isinstance(cache, bool):
            return cls(cache_folder() if cache else None)
        return cls(Path(cache).expanduser())

    def get(self, kind: str, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """Return the entry of this `kind` and `key`. If it is missing or damaged, call `compute` and store it."""
        return self._entry(kind, key, compute)[0]

    def get_stored(self, kind: str, key: str, compute: Callable[[], Arrays]) -> "StoredRows | np.ndarray":
        """Like `get`, for an entry of one float32 table, which stays on disk if it could be written."""
        arrays, path = self._entry(kind, key, compute)
        [rows] = arrays.values()
        return rows if path is None else StoredRows(str(path.absolute()), rows.shape)

    def stored(self, kind: str, key: str) -> "StoredRows | None":
        """Return the table of an entry that `get_stored` made, or None if it is missing or damaged."""
        arrays = None if self.folder is None else _read(self._path(kind, key))
        if arrays is None:
            return None
        [rows] = arrays.values()
        return StoredRows(str(self._path(kind, key).absolute()), rows.shape)

    @contextmanager
    def locked(self, kind: str, key: str) -> Iterator[None]:
        """Keep other jobs waiting, if they ask for a lock of this `kind` whose `key` begins alike."""
        with ExitStack() as stack:
            if self.folder is not None:
                with suppress(OSError):  # read-only
                    stack.enter_context(locked(self._path(kind, key).parent / ".lock", f"the cache's {kind}"))
            yield

    def _path(self, kind: str, key: str) -> Path:
        return Path(str(self.folder), kind, key[:2], key[2:40])

    def _entry(self, kind: str, key: str, compute: Callable[[], Arrays]) -> tuple[Arrays, Path | None]:
        if self.folder is None:
            return compute(), None
        path = self._path(kind, key)
        if (arrays := _read(path)) is not None:
            return arrays, path
        with self.locked(kind, key):
            if (arrays := _read(path)) is not None:
                return arrays, path
            arrays = {name: np.array(array, order="C") for name, array in compute().items()}
            content = safetensors.numpy.save(arrays)
            try:
                write_whole(path, hashlib.sha256(content).digest() + content)
            except OSError as error:
                _warn_once(self.folder, error.strerror)
                return arrays, None
            return arrays, path


@dataclass(frozen=True)
class StoredRows:
    """A float32 table at the end of a cache entry, read as it is needed. No file is held open or mapped."""

    path: str
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        if isinstance(index, int | np.integer):
            return self._read(range(len(self))[index], 1)[0]
        return np.asarray(self)[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._read(0, len(self)), dtype)

    def _read(self, first: int, count: int) -> np.ndarray:
        rows = np.empty((count, self.shape[1]), np.float32)
        try:
            with open(self.path, "rb") as file:  # noqa: PTH123 - a Path costs as much as the read
                file.seek((first - len(self)) * rows[0].nbytes, os.SEEK_END)
                file.readinto(rows.data)
        except OSError as error:
            raise DataError(
                f"{self.path}: this cache entry can no longer be read ({error.strerror}); run again to rebuild it"
            ) from None
        return rows


def _read(path: Path) -> Arrays | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return safetensors.numpy.load(content) if hashlib.sha256(content).digest() == checksum else None


@cache
def _warn_once(folder: Path, cause: str | None) -> None:
    log.warning("the cache at %s cannot be written (%s); continuing without it", folder, cause)


def cache_sizes(folder: Path) -> dict[str, tuple[int, int]]:
    """Return, for each kind of entry in `folder`, the number of entries and their total size in bytes."""
    sizes = defaultdict(list)
    for kind, pattern in _ENTRIES.items():
        for entry in (folder / kind).glob(pattern):
            with suppress(FileNotFoundError):  # a running job has replaced it
                sizes[kind].append(sum(path.lstat().st_size for path in [entry, *entry.rglob("*")] if path.is_file()))
    return {kind: (len(each), sum(each)) for kind, each in sizes.items()}


def clear_cache(folder: Path) -> None:
    """Delete the entries in `folder`, the partial files of killed jobs, and any subfolder that is then empty."""
    for kind, pattern in _ENTRIES.items():
        for each in (pattern, f"{_HEX * 2}/.partial-*", f"{_HEX * 2}/.lock*"):
            for path in list((folder / kind).glob(each)):
                remove(path)
        for path in [*(folder / kind).glob(_HEX * 2), folder / kind]:
            with suppress(OSError):  # it holds something else
                path.rmdir()
