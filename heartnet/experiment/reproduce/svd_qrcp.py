"""Reproduce Ari and Saha's Tables I and II, and test whether pruning keeps accuracy."""

import numpy as np

from heartnet.core.terminal import format_table
from heartnet.experiment.reproduce.tables import Sections, Train, claim_table, percent
from heartnet.models.pruned_mlp import GRID, STRUCTURE


def tables(train: Train) -> Sections:
    """Run the experiments with `train`, and return the paper's tables by heading."""
    pruned = train("model.grid=[10,20,33,60]")
    full = train("model.steps=0", "model.prune_hidden=false")
    f_ratio = train("model.ranking._target_=heartnet.selection.f_ratio.FRatio", "model.prune_hidden=false")
    grids = pruned.findings(GRID)
    mean = np.mean([grid["rows"] for grid in grids], axis=0)
    structures = [
        [name, fold, *found["rows"][0]]
        for name, run in (("SVD-QRcp", pruned), ("F-ratio", f_ratio))
        for fold, found in enumerate(run.findings(STRUCTURE))
    ]
    return {
        "Table I: what was kept": format_table(
            ["ranking", "fold", *pruned.findings(STRUCTURE)[0]["header"]], structures
        ),
        "Table II: per cent correct on inner validation, inputs by hidden nodes": format_table(
            grids[0]["header"], ([round(row[0]), *map(percent, row[1:])] for row in mean)
        ),
        "Does pruning keep accuracy?": claim_table(
            [("pruned against unpruned", pruned, full), ("pruned against F-ratio", pruned, f_ratio)]
        ),
    }
