"""Ensembles: several finished runs combined into one run."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from heartnet.core.errors import UsageError, unknown_choice
from heartnet.core.files import PathLike, hash_file, hash_values
from heartnet.datasets.base import Task
from heartnet.evaluation.runs import FoldFacts, Run, load_run
from heartnet.evaluation.summary import cases_of
from heartnet.models.pipeline import Pipeline, Rule, combine, load
from heartnet.tasks.cases import UNSURE, Cases, Row, positive_probabilities
from heartnet.workflows.run_folder import RunFolder

METHODS = (*get_args(Rule), "diverse")
_DIVERSITY_WEIGHT = 0.1


def ensemble(
    runs: Sequence[PathLike], out: PathLike, method: str = "mean", size: int | None = None, overwrite: bool = False
) -> Run:
    """Combine finished runs into an ensemble. The result is itself a run, whose model `heartnet.load` opens.

    Args:
        runs: The run directories of the members. They must have the same recordings, classes and folds.
        out: The run directory to write.
        method: `mean`, `vote`, or Kay and Agarwal's `diverse`: a vote of members chosen for their score and their
            differing errors.
        size: How many members `diverse` chooses; by default an odd number, just over half.
        overwrite: Whether to replace a different run that is already in `out`.
    """
    config = json.dumps({"ensemble": {"method": method, "size": size, "runs": list(map(str, runs))}}, indent=1) + "\n"
    return ensemble_into(runs, RunFolder(Path(out), "", config, overwrite, {"ensemble": method}), method, size)


def check_request(members: int, method: str, size: int | None) -> None:
    """Refuse a `method` or a `size` that an ensemble of so many `members` cannot have."""
    if method not in METHODS:
        raise unknown_choice("ensemble method", method, METHODS)
    if members < 2:
        raise UsageError("an ensemble needs at least two members")
    if size is not None and (method != "diverse" or not 1 <= size <= members):
        raise UsageError(f"a size applies to the method diverse, and must be between 1 and {members}")


def ensemble_into(folders: Sequence[PathLike], output: RunFolder, method: str, size: int | None) -> Run:
    """Combine the runs in `folders` as `ensemble` does, and write the result to the given `output`."""
    check_request(len(folders), method, size)
    if output.path.resolve() in [Path(folder).resolve() for folder in folders]:
        raise UsageError(f"{output.path} is one of the members; write the ensemble to another folder")
    runs, pipelines = [load_run(folder) for folder in folders], [load(folder) for folder in folders]
    for run, pipeline in zip(runs, pipelines):
        _check_compatible(runs[0], pipelines[0], run, pipeline)
    first = runs[0]
    rule: Rule = "mean" if method == "mean" else "vote"
    size = size or min(len(runs), (len(runs) // 2 + 1) | 1)
    inner = all(run.validation for run in runs)
    if method == "diverse" and not inner:
        # Another fold's predictions would not do, since its model was trained on the fold to be scored.
        lacking = ", ".join(str(run.folder) for run in runs if not run.validation)
        raise UsageError(
            f"{lacking}: no inner validation, on which diverse chooses its members; "
            "train with validation=true, or use the method mean or vote"
        )

    def chosen(fold: int | None) -> list[int]:
        """Choose a fold's members on its inner validation part. None chooses on those of all folds."""
        if method != "diverse":
            return list(range(len(runs)))
        parts = (sorted(run.validation, key=lambda row: (row.fold, row.record)) for run in runs)
        cases = [cases_of(run, [row for row in rows if fold in (None, row.fold)]) for run, rows in zip(runs, parts)]
        return select_diverse(cases, size)

    rows, validation, folds = [], [], []
    for fold in range(len(first.folds)):
        members = [runs[index] for index in chosen(fold)]
        thresholds = np.array([run.folds[fold].threshold for run in members])
        rows += _combine_rows([run.rows for run in members], fold, thresholds, rule, first.task)
        if inner and method != "diverse":  # rows that chose the members cannot also judge them
            validation += _combine_rows([run.validation for run in members], fold, thresholds, rule, first.task)
        listing = {"header": ["member", "run"], "rows": [[run.title, run.folder.name] for run in members]}
        folds.append(FoldFacts(_threshold(thresholds, rule), {"Members": listing}))
    order = {row.record: index for index, row in enumerate(first.rows)}
    rows.sort(key=lambda row: order[row.record])
    title = f"{method} ensemble of {' + '.join(dict.fromkeys(run.title for run in runs))}"
    costs = {name: sum(run.costs.get(name, 0) for run in runs) for name in first.costs}
    notes = list(dict.fromkeys(note for run in runs for note in run.notes))
    result = replace(first, title=title, rows=rows, validation=validation, folds=folds, notes=notes, costs=costs)
    result.subjects_leak = any(run.subjects_leak for run in runs)
    output.owner = output.owner or hash_values(
        [hash_file(run.folder / "predictions.csv") for run in runs], method, size
    )
    with output.claimed():
        output.write_config()
        joined = _joined([pipelines[index] for index in chosen(None)], rule, result)
        output.finish(result, joined, joined.quality.segmenter)
    return result


def select_diverse(members: Sequence[Cases], size: int) -> list[int]:
    """Greedily choose `size` of the `members`, and return their indices.

    The best comes first. Each next one has the highest score, less a penalty for sharing errors with those chosen.
    """
    scores = np.array([cases.values()[cases.task.headline] or 0.0 for cases in members])
    wrong = np.array([~cases.correct for cases in members], float)
    both = wrong @ wrong.T
    overlap = both / np.maximum(wrong.sum(axis=1)[:, None] + wrong.sum(axis=1) - both, 1)
    chosen = [int(scores.argmax())]
    while len(chosen) < size:
        merit = scores - _DIVERSITY_WEIGHT * overlap[:, chosen].mean(axis=1)
        merit[chosen] = -np.inf
        chosen.append(int(merit.argmax()))
    return sorted(chosen)


def _check_compatible(first: Run, leader: Pipeline, run: Run, pipeline: Pipeline) -> None:
    def each(name: str, rows: Sequence[Row]) -> list[tuple[str, object]]:
        return sorted((row.record, getattr(row, name)) for row in rows)

    differences = {
        f"classes ({', '.join(first.task.classes)} against {', '.join(run.task.classes)})": first.task != run.task,
        "recordings": each("record", first.rows) != each("record", run.rows),
        "labels": each("label", first.rows) != each("label", run.rows),
        "folds; give every member the same split and split.seed": each("fold", first.rows) != each("fold", run.rows),
        # The saved ensemble gives all its members the same audio, so it would not be the model that was scored.
        "channels; give every member the same channel": first.channel != run.channel,
        "quality.heart_only; give every member the same": leader.quality.heart_only != pipeline.quality.heart_only,
        "ways with patients; experiment=patient joins only its own kind": (leader.patient_columns is None)
        != (pipeline.patient_columns is None),
        "inner validation parts": bool(first.validation and run.validation)
        and each("fold", first.validation) != each("fold", run.validation),
    }
    for what in (what for what, differs in differences.items() if differs):
        raise UsageError(f"{first.folder} and {run.folder} have different {what}")
    if not run.task.labelled:
        raise UsageError(f"{run.folder}: embeddings cannot be averaged; fine-tune first, and combine those runs")
    if len(pipeline.members) > 1:
        raise UsageError(f"{run.folder} is itself an ensemble; give its members instead")


def _combine_rows(members: list[list[Row]], fold: int, thresholds: np.ndarray, rule: Rule, task: Task) -> list[Row]:
    """As in `Pipeline.predict`, the first member's quality check decides, and members without a cycle are left out."""
    by_record = [{row.record: row for row in rows if row.fold == fold} for rows in members]
    combined = []
    for row in by_record[0].values():
        outputs = [rows[row.record] for rows in by_record]
        usable = np.array([output.has_probabilities for output in outputs])
        if usable.any():
            probabilities = combine(
                np.array([output.probabilities for output in outputs])[usable], thresholds[usable], rule, task
            )
            refused = row.has_probabilities and not row.sure
            predicted = UNSURE if refused else task.decide(probabilities, _threshold(thresholds, rule))
            row = replace(row, probabilities=probabilities, predicted=predicted, reason=row.reason if refused else "")
        shares = [output.attention for output in outputs if output.attention is not None]
        combined.append(replace(row, attention=float(np.mean(shares)) if shares else None))
    return combined


def _threshold(thresholds: np.ndarray, rule: Rule) -> float:
    return float(thresholds.mean()) if rule == "mean" else 0.5


def _joined(pipelines: Sequence[Pipeline], rule: Rule, run: Run) -> Pipeline:
    joined = replace(
        pipelines[0],
        members=[pipeline.members[0] for pipeline in pipelines],
        rule=rule,
        threshold=_threshold(np.array([pipeline.threshold for pipeline in pipelines]), rule),
        held_out_positives=positive_probabilities(run.rows, run.task),
    )
    return joined.having_seen(*(pipeline.seen for pipeline in pipelines))
