"""The results of a run, and how they are saved to and loaded from its run directory."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heartnet.audio.stream import Channel
from heartnet.core.errors import DataError, UnknownStageError, UsageError
from heartnet.core.files import PathLike
from heartnet.core.outputs import write_in_run
from heartnet.core.storage import as_json, define_stages, from_json
from heartnet.core.text import fold, format_csv, parse_csv
from heartnet.datasets.base import NOT_HELD_OUT, Task
from heartnet.tasks.cases import UNSURE, Row

FORMAT_VERSION = 1
_COLUMNS = ("record", "subject", "source", "fold")
_FACTS = ("title", "dataset", "split", "simulated", "subjects_leak", "notes", "costs", "channel")
# Older runs may lack those from `rate` on.
_DETAILS = ("patient", "poor", "path", "reason", "unreadable", "rate", "pcm", "location", "typical", "without_sound")


@dataclass
class FoldFacts:
    """One fold's decision threshold, the curves and tables that its fit recorded, and its further scores."""

    threshold: float = 0.5
    findings: dict[str, dict[str, Any]] = field(default_factory=dict)
    scores: dict[str, float | None] = field(default_factory=dict)  # on training data, and of single networks


@dataclass
class Run:
    """The results of an experiment.

    Args:
        title: The name of the method.
        dataset: The name of the dataset.
        split: The name of the split.
        task: The classes, and how they are scored.
        rows: The out-of-fold prediction for each tested recording.
        folds: Each fold's threshold and training diagnostics.
        validation: The predictions on the inner validation parts, each with the number of its outer fold.
        simulated: Whether the recordings were simulated.
        subjects_leak: Whether any subject had recordings in both a training fold and its test fold.
        notes: Warnings that belong with the results.
        costs: The seconds spent on features and on fitting, and the number of recordings that were not in the cache.
        channel: The channel that was read. None is the one named as heart sound, or the loudest.
        folder: The run directory.
        metrics: The contents of `metrics.json`.
        untested: For each recording that no fold tests, by name: `train`, `validation` or `skip`.
    """

    title: str
    dataset: str
    split: str
    task: Task
    rows: list[Row]
    folds: list[FoldFacts]
    validation: list[Row] = field(default_factory=list)
    simulated: bool = False
    subjects_leak: bool = False
    notes: list[str] = field(default_factory=list)
    costs: dict[str, float] = field(default_factory=dict)
    channel: Channel = None
    folder: Path = Path()
    metrics: dict[str, Any] = field(default_factory=dict, repr=False)
    untested: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def score(self) -> float:
        """The run's main score, such as MAcc, pooled over all sources. It is NaN if the data lacks a class."""
        value = self.metrics["pooled"][self.metrics["headline"]]["value"]
        return np.nan if value is None else float(value)

    @property
    def leaks(self) -> bool:
        """Whether any tested subject was also trained on, so that the scores run high."""
        return self.subjects_leak or any(note.endswith(NOT_HELD_OUT) for note in self.notes)

    def findings(self, title: str) -> list[dict[str, Any]]:
        """The training diagnostic named `title`, from each fold that recorded one."""
        return [fold.findings[title] for fold in self.folds if title in fold.findings]

    def save(self, overwrite: bool = False) -> None:
        """Write the run to its `folder`. A file that you have edited is kept, unless `overwrite` is set."""
        facts = {name: getattr(self, name) for name in _FACTS}
        details = {row.record: [getattr(row, name) for name in _DETAILS] for row in [*self.validation, *self.rows]}
        task = self.task.common_fields | ({"further_kind": as_json(self.task)} if self.task.further_kind else {})
        facts |= {"task": task, "folds": [asdict(fold) for fold in self.folds], "recordings": details}
        files = {
            "run.json": json.dumps({"format_version": FORMAT_VERSION, **facts}, allow_nan=False) + "\n",
            "predictions.csv": self._table(self.rows),
            **({"validation.csv": self._table(self.validation)} if self.validation else {}),
            "folds.csv": self._division(),
            "metrics.json": json.dumps(self.metrics, indent=1, allow_nan=False) + "\n",  # last, as it ends a run
        }
        for name, text in files.items():
            write_in_run(self.folder / name, text, overwrite)

    def _division(self) -> str:
        """The table from which `split=fixed` repeats this run's folds."""
        several = len(self.folds) > 1
        tested = [(row.record, row.fold if several else "test") for row in self.rows]
        return format_csv(["record", "fold" if several else "split"], [*tested, *self.untested.items()])

    def _table(self, rows: list[Row]) -> str:
        task, attended = self.task, any(row.attention is not None for row in rows)
        header = [*_COLUMNS, *_answer_columns(task), *task.output_names, *["attention"] * attended]
        further = list(dict.fromkeys(name for row in rows for name in row.columns))
        if not task.named and all(fold(row.columns.get("label", "")) == fold(row.label) for row in rows):
            further = [name for name in further if name != "label"]
        taken = list(map(fold, [*header, "attention"]))

        def cells(row: Row) -> list[Any]:
            sides = [task.cells(row.label), task.cells(row.predicted)]
            answers = [side.get(name) for name in task.named for side in sides] or [row.label, row.predicted]
            stated = [*row.probabilities.tolist(), *[row.attention] * attended]
            return [*(getattr(row, name) for name in _COLUMNS), *answers, *stated, *map(row.columns.get, further)]

        return format_csv(
            [*header, *(f"table_{name}" if fold(name) in taken else name for name in further)], map(cells, rows)
        )


def load_run(folder: PathLike) -> Run:
    """Read a finished run.

    Args:
        folder: The run directory.
    """
    folder = Path(folder)
    if not (folder / "metrics.json").is_file():
        raise DataError(f"{folder}: not a finished run (it has no metrics.json)")
    try:
        facts = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        if (version := facts.pop("format_version")) > FORMAT_VERSION:
            raise DataError(
                f"{folder}: saved in run format {version}, and this heartnet reads up to {FORMAT_VERSION}; "
                "upgrade heartnet"
            )
        task, details = _task(folder, **facts.pop("task")), facts.pop("recordings")
        folds = [FoldFacts(**fold) for fold in facts.pop("folds")]

        def table(name: str) -> list[dict[str, str]]:
            return parse_csv((folder / name).read_bytes().decode("utf-8-sig"))

        rows = [_row(cells, task, details, len(folds)) for cells in table("predictions.csv")]
        if (folder / "validation.csv").exists():
            facts["validation"] = [_row(cells, task, details, len(folds)) for cells in table("validation.csv")]
        if (folder / "folds.csv").exists():  # released runs have none
            parts = {each["record"]: each.get("fold") or each["split"] for each in table("folds.csv")}
            tested = {row.record for row in rows}
            facts["untested"] = {name: part for name, part in parts.items() if name not in tested}
        metrics = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
        run = Run(task=task, rows=rows, folds=folds, folder=folder, metrics=metrics, **facts)
        if "leaks" not in metrics:  # saved by a release whose intervals and baselines had other definitions
            from heartnet.evaluation.summary import summarise

            run.metrics = summarise(run)
        return run
    except (OSError, ValueError, LookupError, TypeError, AttributeError, UsageError) as error:
        raise DataError(f"{folder}: damaged run directory ({type(error).__name__}: {error})") from None


def _task(folder: Path, /, further_kind: Any = None, **fields: Any) -> Task:
    define_stages(["heartnet.tasks"])
    try:
        task = from_json(further_kind) if further_kind else Task(**fields)
    except UnknownStageError as error:
        raise DataError(f"{folder}: {error}") from None
    if not isinstance(task, Task):
        raise TypeError("its task is no task")
    return task


def _answer_columns(task: Task) -> list[str]:
    return [f"{side}_{name}" for name in task.named for side in ("true", "predicted")] or ["label", "predicted"]


def _row(cells: dict[str, str], task: Task, details: dict[str, list[Any]], folds: int) -> Row:
    probabilities = np.array([float(cells.pop(name)) for name in task.output_names])
    record, subject, source, fold, *answers = (cells.pop(name) for name in (*_COLUMNS, *_answer_columns(task)))
    if not 0 <= int(fold) < folds:
        raise ValueError(f"{record} is in fold {fold}, which the run does not have")
    if task.named:
        sides = answers[::2], answers[1::2]
        answers = [task.label_of(dict(zip(task.named, side))) if any(side) else UNSURE for side in sides]
    share = cells.pop("attention", "")
    described = dict(zip(_DETAILS, details[record]))
    described |= {"attention": float(share) if share else None, "columns": cells}
    return Row(record, subject, source, int(fold), answers[0], answers[1], probabilities, **described)
