"""A benchmark's tables, as Markdown, CSV and LaTeX."""

from dataclasses import dataclass, field
from pathlib import Path
from string import Template

from heartnet.core.files import file_stem
from heartnet.core.outputs import naming_kept, write_output
from heartnet.core.terminal import format_table, printable
from heartnet.core.text import format_csv
from heartnet.evaluation.summary import format_score
from heartnet.leaderboard.standings import OTHER_DATA, SEEN, Entry, Standings
from heartnet.leaderboard.tasks import TASKS

_BOUNDS = ("value", "low", "high")
_CSV_HEADER = (
    *("task", "method", "score", *_BOUNDS, "cases", "unsure", "held_out", "data"),
    *("against", "difference", "difference_low", "difference_high", "verdict"),
)
_PREAMBLE = r"% Needs \usepackage{booktabs}"
_SYMBOLS = {"better": r"\uparrow", "worse": r"\downarrow", OTHER_DATA: r"\dagger", SEEN: r"\ddagger"}
_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_LATEX_TABLE = Template(r"""\begin{table*}
  \centering\footnotesize
  \caption{$title. Brackets hold 95\% intervals over subjects.$legend}
  \label{tab:$task}
  \begin{tabular}{$columns}
    \toprule
    $header \\
    \midrule
    $rows \\
    \bottomrule
  \end{tabular}
\end{table*}
""")


@dataclass
class Benchmark:
    """The result of `heartnet.benchmark`. Printing it gives its tables as Markdown.

    Args:
        name: The method's name.
        folder: Where the tables and the runs are.
        standings: The table of each task that was run, by the task's name.
        skipped: Why each of the other tasks could not be run, by its name.
        failed: The names of those among them that were asked for by name, or that met an error.
        notes: What the datasets' readers say about the data.
        overwrite: Whether to also replace files that you have edited.
    """

    name: str
    folder: Path
    standings: dict[str, Standings] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    overwrite: bool = False

    def __str__(self) -> str:
        parts = [f"Brackets hold 95% intervals over subjects. {self._legend()}".strip()]
        for task, standings in self.standings.items():
            parts += [f"### {TASKS[task].title}", markdown_table(standings)]
            if standings.baselines:
                parts += ["To compare with a stored method on your data, run its command and then yours again:"]
                parts += ["\n".join(f"    {command}" for command in standings.baselines)]
        if self.notes:
            parts += ["### Notes on the data", "\n".join(f"- {printable(note)}" for note in dict.fromkeys(self.notes))]
        if self.skipped:
            parts += ["### Not run", "\n".join(f"- {task}: {printable(why)}" for task, why in self.skipped.items())]
        return "\n\n".join(parts)

    @property
    def paths(self) -> list[Path]:
        """The CSV, Markdown and LaTeX files."""
        return [self.folder / f"{file_stem(self.name)}.{extension}" for extension in ("csv", "md", "tex")]

    def save(self) -> None:
        """Write the tables to their `paths`."""
        tables = [_latex_table(standings, self.name, self._meanings()) for standings in self.standings.values()]
        for path, text in zip(self.paths, (self._csv(), f"{self}\n", "\n".join([_PREAMBLE, *tables]))):
            with naming_kept():
                write_output(path, text, "benchmark table", self.overwrite)

    def _legend(self) -> str:
        shown = {mark for standings in self.standings.values() for mark in standings.marks}
        return " ".join(f'"{mark}" {meaning}.' for mark, meaning in self._meanings().items() if mark in shown)

    def _meanings(self) -> dict[str, str]:
        name = printable(self.name)
        return {
            "better": f"marks a score clearly better than that of {name}, by a paired bootstrap test",
            "worse": f"marks a score clearly worse than that of {name}, by a paired bootstrap test",
            OTHER_DATA: "marks a score from other recordings, labels or folds, which cannot be compared",
            SEEN: "marks starting weights that were trained on some of these recordings",
        }

    def _csv(self) -> str:
        rows = []
        for task, standings in self.standings.items():
            for method, entries in standings.rows.items():
                for score, entry in entries.items():
                    figure, difference = entry.figure, entry.difference or {}
                    facts = [*map(figure.interval.get, _BOUNDS), figure.cases, figure.unsure, figure.held_out]
                    test = [entry.verdict and self.name, *map(difference.get, _BOUNDS), entry.verdict]
                    rows.append([task, method, score, *facts, figure.data, *test])
        return format_csv(_CSV_HEADER, rows)


def markdown_table(standings: Standings) -> str:
    """The table of one task's `standings`."""

    def cell(entry: Entry | None) -> str:
        return " ".join([format_score(entry.figure.interval), ", ".join(entry.marks)]).strip() if entry else ""

    rows = [[name, *(cell(row.get(score)) for score in standings.scores)] for name, row in standings.rows.items()]
    return format_table(["method", *standings.scores], rows)


def _latex_table(standings: Standings, bold: str, meanings: dict[str, str]) -> str:
    """The table of `standings`, in which one method is `bold`. The caption gives the `meanings` of its marks."""
    rows = []
    for name, entries in standings.rows.items():
        method = rf"\textbf{{{_escaped(name)}}}" if name == bold else f"{{{_escaped(name)}}}"
        rows.append(" & ".join([method, *(_latex_cell(entries.get(score)) for score in standings.scores)]))
    legend = [f" ${_SYMBOLS[mark]}$ {_escaped(text)}." for mark, text in meanings.items() if mark in standings.marks]
    return _LATEX_TABLE.substitute(
        title=TASKS[standings.task].title,
        legend="".join(legend),
        task=standings.task,
        columns="l" * (1 + len(standings.scores)),
        header=" & ".join(["Method", *standings.scores]),
        rows=" \\\\\n    ".join(rows),
    )


def _latex_cell(entry: Entry | None) -> str:
    if entry is None:
        return "--"
    marks = "".join(_SYMBOLS[mark] for mark in entry.marks)
    return format_score(entry.figure.interval) + (f"$^{{{marks}}}$" if marks else "")


def _escaped(text: str) -> str:
    escapes = {each: f"\\{each}" for each in "&%$#_{}"} | {each: rf"\text{name}{{}}" for each, name in _NAMED.items()}
    return printable(text).translate(str.maketrans(escapes))
