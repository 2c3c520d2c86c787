"""Plots of a run's results: the confusion matrix, ROC and calibration curves, and confidence intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heartnet.core.terminal import printable
from heartnet.evaluation.metrics import Cases, calibration_bin
from heartnet.evaluation.plot_style import label_cell, short_label, styled
from heartnet.evaluation.plot_style import render as render
from heartnet.evaluation.recording_plot import plot_recording as plot_recording

_SQUARE = (3.9, 3.4)


def _axes(size: tuple[float, float] = _SQUARE, **labels: Any) -> tuple[Figure, Axes]:
    figure = Figure(size, layout="constrained")
    return figure, figure.add_subplot(**labels)


@styled
def plot_confusion(rows: Sequence[str], columns: Sequence[str], counts: Sequence[Sequence[int]]) -> Figure:
    """Plot the confusion matrix `counts`, whose `rows` are the true classes and whose `columns` are the predictions."""
    table = np.array(counts)
    extra = 0.25 * max(0, len(rows) - 4)
    figure, axes = _axes(
        (_SQUARE[0] + extra, _SQUARE[1] + extra), title="Confusion matrix", xlabel="predicted", ylabel="true"
    )
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), count in np.ndenumerate(table):
        if count or len(rows) < 6:
            label_cell(axes, column, row, str(count), dark=shares[row, column] > 0.55)
    axes.set_xticks(range(len(columns)), map(short_label, columns), rotation=35, ha="right")
    axes.set_yticks(range(len(rows)), map(short_label, rows))
    return figure


@styled
def plot_roc(cases: Cases) -> Figure:
    """Plot the ROC curves of `cases`: pooled and by source for two classes, and otherwise one for each class."""
    from sklearn.metrics import roc_curve

    figure, axes = _axes(title="ROC", xlabel="false positive rate", ylabel="recall", xlim=(-0.01, 1), ylim=(0, 1.01))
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
    return figure


@styled
def plot_calibration(cases: Cases) -> Figure:
    """Plot a reliability diagram: the predicted probabilities of `cases` against the observed frequencies."""
    stated, outcome = (values[cases.sure].ravel() for values in cases.reliability())
    figure, axes = _axes(title="Calibration (area: cases)", xlim=(0, 1), ylim=(-0.04, 1.04))
    axes.set(xlabel="predicted probability", ylabel="observed frequency")
    bins = calibration_bin(stated)
    points = np.array(
        [(stated[bins == b].mean(), outcome[bins == b].mean(), np.mean(bins == b)) for b in np.unique(bins)]
    ).reshape(-1, 3)
    axes.plot([0, 1], [0, 1], ":", color="#999")
    axes.plot(points[:, 0], points[:, 1], linewidth=1)
    axes.scatter(points[:, 0], points[:, 1], 6 + 250 * points[:, 2], clip_on=False)
    return figure


@styled
def plot_curves(title: str, curves: Sequence[dict[str, Any]]) -> Figure:
    """Plot the `curves` that a model recorded under this `title` while it was fitted, with one line for each fold."""
    figure, axes = _axes(xlabel=curves[0]["xlabel"], ylabel=curves[0]["ylabel"])
    axes.set_title(printable(title), wrap=True)
    for curve in curves:
        axes.plot(curve["x"], curve["y"], ".-" if len(curve["x"]) <= 40 else "-", linewidth=1, markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    if curves[0].get("log"):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.yaxis.set_minor_formatter(lambda value, _: "")
    return figure


@styled
def plot_intervals(names: Sequence[str], intervals: Sequence[dict[str, Any]], xlabel: str) -> Figure:
    """Plot a score and its confidence interval, from `intervals`, for each of `names`. `xlabel` names the score."""
    figure, axes = _axes((6, 1.0 + 0.35 * len(names)), xlabel=xlabel, ylim=(len(names) - 0.5, -0.5))
    for row, score in enumerate(intervals):
        if score["value"] is not None:
            axes.plot([score["low"], score["high"]], [row, row], color="C0")
            axes.plot(score["value"], row, "o", color="C0")
    axes.set_yticks(range(len(names)), map(short_label, names))
    return figure
