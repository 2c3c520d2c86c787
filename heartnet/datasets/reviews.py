"""NAME.review.tsv: which rows of NAME.tsv a person has reviewed in the web app, and which are still a model's."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from heartnet.audio.discovery import MANIFEST
from heartnet.core.errors import DataError
from heartnet.core.files import write_whole
from heartnet.core.outputs import origin_of
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.file_finder import FileFinder
from heartnet.datasets.manifest_columns import place_of, read_columns
from heartnet.datasets.tables import read_text, table_of
from heartnet.segmentation.states import FOUND_STATES, UNUSABLE, Segmentation

PERSON, MODEL, UNKNOWN_ORIGIN = "person", "model", "unknown"


def review_file(annotation: Path) -> Path:
    """The review that belongs to the file `annotation`. It need not exist."""
    return annotation.with_suffix(".review.tsv")


def origins_of(states: Segmentation, annotation: Path) -> np.ndarray:
    """The origin of each row of the `states` in the file `annotation`. It is unknown for a row changed by hand."""
    review, written, accepted = review_file(annotation), origin_of(annotation), _is_accepted(annotation)
    lines = read_text(review).splitlines() if review.exists() else []
    origins = {row: origin for row, _, origin in (line.rpartition("\t") for line in lines)}
    if accepted:
        origins = {row: PERSON if origin == PERSON else MODEL for row, origin in origins.items()}
    # Older versions of the web app accepted the model's states with every label, and wrote no review.
    unlisted = MODEL if (accepted and not lines) or (written and written.kind == FOUND_STATES) else UNKNOWN_ORIGIN
    return np.array([origins.get(row, unlisted) for row in states.as_tsv().splitlines()], object)


def write_review(review: Path, states: Segmentation, origins: Sequence[str]) -> None:
    """Write the file `review`, with each row of `states` and its entry in `origins`."""
    write_whole(review, "".join(f"{row}\t{origin}\n" for row, origin in zip(states.as_tsv().splitlines(), origins)))


def read_reference(annotation: Path) -> Segmentation:
    """Read an `annotation` to train or score a segmenter on. A model's unreviewed rows count as not annotated."""
    states = read_annotation(annotation)
    states.intervals[origins_of(states, annotation) == MODEL, 2] = UNUSABLE
    return states


def _is_accepted(annotation: Path) -> bool:
    """Whether the manifest of a folder above says that the web app saved the model's own states here."""
    stem = annotation.parent.resolve() / annotation.stem
    manifests = [folder / MANIFEST for folder in stem.parents if annotation.suffix == ".tsv"]  # it writes no others
    return any(stem in _accepted_in(path, path.stat().st_mtime_ns) for path in manifests if path.is_file())


@lru_cache(8)
def _accepted_in(manifest: Path, version: int) -> set[Path]:
    """The recordings, without their extensions, that this `version` of a `manifest` calls (partly) accepted."""
    finder = FileFinder(manifest.parent)
    with suppress(DataError, OSError):  # then the web app has not written it
        table = read_columns(manifest, {}, finder, None, required=[])
        if (place := place_of(table.header, ["states"])) is not None and "path" in table.columns:
            rows = [row for _, row in table_of(table.header, table.lines, table.columns | {"states": place}).rows]
            files, _ = finder.find_all(row["path"] for row in rows)
            accepted = (row["path"] for row in rows if "accepted" in row["states"] and row["path"] in files)
            return {files[text].parent.resolve() / files[text].stem for text in accepted}
    return set()
