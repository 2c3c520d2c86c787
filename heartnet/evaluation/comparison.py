"""Runs side by side, with paired intervals on their differences."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.core.files import PathLike
from heartnet.core.outputs import write_output
from heartnet.core.terminal import format_table, printable
from heartnet.evaluation.intervals import Interval, estimates
from heartnet.evaluation.runs import Run, load_run
from heartnet.evaluation.summary import Table, cases_of, format_score, marked, name_of, summarise, validation_scores
from heartnet.tasks.cases import Cases

_GROUPS = ("subject", "patient", "source")


def paired_difference(first: Run, second: Run) -> Interval:
    """The `first` run's headline score minus the `second`'s, on the recordings that both tested."""
    if first.task.classes != second.task.classes:
        raise UsageError("they have different classes")
    if first.task != second.task:
        raise UsageError("they are scored differently, such as by patient and by recording")
    common = _in_common(first, second)
    if not common:
        raise UsageError("they tested no recording in common")
    own, other = ({row.record: row for row in run.rows} for run in (first, second))
    # A pair of draws must weight the same subjects, which two tables of the same recordings may name differently.
    paired = [replace(other[each], **{key: getattr(own[each], key) for key in _GROUPS}) for each in common]
    name = first.task.headline
    a, b = cases_of(first, [own[record] for record in common]), cases_of(second, paired)
    return (estimates(a, Cases.scores)[name] - estimates(b, Cases.scores)[name]).interval()


def _in_common(first: Run, second: Run) -> list[str]:
    a, b = ({(row.record, row.label) for row in run.rows} for run in (first, second))
    return sorted(record for record, _ in a & b)


def withheld(run: Run) -> set[str]:
    """The recordings that got probabilities from a `run`'s model, but were called `unsure` for their poor quality."""
    return {row.record for row in run.rows if row.has_probabilities and not row.sure}


def without_abstaining(run: Run) -> Run:
    """Rescore `run` with its `withheld` predictions put back, for a fair comparison: abstaining can count as right."""
    if not withheld(run):
        return run
    rows = [
        replace(row, predicted=run.task.decide(row.probabilities, run.folds[row.fold].threshold), reason="")
        if row.has_probabilities
        else row
        for row in run.rows
    ]
    rescored = replace(run, rows=rows)
    rescored.metrics = summarise(rescored)
    return rescored


def verdict(difference: Interval) -> str:
    """Whether the interval of a `difference` shows the first run to be better or worse, or no clear difference."""
    low, high = difference["low"], difference["high"]
    return (
        "no clear difference" if low is None or high is None or low <= 0 <= high else "better" if low > 0 else "worse"
    )


@dataclass
class Comparison:
    """The scores of several runs and their paired differences. Print it, or `save` it as an HTML report."""

    runs: list[Run]
    names: list[str]
    scores: Table
    differences: Table

    @property
    def warnings(self) -> list[str]:
        """The runs' warnings, each with the names of the runs that have it."""
        names = defaultdict(list)
        for name, run in zip(self.names, self.runs):
            for note in run.metrics["warnings"]:
                names[note].append(name)
        return [f"{note} ({', '.join(own)})" for note, own in names.items()]

    def __str__(self) -> str:
        warnings = [printable(f"Warning: {warning}.") for warning in self.warnings]
        return "\n\n".join([format_table(*self.scores), format_table(*self.differences), *warnings])

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the comparison to `path` as one HTML file. Unless `overwrite`, it replaces only an unedited one."""
        from heartnet.evaluation.pages import filled_page
        from heartnet.evaluation.plots import plot_intervals, render

        intervals = [run.metrics["pooled"][run.metrics["headline"]] for run in self.runs]
        labels = ["leaks: " * run.leaks + name for name, run in zip(self.names, self.runs)]
        scores = " or ".join(dict.fromkeys(name_of(run.metrics["headline"]) for run in self.runs))
        plot = render(plot_intervals(labels, intervals, f"{scores}, with its 95% interval"))
        content = {"scores": self.scores, "differences": self.differences, "plot": plot, "warnings": self.warnings}
        page = filled_page("comparison.html", title=f"{len(self.runs)} runs compared", **content)
        write_output(Path(path), page, "comparison of runs", overwrite)


def compare(runs: Sequence[Run | PathLike]) -> Comparison:
    """The scores of several runs, and the paired differences between them.

    Args:
        runs: Finished runs, or their folders.
    """
    loaded = [run if isinstance(run, Run) else load_run(run) for run in runs]
    names = [run.folder.resolve().name for run in loaded]
    names = [name if names.count(name) == 1 else str(run.folder) for name, run in zip(names, loaded)]
    scores = []
    for name, run in zip(names, loaded):
        main = run.metrics["headline"]
        figures = [format_score(run.metrics[part][main]) for part in ("pooled", "mean_of_sources")]
        data, score = run.dataset + " (simulated)" * run.simulated, name_of(main) + " by patient" * run.task.by_patient
        scores.append([name, run.title, data, marked(run.split, run.leaks), score, *figures])
    differences = []
    for first, second in combinations(range(len(loaded)), 2):
        differences.append([names[first], names[second], *_judged(loaded[first], loaded[second])])
        if withheld(loaded[first]) != withheld(loaded[second]) and differences[-1][2] != "n/a":
            differences[-1][3] += "; but they abstain by different rules, so read the next row"
            rescored = without_abstaining(loaded[first]), without_abstaining(loaded[second])
            differences.append(["… without abstaining", "", *_judged(*rescored)])
    header = ["run", "method", "data", "split", "score", "pooled", "mean of sources"]
    return Comparison(
        loaded, names, (header, scores), (["run", "against", "difference [95% interval]", "verdict"], differences)
    )


def _judged(first: Run, second: Run) -> list[str]:
    try:
        difference = paired_difference(first, second)
    except UsageError as error:
        return ["n/a", f"not comparable: {error}"]
    common = len(_in_common(first, second))
    scope = f", on the {common} recordings that both tested" * (common < max(len(first.rows), len(second.rows)))
    unfair = "; but one of them leaks" * (first.leaks != second.leaks)
    return [format_score(difference, signed=True), verdict(difference) + scope + unfair]


def with_the_same_folds(runs: Sequence[Run], seeds: Sequence[str] | None = None) -> list[list[int]]:
    """The indices of `runs`, in groups that share a task, test folds, inner validation parts and any `seeds`."""
    groups = defaultdict(list)
    for index, run in enumerate(runs):
        parts = [frozenset((row.record, row.label, row.fold) for row in rows) for rows in (run.rows, run.validation)]
        groups[repr(run.task), seeds[index] if seeds else "", *parts].append(index)
    return list(groups.values())


def choose_within_folds(runs: Sequence[Run]) -> tuple[Run, list[int]]:
    """Build a run in which each fold takes the predictions of the best of `runs` on that fold's inner validation part.

    Returns that run, and the index into `runs` that each fold chose. A tie goes to the earliest run.
    """
    scores = np.array([validation_scores(run) for run in runs], float)  # (run, fold)
    chosen = np.nan_to_num(scores, nan=-np.inf).argmax(axis=0).tolist()
    rows = [row for fold, index in enumerate(chosen) for row in runs[index].rows if row.fold == fold]
    folds = [runs[index].folds[fold] for fold, index in enumerate(chosen)]
    nested = replace(runs[0], rows=rows, folds=folds, validation=[], subjects_leak=any(run.leaks for run in runs))
    nested.metrics = summarise(nested)
    return nested, chosen
