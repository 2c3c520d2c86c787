"""Arrays on disk under a key. Entries are written atomically, checked when read, and computed once among jobs."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import safetensors.numpy

from heartnet.core.files import write_whole
from heartnet.core.terminal import log

Arrays = dict[str, np.ndarray]
_CHECKSUM_BYTES = 32


@dataclass
class Cache:
    """With no folder, or one that cannot be written, everything is computed."""

    folder: Path | None

    def get(self, kind: str, key: str, compute: Callable[[], Arrays]) -> Arrays:
        if self.folder is None:
            return compute()
        path = self.folder / kind / key[:2] / key[2:40]
        if (arrays := _read(path)) is not None:
            return arrays
        from filelock import FileLock

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # read-only, or a file system without locks
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(path.parent / ".lock"))
            if (arrays := _read(path)) is not None:
                return arrays
            arrays = {name: np.array(array, order="C") for name, array in compute().items()}
            content = safetensors.numpy.save(arrays)
            try:
                write_whole(path, hashlib.sha256(content).digest() + content)
            except OSError as error:
                _warn_once(self.folder, error.strerror)
            return arrays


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
