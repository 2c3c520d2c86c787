"""Reproduce the five papers, and rewrite the tables of their pages in docs/reference/methods.

Usage: `python benchmarks/papers.py [NAME...]`. Finished runs are reused.
"""

from common import RUNS, chosen, one_core_each, rewrite_tables, train_all

import heartnet
from heartnet.core.terminal import format_table
from heartnet.evaluation.comparison import paired_difference
from heartnet.evaluation.summary import format_score
from heartnet.experiment.reproduce.study import reproduce_paper


def sections(paper, *overrides):
    """The tables that `heartnet reproduce` prints, in order."""
    text = reproduce_paper(paper, [*overrides, f"run_dir={RUNS}"])
    return [section.split("\n\n")[1] for section in text.split("\n## ")[1:]]


def claims(paper, *on_yaseen):
    yaseen, simulated = one_core_each(sections, [(paper, "data=yaseen", *on_yaseen), (paper,)])
    rewrite_tables(f"reference/methods/{paper}.md", {"yaseen": yaseen[-1], "simulated": simulated[-1]})


def svd_qrcp():
    claims("svd_qrcp")


def wavelet_mlp():
    claims("wavelet_mlp", "split=grouped")


def elm():
    claims("elm", "split=grouped")


def hierarchical():
    claims("hierarchical")


def dropconnect():
    by_fold, by_source = sections("dropconnect", "data=physionet2016")
    [run] = train_all([["data=physionet2016", "split=paper", "protocol.drop_repeated=false", "final_model=false"]])
    folds = run.metrics["mean_of_folds"]
    repeated = (
        "With `protocol.drop_repeated=false` the mean score of the averaged networks is "
        f"{100 * folds['value']:.1f} ± {100 * folds['deviation']:.1f}."
    )
    tables = {"by_fold": by_fold, "by_source": by_source, "repeated": repeated}
    rewrite_tables("reference/methods/dropconnect.md", tables)


def ensemble():
    [run] = train_all([["ensemble=kay_agarwal", "data=physionet2016", "final_model=false"]])
    members = sorted(map(heartnet.load_run, (run.folder / "members").iterdir()), key=lambda member: member.score)
    rows = {
        "Ensemble, pooled": format_score(run.metrics["pooled"]["macc"]),
        "Ensemble, mean of sources": format_score(run.metrics["mean_of_sources"]["macc"]),
        "Single members, pooled": f"{members[0].score:.3f} to {members[-1].score:.3f}",
        "Ensemble minus the best member in hindsight": format_score(paired_difference(run, members[-1]), signed=True),
    }
    rewrite_tables(
        "reference/methods/dropconnect.md", {"ensemble": format_table(["grouped folds", "MAcc"], rows.items())}
    )


if __name__ == "__main__":
    for benchmark in chosen([svd_qrcp, wavelet_mlp, elm, hierarchical, dropconnect, ensemble]):
        benchmark()
