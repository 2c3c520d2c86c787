"""A table of the user's own recordings: `path` and `label`, and optionally `subject` and `source`."""

import re

from heartnet.audio.discovery import unique_names
from heartnet.core.files import PathLike
from heartnet.datasets.annotations import sibling_annotation
from heartnet.datasets.base import Dataset, Recording, infer_task, own_root, wrong_layout
from heartnet.datasets.ids import rewritten
from heartnet.datasets.manifest_columns import Column, is_none
from heartnet.datasets.manifest_rows import Listing, read_listing, some_of, stated_rate
from heartnet.datasets.subjects import unknown_subjects, with_groups
from heartnet.datasets.tables import raise_problems

LAYOUT = "a CSV or .xlsx file with the columns path and label, and optionally subject and source"


def read_manifest(
    root: PathLike | None = None,
    normal: str | int | None = None,
    encoding: str | None = None,
    *,
    path_column: Column = None,
    label_column: Column = None,
    subject_column: Column = None,
    source_column: Column = None,
    rate: float | None = None,
    pcm: str | None = None,
    unlabelled: str | None = None,
) -> Dataset:
    """Read a manifest: a table with a row for each recording or patient. All faults are reported at once.

    Args:
        root: A CSV or .xlsx file with the columns `path` (relative to it), `label`, and optionally `subject`, `source`.
        normal: The class that means healthy, where its name does not say so.
        encoding: The table's text encoding, such as `cp1252`. By default it is detected.
        path_column: The column of paths, as a name or a number from 1. By default it is detected.
        label_column: The column of labels, given in the same way.
        subject_column: The column of subjects, given in the same way. `none` says that nobody was recorded twice.
        source_column: The column of sources, given in the same way, or `none`.
        rate: The sample rate in hertz, for files that state none and have none in a `sample_rate` column.
        pcm: The sample format of raw files, such as `s16le`.
        unlabelled: The class of the rows without a label; by default they are left out.
    """
    manifest = own_root(root, LAYOUT)
    if manifest.is_dir():
        raise wrong_layout(manifest, LAYOUT, "is a folder")
    keys = {"path": path_column, "label": label_column, "subject": subject_column, "source": source_column}
    listing = read_listing(manifest, keys, encoding, labelled=not unlabelled)
    for _, row in listing.rows if unlabelled else ():
        row["label"] = row.get("label") or str(unlabelled)
    left_out = list(dict.fromkeys(number for number, row in listing.rows if row.get("label") == ""))
    entries, unfound = listing.files([(number, row) for number, row in listing.rows if row.get("label") != ""])
    problems, notes = listing.problems + [f"row {number}: {cause}" for (number, _), cause in unfound], listing.notes
    if not entries and not problems:
        problems = ["no row has a label"]
    raise_problems(manifest, problems + _partly_rewritten([row["subject"] for _, row in entries.values()]))
    if left_out:
        notes.append(f"{len(left_out)} row(s) without a label are left out: {some_of(left_out)}")
    rows = [row for _, row in entries.values()]
    people = {row["person"] for row in rows}
    recordings = [
        Recording(
            name,
            path,
            _plain(row["label"]),
            row["subject"],
            row.get("source") or "all",
            patient=row["person"] or name + " (no subject)" * (name in people),
            annotation=sibling_annotation(path),
            rate=stated_rate(row, rate),
            pcm=pcm,
        )
        for name, path, row in zip(unique_names(list(entries)), entries, rows)
    ]
    ids, unused = [row["subject"] for row in rows], _unused(listing, [number for number, _ in entries.values()])
    # A column that the user has chosen settles who is who, except in its blank cells.
    guess = not is_none(subject_column) and not (subject_column and all(ids))
    recordings, origins = with_groups(recordings, ids, unused, guess)
    unknown = 0 if is_none(subject_column) else ids.count("")
    remedy = "name them in a column (data.subject_column), or set data.subject_column=none if nobody was recorded twice"
    notes += unknown_subjects(unknown, origins, remedy)
    simulated = all(row.get("source", "").startswith("simulated") for row in rows)
    task = infer_task(recordings, normal)
    return Dataset(manifest.stem, recordings, task, simulated, not unknown, notes, matches=listing.matches)


def _unused(listing: Listing, numbers: list[int]) -> dict[str, list[str]]:
    """The cells of the rows with these `numbers` in each column that has no role, by its heading or its number."""
    table, columns = listing.table, {}
    for place, heading in enumerate(table.header[1]):
        if place not in table.columns.values():
            cells = dict(zip((number for number, _ in table.lines), table.column(place)))
            columns[heading if heading and heading not in columns else str(place + 1)] = [cells[n] for n in numbers]
    return columns


def _partly_rewritten(ids: list[str]) -> list[str]:
    """Rewritten ids that are equal share a fold, but nothing ties one to its original in another row."""
    lost = rewritten(ids)
    if not lost or not any(re.fullmatch(r"\d{12,}|\d+[-/]\d+", each) for each in set(ids) - lost):
        return []
    return [
        f"a spreadsheet has rewritten some subjects, which may divide a person: {some_of(sorted(lost))}; restore them"
    ]


def _plain(label: str) -> str:
    """Write `normal` and `abnormal` in lower case, so that runs on different tables can be compared."""
    return label.lower() if label.lower() in ("normal", "abnormal") else label
