"""Figures. They use no pyplot state, so they need no display and leave the user's own figures alone."""

import io
from collections.abc import Callable, Sequence
from functools import wraps
from itertools import pairwise
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from heartnet.audio.filtering import RATE
from heartnet.audio.spectra import hann, power_spectrogram
from heartnet.core.terminal import printable
from heartnet.evaluation.explanation import BAND_EDGES, Explanation
from heartnet.evaluation.metrics import Cases, calibration_bin
from heartnet.segmentation.states import STATE_NAMES, UNUSABLE, Segmentation

STATE_COLOURS = ("#d0d0d0", "#f2a65a", "#fdebd3", "#5fa8d3", "#e3f0f9")
# Class and file names are text: a $ in one must not start a formula.
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
}
_SQUARE = (3.9, 3.4)

P = ParamSpec("P")


def _styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled


def render(figure: Figure, image_format: str = "png", dpi: int = 120) -> bytes:
    """The bytes of `figure` in this `image_format`, at so many `dpi`."""
    import warnings

    content = io.BytesIO()
    with (
        matplotlib.rc_context(_STYLE),
        warnings.catch_warnings(action="ignore"),
    ):  # a glyph may be missing from the font
        figure.savefig(content, format=image_format, dpi=dpi)
    return content.getvalue()


def _axes(size: tuple[float, float] = _SQUARE, **labels: Any) -> tuple[Figure, Axes]:
    figure = Figure(size, layout="constrained")
    return figure, figure.add_subplot(**labels)


def _label(text: str) -> str:
    """Short enough for an axis, and not hidden by a leading underscore."""
    text = printable(text)
    return (" " if text.startswith("_") else "") + (text if len(text) <= 26 else text[:25] + "…")


@_styled
def plot_recording(
    samples: np.ndarray,
    segmentation: Segmentation,
    title: str = "",
    explanation: Explanation | None = None,
    seconds: float = 10.0,
) -> Figure:
    """Waveform and spectrogram, with the states.

    Args:
        samples: From `load_audio`.
        segmentation: Their states.
        title: Of the figure.
        explanation: From `explain`, to draw beside them.
        seconds: How much is shown, from the first heart sound.
    """
    heard = segmentation.intervals[segmentation.states != UNUSABLE]
    start = max(0.0, min(heard[0, 0] - 0.5 if len(heard) else 0.0, segmentation.seconds - seconds))
    shown = samples[round(start * RATE) : round((start + seconds) * RATE)]
    end = start + len(shown) / RATE
    figure = Figure((10, 6.2 if explanation else 4.0), layout="constrained")
    grid = figure.add_gridspec(3 if explanation else 2, 1)
    wave = figure.add_subplot(grid[0], xlim=(start, end), yticks=[], ylabel="amplitude")
    wave.set_title(printable(title), loc="left")
    visible = segmentation.intervals[(segmentation.intervals[:, 1] > start) & (segmentation.intervals[:, 0] < end)]
    for state, colour in enumerate(STATE_COLOURS):
        spans = [(begin, finish - begin) for begin, finish, _ in visible[visible[:, 2] == state]]
        wave.broken_barh(spans, (0, 1), facecolors=colour, transform=wave.get_xaxis_transform())
    wave.plot(start + np.arange(len(shown)) / RATE, shown, color="#1b2733", linewidth=0.6)
    reach = 1.15 * np.abs(shown).max() + 1e-9
    wave.set_ylim(-reach, reach)
    wave.tick_params(labelbottom=False)
    patches = [
        Patch(facecolor=colour, edgecolor="#999", label=name) for name, colour in zip(STATE_NAMES, STATE_COLOURS)
    ]
    figure.legend(
        handles=[*patches[1:], patches[0]],
        ncols=5,
        loc="outside lower center" if not explanation else "outside upper right",
        frameon=False,
    )
    excerpt = (
        f"; {end - start:.0f} of {segmentation.seconds:.0f} s shown" if segmentation.seconds > seconds + 0.5 else ""
    )
    spectrum = figure.add_subplot(grid[1], sharex=wave, xlabel=f"time (s){excerpt}", ylabel="frequency (Hz)")
    decibels = 10 * np.log10(power_spectrogram(shown, hann(96), 10, 256).T + 1e-9)
    top = max(decibels.max(), 0)
    spectrum.imshow(
        decibels, origin="lower", aspect="auto", extent=(start, end, 0, RATE / 2), cmap="magma", vmin=top - 60, vmax=top
    )
    spectrum.vlines(visible[1:, 0], 0, 700, colors="white", linewidth=0.4, alpha=0.45)
    spectrum.set_ylim(0, 700)
    if explanation:
        _draw_explanation(figure.add_subplot(grid[2]), explanation)
    return figure


def _draw_explanation(axes: Axes, explanation: Explanation) -> None:
    reach = max(np.abs(explanation.support).max(), 0.05)
    axes.imshow(
        explanation.support.T, origin="lower", aspect="auto", cmap="RdBu_r", vmin=-1.4 * reach, vmax=1.4 * reach
    )
    for (state, band), value in np.ndenumerate(explanation.support):
        axes.text(
            state,
            band,
            f"{value:+.2f}",
            ha="center",
            va="center",
            color="white" if abs(value) > 0.8 * reach else "black",
        )
    axes.set_xticks(range(4), STATE_NAMES[1:])
    axes.set_yticks(range(len(BAND_EDGES) - 1), [f"{low}–{high} Hz" for low, high in pairwise(BAND_EDGES)])
    axes.set_title(printable(explanation.sentence()), loc="left")
    axes.set_xlabel(
        f"log-odds of '{_label(explanation.label)}' lost when that part is quietened (red: it speaks for the answer)"
    )


@_styled
def plot_confusion(rows: Sequence[str], columns: Sequence[str], counts: Sequence[Sequence[int]]) -> Figure:
    """`counts` of the true classes, `rows`, by the answers, `columns`."""
    table = np.array(counts)
    extra = 0.25 * max(0, len(rows) - 4)
    figure, axes = _axes(
        (_SQUARE[0] + extra, _SQUARE[1] + extra), title="Confusion matrix", xlabel="answer", ylabel="true"
    )
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), count in np.ndenumerate(table):
        if count or len(rows) < 6:
            axes.text(
                column,
                row,
                str(count),
                ha="center",
                va="center",
                color="white" if shares[row, column] > 0.55 else "black",
            )
    axes.set_xticks(range(len(columns)), map(_label, columns), rotation=35, ha="right")
    axes.set_yticks(range(len(rows)), map(_label, rows))
    return figure


@_styled
def plot_roc(cases: Cases) -> Figure:
    """The ROC curves of `cases`."""
    from sklearn.metrics import roc_curve

    figure, axes = _axes(title="ROC", xlabel="1 − specificity", ylabel="sensitivity", xlim=(-0.01, 1), ylim=(0, 1.01))
    sources = np.unique(cases.sources)
    if cases.task.binary:
        curves = [
            ("pooled", cases, 1),
            *((source, cases.subset(cases.sources == source), 1) for source in sources if 1 < len(sources) <= 9),
        ]
    else:
        curves = [(name, cases, index) for index, name in enumerate(cases.task.classes)]
    for name, part, column in curves:
        if 0 < part.truth[:, column].mean() < 1:
            false, true, _ = roc_curve(part.truth[:, column], part.probabilities[:, column])
            axes.plot(
                false,
                true,
                label=_label(name),
                **({"color": "black", "zorder": 3} if name == "pooled" else {"linewidth": 1}),
            )
    axes.plot([0, 1], [0, 1], ":", color="#999")
    if 1 < len(curves) <= 14 and len(axes.lines) > 1:
        axes.legend(loc="lower right", fontsize=7, frameon=False, ncols=1 + len(curves) // 9)
    return figure


@_styled
def plot_calibration(cases: Cases) -> Figure:
    """The stated probabilities of `cases` against how often they came true."""
    stated, outcome = (values[cases.sure].ravel() for values in cases.reliability())
    figure, axes = _axes(
        title="Calibration (area: cases)",
        xlabel="stated probability",
        ylabel="observed frequency",
        xlim=(0, 1),
        ylim=(-0.04, 1.04),
    )
    bins = calibration_bin(stated)
    points = np.array(
        [(stated[bins == b].mean(), outcome[bins == b].mean(), np.mean(bins == b)) for b in np.unique(bins)]
    ).reshape(-1, 3)
    axes.plot([0, 1], [0, 1], ":", color="#999")
    axes.plot(points[:, 0], points[:, 1], linewidth=1)
    axes.scatter(points[:, 0], points[:, 1], 6 + 250 * points[:, 2], clip_on=False)
    return figure


@_styled
def plot_curves(title: str, curves: Sequence[dict[str, Any]]) -> Figure:
    """One of a model's findings, with a line per fold."""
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


@_styled
def plot_intervals(names: Sequence[str], intervals: Sequence[dict[str, Any]], xlabel: str) -> Figure:
    """A score with its interval for each of `names`, from `intervals`, on an axis called `xlabel`."""
    figure, axes = _axes((6, 1.0 + 0.35 * len(names)), xlabel=xlabel, ylim=(len(names) - 0.5, -0.5))
    for row, score in enumerate(intervals):
        if score["value"] is not None:
            axes.plot([score["low"], score["high"]], [row, row], color="C0")
            axes.plot(score["value"], row, "o", color="C0")
    axes.set_yticks(range(len(names)), map(_label, names))
    return figure
