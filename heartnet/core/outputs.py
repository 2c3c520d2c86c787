"""May this file be replaced? Only if it is heartnet's own output of the same kind, which nobody has changed.

Each folder that heartnet writes to has one hidden `LEDGER`, with a line of JSON for each file written: its name, kind
and hash, and the recordings that it is about. So the files keep their plain formats, and a folder can be moved whole.
"""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from heartnet.core.errors import KeptError
from heartnet.core.files import as_bytes, hash_file, write_whole
from heartnet.core.terminal import log

LEDGER, RUN_MARK = ".heartnet-outputs", "experiment.sha256"
EDITED = "edited"  # the kind of a file that has changed since heartnet wrote it
ID_BITS, _MOST_DIFFERING = 256, 16  # the id of another recording differs in about half of its bits
_APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_NOFOLLOW", 0)


class Origin(NamedTuple):
    """The `kind` of an output, the ids of the recordings that it is `about`, and the `digest` of its content."""

    kind: str
    about: Collection[str]
    digest: str

    def is_about(self, ids: Collection[str]) -> bool:
        """Whether any of these `recording_ids` is one of its own, give or take what a lossy format changes."""
        differing = ((int(one, 16) ^ int(own, 16)).bit_count() for one in ids for own in self.about)
        return any(min(count, ID_BITS - count) <= _MOST_DIFFERING for count in differing)  # a copy may be inverted


def write_output(
    target: Path,
    content: str | bytes,
    kind: str,
    overwrite: bool = False,
    about: Collection[str] = (),
    own_name: bool = False,
) -> None:
    """Write a file for the user. Raises `KeptError` if another is in its place that may not be replaced.

    Args:
        target: The file.
        content: What to write.
        kind: What the file is, in a few words.
        overwrite: Whether to replace any file.
        about: The `recording_ids` of what it describes.
        own_name: Whether heartnet chose the name, which another recording or person may then share.
    """
    content = as_bytes(content)
    new, old = Origin(kind, sorted(about), digest_of(content)), origin_of(target)
    same = target.is_file() and hash_file(target) == new.digest
    if same and old and not overwrite and old.kind != kind:  # as when a person has confirmed the segmenter's states
        return
    if not same:
        if not overwrite and (reason := reason_to_keep(target, kind, about if own_name else ())):
            raise KeptError(
                f"{target} is kept, as {reason}; move it, write elsewhere, or replace it (--overwrite, overwrite=true)"
            )
        write_whole(target, content)
    elif old:  # such as the states of two silent recordings
        new = new._replace(about=sorted({*old.about, *about}))
    if new != old:
        _enter(target, new)


def write_in_run(target: Path, content: str | bytes, overwrite: bool = False) -> None:
    """Write one of a run's own files. One that has been edited is kept, with a warning, unless `overwrite`."""
    with naming_kept():
        write_output(target, content, f"a run's {target.name}", overwrite or in_older_run(target))


def in_older_run(target: Path) -> bool:
    """Whether `target` lies in a run that has no ledger of it, as released versions kept none."""
    return target.with_name(RUN_MARK).exists() and origin_of(target) is None


@contextmanager
def naming_kept(reasons: list[str] | None = None) -> Iterator[None]:
    """Go on with the rest of the work if the block has to keep a file. Adds why to `reasons`, or else logs it."""
    try:
        yield
    except KeptError as error:
        (log.warning if reasons is None else reasons.append)(str(error))


def reason_to_keep(target: Path, kind: str, about: Collection[str] = ()) -> str:
    """Why output of this `kind` may not replace `target`, if it may not. With `about`, they must share a recording."""
    if not target.is_file() or not target.stat().st_size:
        return ""
    origin = origin_of(target)
    if origin is None:
        return "heartnet has no record of writing it"
    if origin.kind != kind:
        return "it has been edited" if origin.kind == EDITED else f"it is other output ({origin.kind})"
    return "it is about another recording" if about and not origin.is_about(about) else ""


def origin_of(path: Path) -> Origin | None:
    """What heartnet wrote to the file `path`, if anything. A file that has changed since is of the kind `EDITED`."""
    entries = []
    with suppress(OSError):
        digest, opening = hash_file(path), re.escape(f"[{json.dumps(path.name)}, ".encode())
        # A search is far quicker than parsing the lines of thousands of other files.
        for line in re.findall(opening + b".*", path.with_name(LEDGER).read_bytes()):
            with suppress(ValueError, TypeError):  # a line that a power cut has torn
                entries.append(Origin(*json.loads(line)[1:]))
    if not entries:
        return None
    return next((each for each in reversed(entries) if each.digest == digest), entries[-1]._replace(kind=EDITED))


def digest_of(content: bytes) -> str:
    """The hash of `content` that an `Origin` holds."""
    return hashlib.sha256(content).hexdigest()


def _enter(target: Path, origin: Origin) -> None:
    """Lines are only added, each by one write, so that parallel workers need no lock."""
    try:
        with os.fdopen(os.open(target.with_name(LEDGER), _APPEND, 0o666), "ab") as ledger:
            ledger.write(b"\n" + json.dumps([target.name, *origin]).encode())
    except OSError as error:  # as in a shared folder, whose ledger is another user's
        log.warning("%s cannot be written (%s), so %s will count as your own file", LEDGER, error.strerror, target)
