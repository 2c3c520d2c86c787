"""The plots of predicted labels. Each draws on the `Axes` that it is given, so this file imports no matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heartnet.core.terminal import printable
from heartnet.tasks.cases import Cases

CALIBRATION_BINS = 10
AGREEMENT = 1.96  # standard deviations from the bias to a limit of agreement


def calibration_bin(stated: np.ndarray) -> np.ndarray:
    """The index of the calibration bin that holds each of the `stated` probabilities."""
    return np.minimum((stated * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)


def short_label(text: str) -> str:
    """Shorten `text` to fit an axis. A leading underscore, which would hide it from a legend, gets a space first."""
    text = printable(text)
    return (" " if text.startswith("_") else "") + (text if len(text) <= 26 else text[:25] + "…")


def label_cell(axes: Any, x: int, y: int, text: str, dark: bool) -> None:
    """Write `text` in the cell of a heat map at (`x`, `y`), in white if the cell is `dark`."""
    axes.text(x, y, text, ha="center", va="center", color="white" if dark else "black")


def draw_confusion(rows: Sequence[str], columns: Sequence[str], counts: np.ndarray, axes: Any) -> None:
    """Draw the confusion matrix `counts`, whose `rows` are the true classes and whose `columns` are the predictions."""
    axes.figure.set_size_inches(axes.figure.get_size_inches() + 0.25 * max(0, len(rows) - 4))
    axes.set(xlabel="predicted", ylabel="true")
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), count in np.ndenumerate(counts):
        if count or len(rows) < 6:
            label_cell(axes, column, row, str(count), dark=shares[row, column] > 0.55)
    axes.set_xticks(range(len(columns)), map(short_label, columns), rotation=35, ha="right")
    axes.set_yticks(range(len(rows)), map(short_label, rows))


def draw_roc(cases: Cases, axes: Any) -> None:
    """Draw the ROC curves of `cases`: pooled and by source for two classes, and otherwise one for each class."""
    from sklearn.metrics import roc_curve

    axes.set(xlabel="false positive rate", ylabel="recall", xlim=(-0.01, 1), ylim=(0, 1.01))
    sources = np.unique(cases.sources)
    if cases.task.binary:
        shown: list[str] = sources.tolist() if 1 < len(sources) <= 9 else []
        curves = [("pooled", cases, 1), *((source, cases.subset(cases.sources == source), 1) for source in shown)]
    else:
        curves = [(name, cases, index) for index, name in enumerate(cases.task.classes)]
    for name, part, column in curves:
        if 0 < part.truth[:, column].mean() < 1:
            false, true, _ = roc_curve(part.truth[:, column], part.probabilities[:, column])
            style: dict[str, Any] = {"color": "black", "zorder": 3} if name == "pooled" else {"linewidth": 1}
            axes.plot(false, true, label=short_label(name), **style)
    axes.plot([0, 1], [0, 1], ":", color="#999")
    if 1 < len(curves) <= 14 and len(axes.lines) > 1:
        axes.legend(loc="lower right", fontsize=7, frameon=False, ncols=1 + len(curves) // 9)


def draw_calibration(stated: np.ndarray, outcome: np.ndarray, axes: Any) -> None:
    """Draw a reliability diagram: the `stated` probabilities against the frequency of the `outcome`."""
    axes.set(title="Calibration (area: cases)", xlim=(0, 1), ylim=(-0.04, 1.04))
    axes.set(xlabel="predicted probability", ylabel="observed frequency")
    bins = calibration_bin(stated)
    points = np.array(
        [(stated[bins == b].mean(), outcome[bins == b].mean(), np.mean(bins == b)) for b in np.unique(bins)]
    ).reshape(-1, 3)
    axes.plot([0, 1], [0, 1], ":", color="#999")
    axes.plot(points[:, 0], points[:, 1], linewidth=1)
    axes.scatter(points[:, 0], points[:, 1], 6 + 250 * points[:, 2], clip_on=False)


def draw_against_true(name: str, true: np.ndarray, predicted: np.ndarray, axes: Any) -> None:
    """Draw the `predicted` values of the number with this `name` against the `true` ones, on equal scales."""
    ends = [min(true.min(), predicted.min()), max(true.max(), predicted.max())]
    axes.plot(ends, ends, ":", color="#999")
    axes.scatter(true, predicted, 10, alpha=0.5, linewidths=0)
    axes.set(xlabel=f"true {short_label(name)}", ylabel=f"predicted {short_label(name)}")


def draw_bland_altman(name: str, true: np.ndarray, predicted: np.ndarray, axes: Any) -> None:
    """Draw `predicted` minus `true` against their mean, for the number with this `name`, with its limits."""
    errors = predicted - true
    axes.scatter((true + predicted) / 2, errors, 10, alpha=0.5, linewidths=0)
    for side, style in ((-1, "--"), (0, "-"), (1, "--")) if len(errors) > 1 else ():
        level = errors.mean() + side * AGREEMENT * errors.std(ddof=1)
        axes.axhline(level, linestyle=style, linewidth=1, color="black")
        axes.text(0.99, level, f"{level:.3g}", transform=axes.get_yaxis_transform(), ha="right", va="bottom")
    axes.margins(y=0.1)
    axes.set(xlabel=f"mean of predicted and true {short_label(name)}", ylabel="predicted minus true")


def draw_similarities(within: np.ndarray, between: np.ndarray, axes: Any) -> None:
    """Draw histograms of recordings' mean cosines `within` themselves, and `between` them and other subjects'."""
    for name, values in (("within a recording", within), ("between subjects", between)):
        axes.hist(values[np.isfinite(values)].clip(-1, 1), np.linspace(-1, 1, 41), alpha=0.7, label=name)
    axes.set(xlabel="mean cosine of the windows", ylabel="recordings")
    axes.legend(loc="upper left", fontsize=7, frameon=False)


def draw_against_baseline(baseline: str, own: np.ndarray, theirs: np.ndarray, axes: Any) -> None:
    """Draw each case's `own` score, from 0 to 1, against `theirs`, which is that of the `baseline`."""
    axes.plot([0, 1], [0, 1], ":", color="#999")
    axes.scatter(theirs, own, 10, alpha=0.5, linewidths=0)
    axes.set(xlabel=baseline, ylabel="this segmenter")
