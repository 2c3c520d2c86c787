"""Every experiment on every set: `python benchmarks/leaderboard.py` rewrites the tables in docs/leaderboard.md."""

from common import rewrite_tables, seconds, train_all
from segmenters import segmenter_table
from threadpoolctl import threadpool_limits

import heartnet
from heartnet.core.terminal import format_table
from heartnet.evaluation.comparison import paired_difference
from heartnet.evaluation.summary import format_score

EXPERIMENTS = ["cnn", "dropconnect", "elm", "svd_qrcp", "wavelet_mlp", "hierarchical"]
# The published methods' other segmenter: the neural one where it is not their default.
OTHER_SEGMENTER = {
    "dropconnect": "neural",
    "elm": "neural",
    "svd_qrcp": "hsmm",
    "wavelet_mlp": "hsmm",
    "hierarchical": "hsmm",
}
SETS = {
    "grouped": ["data=physionet2016"],
    "source": ["data=physionet2016", "split=source"],
    "yaseen": ["data=yaseen"],
    "yaseen random": ["data=yaseen", "split=random"],
    "bmdhs": ["data=bmdhs"],
}
JOBS = {(name, key): [f"experiment={name}", *overrides] for key, overrides in SETS.items() for name in EXPERIMENTS}
JOBS |= {
    (name, "other"): [f"experiment={name}", "data=yaseen", f"segmenter={other}"]
    for name, other in OTHER_SEGMENTER.items()
}
JOBS["cnn", "lesions"] = ["experiment=cnn", "data=bmdhs", "data.task=multilabel"]
JOBS["cnn_pooled", "grouped"] = ["experiment=cnn", "data=physionet2016", "model=cnn_pooled", "balance=classes"]


def score(run, name=None, part="pooled"):
    return format_score(run.metrics[part][name or run.metrics["headline"]])


def physionet(runs):
    rows = []
    for name in [*EXPERIMENTS, "cnn_pooled"]:
        grouped, source = runs[name, "grouped"], runs.get((name, "source"))
        unseen = score(source, part="mean_of_sources") if source else ""
        rows.append(
            [f"`{name}`", score(grouped), score(grouped, part="mean_of_sources"), unseen, score(grouped, "auc")]
        )
    alone = format_score(runs["cnn", "grouped"].metrics["source_only"]["macc"])
    header = ["MAcc", "`grouped`, pooled", "`grouped`, mean of sources", "`source`, mean of sources", "pooled AUC"]
    return format_table(header, [*rows, ["the source alone", alone, "0.500", "", ""]])


def others(runs):
    rows = [
        [f"`{n}`", score(runs[n, "yaseen"]), score(runs[n, "yaseen random"]), score(runs[n, "bmdhs"], "auc")]
        for n in EXPERIMENTS
    ]
    return format_table(
        ["", "Yaseen `grouped`, accuracy", "Yaseen `random`, accuracy", "BMD-HS normal/abnormal, AUC"], rows
    )


def lesions(runs):
    run = runs["cnn", "lesions"]
    by_class = run.metrics["per_class"]
    return format_table(
        ["AUC", *by_class, "mean"],
        [["`cnn`", *(format_score(scores["auc"]) for scores in by_class.values()), score(run)]],
    )


def costs(runs):
    rows = []
    for name in EXPERIMENTS:
        run = runs[name, "grouped"]
        model, paths = heartnet.load(run.folder), [row.path for row in run.rows if row.sure][::60]
        with threadpool_limits(1):
            each = seconds(lambda model=model, paths=paths: [model.predict(path) for path in paths], 2) / len(paths)
        size = sum(path.stat().st_size for path in (run.folder / "model").iterdir())
        rows.append([f"`{name}`", f"{run.costs['fit_seconds']:.0f} s", f"{1000 * each:.0f} ms", f"{size / 1e6:.1f} MB"])
    return format_table(["", "five folds and the final model", "a recording", "model"], rows)


def by_segmenter(runs):
    rows = []
    for name, other in OTHER_SEGMENTER.items():
        neural, classic = (
            runs[name, key] for key in (("other", "yaseen") if other == "neural" else ("yaseen", "other"))
        )
        difference = format_score(paired_difference(neural, classic), signed=True)
        rows.append(
            [
                f"`{name}`",
                f"{classic.score:.3f} (`{'shannon' if name == 'elm' else 'hsmm'}`)",
                f"{neural.score:.3f}",
                difference,
            ]
        )
    return format_table(["Yaseen `grouped`, accuracy", "classic segmenter", "`neural`", "paired difference"], rows)


def main():
    runs = dict(zip(JOBS, train_all(JOBS.values())))
    tables = {table.__name__: table(runs) for table in (physionet, others, lesions, costs, by_segmenter)}
    rewrite_tables("leaderboard.md", tables | {"segmenters": segmenter_table()})


if __name__ == "__main__":
    main()
