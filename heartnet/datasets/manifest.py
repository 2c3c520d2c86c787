"""A table of the user's own recordings: `path` and `label`, and optionally `subject` and `source`."""

import re

from heartnet.audio.discovery import unique_names
from heartnet.core.files import PathLike
from heartnet.datasets.annotations import sibling_annotation
from heartnet.datasets.base import Dataset, Recording, infer_task, own_root, wrong_layout
from heartnet.datasets.ids import rewritten
from heartnet.datasets.manifest_columns import NO_COLUMN, Column
from heartnet.datasets.manifest_rows import read_listing, some_of, stated_rate
from heartnet.datasets.subjects import with_groups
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
    entries = listing.entries([(number, row) for number, row in listing.rows if row.get("label") != ""])
    problems = listing.table.problems + [f"row {each.number}: {each.fault}" for each in entries if each.fault]
    rows, notes, unused = [each.cells for each in entries], listing.notes, listing.table.unused()
    ids, people = [row["subject"] for row in rows], {row["person"] for row in rows}
    # Rewritten ids that are equal share a fold, but nothing ties one to its original in another row.
    if (lost := rewritten(ids)) and any(re.fullmatch(r"\d{12,}|\d+[-/]\d+", each) for each in set(ids) - lost):
        problems.append(f"a spreadsheet has rewritten some subjects, as {min(lost)}, and not others; restore them")
    raise_problems(manifest, problems or ["no row has a label"] * (not entries))
    if left_out:
        notes.append(f"{len(left_out)} row(s) without a label are left out: {some_of(left_out)}")
    shown, blind = unused.get("suggested", {}), unused.get("blind", {})
    count = sum(bool(shown.get(each.number)) and blind.get(each.number) != "yes" for each in entries)
    if count and not unlabelled:
        notes.append(
            f"{count} label(s) were not made in the web app's blind mode, so they cannot fairly score the model whose "
            "prediction was shown"
        )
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
            location=row.get("location", ""),
            columns=listing.cells_of(number),
        )
        for name, (number, row, path, _) in zip(unique_names([each.path for each in entries]), entries)
    ]
    simulated = all(row.get("source", "").startswith("simulated") for row in rows)
    task = infer_task(recordings, normal)
    dataset = Dataset(manifest.stem, recordings, task, simulated, notes=notes, matches=listing.matches)
    if subject_column == NO_COLUMN:
        return dataset
    if subject_column and all(ids):  # a column that the user has chosen settles who is who
        unused = {}
    return with_groups(dataset, ids, {name: [cells[each.number] for each in entries] for name, cells in unused.items()})


def _plain(label: str) -> str:
    """Write `normal` and `abnormal` in lower case, so that runs on different tables can be compared."""
    return label.lower() if label.lower() in ("normal", "abnormal") else label
