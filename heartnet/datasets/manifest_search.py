"""Tell a manifest from a table of samples, and find the manifest of a folder."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from heartnet.audio.columns import as_text
from heartnet.audio.discovery import MANIFEST, MEDIA_SUFFIXES, NUMBER_SUFFIXES, SOUND_SUFFIXES, find_audio
from heartnet.audio.series import FEWEST_SAMPLES
from heartnet.core.errors import DataError, HeartnetError, UsageError
from heartnet.datasets.file_finder import FileFinder
from heartnet.datasets.manifest_columns import COLUMN_NAMES, ID_NAMES, LABEL_NAMES, place_of, read_columns
from heartnet.datasets.manifest_rows import read_listing, some_of
from heartnet.datasets.patient_tables import files_by_patient
from heartnet.datasets.tables import DELIMITERS, TITLE_ROWS, read_lines

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_OPENING_BYTES, _OPENING_ROWS, _MOST_TABLES = 1 << 16, 200, 50
_FEWEST_DISTINCT = 3  # subjects or files, in a table that is long enough to be a signal
_FILE_ENDINGS = (*SOUND_SUFFIXES, *MEDIA_SUFFIXES, *NUMBER_SUFFIXES, ".hea")
# A column called `audio` or `wav` may hold the samples themselves.
_WHO_OR_WHICH = [name for name in (*COLUMN_NAMES["path"], *COLUMN_NAMES["subject"]) if name not in ("audio", "wav")]


def is_manifest(path: Path) -> bool:
    """Whether the file at `path` is a table of recordings or patients. Only its opening is read."""
    suffix = path.suffix.lower()
    if suffix not in TABLE_SUFFIXES or not path.is_file():
        return False
    try:
        rows = _opening_rows(path)
    except (OSError, DataError):
        return suffix == ".xlsx"  # so that the error is about a workbook
    return _names_files(rows, FileFinder(path.parent)) or any(
        _heads_a_study(rows[index], rows[index + 1 :], path.parent) for index in range(min(len(rows), TITLE_ROWS))
    )


def manifests_in(folder: Path) -> list[Path]:
    """The `manifest.csv` of a `folder` or, if it has none, its other tables of recordings or patients."""
    if (folder / MANIFEST).is_file():
        return [folder / MANIFEST]
    tables = sorted(path for path in folder.glob("[!.~]*") if path.suffix.lower() in (".csv", ".xlsx"))
    return list(filter(is_manifest, tables[:_MOST_TABLES]))


def manifest_of(folder: Path) -> Path | None:
    """The one table that describes a `folder`, if it has any. Raises `UsageError` if it has several."""
    tables = manifests_in(folder)
    if len(tables) > 1:
        raise UsageError(f"{folder} holds several tables ({some_of([each.name for each in tables])}); name one")
    return tables[0] if tables else None


def listed_subjects(paths: Sequence[Path], folders: Iterable[Path]) -> list[str]:
    """The subject of each of the `paths`, by the table in or just above the `folders` that tells the most apart."""
    tables = {table for folder in folders for table in (*manifests_in(folder), folder.parent / MANIFEST)}
    readings = [[""] * len(paths)]
    for table in sorted(tables):
        with suppress(HeartnetError, OSError):
            listing = read_listing(table, {}, None, labelled=False)
            subjects = {each.path.resolve(): each.cells["subject"] for each in listing.entries(listing.rows)}
            readings.append([subjects.get(path.resolve(), "") for path in paths])
    return max(readings, key=lambda subjects: len(set(subjects) - {""}))


def has_only_recordings(manifest: Path) -> bool:
    """Whether a `manifest` has no column that could be a label."""
    table = read_columns(manifest, {}, FileFinder(manifest.parent), None, required=[])
    return "label" not in table.columns and len(set(table.columns.values())) == len(table.header[1])


def _opening_rows(path: Path) -> list[list[str]]:
    if path.suffix.lower() == ".xlsx":
        return [cells for _, cells in read_lines(path)[:_OPENING_ROWS]]
    with path.open("rb") as file:
        lines = islice(filter(str.strip, (as_text(file.read(_OPENING_BYTES)) or "").splitlines()), _OPENING_ROWS)
    return [[cell.strip(' "') for cell in re.split(f"[{DELIMITERS}]", line)] for line in lines]


def _is_text(cell: str) -> bool:
    """Whether `cell` is neither a number nor a time."""
    return bool(re.search(r"[^\W\d]", cell)) and not re.fullmatch(r"(?i)[-+\d.e]+|-?nan|-?inf|.*\d:\d\d.*", cell)


def _names_files(rows: list[list[str]], finder: FileFinder) -> bool:
    texts = [{cell for cell in row if _is_text(cell)} for row in rows]
    if 2 * sum(map(bool, texts)) < len(rows):
        return False
    files = {cell for cell in set().union(*texts) if cell.lower().endswith(_FILE_ENDINGS) or finder.find(cell)}
    return len(files) >= max(len(rows) / 4, 1)


def _heads_a_study(header: list[str], below: list[list[str]], folder: Path) -> bool:
    """Whether `header` names files or subjects, and not one subject whose samples follow."""
    place = place_of((0, header), [*_WHO_OR_WHICH, *ID_NAMES])
    if place is None or max(map(len, below), default=0) > len(header) + FEWEST_SAMPLES:
        return False
    if len(below) < FEWEST_SAMPLES - 1:
        return True
    ids = {"".join(row[place : place + 1]) for row in below}
    if len(ids) <= _FEWEST_DISTINCT:
        return False
    if place_of((0, header), _WHO_OR_WHICH) is None:  # an `id` may count samples
        return len(files_by_patient(ids, find_audio(folder), folder)) >= len(ids) / 4
    with_text = sum(any(map(_is_text, row)) for row in below)
    return place_of((0, header), LABEL_NAMES) is not None or 2 * with_text > len(below)
