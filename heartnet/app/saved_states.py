"""A recording's NAME.tsv in the web app, and which of its rows a person has reviewed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heartnet.app.folder import Folder
from heartnet.audio.loading import Audio
from heartnet.core.errors import UsageError
from heartnet.datasets.annotations import read_annotation, sibling_annotation
from heartnet.datasets.given_states import require_own
from heartnet.datasets.reviews import MODEL, PERSON, UNKNOWN_ORIGIN, origins_of, review_file
from heartnet.segmentation.states import STATE_NAMES, Segmentation


@dataclass
class SavedStates:
    """`states` that tile a recording, with the `origins` of their rows, as in `heartnet.datasets.reviews`."""

    states: Segmentation
    origins: np.ndarray

    @property
    def reviewed(self) -> list[list[float]]:
        """The start and end of each row that a person has reviewed."""
        return self.states.intervals[self.origins == PERSON, :2].round(4).tolist()


def read_saved_states(folder: Folder, recording: Path, audio: Audio) -> SavedStates | None:
    """The states beside a `recording` of the `folder`, if there are any, filled out to its `audio` with state 0."""
    path = sibling_annotation(recording)
    if path is None:
        return None
    folder.inside(review_file(path))
    require_own(folder.inside(path), audio, recording)
    states = read_annotation(path).tiled(audio.seconds)
    return SavedStates(states, origins_of(states, path))


def with_origins(states: Segmentation, reviewed: object, before: SavedStates | None) -> SavedStates:
    """`states` whose rows within the `reviewed` spans, or all for None, are a person's.

    Each other row has the origin of the row that it replaces: one of those saved `before`, or else the model's.
    """
    centres = states.intervals[:, :2].mean(axis=1)
    origins = np.full(len(centres), MODEL, object)
    if before:
        origins = before.origins[np.searchsorted(before.states.intervals[:, 0], centres, side="right") - 1]
        origins[origins == PERSON] = UNKNOWN_ORIGIN
    try:
        edges = np.array([[0, states.seconds]] if reviewed is None else reviewed, float).reshape(-1, 2)
    except (ValueError, TypeError):
        raise UsageError("the reviewed parts must be rows of start and end") from None
    origins[np.searchsorted(np.sort(edges.ravel()), centres, side="right") % 2 == 1] = PERSON
    return SavedStates(states, origins)


def rows_of(states: Segmentation) -> list[list[float]]:
    """The `states` as the web app is sent them."""
    return states.intervals.round(4).tolist()


def are_alike(one: Segmentation, other: Segmentation) -> bool:
    """Whether `one` and the `other` are the same, to the precision of NAME.tsv."""
    return one.intervals.shape == other.intervals.shape and np.allclose(one.intervals, other.intervals, 0, 2e-4)


def from_rows(rows: object, seconds: float) -> Segmentation:
    """The states in `rows` from the web app, for a recording that lasts `seconds`."""
    wrong = UsageError("the states must be rows of start, end and state that tile the recording")
    try:
        starts, ends, states = np.array(rows, float).T
        tiles = np.allclose(np.r_[0, ends], np.r_[starts, seconds], rtol=0, atol=1e-3) and (ends > starts).all()
    except (ValueError, TypeError):
        raise wrong from None
    if starts.ndim != 1 or not tiles or not np.isin(states, range(len(STATE_NAMES))).all():
        raise wrong
    return Segmentation.from_runs(starts, states, seconds)
