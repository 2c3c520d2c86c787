"""The contents of metrics.json, and its tables."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from heartnet.core.terminal import format_table, printable
from heartnet.evaluation.intervals import Interval, interval
from heartnet.evaluation.metrics import Cases, Scores, headline, mean_defined, pool_patients
from heartnet.evaluation.runs import Row, Run

Table = tuple[list[str], list[list[str]]]
NAMES = {
    "macc": "MAcc",
    "accuracy": "accuracy",
    "weighted_accuracy": "weighted accuracy",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "balanced_accuracy": "balanced accuracy",
    "auc": "AUC",
    "f1": "F1",
    "calibration_error": "calibration error",
    "unsure": "unsure",
}
_SOURCE_PREDICTS_ABOVE = 0.6  # AUC


def cases_of(run: Run, rows: Sequence[Row] | None = None, by_patient: bool | None = None) -> Cases:
    """A `run`'s predictions, or the given `rows`, as cases to score. `by_patient` overrides the task's own setting."""
    rows = run.rows if rows is None else rows
    if run.task.by_patient if by_patient is None else by_patient:
        rows = pool_patients(rows, run.task, [fold.threshold for fold in run.folds])
    return Cases.of(rows, run.task)


def summarise(run: Run) -> dict[str, Any]:
    """The contents of a `run`'s metrics.json."""
    cases, main = cases_of(run), headline(run.task)
    sources = {str(source): cases.subset(cases.sources == source) for source in np.unique(cases.sources)}
    pooled = cases.resampled(cases.scores)
    by_source = dict.fromkeys(sources, pooled)
    if len(sources) > 1:
        by_source = {source: cases.resampled(partial(_scores_within, cases, source)) for source in sources}
    mean = {name: mean_defined(np.column_stack([draws[name] for draws in by_source.values()])) for name in pooled}
    by_class = cases.resampled(cases.per_class)
    columns, counts = cases.confusion()
    folds = [
        cases.subset(cases.folds == index).values() | fold.scores
        for index, fold in enumerate(run.folds)
        if index in cases.folds
    ]
    fold_scores = [score for fold in folds if (score := fold[main]) is not None]
    metrics = {
        "title": run.title,
        "dataset": run.dataset,
        "split": run.split,
        "simulated": run.simulated,
        "classes": run.task.classes,
        "headline": main,
        "scored_by": "patient" if run.task.by_patient else "recording",
        "counts": {
            "recordings": len(run.rows),
            "subjects": len(set(cases.subjects)),
            "cases": len(cases.sure),
            "unsure": sum(not row.sure and not row.unreadable for row in run.rows),
            "unreadable": sum(row.unreadable for row in run.rows),
        },
        "pooled": _intervals(pooled, cases.subjects_behind),
        "mean_of_sources": _intervals(mean, cases.subjects_behind_sources),
        "per_source": {
            source: {"cases": len(sources[source].sure), **_intervals(draws, sources[source].subjects_behind)}
            for source, draws in by_source.items()
        },
        "per_class": {
            name: {
                "cases": int(cases.truth[:, i].sum()),
                **_intervals(
                    {score: draws[:, i] for score, draws in by_class.items()}, partial(cases.subjects_behind, column=i)
                ),
            }
            for i, name in enumerate(run.task.classes)
        },
        "source_only": cases.source_only().values(),
        "by_recording" if run.task.by_patient else "by_subject": cases_of(
            run, by_patient=not run.task.by_patient
        ).values(),
        "confusion": {"rows": run.task.classes, "columns": columns, "counts": counts.tolist()},
        "folds": folds,
        "mean_of_folds": {"value": float(np.mean(fold_scores)), "deviation": float(np.std(fold_scores, ddof=1))}
        if len(fold_scores) > 1
        else None,
        "validation": validation_score(run),
        "skipped": [{"record": row.record, "path": row.path, "reason": row.reason} for row in run.rows if not row.sure],
    }
    return metrics | {"warnings": _warnings(run, cases)}


def validation_scores(run: Run) -> list[float | None]:
    """The main score on each of a `run`'s inner validation parts."""
    parts = [[row for row in run.validation if row.fold == fold] for fold in range(len(run.folds))]
    return [cases_of(run, rows).values()[headline(run.task)] if rows else None for rows in parts]


def validation_score(run: Run) -> float | None:
    """The mean of a `run`'s `validation_scores`. Sweeps rank and optimise by this."""
    defined = [score for score in validation_scores(run) if score is not None]
    return float(np.mean(defined)) if defined else None


def source_warning(cases: Cases) -> str | None:
    """A warning if the source alone predicts the labels of `cases`, and otherwise None."""
    scores, main = cases.source_only().values(), headline(cases.task)
    if (scores["auc"] or 0) < _SOURCE_PREDICTS_ABOVE:
        return None
    return (
        f"the source predicts the label: knowing only the source scores {NAMES[main]} {scores[main]:.3f}; "
        "read the mean of sources too"
    )


def _warnings(run: Run, cases: Cases) -> list[str]:
    leak = "this split lets one subject's recordings lie in both training and test folds, so the scores run high"
    return [note for note in (leak if run.subjects_leak else None, source_warning(cases), *run.notes) if note]


def _scores_within(cases: Cases, source: str, weights: np.ndarray) -> Scores:
    here = cases.sources == source
    return cases.subset(here).scores(weights[:, here])


def _intervals(draws: Scores, subjects_behind: Callable[[str], float]) -> dict[str, Interval]:
    return {name: interval(values, subjects_behind(name)) for name, values in draws.items()}


def format_score(score: Interval | float | None, signed: bool = False) -> str:
    """Format a `score` with its interval, if it has one. `signed` always shows the sign, as for a difference."""
    if not isinstance(score, dict):
        return "n/a" if score is None else f"{score:+.3f}" if signed else f"{score:.3f}"
    value, low, high = (format_score(score[key], signed) for key in ("value", "low", "high"))
    return value if score["value"] is None else f"{value} [{low}, {high}]"


def score_table(metrics: dict[str, Any]) -> Table:
    """A table of every score in `metrics`: pooled, as the mean of sources, and for the source-only baseline."""
    columns = {"pooled [95% interval]": metrics["pooled"]}
    if len(metrics["per_source"]) > 1:
        columns["mean of sources"] = metrics["mean_of_sources"]
    columns["source alone"] = metrics["source_only"] | {"calibration_error": None, "unsure": None}
    names = sorted((name for name in NAMES if name in metrics["pooled"]), key=lambda name: name != metrics["headline"])
    return ["", *columns], [
        [NAMES[name], *(format_score(column[name]) for column in columns.values())] for name in names
    ]


def source_table(metrics: dict[str, Any]) -> Table:
    """The main scores in `metrics`, for each source."""
    names = dict.fromkeys([metrics["headline"], "sensitivity", "specificity", "auc"])
    return _breakdown("source", metrics["per_source"], [name for name in names if name in metrics["pooled"]])


def class_table(metrics: dict[str, Any]) -> Table:
    """Recall, precision, F1 and AUC in `metrics`, for each class."""
    return _breakdown("class", metrics["per_class"], ["recall", "precision", "f1", "auc"])


def _breakdown(heading: str, groups: dict[str, dict[str, Any]], names: list[str]) -> Table:
    rows = [
        [group, str(scores["cases"]), *(format_score(scores[name]) for name in names)]
        for group, scores in groups.items()
    ]
    return [heading, "cases", *(NAMES.get(name, name) for name in names)], rows


def confusion_table(metrics: dict[str, Any]) -> Table:
    """The confusion matrix in `metrics`."""
    confusion = metrics["confusion"]
    return ["true \\ predicted", *confusion["columns"]], [
        [name, *map(str, row)] for name, row in zip(confusion["rows"], confusion["counts"])
    ]


def describe_run(metrics: dict[str, Any]) -> str:
    """One line on the data, split and counts in `metrics`."""
    counts = metrics["counts"]
    return (
        f"{metrics['dataset']}{' (simulated)' if metrics['simulated'] else ''}, split {metrics['split']}: "
        f"{counts['recordings']} recordings of {counts['subjects']} subjects, scored by {metrics['scored_by']}; "
        f"{counts['unsure']} unsure and {counts['unreadable']} unreadable, all counted"
    )


def format_summary(run: Run) -> str:
    """A `run`'s results as `heartnet train` prints them, which is also Markdown."""
    metrics = run.metrics
    tables = [score_table(metrics), source_table(metrics) if len(metrics["per_source"]) > 1 else None]
    tables += [None if run.task.binary else class_table(metrics), confusion_table(metrics)]
    parts = [printable(f"{run.title} on {describe_run(metrics)}"), *(format_table(*table) for table in tables if table)]
    if folds := metrics["mean_of_folds"]:
        parts.append(f"Mean {NAMES[metrics['headline']]} of the folds: {folds['value']:.3f} ± {folds['deviation']:.3f}")
    return "\n\n".join([*parts, printable(f"Results are in {run.folder}; open {run.folder / 'report.html'}")])
