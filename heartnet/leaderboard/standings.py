"""One method beside the others on a task, with paired tests where their data is identical."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

from heartnet.evaluation.comparison import verdict
from heartnet.evaluation.intervals import Interval
from heartnet.leaderboard.results import Figure, Results
from heartnet.leaderboard.tasks import Score
from heartnet.tasks.cases import Cases

OTHER_DATA, SEEN = "other data", "seen in training"


@dataclass
class Entry:
    """A method's `figure`, its paired `difference` from the method benchmarked, and the `verdict` on that."""

    figure: Figure
    difference: Interval | None = None
    verdict: str = ""

    @property
    def marks(self) -> list[str]:
        """What a table says beside the figure."""
        marks = [self.verdict] if self.verdict in ("better", "worse", OTHER_DATA) else []
        return marks if self.figure.held_out else [*marks, SEEN]


@dataclass
class Standings:
    """The table of one task.

    Args:
        task: The task's name.
        scores: The names of the columns.
        rows: Each method's entries by score, with the best method first.
        baselines: The commands that score the stored methods on this machine's data, where theirs was other data.
    """

    task: str
    scores: list[str]
    rows: dict[str, dict[str, Entry]]
    baselines: list[str]

    @property
    def marks(self) -> set[str]:
        """The marks that occur in the table."""
        return {mark for entries in self.rows.values() for entry in entries.values() for mark in entry.marks}


def rank(
    task: str,
    scored: dict[Score, Cases],
    own: Results,
    local: Sequence[Results],
    stored: Sequence[Results],
    run_dir: str,
) -> Standings:
    """Compare a method with the others that have run a task.

    Args:
        task: The task's name.
        scored: The method's cases for each score.
        own: The method's results.
        local: The results of the other methods that were benchmarked in the same folder.
        stored: The results that come with heartnet.
        run_dir: That folder, for the commands that make a baseline.
    """
    own_estimates = {score: score.estimate(cases) for score, cases in scored.items()}

    def entry(method: Results, score: Score) -> Entry:
        figure = method.figures[task][score.name]
        if method is own:
            return Entry(figure)
        if figure.data != own.figures[task][score.name].data:
            return Entry(figure, verdict=OTHER_DATA)
        estimate = score.estimate(method.predicting(scored[score], task, score))
        difference = (estimate - own_estimates[score]).interval()
        # The file may come from a release with other intervals.
        gain = (own_estimates[score] - estimate).interval() if score.lower_is_better else difference
        return Entry(replace(figure, interval=estimate.interval()), difference, verdict(gain))

    def entries(method: Results) -> dict[str, Entry]:
        return {score.name: entry(method, score) for score in scored if score.name in method.figures.get(task, {})}

    def comparable(row: dict[str, Entry]) -> bool:
        return all(each.verdict != OTHER_DATA for each in row.values())

    rows = {method.name: row for method in (own, *local) if (row := entries(method))}
    ran = [method for method in (own, *local) if method.name in rows and comparable(rows[method.name])]
    baselines = []
    for method in stored:
        repeats = [each for each in ran if each.overrides == method.overrides]
        if any(each.figures[task] == method.figures.get(task) for each in repeats) or not (row := entries(method)):
            continue
        rows[f"{method.name} (stored)"] = row
        if not comparable(row) and not repeats:
            words = ["heartnet", "benchmark", *method.overrides, f"run_dir={run_dir}", "--name", method.name]
            baselines.append(shlex.join([*words, "--tasks", task]))
    names = [score.name for score in scored]

    def place(name: str) -> tuple[bool, float]:
        first = rows[name].get(names[0])
        return not comparable(rows[name]), -(first.figure.interval["value"] or 0) if first else 0

    return Standings(task, names, {name: rows[name] for name in sorted(rows, key=place)}, baselines)
