"""Reproduce Kay and Agarwal's Tables 5 and 7: the scores by fold and by source."""

import numpy as np

from heartnet.core.terminal import format_table
from heartnet.evaluation.summary import format_score
from heartnet.experiment.reproduce.tables import Sections, Train, percent

# The paper's Table 5: sensitivity, specificity, score and training score of each fold, in per cent.
PAPER_FOLDS = np.array(
    [
        [89.1, 81.0, 80.4, 80.9, 89.5, 91.6, 84.6, 79.8, 89.5, 81.4],
        [86.1, 84.9, 84.9, 82.8, 87.5, 82.2, 85.8, 87.0, 74.3, 77.9],
        [87.6, 82.9, 82.7, 81.8, 88.5, 86.9, 85.2, 83.4, 81.9, 79.6],
        [95.9, 95.9, 95.7, 95.4, 96.0, 95.9, 95.6, 96.0, 96.1, 96.7],
    ]
).T
# The last two rows of that table, as printed. Recomputed, the mean score of exactly 84.05 would be shown as 84.0.
PAPER_MEAN_AND_SD = np.array([[84.8, 83.3, 84.1, 95.9], [4.6, 4.2, 2.9, 0.3]])
PAPER_SOURCES = dict(zip((f"training-{letter}" for letter in "abcdef"), (71.5, 77.9, 80.0, 77.5, 94.0, 73.5)))


def tables(train: Train) -> Sections:
    """Run the experiments with `train`, and return the paper's tables by heading."""
    metrics = train().metrics
    main = metrics["headline"]
    names = ("member_sensitivity", "member_specificity", f"member_{main}", f"member_training_{main}", main)
    ours = 100 * np.array([[fold.get(name) for name in names] for fold in metrics["folds"]], float)
    header = ["fold", "Se", "Sp", "Sc (V)", "Sc (T)", "Sc (V), networks averaged"]
    table = np.vstack([ours, np.nanmean(ours, axis=0), np.nanstd(ours, axis=0, ddof=int(len(ours) > 1))])
    if len(ours) == len(PAPER_FOLDS):
        table = np.hstack([table, np.vstack([PAPER_FOLDS, PAPER_MEAN_AND_SD])])
        header += [f"paper {name}" for name in header[1:5]]
    rows = zip([*range(1, len(ours) + 1), "mean", "SD"], table)
    by_source = [
        [source, own["cases"], percent(own[main]["value"]), format_score(own[main]), PAPER_SOURCES.get(source, "")]
        for source, own in metrics["per_source"].items()
    ]
    return {
        "Table 5: per cent by fold, each the mean of single networks' scores": format_table(
            header, ([name, *(f"{value:.1f}" for value in values)] for name, values in rows)
        ),
        "Table 7: score by source": format_table(
            ["source", "cases", "per cent", "as a fraction [95% interval]", "paper"], by_source
        ),
    }
