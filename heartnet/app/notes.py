"""Saves what a user enters in the web app: a recording's row of the manifest, and its states."""

import threading
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from heartnet.app.folder import Folder
from heartnet.app.manifest_file import NO_ENTRY, TYPED, ManifestFile
from heartnet.app.saved_states import SavedStates
from heartnet.audio.discovery import MANIFEST
from heartnet.core.errors import DataError, HeartnetError, UsageError, describe
from heartnet.core.files import hash_file, hash_values, write_whole
from heartnet.core.locks import locked
from heartnet.core.outputs import write_output
from heartnet.datasets.ids import caseless
from heartnet.datasets.journal import OWN_FOLDER, Cells, Journal, journal_path
from heartnet.datasets.reviews import review_file, write_review
from heartnet.datasets.tables import MISSING, read_text
from heartnet.tasks.cases import UNSURE

_LONGEST_TEXT = 200
_KEYS, _KEYS_FILE = 9, Path(OWN_FOLDER, "keys.txt")


class StaleError(HeartnetError):
    """The recording's annotations were saved elsewhere after this edit began."""


@dataclass
class Edit:
    """What to save for one recording.

    Args:
        cells: The cells for its row of the manifest, by column.
        states: Its states. None leaves NAME.tsv as it is.
        blind: Whether the model's prediction was hidden. It is saved only with a changed label.
        version: What `Notes.version` gave when the edit began, if that is known.
        expected: Cells that the row must still have.
        about: The `recording_ids` that its states are tied to.
    """

    cells: Cells
    states: SavedStates | None = None
    blind: str = ""
    version: str | None = None
    expected: Cells = field(default_factory=dict)
    about: Sequence[str] = ()


class Notes:
    """The manifest and the journal of a `folder`, and the keys of its labels, which start from a model's `classes`."""

    def __init__(self, folder: Folder, classes: Sequence[str]) -> None:
        self.folder, self.classes = folder, classes
        self.keys: list[str] = []  # the labels of the keys 1 to 9, which stay the same for the life of a folder
        self._manifest: ManifestFile | None = None
        self._journal: Journal | None = None
        self._lock = threading.RLock()

    def manifest(self) -> ManifestFile:
        """Return the manifest as it is on disk now, since a spreadsheet may have changed it."""
        path = self.folder.inside(self.folder.root / MANIFEST)
        with self._lock:
            if self._manifest is None or self._manifest.content != (path.read_bytes() if path.exists() else b""):
                self._manifest = ManifestFile(path)
            return self._manifest

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """Yield the journal, with any saves of a second server. No other thread changes it meanwhile."""
        self.folder.inside(journal_path(self.folder.root))
        with self._lock:
            self._journal = self._journal or Journal(self.folder.root)
            self._journal.catch_up()
            yield self._journal

    def forget(self) -> None:
        """Drop the manifest that was read. After files are added or removed, its rows may refer to other files."""
        with self._lock:
            self._manifest = None

    def assign_keys(self, rows: Iterable[Cells]) -> None:
        """Give the next free `keys` to the labels in these `rows` that have none. Below two, the classes come first."""
        labels = sorted({row["label"] for row in rows if row.get("label")})
        first = [*self._stored_keys(), *self.keys] or (self.classes if len(labels) < 2 else [])
        spellings: dict[str, str] = {}
        for label in *first, *labels:
            spellings.setdefault(caseless(label), label)
        self.keys = list(spellings.values())[:_KEYS]

    def version(self, recording: Path) -> str:
        """Return a hash of what a person has saved for `recording`, and for no other recording."""
        path, entry = self._states_file(recording), self.manifest().entry(recording)
        files = [each.exists() and hash_file(each) for each in (path, self.folder.inside(review_file(path)))]
        return hash_values([entry[column] for column in TYPED], files)

    def save(self, edits: Mapping[Path, Edit]) -> None:
        """Save the `edits` of several recordings, or refuse them all. Whatever they replace is copied first."""
        with self.locked():
            changes = {recording: self._changes(recording, edit) for recording, edit in edits.items()}
            self.manifest().edited(changes)  # so that a refusal comes before anything is written
            for recording, edit in edits.items():
                if edit.states:
                    self._write_states(recording, edit.states, edit.about)
            self.write(changes)

    def introduce(self, recording: Path, cells: Cells) -> str:
        """Save the `cells` that a new `recording` was made with. Returns the reason if the manifest lacks them."""
        name = self.folder.name(recording)
        with self.locked(), self.journal() as journal:
            if name in journal.saved:  # the browser has sent it twice, and it may have been edited since
                return ""
            checked = {}
            try:
                checked = {column: _checked(column, text) for column, text in cells.items()}
                self.write({recording: checked})
            except (HeartnetError, OSError) as error:  # as while Excel holds the manifest open
                journal.append({name: checked}, {name: NO_ENTRY})
                offer = " It will be offered for restoring." if checked else ""
                return f"{name} is stored, but its patient is not in the manifest: {describe(error)}.{offer}"
        return ""

    def write(self, changes: Mapping[Path, Cells]) -> None:
        """Put these `changes` in the manifest, and then in the journal. The caller holds `locked`."""
        manifest = self.manifest()
        before = {recording: manifest.entry(recording) for recording in changes}
        new = {
            recording: {column: text for column, text in cells.items() if text != before[recording][column]}
            for recording, cells in changes.items()
        }
        if any(before[recording][column] for recording in new for column in new[recording].keys() & TYPED):
            self._keep_copy(manifest.path)
        self.assign_keys(manifest.entries.values())
        with self.journal() as journal:
            self._manifest = manifest.replace(changes)
            name = self.folder.name
            journal.append({name(each): new[each] for each in new}, {name(each): before[each] for each in new})
            journal.remember({name(each): entry["subject"] for each, entry in self._manifest.entries.items()})
        self.assign_keys(new.values())
        if self.keys != self._stored_keys():  # only here, as the web app writes nothing until something is saved
            write_whole(self.folder.root / _KEYS_FILE, "".join(f"{label}\n" for label in self.keys))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock out other threads, and any second server on the same folder."""
        with self._lock, locked(self.folder.inside(self.folder.root / OWN_FOLDER / "lock"), str(self.folder.root)):
            yield

    def _stored_keys(self) -> list[str]:
        path = self.folder.inside(self.folder.root / _KEYS_FILE)
        lines = read_text(path).splitlines() if path.exists() else []
        return list(filter(None, map(str.strip, lines)))

    def _changes(self, recording: Path, edit: Edit) -> Cells:
        entry = self.manifest().entry(recording)
        typed = {
            column: _checked(column, edit.cells[column])
            for column in TYPED
            if edit.cells.get(column, entry[column]) != entry[column]
        }
        stale = edit.version is not None and edit.version != self.version(recording)
        if stale or any(entry[column] != text for column, text in edit.expected.items()):
            name = self.folder.name(recording)
            raise StaleError(f"{name} was saved elsewhere after it was shown here, so nothing was saved.")
        if edit.states:
            self._require_own(recording, self._states_file(recording))
        record = {column: text for column, text in edit.cells.items() if column not in TYPED}
        if "label" in typed and (edit.blind or entry["blind"]):
            record["blind"] = edit.blind if typed["label"] else ""
        return {"label": entry["label"], "subject": entry["subject"]} | typed | record

    def _write_states(self, recording: Path, saved: SavedStates, about: Sequence[str]) -> None:
        path = self._states_file(recording)
        self._keep_copy(path, unless=saved.states.as_tsv().encode())
        # The review comes first: without it, the model's rows would be trained on.
        write_review(self.folder.inside(review_file(path)), saved.states, saved.origins.tolist())
        write_output(path, saved.states.as_tsv(), "states saved in the web app", overwrite=True, about=about)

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
            copy = self.folder.root / OWN_FOLDER / "replaced" / self.folder.name(path)
            write_whole(self.folder.inside(copy.with_stem(f"{path.stem}.{datetime.now():%Y%m%d-%H%M%S-%f}")), content)


def _checked(name: str, text: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    if len(text) > _LONGEST_TEXT or not text.isprintable():
        raise UsageError(f"a {name} must be plain text of at most {_LONGEST_TEXT} characters")
    reserved = {"label": {*MISSING, UNSURE}, "subject": MISSING}.get(name, set())
    if text and text.casefold() in reserved:
        raise UsageError(f"'{text}' cannot be trained on as a {name}; leave it empty, or choose another word")
    return text
