"""Atomic writes, content hashes, and the default folders."""

import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs

PathLike = str | os.PathLike[str]
_LONGEST_STEM_BYTES = 200


def cache_folder() -> Path:
    """Return the folder that `HEARTNET_CACHE` names, or else the user's cache folder."""
    return Path(os.environ.get("HEARTNET_CACHE") or platformdirs.user_cache_dir("heartnet"))


def data_folder() -> Path:
    """Return the folder that `HEARTNET_DATA` names, or else the user's data folder."""
    return Path(os.environ.get("HEARTNET_DATA") or platformdirs.user_data_dir("heartnet"))


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a scratch path, for a file or a folder, that takes the place of `target` if the block succeeds.

    A folder keeps the files that the new one lacks.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".partial-{uuid.uuid4().hex[:12]}")
    try:
        yield scratch
        if scratch.is_dir() and target.is_dir():
            shutil.copytree(scratch, target, copy_function=os.replace, dirs_exist_ok=True)
        else:
            scratch.replace(target)
    except OSError as error:
        error.filename = str(target)  # a full disk names no file, and the scratch name means nothing to the user
        raise
    finally:
        remove(scratch)


def remove(path: Path) -> None:
    """Delete the file, link or folder at `path`, if there is one."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink()


def write_whole(target: Path, content: str | bytes) -> None:
    """Write `content` to `target` completely or not at all. A file for the user goes through `write_output`."""
    with replacing(target) as scratch:
        scratch.write_bytes(as_bytes(content))


def as_bytes(content: str | bytes) -> bytes:
    """`content` as it is written to a file. A file name that is not valid text is escaped."""
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def write_json(target: Path, content: Any) -> None:
    """Write `content` to `target` as JSON, atomically."""
    write_whole(target, json.dumps(content, indent=1, allow_nan=False) + "\n")


def hash_file(path: Path) -> str:
    """The SHA-256 of the file at `path`."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hash_values(*values: Any) -> str:
    """The SHA-256 of `values` as JSON."""
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()


def file_stem(name: str) -> str:
    """A harmless file name for any `name`, which no other name shares."""
    plain = re.sub(r"[^\w.-]+", "_", name)[:80].encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore").strip("._")
    return plain if plain == name else f"{plain}-{hash_values(name)[:8]}".removeprefix("-")
