"""A task's standings as a LaTeX table."""

from collections.abc import Mapping
from string import Template

from heartnet.core.terminal import printable
from heartnet.evaluation.summary import format_score
from heartnet.leaderboard.standings import OTHER_DATA, SEEN, Entry, Standings
from heartnet.leaderboard.tasks import TASKS

PREAMBLE = r"% Needs \usepackage{booktabs}"
_MARKS = {"better": r"\uparrow", "worse": r"\downarrow", OTHER_DATA: r"\dagger", SEEN: r"\ddagger"}
_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_TABLE = Template(r"""\begin{table*}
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


def latex_table(standings: Standings, bold: str, meanings: Mapping[str, str]) -> str:
    """The table of `standings`, in which one method is `bold`. The caption gives the `meanings` of its marks."""
    rows = []
    for name, entries in standings.rows.items():
        method = rf"\textbf{{{_escaped(name)}}}" if name == bold else f"{{{_escaped(name)}}}"
        rows.append(" & ".join([method, *(_cell(entries.get(score)) for score in standings.scores)]))
    legend = [f" ${_MARKS[mark]}$ {_escaped(text)}." for mark, text in meanings.items() if mark in standings.marks]
    return _TABLE.substitute(
        title=TASKS[standings.task].title,
        legend="".join(legend),
        task=standings.task,
        columns="l" * (1 + len(standings.scores)),
        header=" & ".join(["Method", *standings.scores]),
        rows=" \\\\\n    ".join(rows),
    )


def _cell(entry: Entry | None) -> str:
    if entry is None:
        return "--"
    marks = "".join(_MARKS[mark] for mark in entry.marks)
    return format_score(entry.figure.interval) + (f"$^{{{marks}}}$" if marks else "")


def _escaped(text: str) -> str:
    escapes = {each: f"\\{each}" for each in "&%$#_{}"} | {each: rf"\text{name}{{}}" for each, name in _NAMED.items()}
    return printable(text).translate(str.maketrans(escapes))
