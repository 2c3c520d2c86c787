"""Runs side by side, with paired intervals on their differences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.core.files import PathLike
from heartnet.core.terminal import format_table
from heartnet.evaluation.intervals import Interval, interval
from heartnet.evaluation.metrics import Scores, headline
from heartnet.evaluation.runs import Run, load_run
from heartnet.evaluation.summary import NAMES, Table, cases_of, format_score, summarise


def paired_difference(first: Run, second: Run, by_source: bool = False) -> Interval:
    """The `first` run's headline score minus the `second`'s, on the recordings that both tested.

    The difference is of the pooled scores or, with `by_source`, the mean of the differences within each source.
    """
    if first.task != second.task:
        raise UsageError("they have different classes")
    common = {(row.record, row.label) for row in first.rows} & {(row.record, row.label) for row in second.rows}
    if not common:
        raise UsageError("they tested no recording in common")
    a, b = (
        cases_of(run, sorted((r for r in run.rows if (r.record, r.label) in common), key=lambda r: r.record))
        for run in (first, second)
    )
    name = headline(first.task)

    def difference(weights: np.ndarray) -> Scores:
        if by_source:
            return {name: a.mean_of_sources(name, weights) - b.mean_of_sources(name, weights)}
        return {name: a.scores(weights)[name] - b.scores(weights)[name]}

    subjects = a.subjects_behind_sources(name) if by_source else a.subjects_behind(name)
    return interval(a.resampled(difference)[name], subjects, worst=-1)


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

    def __str__(self) -> str:
        return f"{format_table(*self.scores)}\n\n{format_table(*self.differences)}"

    def save(self, path: PathLike) -> None:
        """Write the comparison to `path` as one HTML file."""
        from heartnet.evaluation.pages import write_page
        from heartnet.evaluation.plots import plot_intervals, render

        intervals = [run.metrics["pooled"][run.metrics["headline"]] for run in self.runs]
        notes = [(name, note) for name, run in zip(self.names, self.runs) for note in run.metrics["warnings"]]
        warnings = [
            f"{note} ({', '.join(name for name, other in notes if other == note)})"
            for note in dict.fromkeys(n for _, n in notes)
        ]
        plot = render(plot_intervals(self.names, intervals, "score, with its 95% interval"))
        content = {"scores": self.scores, "differences": self.differences, "plot": plot, "warnings": warnings}
        write_page(Path(path), "comparison.html", title=f"{len(self.runs)} runs compared", **content)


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
        scores.append([name, run.title, run.dataset + " (simulated)" * run.simulated, run.split, NAMES[main], *figures])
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
    return [format_score(difference, signed=True), verdict(difference)]
