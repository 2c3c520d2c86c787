"""The contents of metrics.json, and its tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from heartnet.core.terminal import format_table, printable
from heartnet.evaluation.baseline import source_only
from heartnet.evaluation.intervals import Estimate, Interval, estimates
from heartnet.evaluation.metrics import Cases, Scores, headline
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
SUBJECTS_LEAK = "this split lets one subject's recordings lie in both training and test folds, so the scores run high"
_CLASS_SCORES = ["recall", "precision", "f1", "auc"]
_SOURCE_PREDICTS_ABOVE = 0.6  # AUC


def cases_of(run: Run, rows: Sequence[Row] | None = None) -> Cases:
    """A `run`'s predictions, or the given `rows`, as cases to score."""
    return Cases.scored(run.rows if rows is None else rows, run.task, [fold.threshold for fold in run.folds])


def summarise(run: Run) -> dict[str, Any]:
    """The contents of a `run`'s metrics.json."""
    cases, main = cases_of(run), headline(run.task)
    sources = {str(source): cases.subset(cases.sources == source) for source in np.unique(cases.sources)}
    pooled = mean = _intervals(estimates(cases, Cases.scores))
    by_source = dict.fromkeys(sources, pooled)
    if len(sources) > 1:
        by_source = {source: _intervals(estimates(own, Cases.scores)) for source, own in sources.items()}
        mean = _intervals(estimates(cases, Cases.mean_of_sources))
    by_class = _intervals(estimates(cases, _each_class))
    other_unit = replace(run, task=replace(run.task, by_patient=not run.task.by_patient))
    columns, counts = cases.confusion()
    folds = [
        cases.subset(cases.folds == index).values() | fold.scores
        for index, fold in enumerate(run.folds)
        if index in cases.folds
    ]
    fold_scores = [score for fold in folds if (score := fold[main]) is not None]
    return {
        **{name: getattr(run, name) for name in ("title", "dataset", "split", "simulated", "leaks")},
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
        "pooled": pooled,
        "mean_of_sources": mean,
        "per_source": {source: {"cases": len(sources[source].sure), **scores} for source, scores in by_source.items()},
        "per_class": {
            name: {"cases": int(count), **{score: by_class[f"{score} {at}"] for score in _CLASS_SCORES}}
            for at, (name, count) in enumerate(zip(run.task.classes, cases.truth.sum(axis=0)))
        },
        "source_only": source_only(cases),
        "by_recording" if run.task.by_patient else "by_subject": cases_of(other_unit).values(),
        "confusion": {"rows": run.task.classes, "columns": columns, "counts": counts.tolist()},
        "folds": folds,
        "mean_of_folds": {"value": float(np.mean(fold_scores)), "deviation": float(np.std(fold_scores, ddof=1))}
        if len(fold_scores) > 1
        else None,
        "validation": validation_score(run),
        "skipped": [{"record": row.record, "path": row.path, "reason": row.reason} for row in run.rows if not row.sure],
        "warnings": _warnings(run, cases),
    }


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
    scores, main = source_only(cases), headline(cases.task)
    if (scores["auc"] or 0) < _SOURCE_PREDICTS_ABOVE:
        return None
    return (
        f"the source predicts the label: knowing only the source scores {NAMES[main]} {scores[main]:.3f}; "
        "read the mean of sources too"
    )


def _warnings(run: Run, cases: Cases) -> list[str]:
    unnamed = "no class is known to be the healthy one, so there is no sensitivity or specificity; data.normal names it"
    has_healthy = run.task.multilabel or run.task.normal in run.task.classes
    notes = [SUBJECTS_LEAK * run.subjects_leak, source_warning(cases), *run.notes, unnamed * (not has_healthy)]
    return [note for note in notes if note]


def _each_class(cases: Cases, weights: np.ndarray) -> Scores:
    return {f"{name} {i}": own for name, values in cases.per_class(weights).items() for i, own in enumerate(values.T)}


def _intervals(scores: dict[str, Estimate]) -> dict[str, Interval]:
    # Noise alone gives a perfect model a calibration error, in every draw too, so no interval would hold its true 0.
    no_limits: dict[str, Interval] = {"calibration_error": {"low": None, "high": None}}
    return {name: estimate.interval() | no_limits.get(name, {}) for name, estimate in scores.items()}


def format_score(score: Interval | float | None, signed: bool = False) -> str:
    """Format a `score` with its interval, if it has one. `signed` always shows the sign, as for a difference."""
    if not isinstance(score, dict):
        return "n/a" if score is None else f"{score:+.3f}" if signed else f"{score:.3f}"
    value, low, high = (format_score(score[key], signed) for key in ("value", "low", "high"))
    return value if score["low"] is None else f"{value} [{low}, {high}]"


def score_table(metrics: dict[str, Any]) -> Table:
    """A table of every score in `metrics`: pooled, as the mean of sources, and for the source-only baseline."""
    columns = {"pooled [95% interval]": metrics["pooled"]}
    if len(metrics["per_source"]) > 1:
        columns["mean of sources"] = metrics["mean_of_sources"]
    columns["source alone"] = metrics["source_only"]
    names = sorted((name for name in NAMES if name in metrics["pooled"]), key=lambda name: name != metrics["headline"])
    return [f"by {metrics['scored_by']}", *columns], [
        [NAMES[name], *(format_score(column[name]) for column in columns.values())] for name in names
    ]


def source_table(metrics: dict[str, Any]) -> Table:
    """The main scores in `metrics`, for each source."""
    names = dict.fromkeys([metrics["headline"], "sensitivity", "specificity", "auc"])
    return _breakdown("source", metrics, [name for name in names if name in metrics["pooled"]])


def class_table(metrics: dict[str, Any]) -> Table:
    """Recall, precision, F1 and AUC in `metrics`, for each class."""
    return _breakdown("class", metrics, _CLASS_SCORES)


def _breakdown(heading: str, metrics: dict[str, Any], names: list[str]) -> Table:
    rows = [
        [group, str(scores["cases"]), *(format_score(scores[name]) for name in names)]
        for group, scores in metrics[f"per_{heading}"].items()
    ]
    return [heading, f"{metrics['scored_by']}s", *(NAMES.get(name, name) for name in names)], rows


def describe_run(metrics: dict[str, Any]) -> str:
    """One line on the data, split and counts in `metrics`."""
    counts, split = metrics["counts"], marked(metrics["split"], metrics["leaks"])
    unit = f"patient ({counts['cases']} patients)" if metrics["scored_by"] == "patient" else "recording"
    return (
        f"{metrics['dataset']}{' (simulated)' if metrics['simulated'] else ''}, split {split}: "
        f"{counts['recordings']} recordings of {counts['subjects']} subjects, with {counts['unsure']} unsure and "
        f"{counts['unreadable']} unreadable recordings, all counted; scored by {unit}"
    )


def marked(shown: object, leaks: bool) -> str:
    """A score, or the name that it is `shown` under, with a mark if its run `leaks`."""
    return f"{shown} (leaks, so the scores run high)" if leaks else str(shown)


def describe_classes(run: Run) -> str:
    """How the scores of a `run` treat its classes, where they are not just a healthy one and a sick one."""
    task = run.task
    if task.multilabel:
        return "Sensitivity, specificity, AUC and F1 are means over the labels; accuracy needs every label right."
    if task.positive is not None:
        return ""
    means = "MAcc is the mean recall of the classes, and AUC and F1 are means over them."
    if not task.sick:
        return means
    roles = [f"{task.normal} is healthy", f"{' or '.join(task.sick)} is sick"]
    roles += [f"{name} is neither" for name in task.classes if name not in (task.normal, *task.sick)]
    return f"{means} For sensitivity and specificity, {', '.join(roles)}."


def format_summary(run: Run) -> str:
    """A `run`'s results as `heartnet train` prints them, which is also Markdown."""
    metrics, confusion = run.metrics, run.metrics["confusion"]
    counts = ([name, *row] for name, row in zip(confusion["rows"], confusion["counts"]))
    parts = [
        printable(f"{run.title} on {describe_run(metrics)}"),
        format_table(*score_table(metrics)),
        printable(describe_classes(run)),
        format_table(*source_table(metrics)) if len(metrics["per_source"]) > 1 else "",
        "" if run.task.binary else format_table(*class_table(metrics)),
        format_table(["true \\ predicted", *confusion["columns"]], counts),
    ]
    if folds := metrics["mean_of_folds"]:
        parts.append(f"Mean {NAMES[metrics['headline']]} of the folds: {folds['value']:.3f} ± {folds['deviation']:.3f}")
    return "\n\n".join(
        [*filter(None, parts), printable(f"Results are in {run.folder}; open {run.folder / 'report.html'}")]
    )
