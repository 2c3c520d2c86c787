"""Reproduce Lee, Lee and Hong's Tables 1 and 2, and test whether the number of hidden nodes matters."""

import numpy as np

from heartnet.core.terminal import format_table
from heartnet.experiment.reproduce.tables import Sections, Train, claim_table, percent, recall_table
from heartnet.models.mlp import SEARCH


def tables(train: Train) -> Sections:
    """Run the experiments with `train`, and return the paper's tables by heading."""
    fixed = train()
    searched = train(f"model.model.search=[{','.join(map(str, range(10, 26)))}]")
    signed = train("features.envelope_bins=null")
    curves = {title.removeprefix(SEARCH).strip(" ()"): searched.findings(title) for title in searched.folds[0].findings}
    columns = [np.mean([curve["y"] for curve in by_fold], axis=0) for by_fold in curves.values()]
    sizes = next(iter(curves.values()))[0]["x"]
    return {
        "Table 1: per cent correct on inner validation, at each node of the tree": format_table(
            ["hidden nodes", *curves], ([size, *map(percent, row)] for size, *row in zip(sizes, *columns))
        ),
        "Table 2: per cent recognised, end to end": recall_table(
            {"15 nodes": fixed, "searched": searched, "signed coefficients": signed}
        ),
        "Are 15 nodes best, and is the envelope needed?": claim_table(
            [
                ("15 nodes against the searched size", fixed, searched),
                ("envelope against signed coefficients", fixed, signed),
            ]
        ),
    }
