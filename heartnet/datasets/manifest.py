"""A table of the user's own recordings: `path` and `label`, and optionally `subject` and `source`."""

import os
import unicodedata
from collections import defaultdict
from functools import cache
from pathlib import Path, PureWindowsPath

from heartnet.audio.discovery import AUDIO_SUFFIXES, unique_names
from heartnet.core.errors import DataError
from heartnet.core.files import PathLike
from heartnet.datasets.base import Dataset, Recording, infer_task, own_root, sibling_annotation, wrong_layout
from heartnet.datasets.tables import raise_problems, read_table

LAYOUT = "a CSV or .xlsx file with the columns path and label, and optionally subject and source"
_ALIASES = {
    "path": ("file", "filename", "file path"),
    "label": ("class",),
    "subject": ("subject id", "patient", "patient id"),
}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "?"}


def read_manifest(
    root: PathLike | None = None, normal: str | int | None = None, encoding: str | None = None
) -> Dataset:
    """A table with a row for each recording. Every fault is reported at once, with its row.

    Args:
        root: The table: `path` and `label`, and optionally `subject` and `source`. Paths are relative to it.
        normal: The class that means healthy, where its name does not say so.
        encoding: Of the text, where it is not detected rightly.
    """
    manifest = own_root(root, LAYOUT)
    if manifest.is_dir():
        raise wrong_layout(manifest, LAYOUT, "is a folder")
    table = read_table(manifest, ["path", "label"], ["subject", "source"], _ALIASES, encoding)
    problems, notes = list(table.problems), []
    finder = _Finder(manifest.parent)
    spellings: dict[tuple[str, str], str] = {}
    entries: dict[Path, tuple[int, dict[str, str]]] = {}
    for number, row in table.rows:
        for column in row.keys() - {"path"}:
            text = " ".join(unicodedata.normalize("NFKC", row[column]).split())
            text = text.rstrip(".") if column == "label" else text
            row[column] = "" if text.casefold() in _MISSING else spellings.setdefault((column, text.casefold()), text)
        if row.get("label") == "":
            problems.append(f"row {number}: no label")
        if "path" not in row:
            continue
        try:
            first_number, first = entries.setdefault(finder.find(row["path"]), (number, row))
        except DataError as error:
            problems.append(f"row {number}: {error}")
            continue
        conflicts = [
            f"{c} '{row[c]}' here and '{first[c]}' in row {first_number}"
            for c in row
            if c != "path" and row[c] != first[c]
        ]
        problems += [f"row {number}: {row['path']} has the conflicting {conflict}" for conflict in conflicts]
        if first_number != number and not conflicts:
            notes.append(f"row {number} repeats row {first_number}; {row['path']} is used once")
    raise_problems(manifest, problems if entries or problems else ["no rows below the header"])
    rows = [row for _, row in entries.values()]
    recordings = [
        Recording(
            name,
            path,
            _plain(row["label"]),
            row.get("subject", ""),
            row.get("source") or "all",
            annotation=sibling_annotation(path),
        )
        for name, path, row in zip(unique_names(list(entries)), entries, rows)
    ]
    unknown = sum(not row.get("subject") for row in rows)
    if unknown:
        notes.append(
            f"subjects are unknown for {unknown} recordings, so each counts as its own; "
            "scores run high if people repeat"
        )
    simulated = all(row.get("source", "").startswith("simulated") for row in rows)
    return Dataset(manifest.stem, recordings, infer_task(recordings, normal), simulated, not unknown, notes)


def _plain(label: str) -> str:
    """The two usual classes get one spelling, so that runs from different tables compare."""
    return label.lower() if label.lower() in ("normal", "abnormal") else label


class _Finder:
    """Resolves a path as another machine wrote it: with backslashes, a drive, another case, or no extension."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.listing = cache(_listing)

    def find(self, text: str) -> Path:
        if not text:
            raise DataError("no path")
        literal = self.folder / os.path.expanduser(text)  # noqa: PTH111 - pathlib raises on an unknown ~name
        if os.path.isfile(literal):  # noqa: PTH113 - pathlib raises on an over-long name
            return Path(os.path.normpath(literal))
        path = PureWindowsPath(text)
        attempts = [(self.folder, path.parts)]
        if path.anchor:
            # Written on another machine: take the longest ending that exists beside the manifest.
            parts = path.parts[1:]
            attempts = [(Path("/"), parts), *((self.folder, parts[i:]) for i in range(len(parts)))]
        for folder, names in attempts:
            found = self._follow(folder, names)
            if len(found) > 1:
                raise DataError(f"{text} could be any of {', '.join(path.name for path in found)}")
            if found:
                return Path(os.path.normpath(found[0]))
        raise DataError(f"no such file: {text}")

    def _follow(self, folder: Path, names: tuple[str, ...]) -> list[Path]:
        folders = [folder]
        for name in names[:-1]:
            folders = [
                child
                for parent in folders
                for child in ([parent / name] if name == ".." else self._named(parent, name))
            ]
        for suffixes in ([""], AUDIO_SUFFIXES[:-1], AUDIO_SUFFIXES[-1:]) if names else ():
            files = [
                path
                for parent in folders
                for suffix in suffixes
                for path in self._named(parent, names[-1] + suffix)
                if path.is_file()
            ]
            if files:
                return files
        return []

    def _named(self, folder: Path, name: str) -> list[Path]:
        matches = self.listing(folder).get(_loose(name), [])
        return [path for path in matches if path.name == name] or matches


def _listing(folder: Path) -> dict[str, list[Path]]:
    listing = defaultdict(list)
    for path in sorted(folder.iterdir()) if folder.is_dir() and os.access(folder, os.R_OK) else []:
        listing[_loose(path.name)].append(path)
    return listing


def _loose(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
