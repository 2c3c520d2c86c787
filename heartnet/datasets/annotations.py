"""Reference segmentations: CirCor's TSV files, Audacity's label tracks and PhysioNet's MATLAB files."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from heartnet.core.arrays import median
from heartnet.core.errors import DataError
from heartnet.core.outputs import origin_of
from heartnet.core.text import evident_encoding, fold
from heartnet.datasets.tables import read_text
from heartnet.segmentation.states import (
    DIASTOLE,
    FOUND_STATES,
    S1,
    S2,
    SLOWEST_CYCLE_SECONDS,
    STATE_NAMES,
    SYSTOLE,
    UNUSABLE,
    Segmentation,
)

_PHYSIONET_RATE = 2000
_STATES_BY_NAME = {fold(name): state for state, name in enumerate(STATE_NAMES)}
_MARKED_SOUND = re.compile(r"^[\d.,]+\s+[\d.,]+\s+S ?[12]\s*$", re.IGNORECASE | re.MULTILINE)
_OPENING_BYTES = 4096
_USUAL_SECONDS = {S1: 0.12, S2: 0.09}
_BEAT_SKIPPED_FROM = 0.75  # of a cycle, beyond the usual gap
_PHASES_IN_FULL = 0.75  # for each sound


def read_annotation(path: Path) -> Segmentation:
    """Read a reference segmentation, sorted by time and without overlaps. Gaps and state 0 mean "not annotated"."""
    intervals = _read_mat(path) if path.suffix.lower() == ".mat" else _read_text(path)
    intervals = _without_overlaps(completed(intervals[np.argsort(intervals[:, 0], kind="stable")]))
    if not len(intervals):
        raise DataError(f"{path}: holds no intervals")
    return Segmentation(intervals)


def sibling_annotation(audio: Path) -> Path | None:
    """The annotation that has the name of the file `audio` and lies beside it, if there is one."""
    return annotation_named(audio.with_suffix(""))


def annotation_named(stem: Path) -> Path | None:
    """The file `stem`.tsv or, if it marks S1 or S2, `stem`.txt. Datasets keep all kinds of notes in text files."""
    table, track = Path(f"{stem}.tsv"), Path(f"{stem}.txt")
    if not (track.is_file() and _marks_sounds(track)):
        return table if table.exists() else None
    origin = origin_of(table)  # a person's marks come before a segmenter's
    return table if table.exists() and not (origin and origin.kind == FOUND_STATES) else track


def _marks_sounds(track: Path) -> bool:
    with track.open("rb") as file:
        opening = file.read(_OPENING_BYTES)
    return bool(_MARKED_SOUND.search(opening.decode(evident_encoding(opening) or "utf-8-sig", "replace")))


def _without_overlaps(intervals: np.ndarray) -> np.ndarray:
    """Where `intervals` overlap, an unusable one wins, and otherwise the shorter, which is the more precise."""
    edges = np.unique(intervals[:, :2])
    spans, owners = np.searchsorted(edges, intervals[:, :2]), np.full(len(edges), -1)
    for row in np.lexsort([intervals[:, 0] - intervals[:, 1], intervals[:, 2] == UNUSABLE]):
        owners[spans[row, 0] : spans[row, 1]] = row
    changes = np.flatnonzero(np.diff(owners, prepend=-1))
    rows = owners[changes[:-1]]
    return np.column_stack([edges[changes[:-1]], edges[changes[1:]], intervals[rows, 2]])[rows >= 0]


def _read_text(path: Path) -> np.ndarray:
    text, rows = read_text(path), list[tuple[float, float, float]]()
    named = bool(_MARKED_SOUND.search(text))  # then other labels, such as `murmur` or none, are remarks
    for number, line in enumerate(text.splitlines(), 1):
        cells = re.split(r"[\s;]+", line.strip())
        cells = [
            cell.strip('"').replace(",", ".") for cell in (cells if len(cells) > 1 else cells[0].split(",")) if cell
        ]
        # A blank line, a comment, the frequency range of Audacity's label above, or a heading.
        if not cells or line.startswith(("#", "\\")) or not (rows or re.search(r"\d", line)):
            continue
        name = fold("".join(cells[2:]))
        if named and len(cells) >= 2 and name not in _STATES_BY_NAME:
            continue
        if name in _STATES_BY_NAME:
            cells[2:] = [str(_STATES_BY_NAME[name])]
        try:
            start, end, state = map(float, cells)
        except ValueError:
            raise DataError(f"{path}: row {number}: expected start, end and state, not {line[:60]!r}") from None
        if not (np.isfinite([start, end]).all() and state in range(len(STATE_NAMES))):
            raise DataError(f"{path}: row {number}: times must be finite and the state 0 to 4, not {line[:60]!r}")
        rows.append((start, end, state))
    if not named and any(start < end and state in (S1, S2) for start, end, state in rows):
        rows = [row for row in rows if row[0] < row[1]]  # in a table of intervals, an empty one is no point label
    return np.array(rows).reshape(-1, 3)


def _read_mat(path: Path) -> np.ndarray:
    from scipy.io import loadmat

    try:
        marks = np.atleast_2d(loadmat(path, squeeze_me=True)["state_ans"])
        starts = np.array([(float(sample) - 1) / _PHYSIONET_RATE for sample, _ in marks])
        names = [str(name).strip() for _, name in marks]
    except Exception as error:  # loadmat raises nearly anything on a damaged file
        raise DataError(f"{path}: not a PhysioNet state annotation ({error})") from None
    if not np.isfinite(starts).all():
        raise DataError(f"{path}: its sample numbers must be finite")
    states = [STATE_NAMES.index(name) if name in STATE_NAMES else UNUSABLE for name in names]
    brackets = pairwise((start, name) for start, name in zip(starts, names) if name in ("(N", "N)"))
    noisy = [(start, end, UNUSABLE) for (start, first), (end, last) in brackets if first + last == "(NN)"]
    return np.array([*zip(starts, starts[1:], states), *noisy]).reshape(-1, 3)  # the last mark has no end


def completed(intervals: np.ndarray) -> np.ndarray:
    """Fill in systole and diastole between the S1 and S2 of sorted (start, end, state) rows, unless they give all four.

    A sound that is marked by a point gets a usual length. A gap that seems to skip a beat stays unannotated.
    """
    intervals = intervals.copy()
    sounds, phases = np.isin(intervals[:, 2], (S1, S2)), np.isin(intervals[:, 2], (SYSTOLE, DIASTOLE))
    intervals[sounds] = _widened(intervals[sounds])
    marks, states = intervals[~phases], intervals[~phases, 2]
    if phases.sum() > _PHASES_IN_FULL * sounds.sum() or not {S1, S2} <= set(states):
        return intervals
    starts, ends = marks[:-1, 1], marks[1:, 0]
    onsets = marks[states == S1, 0]
    cycle = median(np.diff(onsets)) if len(onsets) > 1 else SLOWEST_CYCLE_SECONDS
    filled = np.zeros(len(marks))  # the phase after each mark, or 0
    for state, first, second in (SYSTOLE, S1, S2), (DIASTOLE, S2, S1):
        if (between := (states[:-1] == first) & (states[1:] == second)).any():
            longest = min(median((ends - starts)[between]) + _BEAT_SKIPPED_FROM * cycle, SLOWEST_CYCLE_SECONDS)
            filled[:-1][between & (ends - starts < longest)] = state
    given = intervals[phases]
    elsewhere = filled[np.searchsorted(marks[:, 0], given[:, :2].mean(axis=1)) - 1] == 0
    return np.vstack([marks, given[elsewhere], np.column_stack([starts, ends, filled[:-1]])[filled[:-1] > 0]])


def _widened(intervals: np.ndarray) -> np.ndarray:
    middles = intervals[:, :2].mean(axis=1)
    room = np.minimum(np.diff(middles, prepend=-np.inf), np.diff(middles, append=np.inf)) / 4
    half = np.minimum([_USUAL_SECONDS[int(state)] / 2 for state in intervals[:, 2]], room)
    widened = np.column_stack([np.maximum(middles - half, 0), middles + half, intervals[:, 2]])
    return np.where(intervals[:, :1] == intervals[:, 1:2], widened, intervals)
