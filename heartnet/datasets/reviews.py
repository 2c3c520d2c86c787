"""NAME.review.tsv: which rows of NAME.tsv a person has reviewed in the web app, and which are still a model's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from heartnet.core.files import write_whole
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.tables import read_text
from heartnet.segmentation.states import UNUSABLE, Segmentation

PERSON, MODEL, UNKNOWN_ORIGIN = "person", "model", "unknown"


def review_file(annotation: Path) -> Path:
    """The review that belongs to the file `annotation`. It need not exist."""
    return annotation.with_suffix(".review.tsv")


def origins_of(states: Segmentation, review: Path) -> np.ndarray:
    """The origin of each row of `states`, by their `review`. It is unknown for a row that was changed since."""
    lines = read_text(review).splitlines() if review.exists() else []
    origins = {row: origin for row, _, origin in (line.rpartition("\t") for line in lines)}
    return np.array([origins.get(row, UNKNOWN_ORIGIN) for row in states.as_tsv().splitlines()], object)


def write_review(review: Path, states: Segmentation, origins: Sequence[str]) -> None:
    """Write the file `review`, with each row of `states` and its entry in `origins`."""
    write_whole(review, "".join(f"{row}\t{origin}\n" for row, origin in zip(states.as_tsv().splitlines(), origins)))


def read_reference(annotation: Path) -> Segmentation:
    """Read an `annotation` to train or score a segmenter on. A model's unreviewed rows count as not annotated."""
    states = read_annotation(annotation)
    states.intervals[origins_of(states, review_file(annotation)) == MODEL, 2] = UNUSABLE
    return states
