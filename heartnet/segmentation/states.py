"""A recording divided into cardiac states."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from heartnet.core.arrays import median
from heartnet.core.errors import AudioError, UsageError
from heartnet.core.files import PathLike
from heartnet.core.outputs import Origin, digest_of, origin_of, write_output
from heartnet.segmentation.rhythm import Rhythm, rhythm_of

UNUSABLE, S1, SYSTOLE, S2, DIASTOLE = range(5)
STATE_NAMES = ("unusable", "S1", "systole", "S2", "diastole")
FOUND_STATES, SIMULATED_STATES = "a segmenter's states", "simulated states"  # kinds of file that hold nobody's work
FRAME_RATE = 50  # Hz, of every segmenter
SLOWEST_CYCLE_SECONDS = 2.0  # 30 bpm
CLIP_SECONDS = 4.5  # up to this length, a recording has too few beats to be judged by their number
_RHYTHM_CONFIDENCE = 0.7  # doubtful beats make any rhythm look irregular
_OVERHANG_SECONDS = 0.15  # given states may outlast the recording by this, as decoders differ by a frame or two
_WHOLE_ENOUGH = 0.6  # of the typical length, for a state that the recording's edge cuts
_CYCLE_ROWS, _CYCLE_COLUMNS = np.array([[0, 1, 2, 3, 3], [0, 0, 0, 0, 1]])  # four starts, and the last one's end


def true_runs(flags: np.ndarray) -> np.ndarray:
    """The start and end (exclusive) of each run of true `flags`, as (run, 2) indices."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


@dataclass
class Segmentation:
    """The cardiac states of one recording. A stretch is an unbroken sequence of states other than 0.

    Args:
        intervals: Rows of start, end (seconds) and state: 0 unusable, 1 S1, 2 systole, 3 S2, 4 diastole.
        confidence: For each row, the confidence of its beat, from 0 to 1. None if the segmenter gives no confidences.
        reason: Why no heart sound was found, if the whole recording was rejected.
        given: Whether a caller gave these states to `Pipeline.apply`, in place of a segmenter's.
        order_in_doubt: Whether the segmenter could not tell which of the two sounds is S1.
        origin: The recording that a segmenter found these states in, to which `save` ties their file.
    """

    intervals: np.ndarray
    confidence: np.ndarray | None = None
    reason: str = ""
    given: bool = field(default=False, repr=False)
    order_in_doubt: bool = False
    origin: Origin | None = field(default=None, repr=False, compare=False)

    @classmethod
    def from_runs(
        cls, starts: np.ndarray, states: np.ndarray, seconds: float, confidence: np.ndarray | None = None
    ) -> "Segmentation":
        """Tile [0, seconds] with states that begin at `starts`, merging equal neighbours."""
        starts = np.clip(starts, 0, seconds)
        kept = np.flatnonzero(np.append(starts[1:], seconds) - starts > 1e-4)
        kept = kept[np.append(True, states[kept[1:]] != states[kept[:-1]])]
        edges = np.concatenate([[0], starts[kept[1:]], [seconds]])
        return cls(
            np.column_stack([edges[:-1], edges[1:], states[kept]]), None if confidence is None else confidence[kept]
        )

    @classmethod
    def unusable(cls, seconds: float, reason: str = "") -> "Segmentation":
        """A segmentation that lasts `seconds` and is all state 0."""
        return cls(np.array([[0.0, seconds, UNUSABLE]]), reason=reason)

    @property
    def states(self) -> np.ndarray:
        """The state of each row of `intervals`."""
        return self.intervals[:, 2].astype(int)

    @property
    def seconds(self) -> float:
        """The duration in seconds."""
        return float(self.intervals[-1, 1])

    @property
    def usable_share(self) -> float:
        """The share of the duration, from 0 to 1, that is not in state 0."""
        return float(np.diff(self.intervals[self.states != UNUSABLE, :2]).sum() / self.seconds)

    @property
    def heart_rate(self) -> float | None:
        """The mean heart rate of the usable stretches, in beats a minute. None if there is no whole cycle."""
        lengths = np.concatenate(self.beat_intervals() or [np.ptp(self.cycles(), axis=1)])
        return float(60 / lengths.mean()) if len(lengths) else None

    @property
    def rhythm(self) -> Rhythm | None:
        """`regular` or `irregular`; None where there are too few beats to tell."""
        return rhythm_of(self.clear_beat_intervals())

    def clear_beat_intervals(self) -> list[np.ndarray]:
        """The `beat_intervals` of the beats that are confident enough to judge the rhythm by."""
        return self.beat_intervals(_RHYTHM_CONFIDENCE)

    def beat_intervals(self, least_confidence: float = 0.0) -> list[np.ndarray]:
        """The seconds from each S1 to the next, as one array for each unbroken run of sufficiently confident beats."""
        rows = self.cycle_rows[self.beat_confidence() >= least_confidence]
        rows = rows[np.append(self.states, UNUSABLE)[rows + 4] == S1]  # a stretch's last cycle may be cut, or run on
        lengths = self.intervals[rows + 4, 0] - self.intervals[rows, 0]
        return np.split(lengths, np.flatnonzero(np.diff(rows) != 4) + 1) if len(rows) else []

    def stretches(self) -> np.ndarray:
        """The start and end of each stretch, as (stretch, 2) seconds."""
        return np.append(self.intervals[:, 0], self.seconds)[true_runs(self.states != UNUSABLE)]

    def within(self, stretches: np.ndarray) -> "Segmentation":
        """A copy with state 0 outside `stretches`, which are given as (stretch, 2) seconds."""
        starts = np.union1d(self.intervals[:, 0], stretches)
        rows = np.searchsorted(self.intervals[:, 0], starts, side="right") - 1
        inside = np.searchsorted(stretches.ravel(), starts, side="right") % 2
        confidence = None if self.confidence is None else self.confidence[rows] * inside
        kept = Segmentation.from_runs(starts, self.states[rows] * inside, self.seconds, confidence)
        return replace(kept, order_in_doubt=self.order_in_doubt, origin=self.origin)

    def tiled(self, seconds: float) -> "Segmentation":
        """A copy that lasts exactly `seconds`, with state 0 wherever the intervals leave a gap."""

        def with_gaps(values: np.ndarray) -> np.ndarray:
            return np.r_[0, np.column_stack([values, np.zeros(len(values))]).ravel()]

        edges = np.r_[0, self.intervals[:, :2].ravel()]
        confidence = None if self.confidence is None else with_gaps(self.confidence)
        return replace(Segmentation.from_runs(edges, with_gaps(self.states), seconds, confidence), origin=self.origin)

    def given_for(self, seconds: float) -> "Segmentation":
        """A `tiled` copy for a recording that lasts `seconds`, marked as `given`. Refuses states that do not fit."""
        rows = self.intervals
        shaped = isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] == 3 and len(rows) > 0
        in_order = shaped and (np.diff(rows[:, :2].ravel(), prepend=0) > -1e-3).all()
        if not (in_order and np.isin(rows[:, 2], range(len(STATE_NAMES))).all()):
            raise UsageError("a segmentation needs an array of rows (start, end, state 0 to 4), in time order")
        if self.seconds > seconds + _OVERHANG_SECONDS:
            raise UsageError(f"the segmentation lasts {self.seconds:.2f} s, but the recording only {seconds:.2f} s")
        tiled = self.tiled(seconds)
        before, states, after = tiled.states[:-2], tiled.intervals[1:-1, 2], tiled.states[2:]
        # The sounds define the phases between them, so exchanging the labels S1 and S2 alone is a whole correction.
        states[(before == S1) & (states == DIASTOLE) & (after == S2)] = SYSTOLE
        states[(before == S2) & (states == SYSTOLE) & (after == S1)] = DIASTOLE
        return replace(tiled, given=True)

    def centres(self, state: int) -> np.ndarray:
        """The time, in seconds, of the middle of each interval in this `state`."""
        return self.intervals[self.states == state, :2].mean(axis=1)

    def states_at(self, times: np.ndarray) -> np.ndarray:
        """The state at each of `times`, in seconds. It is 0 outside the intervals."""
        row = np.searchsorted(self.intervals[:, 0], times, side="right") - 1
        return np.where((row >= 0) & (times < self.intervals[row, 1]), self.states[row], UNUSABLE)

    @cached_property
    def cycle_rows(self) -> np.ndarray:
        """The row in `intervals` of each cycle's S1. A cycle that the recording's edge cuts short is left out."""
        if len(self.intervals) < 4:
            return np.zeros(0, int)
        windows = self.states[np.arange(len(self.intervals) - 3)[:, None] + np.arange(4)]
        rows = np.flatnonzero((windows == [S1, SYSTOLE, S2, DIASTOLE]).all(axis=1))
        lengths = self.intervals[:, 1] - self.intervals[:, 0]
        cut_start, cut_end = rows == 0, rows + 4 == len(lengths)
        whole = np.ones(len(rows), bool)
        if not cut_start.all():
            whole &= ~cut_start | (lengths[rows] >= _WHOLE_ENOUGH * median(lengths[rows[~cut_start]]))
        typical_diastole = median(lengths[rows[~cut_end] + 3]) if not cut_end.all() else lengths[rows + 1]
        long_enough = ~cut_end | (lengths[rows + 3] >= _WHOLE_ENOUGH * typical_diastole)
        return rows[whole & long_enough] if (whole & long_enough).any() else rows[long_enough]

    def cycles(self) -> np.ndarray:
        """The starts of S1, systole, S2 and diastole, and the end of each cycle, as (cycle, 5) seconds."""
        return self.intervals[self.cycle_rows[:, None] + _CYCLE_ROWS, _CYCLE_COLUMNS]

    def require_cycles(self) -> np.ndarray:
        """The same as `cycles`, but raises `AudioError` if there are none."""
        cycles = self.cycles()
        if not len(cycles):
            short = (
                f" in {self.seconds:.2f} s; the clip is shorter than one cycle"
                if self.seconds < SLOWEST_CYCLE_SECONDS
                else ""
            )
            raise AudioError(f"no complete heart cycle found{short}")
        return cycles

    def beat_confidence(self) -> np.ndarray:
        """The confidence, from 0 to 1, of each row of `cycles()`. All are 1 if the segmenter gives no confidences."""
        rows = self.cycle_rows
        return np.ones(len(rows)) if self.confidence is None else self.confidence[rows]

    def as_tsv(self) -> str:
        """The intervals as tab-separated lines of start, end and state, which is the CirCor dataset's format."""
        return "".join(f"{start:.4f}\t{end:.4f}\t{state:.0f}\n" for start, end, state in self.intervals.tolist())

    def found_in(self, recording: Collection[str]) -> "Segmentation":
        """A copy that is marked as a segmenter's own output, for the `recording` with these `recording_ids`."""
        return replace(self, origin=Origin(FOUND_STATES, recording, digest_of(self.as_tsv().encode())))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write `as_tsv()` to the file `path`, which is then tied to the recording that the states were found in.

        Unless `overwrite`, this raises rather than replace anything but a segmenter's unedited states. States that you
        changed or made yourself may also replace simulated ones, and others that were set in Python.
        """
        text, old = self.as_tsv(), origin_of(Path(path))
        found = self.origin and self.origin.digest == digest_of(text.encode())
        kind, origin = FOUND_STATES if found else "states that were set in Python", self.origin or old
        overwrite |= bool(old and old.kind in (FOUND_STATES, SIMULATED_STATES) and not found)
        write_output(Path(path), text, kind, overwrite, origin.about if origin else ())
