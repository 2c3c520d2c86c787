"""Finds what a spreadsheet has undone in a folder's manifest, and puts it back."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from heartnet.app.manifest_file import TYPED
from heartnet.app.notes import Notes
from heartnet.datasets.ids import full_spellings
from heartnet.datasets.journal import Difference

_WITH_THE_LABEL = ("suggested", "blind")


def differences(notes: Notes) -> list[Difference]:
    """The cells of the manifest of these `notes` that are not as the web app saved them, or that split a patient."""
    folder = notes.folder
    with notes.journal() as journal:
        entries = notes.manifest().entries
        rows = {folder.name(path): entries[path] for path in folder.recordings.values() if path in entries}
        present = set(map(folder.name, folder.recordings.values()))
        found = [each for each in journal.differences(rows, [*TYPED, "states"]) if each.name in present]
        # A patient may have been split before the journal began.
        saved = [cells["subject"] for cells in journal.saved.values() if "subject" in cells]
        full = full_spellings({*(row["subject"] for row in rows.values()), *saved})
        offered = {each.name for each in found if each.column == "subject"}
        return found + [
            Difference(name, "subject", full[row["subject"]], row["subject"], "converted")
            for name, row in rows.items()
            if row["subject"] in full and name not in offered and "subject" not in journal.saved.get(name, {})
        ]


def settle(notes: Notes, restore: Collection[Difference], keep: Collection[Difference]) -> None:
    """`restore` some of the `differences` in these `notes`, and `keep` others as they are, for good.

    A difference that no longer stands is passed over, since the manifest may have changed again.
    """
    changes: dict[Path, dict[str, str]] = defaultdict(dict)
    kept: dict[str, dict[str, str]] = defaultdict(dict)
    with notes.locked(), notes.journal() as journal:
        manifest = notes.manifest()
        for each in differences(notes):
            path, saved = notes.folder.root / each.name, journal.saved.get(each.name, {})
            if each in restore:
                changes[path][each.column] = each.saved
                if each.column == "label":
                    changes[path] |= {column: saved[column] for column in _WITH_THE_LABEL if column in saved}
            elif each in keep:
                kept[each.name][each.column] = each.now
                if each.column == "label" and each.kind == "edited" and manifest.entry(path)["blind"]:
                    changes[path]["blind"] = ""  # nothing says how the new label was made
        if changes:
            notes.write(changes)
        journal.append(kept, {name: manifest.entry(notes.folder.root / name) for name in kept})
