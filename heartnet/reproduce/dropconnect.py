"""Kay and Agarwal's Tables 5 and 7."""

import numpy as np

from heartnet.core.terminal import format_table
from heartnet.evaluation.summary import format_score
from heartnet.reproduce.tables import Sections, Train, percent

# Sensitivity, specificity, score and training score of each fold, in per cent.
PAPER_FOLDS = np.array(
    [
        [89.1, 81.0, 80.4, 80.9, 89.5, 91.6, 84.6, 79.8, 89.5, 81.4],
        [86.1, 84.9, 84.9, 82.8, 87.5, 82.2, 85.8, 87.0, 74.3, 77.9],
        [87.6, 82.9, 82.7, 81.8, 88.5, 86.9, 85.2, 83.4, 81.9, 79.6],
        [95.9, 95.9, 95.7, 95.4, 96.0, 95.9, 95.6, 96.0, 96.1, 96.7],
    ]
).T
PAPER_SOURCES = dict(zip((f"training-{letter}" for letter in "abcdef"), (71.5, 77.9, 80.0, 77.5, 94.0, 73.5)))


def tables(train: Train) -> Sections:
    """The paper's tables, from runs that `train` makes."""
    metrics = train().metrics
    main = metrics["headline"]
    names = ("member_sensitivity", "member_specificity", f"member_{main}", f"member_training_{main}", main)
    ours = 100 * np.array([[fold.get(name) for name in names] for fold in metrics["folds"]], float)
    header = ["fold", "Se", "Sp", "Sc (V)", "Sc (T)", "Sc (V), networks averaged"]
    if len(ours) == len(PAPER_FOLDS):
        ours = np.hstack([ours, PAPER_FOLDS])
        header += [f"paper {name}" for name in header[1:5]]
    rows = [
        *enumerate(ours, 1),
        ("mean", np.nanmean(ours, axis=0)),
        ("SD", np.nanstd(ours, axis=0, ddof=int(len(ours) > 1))),
    ]
    by_source = [
        [
            source,
            scores["cases"],
            percent(scores[main]["value"]),
            format_score(scores[main]),
            PAPER_SOURCES.get(source, ""),
        ]
        for source, scores in metrics["per_source"].items()
    ]
    return {
        "Table 5: per cent by fold, each the mean of single networks' scores": format_table(
            header, ([name, *(f"{value:.1f}" for value in values)] for name, values in rows)
        ),
        "Table 7: score by source": format_table(["source", "cases", "per cent", "with interval", "paper"], by_source),
    }
