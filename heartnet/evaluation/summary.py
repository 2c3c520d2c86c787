"""The contents of metrics.json, and its tables."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from heartnet.core.terminal import format_table, printable
from heartnet.datasets.base import SUBJECTS_LEAK
from heartnet.evaluation.intervals import Estimate, Interval, estimates
from heartnet.evaluation.runs import Run
from heartnet.tasks.base import Task
from heartnet.tasks.cases import Cases, Row, Scores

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
    "mae": "MAE",
    "rmse": "RMSE",
    "r2": "R²",
    "bias": "bias",
    "lower_limit": "lower limit of agreement",
    "upper_limit": "upper limit of agreement",
}
_SOURCE_PREDICTS_ABOVE = 0.6  # AUC


def cases_of(run: Run, rows: Sequence[Row] | None = None) -> Cases:
    """A `run`'s predictions, or the given `rows`, as cases to score."""
    return Cases.scored(run.rows if rows is None else rows, run.task, [fold.threshold for fold in run.folds])


def summarise(run: Run) -> dict[str, Any]:
    """The contents of a `run`'s metrics.json."""
    cases, main, without_sound = cases_of(run), run.task.headline, _without_sound(run)
    other_unit = replace(run, task=replace(run.task, by_patient=not run.task.by_patient))
    folds = [
        cases.subset(cases.folds == index).values() | fold.scores
        for index, fold in enumerate(run.folds)
        if index in cases.folds
    ]
    fold_scores = [score for fold in folds if (score := fold[main]) is not None]
    metadata_of = run.task.alone(without_sound) if without_sound else {}
    optional = {
        "targets": {name: _scored(own, metadata_of.get(name)) for name, own in run.task.alone(cases).items()},
        "deciding_location": _deciding_locations(run),
    }
    return {
        **{name: getattr(run, name) for name in ("title", "dataset", "split", "simulated", "leaks")},
        "counts": {
            "recordings": len(run.rows),
            "subjects": len(set(cases.subjects)),
            "cases": len(cases.sure),
            "unsure": sum(not row.sure and not row.unreadable for row in run.rows),
            "unreadable": sum(row.unreadable for row in run.rows),
        },
        **_scored(cases, without_sound),
        **{name: value for name, value in optional.items() if value},
        "by_recording" if run.task.by_patient else "by_subject": cases_of(other_unit).values(),
        "folds": folds,
        "mean_of_folds": {"value": float(np.mean(fold_scores)), "deviation": float(np.std(fold_scores, ddof=1))}
        if len(fold_scores) > 1
        else None,
        "validation": validation_score(run),
        "skipped": [{"record": row.record, "path": row.path, "reason": row.reason} for row in run.rows if not row.sure],
        "warnings": _warnings(run, cases),
    }


def _scored(cases: Cases, without_sound: Cases | None) -> dict[str, Any]:
    """The scores of `cases`, which are a whole run's or one target's, and any of the same cases `without_sound`."""
    task, confusion = cases.task, cases.task.confusion(cases)
    sources = {str(source): cases.subset(cases.sources == source) for source in np.unique(cases.sources)}
    pooled = mean = _intervals(estimates(cases, Cases.scores))
    by_source = dict.fromkeys(sources, pooled)
    if len(sources) > 1:
        by_source = {source: _intervals(estimates(own, Cases.scores)) for source, own in sources.items()}
        mean = _intervals(estimates(cases, Cases.mean_of_sources))
    return {
        "classes": task.classes,
        "headline": task.headline,
        "scored_by": "patient" if task.by_patient else "recording",
        "pooled": pooled,
        "mean_of_sources": mean,
        "per_source": {source: {"cases": len(sources[source].sure), **scores} for source, scores in by_source.items()},
        "per_class": _per_class(cases),
        "source_only": task.baseline(cases),
        **({} if task.baseline_name == Task.baseline_name else {"baseline": task.baseline_name}),
        **({"metadata_alone": _intervals(estimates(without_sound, Cases.scores))} if without_sound else {}),
        "confusion": confusion and {"rows": task.classes, "columns": confusion[0], "counts": confusion[1].tolist()},
    }


def parts_of(run: Run) -> list[tuple[str, Cases, dict[str, Any]]]:
    """The name, cases and metrics of a `run`'s only target, whose name is empty, or of each of several."""
    cases = cases_of(run)
    each = [(name, own, run.metrics["targets"][name]) for name, own in run.task.alone(cases).items()]
    return each or [("", cases, run.metrics)]


def _without_sound(run: Run) -> Cases | None:
    if not all(row.without_sound for row in run.rows):
        return None
    outputs = [np.array(row.without_sound) for row in run.rows]
    rows = [replace(row, probabilities=own, predicted=run.task.decide(own)) for row, own in zip(run.rows, outputs)]
    return cases_of(run, rows)


def _deciding_locations(run: Run) -> dict[str, dict[str, int]]:
    """By predicted class, the number of patients in whom each location drew the most attention."""
    shares: dict[str, Counter[str]] = defaultdict(Counter)
    answers, counts = {}, defaultdict[str, Counter[str]](Counter)
    for row in (row for row in run.rows if row.attention is not None and row.sure):
        shares[row.patient].update({row.location or "unknown": row.attention})
        classes = [
            f"{name} {cell}" for name, cell in run.task.cells(row.predicted).items() if run.task.named[name].exclusive
        ]
        answers[row.patient] = row.predicted if run.task.probabilistic else "".join(classes[:1]) or "any"
    for patient, own in shares.items():
        counts[answers[patient]][own.most_common(1)[0][0]] += 1
    return {answer: dict(sorted(own.items())) for answer, own in sorted(counts.items())}


def validation_scores(run: Run) -> list[float | None]:
    """The main score on each of a `run`'s inner validation parts."""
    parts = [[row for row in run.validation if row.fold == fold] for fold in range(len(run.folds))]
    return [cases_of(run, rows).values()[run.task.headline] if rows else None for rows in parts]


def validation_score(run: Run) -> float | None:
    """The mean of a `run`'s `validation_scores`. Sweeps rank and optimise by this."""
    defined = [score for score in validation_scores(run) if score is not None]
    return float(np.mean(defined)) if defined else None


def source_warning(cases: Cases) -> str | None:
    """A warning if the source alone predicts the labels of `cases`, and otherwise None."""
    scores, main = cases.task.baseline(cases), cases.task.headline
    if (scores.get("auc") or 0) < _SOURCE_PREDICTS_ABOVE:
        return None
    return (
        f"the source predicts the label: knowing only the source scores {name_of(main)} {scores[main]:.3f}; "
        "read the mean of sources too"
    )


def _warnings(run: Run, cases: Cases) -> list[str]:
    unnamed = "no class is known to be the healthy one, so there is no sensitivity or specificity; data.normal names it"
    lacks_healthy = run.task.exclusive and run.task.normal not in run.task.classes and not run.task.target
    notes = [SUBJECTS_LEAK * run.subjects_leak, source_warning(cases), *run.notes, unnamed * lacks_healthy]
    return [note for note in notes if note]


def _per_class(cases: Cases) -> dict[str, dict[str, Any]]:
    def each_class(cases: Cases, weights: np.ndarray) -> Scores:
        scores = cases.task.per_class(cases, weights)
        return {f"{at} {name}": own for name, values in scores.items() for at, own in enumerate(values.T)}

    found: dict[str, dict[str, Any]] = {}
    for key, interval in _intervals(estimates(cases, each_class)).items():
        at, name = key.split(" ", 1)
        count = np.count_nonzero(cases.truth[:, int(at)])
        found.setdefault(cases.task.classes[int(at)], {"cases": int(count)})[name] = interval
    return found


def _intervals(scores: dict[str, Estimate]) -> dict[str, Interval]:
    # Noise alone gives a perfect model a calibration error, in every draw too, so no interval would hold its true 0.
    no_limits: dict[str, Interval] = {"calibration_error": {"low": None, "high": None}}
    return {name: estimate.interval() | no_limits.get(name, {}) for name, estimate in scores.items()}


def name_of(score: str) -> str:
    """The heading for a `score` of metrics.json."""
    target, slash, name = score.rpartition("/")
    return f"{target}{': ' * len(slash)}{NAMES.get(name) or name.replace('_', ' ')}"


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
    columns[metrics.get("baseline", Task.baseline_name)] = metrics["source_only"]
    if "metadata_alone" in metrics:
        columns["metadata alone"] = metrics["metadata_alone"]
    in_order = dict.fromkeys([metrics["headline"], *NAMES, *metrics["pooled"]])
    names = [name for name in in_order if name in metrics["pooled"]]
    return [f"by {metrics['scored_by']}", *columns], [
        [name_of(name), *(format_score(column[name]) for column in columns.values())] for name in names
    ]


def source_table(metrics: dict[str, Any]) -> Table:
    """The main scores in `metrics`, for each source."""
    names = dict.fromkeys([metrics["headline"], "sensitivity", "specificity", "auc", "mae"])
    return _breakdown("source", metrics, [name for name in names if name in metrics["pooled"]])


def class_table(metrics: dict[str, Any]) -> Table:
    """The scores of each class in `metrics`."""
    names = dict.fromkeys(name for scores in metrics["per_class"].values() for name in scores if name != "cases")
    return _breakdown("class", metrics, list(names))


def location_table(metrics: dict[str, Any]) -> Table:
    """For each predicted class in `metrics`, the number of patients whom each location decided."""
    counts = metrics.get("deciding_location", {})
    locations = sorted({location for own in counts.values() for location in own})
    rows = [[answer, *(str(own.get(each, 0)) for each in locations)] for answer, own in counts.items()]
    return ["predicted \\ deciding location", *locations], rows


def _breakdown(heading: str, metrics: dict[str, Any], names: list[str]) -> Table:
    rows = [
        [group, str(scores["cases"]), *(format_score(scores[name]) for name in names)]
        for group, scores in metrics[f"per_{heading}"].items()
    ]
    return [heading, f"{metrics['scored_by']}s", *map(name_of, names)], rows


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


def format_summary(run: Run) -> str:
    """A `run`'s results as `heartnet train` prints them, which is also Markdown."""
    metrics = run.metrics
    parts = [printable(f"{run.title} on {describe_run(metrics)}")]
    for name, cases, own in parts_of(run):
        parts += [
            printable(f"### {name}") * bool(name),
            format_table(*score_table(own)),
            printable(cases.task.describe()),
            format_table(*source_table(own)) if len(own["per_source"]) > 1 else "",
            format_table(*class_table(own)) if own["per_class"] and not cases.task.binary else "",
        ]
        if confusion := own["confusion"]:
            counts = ([name, *row] for name, row in zip(confusion["rows"], confusion["counts"]))
            parts.append(format_table(["true \\ predicted", *confusion["columns"]], counts))
    if "targets" in metrics:
        parts += ["### All targets", format_table(*score_table(metrics)), run.task.describe()]
    if "deciding_location" in metrics:
        parts.append(format_table(*location_table(metrics)))
    if folds := metrics["mean_of_folds"]:
        parts.append(
            f"Mean {name_of(metrics['headline'])} of the folds: {folds['value']:.3f} ± {folds['deviation']:.3f}"
        )
    return "\n\n".join(
        [*filter(None, parts), printable(f"Results are in {run.folder}; open {run.folder / 'report.html'}")]
    )
