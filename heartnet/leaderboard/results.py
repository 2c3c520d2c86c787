"""A method's benchmark results: its scores, and the predictions that a paired test needs. They hold no labels."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from heartnet.core.errors import DataError, describe
from heartnet.core.files import file_stem, hash_values
from heartnet.core.outputs import naming_kept, write_output
from heartnet.datasets.base import Dataset, Recording
from heartnet.evaluation.intervals import Interval
from heartnet.evaluation.runs import Run
from heartnet.evaluation.summary import cases_of
from heartnet.folds.extraction import contents
from heartnet.leaderboard.tasks import TASKS, Score
from heartnet.tasks.cases import Cases

STORED = Path(__file__).parent / "stored"
_FORMAT_VERSION = 1
_PREDICTED = ("probabilities", "chosen", "sure")  # the fields of `Cases` that depend on the method


@dataclass
class Figure:
    """One score of one method.

    Args:
        interval: Its value and 95% interval.
        data: A hash of the audio, labels and folds. Two figures may be compared only if theirs are equal.
        cases: The number of recordings or patients scored.
        unsure: The number of those that got no class.
        held_out: False if the method's starting weights were trained on any of the run's recordings.
    """

    interval: Interval
    data: str
    cases: int
    unsure: int
    held_out: bool


@dataclass
class Results:
    """One method's results on the tasks that it has run.

    Args:
        name: Its name in tables.
        overrides: The overrides that define it.
        identity: A hash of its stages, by which results from before an edit are noticed.
        figures: Its figures by task, and then by score.
        predictions: The arrays of each test set.
    """

    name: str
    overrides: list[str]
    identity: str
    figures: dict[str, dict[str, Figure]] = field(default_factory=dict)
    predictions: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    def add(self, task: str, run: Run, dataset: Dataset) -> dict[Score, Cases]:
        """Score the `run` of a `task` on this `dataset`, and return the cases behind each score."""
        scored, self.figures[task] = {}, {}
        for score in TASKS[task].scores:
            rows = sorted((row for row in run.rows if _in(score, row.source)), key=lambda row: row.record)
            if not rows:  # this machine lacks the dataset
                continue
            cases = cases_of(run, rows)
            cases.probabilities = cases.probabilities.astype(np.float32)  # as they are saved
            self.predictions |= {f"{task}/{score.tested_on}/{name}": getattr(cases, name) for name in _PREDICTED}
            self.figures[task][score.name] = Figure(
                score.estimate(cases).interval(),
                data=_data_key(score, run, dataset),
                cases=len(cases.sure),
                unsure=int((~cases.sure).sum()),
                held_out=not run.leaks,
            )
            scored[score] = cases
        return scored

    def predicting(self, cases: Cases, task: str, score: Score) -> Cases:
        """Another method's `cases` for this `score` of a `task`, with this method's predictions instead."""
        own: dict[str, Any] = {name: self.predictions[f"{task}/{score.tested_on}/{name}"] for name in _PREDICTED}
        return replace(cases, **own)

    def save(self, folder: Path, overwrite: bool = False) -> None:
        """Write one file to `folder`. Another file of its name is kept, unless `overwrite` is set."""
        figures = {task: {name: asdict(each) for name, each in own.items()} for task, own in self.figures.items()}
        described = {"name": self.name, "overrides": self.overrides, "identity": self.identity, "figures": figures}
        text, content = json.dumps({"format_version": _FORMAT_VERSION, **described}), io.BytesIO()
        np.savez_compressed(content, description=text, **self.predictions)  # type: ignore[arg-type]
        with naming_kept():
            write_output(folder / f"{file_stem(self.name)}.npz", content.getvalue(), "benchmark results", overwrite)


def read_results(folder: Path) -> list[Results]:
    """The results of every method in `folder`, which need not exist."""
    return [_read(path) for path in sorted(folder.glob("*.npz"))]


def _read(path: Path) -> Results:
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        described = json.loads(arrays.pop("description").item())
        if described.pop("format_version") > _FORMAT_VERSION:
            raise DataError(f"{path}: these results were saved by a newer heartnet; upgrade it")
        stated = described.pop("figures").items()
        figures = {task: {name: Figure(**each) for name, each in own.items()} for task, own in stated}
        return Results(**described, figures=figures, predictions=arrays)
    except (OSError, EOFError, ValueError, LookupError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"{path}: damaged results ({describe(error)}); delete the file, and run its method") from None


def _in(score: Score, source: str) -> bool:
    return not score.tested_on or source.startswith(f"{score.tested_on}/")


def _data_key(score: Score, run: Run, dataset: Dataset) -> str:
    """A hash of what was trained on and of what `score` tests. Where the files lie does not matter."""
    folds = {row.record: row.fold for row in run.rows}
    used = [each for each in dataset.recordings if each.name not in folds or _in(score, each.source)]
    return hash_values(sorted([*_described(each), folds.get(each.name)] for each in used))[:16]


def _described(recording: Recording) -> list[object]:
    labels = [recording.label, recording.poor, recording.trainable]
    return [recording.name, recording.subject, recording.patient, recording.source, *labels, contents(recording)]
