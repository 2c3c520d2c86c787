"""The plot of one recording with its cardiac states."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from heartnet.audio.filtering import RATE
from heartnet.audio.spectra import hann, power_spectrogram
from heartnet.core.terminal import printable
from heartnet.evaluation.explanation import BAND_EDGES, Explanation
from heartnet.evaluation.plot_style import styled
from heartnet.segmentation.states import STATE_NAMES, UNUSABLE, Segmentation
from heartnet.tasks.plots import label_cell, short_label

STATE_COLOURS = ("#d0d0d0", "#f2a65a", "#fdebd3", "#5fa8d3", "#e3f0f9")
_HEART_COLOUR, INK = "#b9e0b0", "#1b2733"
_MARGIN_SECONDS = 0.3
_TITLE_LETTERS = 120  # matplotlib's own wrapping would read a $ in a file name as a formula
_OVERVIEW_POINTS, _OVERVIEW_DECIBELS = 1500, 70


@styled
def plot_recording(
    samples: np.ndarray,
    segmentation: Segmentation,
    title: str = "",
    explanation: Explanation | None = None,
    seconds: float = 10.0,
) -> Figure:
    """Plot a recording's waveform, spectrogram and cardiac states. A long one also gets an overview of usable audio.

    Args:
        samples: The preprocessed samples, from `load_audio`.
        segmentation: The cardiac states of those samples.
        title: The title of the figure.
        explanation: A result of `explain`, to draw below the spectrogram.
        seconds: The length of the part that is shown in detail. It is taken from where the heart sounds are clearest.
    """
    drawn = RecordingFigure(samples, segmentation, below=2.0 if explanation else 0, seconds=seconds)
    if explanation:
        _draw_explanation(drawn.figure.add_subplot(drawn.below), explanation)
    return drawn.finished(title)


class RecordingFigure:
    """The panels of `plot_recording`, to draw more on. Takes its `samples`, `segmentation` and `seconds`, and these:

    Args:
        below: The height to leave free at the bottom, in inches.
        zoom: The (start, end) times, in seconds, within which the detail is chosen. The default is the whole recording.
    """

    def __init__(
        self,
        samples: np.ndarray,
        segmentation: Segmentation,
        below: float = 0,
        zoom: tuple[float, float] | None = None,
        seconds: float = 10.0,
    ) -> None:
        start, end = window_of(segmentation, seconds, zoom)
        is_long = bool(end - start < segmentation.seconds)
        heights = [1.1] * is_long + [2.0, 2.0] + [below] * bool(below)
        self.figure = figure = Figure((10, sum(heights) + 0.2), layout="constrained")
        grid, top = figure.add_gridspec(len(heights), 1, height_ratios=heights), int(is_long)
        self.wave = figure.add_subplot(grid[top], xlim=(start, end), yticks=[], ylabel="amplitude")
        spectrum = figure.add_subplot(grid[top + 1], sharex=self.wave, xlabel="time (s)", ylabel="frequency (Hz)")
        draw_detail(self.wave, samples, segmentation, start, end, spectrum)
        self.overview, self.below = None, grid[-1]
        if is_long:
            self.overview = figure.add_subplot(grid[0], xlim=(0, segmentation.seconds), yticks=[], ylabel="level (dB)")
            _draw_overview(self.overview, samples, segmentation, start, end)

    def finished(self, title: str, more_keys: Sequence[Patch] = ()) -> Figure:
        """Add the `title` and a legend that ends with `more_keys`, and return the figure."""
        self.figure.suptitle(textwrap.fill(printable(title), _TITLE_LETTERS), x=0.01, ha="left", fontsize=11)
        keys = [*zip(STATE_NAMES[1:], STATE_COLOURS[1:]), (STATE_NAMES[UNUSABLE], STATE_COLOURS[UNUSABLE])]
        keys += [("heart sounds detected", _HEART_COLOUR)] * bool(self.overview)
        handles = [*(Patch(facecolor=colour, edgecolor="#999", label=name) for name, colour in keys), *more_keys]
        self.figure.legend(handles=handles, ncols=len(handles), loc="outside lower center", frameon=False)
        return self.figure


def window_of(segmentation: Segmentation, seconds: float, zoom: tuple[float, float] | None) -> tuple[float, float]:
    """The start and end of the clearest `seconds` of a `segmentation`, within `zoom` if that is given.

    That window holds the most confidently segmented beats, and is trimmed of any other sound at its ends.
    """
    if segmentation.seconds <= seconds + 0.5:
        return 0.0, segmentation.seconds
    if zoom is not None:
        segmentation = segmentation.within(np.array([zoom]))
    cycles = segmentation.cycles()
    if not len(cycles):
        return 0.0, seconds
    summed = np.r_[0, np.cumsum(segmentation.beat_confidence() * np.ptp(cycles, axis=1))]
    past = np.maximum(np.searchsorted(cycles[:, 4], cycles[:, 0] + seconds), np.arange(len(cycles)) + 1)
    first = int((summed[past] - summed[:-1]).round(3).argmax())
    start = max(cycles[first, 0] - _MARGIN_SECONDS, 0.0)
    return start, min(cycles[past[first] - 1, 4] + _MARGIN_SECONDS, start + seconds, segmentation.seconds)


def _draw_overview(axes: Axes, samples: np.ndarray, segmentation: Segmentation, start: float, end: float) -> None:
    edges = np.arange(0, len(samples), max(len(samples) // _OVERVIEW_POINTS, RATE // 50))
    decibels = 20 * np.log10(np.maximum.reduceat(np.abs(samples), edges) + 1e-9)
    floor = max(decibels.max() - _OVERVIEW_DECIBELS, decibels.min() - 3)
    axes.set_facecolor(STATE_COLOURS[UNUSABLE])
    across = axes.get_xaxis_transform()
    spans = [(begin, finish - begin) for begin, finish in segmentation.stretches()]
    axes.broken_barh(spans, (0, 1), facecolors=_HEART_COLOUR, transform=across)
    axes.fill_between(edges / RATE, floor, np.maximum(decibels, floor), color=INK, alpha=0.6, linewidth=0)
    axes.set_ylim(floor, floor + 1.15 * (decibels.max() - floor))
    box = Rectangle((start, 0), end - start, 1, transform=across, fill=False, edgecolor="#c0392b", linewidth=1.5)
    axes.add_patch(box).set(clip_on=False, zorder=5)
    axes.set_title(f"heart sounds in {segmentation.usable_share:.0%}; the box is shown below", loc="right", fontsize=8)


def draw_detail(
    wave: Axes, samples: np.ndarray, segmentation: Segmentation, start: float, end: float, spectrum: Axes | None = None
) -> None:
    """Draw the `samples` from `start` to `end` seconds in `wave`, over their states, and in any `spectrum` below it.

    Both are scaled to the heart sounds, which a louder noise would otherwise flatten.
    """
    shown = samples[round(start * RATE) : round(end * RATE)]
    times, intervals = start + np.arange(len(shown)) / RATE, segmentation.intervals
    heart = segmentation.states_at(times) != UNUSABLE
    heart |= ~heart.any()
    visible = intervals[(intervals[:, 1] > start) & (intervals[:, 0] <= times[-1])]
    for state, colour in enumerate(STATE_COLOURS):
        spans = [(begin, finish - begin) for begin, finish, _ in visible[visible[:, 2] == state]]
        wave.broken_barh(spans, (0, 1), facecolors=colour, transform=wave.get_xaxis_transform())
    wave.plot(times, shown, color=INK, linewidth=0.6)
    reach = 1.15 * np.abs(shown[heart]).max() + 1e-9
    wave.set_ylim(-reach, reach)
    if spectrum is None:
        return
    wave.tick_params(labelbottom=False)

    hop, end = 10, start + len(shown) / RATE
    decibels = 10 * np.log10(power_spectrogram(shown / float(reach), hann(96), hop, 256).T + 1e-9)
    top = max(decibels[:, heart[::hop]].max(), 0)
    spectrum.imshow(
        decibels, origin="lower", aspect="auto", extent=(start, end, 0, RATE / 2), cmap="magma", vmin=top - 60, vmax=top
    )
    spectrum.vlines(visible[1:, 0], 0, 700, colors="white", linewidth=0.4, alpha=0.45)
    spectrum.set_ylim(0, 700)


def _draw_explanation(axes: Axes, explanation: Explanation) -> None:
    support, names = explanation.support, [f"{low}–{high} Hz" for low, high in pairwise(BAND_EDGES)]
    if explanation.by_state is not None:
        support, names = np.column_stack([support, explanation.by_state]), [*names, "all bands"]
    reach = max(np.abs(support).max(), 0.05)
    axes.imshow(support.T, origin="lower", aspect="auto", cmap="RdBu_r", vmin=-1.4 * reach, vmax=1.4 * reach)
    for (state, band), value in np.ndenumerate(support):
        label_cell(axes, state, band, f"{value:+.2f}", dark=abs(value) > 0.8 * reach)
    axes.set_xticks(range(4), STATE_NAMES[1:])
    axes.set_yticks(range(len(names)), names)
    axes.set_title(printable(explanation.sentence()), loc="left")
    label = short_label(explanation.label)
    axes.set_xlabel(f"log-odds of '{label}' lost when that part is quietened (red: it supports the prediction)")
