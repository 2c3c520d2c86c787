"""Reproduce Suboh et al.'s Tables IV, VI and VIII, and test whether the hierarchy beats the flat network."""

import numpy as np

from heartnet.core.terminal import format_table
from heartnet.experiment.reproduce.tables import Sections, Train, claim_table, percent, recall_table
from heartnet.models.mlp import SEARCH

_SEARCH = (
    f"model.model.search=[{','.join(map(str, range(1, 31)))}]",
    "model.model.members=10",
    "model.model.keep=best",
    "model.model.optimiser.epochs=1000",
    "model.model.optimiser.l2=0",
)


def tables(train: Train) -> Sections:
    """Run the experiments with `train`, and return the paper's tables by heading."""
    tree = train(*_SEARCH)
    flat = train(*_SEARCH, "~model.tree.normal")  # `rest` is then every class, under one node
    sections = {}
    for name, run in (("flat", flat), ("hierarchy", tree)):
        for title in run.folds[0].findings:
            curves = run.findings(title)
            columns = [np.mean([curve[key] for curve in curves], axis=0) for key in ("y", "best_training", "best")]
            heading = name if run is flat else name + title.removeprefix(SEARCH)
            sections[f"Search, {heading}: per cent correct"] = format_table(
                ["hidden nodes", "validation, mean of the seeds", "training, best seed", "validation, best seed"],
                ([size, *map(percent, row)] for size, *row in zip(curves[0]["x"], *columns)),
            )
    return sections | {
        "Per cent correct on the test subjects, end to end": recall_table({"flat": flat, "hierarchy": tree}),
        "Does the hierarchy beat the flat network?": claim_table([("hierarchy against flat", tree, flat)]),
    }
