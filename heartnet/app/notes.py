"""The annotations that a user saves in the web app: a recording's NAME.tsv, and its row of the manifest."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from heartnet.app.folder import Folder
from heartnet.app.manifest_file import ManifestFile
from heartnet.audio.discovery import MANIFEST
from heartnet.core.errors import DataError, HeartnetError, UsageError
from heartnet.core.files import hash_file, hash_values, write_whole
from heartnet.core.locks import locked
from heartnet.datasets.annotations import read_annotation, sibling_annotation
from heartnet.datasets.base import UNSURE
from heartnet.datasets.tables import MISSING
from heartnet.segmentation.states import Segmentation

_OWN = ".heartnet"  # hidden, so that no search takes a copy for an annotation
_LONGEST_TEXT = 200


class StaleError(HeartnetError):
    """The recording's annotations were saved elsewhere after this edit began."""


@dataclass
class Edit:
    """The annotations to save for one recording.

    Args:
        version: What `Notes.version` gave when the edit began.
        label: The recording's class. It may be empty.
        subject: The person who was recorded. It may be empty.
        states: The segmentation to save. None leaves NAME.tsv as it is.
        record: More cells for the manifest's row: what the model predicted, and whether the states were corrected.
    """

    version: str
    label: str
    subject: str
    states: Segmentation | None
    record: dict[str, str]


class Notes:
    """Reads and writes the labels, subjects and segmentations of the recordings in a `folder`."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._manifest: ManifestFile | None = None
        self._lock = threading.RLock()

    def manifest(self) -> ManifestFile:
        """Return the manifest as it is on disk now, since a spreadsheet may have changed it."""
        path = self.folder.inside(self.folder.root / MANIFEST)
        with self._lock:
            if self._manifest is None or self._manifest.content != (path.read_bytes() if path.exists() else b""):
                self._manifest = ManifestFile(path)
            return self._manifest

    def forget(self) -> None:
        """Drop the cached manifest. After files are added or removed, its rows may refer to other files."""
        self._manifest = None

    def states(self, recording: Path, seconds: float) -> Segmentation | None:
        """Return the saved segmentation of a `recording`, if any, filled out to `seconds` with state 0."""
        path = sibling_annotation(recording)
        return read_annotation(self.folder.inside(path)).tiled(seconds) if path else None

    def version(self, recording: Path) -> str:
        """Return a hash of the saved label, subject and states of `recording`, and of no other recording."""
        path = self._states_file(recording)
        return hash_values(self.manifest().entry(recording), path.exists() and hash_file(path))

    def save(self, recording: Path, edit: Edit) -> None:
        """Save an `edit` of a `recording`, after making a copy of whatever it replaces."""
        cells = {"label": _checked("label", edit.label), "subject": _checked("subject", edit.subject)}
        with self._locked():
            if edit.version != self.version(recording):
                raise StaleError("This recording was saved elsewhere after it was opened here, so nothing was saved.")
            path, manifest = self._states_file(recording), self.manifest()
            if edit.states is not None:
                self._require_own(recording, path)
                self._keep_copy(path, unless=edit.states.as_tsv().encode())
            if any(old and old != cells[name] for name, old in manifest.entry(recording).items()):
                self._keep_copy(manifest.path)
            manifest.edited(recording, cells | edit.record)  # so that a refusal comes before anything is written
            if edit.states is not None:
                edit.states.save(path)
            self._manifest = manifest.replace(recording, cells | edit.record)

    def _states_file(self, recording: Path) -> Path:
        return self.folder.inside(recording.with_suffix(".tsv"))

    def _require_own(self, recording: Path, states_file: Path) -> None:
        for other in self.folder.recordings.values():
            shares = other.stem == recording.stem and other.parent == recording.parent and other != recording
            if shares or other == states_file:
                raise DataError(
                    f"{states_file.name} would also belong to {other.name}; rename it, or save the label alone"
                )

    def _keep_copy(self, path: Path, unless: bytes | None = None) -> None:
        if path.exists() and (content := path.read_bytes()) != unless:
            copy = self.folder.root / _OWN / "replaced" / self.folder.name(path)
            write_whole(self.folder.inside(copy.with_stem(f"{path.stem}.{datetime.now():%Y%m%d-%H%M%S-%f}")), content)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Lock out other threads, and any second server on the same folder."""
        with self._lock, locked(self.folder.inside(self.folder.root / _OWN / "lock"), str(self.folder.root)):
            yield


def _checked(name: str, text: str) -> str:
    text = " ".join(text.split())
    if len(text) > _LONGEST_TEXT or not text.isprintable():
        raise UsageError(f"a {name} must be plain text of at most {_LONGEST_TEXT} characters")
    if text and (text.casefold() in MISSING or (name, text.casefold()) == ("label", UNSURE)):
        raise UsageError(f"'{text}' cannot be trained on as a {name}; leave it empty, or choose another word")
    return text
