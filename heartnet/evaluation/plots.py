"""Plots of a run's results: those of its task, its training diagnostics, and confidence intervals."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heartnet.core.terminal import printable
from heartnet.evaluation.plot_style import render as render
from heartnet.evaluation.plot_style import styled
from heartnet.evaluation.recording_plot import plot_recording as plot_recording
from heartnet.tasks.plots import short_label

_SQUARE = (3.9, 3.4)


def _axes(size: tuple[float, float] = _SQUARE, **labels: Any) -> tuple[Figure, Axes]:
    figure = Figure(size, layout="constrained")
    return figure, figure.add_subplot(**labels)


@styled
def plot_drawing(title: str, draw: Callable[[Axes], object]) -> Figure:
    """The figure of one of a task's `plots`, which `draw` draws under this `title`."""
    figure, axes = _axes(title=printable(title))
    draw(axes)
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
