"""The results of a run, and how they are saved to and loaded from its run directory."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heartnet.audio.stream import Channel
from heartnet.core.errors import DataError
from heartnet.core.files import PathLike
from heartnet.core.outputs import write_in_run
from heartnet.core.stage import STAGE_CLASSES
from heartnet.core.text import format_csv, parse_csv
from heartnet.datasets.base import NOT_HELD_OUT, Task
from heartnet.tasks.cases import Row

FORMAT_VERSION = 1
_COLUMNS = ("record", "subject", "source", "fold", "label", "predicted")
_FACTS = ("title", "dataset", "split", "simulated", "subjects_leak", "notes", "costs", "channel")
_DETAILS = ("patient", "poor", "path", "reason", "unreadable", "rate", "pcm")  # older runs may lack the last two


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
        task = asdict(self.task) | ({"kind": self.task.stage_name()} if self.task.further_kind else {})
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
        header = [*_COLUMNS, *(f"p_{name}" for name in self.task.classes)]
        return format_csv(
            header, ([*(getattr(row, name) for name in _COLUMNS), *row.probabilities.tolist()] for row in rows)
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
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise DataError(f"{folder}: damaged run directory ({type(error).__name__}: {error})") from None


def _task(folder: Path, /, kind: str = "Task", **fields: Any) -> Task:
    found = STAGE_CLASSES.get(kind)
    if found is None or not issubclass(found, Task):
        raise DataError(f"{folder}: needs the unknown task {kind!r:.80}; if you trust its code, import it (--plugin)")
    return found(**fields)


def _row(cells: dict[str, str], task: Task, details: dict[str, list[Any]], folds: int) -> Row:
    probabilities = np.array([float(cells[f"p_{name}"]) for name in task.classes])
    record, subject, source, fold, label, predicted = (cells[name] for name in _COLUMNS)
    if not 0 <= int(fold) < folds:
        raise ValueError(f"{record} is in fold {fold}, which the run does not have")
    described = dict(zip(_DETAILS, details[record]))
    return Row(record, subject, source, int(fold), label, predicted, probabilities, **described)
