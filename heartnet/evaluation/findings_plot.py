"""The plot of `analyse`: where a murmur was detected, and the average beat in which a reader can check it."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from heartnet.datasets.base import ExtraSound
from heartnet.evaluation.plot_style import styled
from heartnet.evaluation.recording_plot import INK, STATE_COLOURS, RecordingFigure, draw_detail, window_of
from heartnet.findings.illustration import DECIBELS, AverageBeat, decisive_beat, murmur_spans
from heartnet.findings.results import Findings
from heartnet.murmurs.average_beat import SOUND_BINS
from heartnet.murmurs.extra_sounds import CAUTION, NAMES
from heartnet.segmentation.states import STATE_NAMES

_MURMUR_COLOUR, _UNSURE_COLOUR = "#c2185b", "#b8860b"
_LABEL_COLOURS = {"present": _MURMUR_COLOUR, "absent": "#2e7d32", "unsure": _UNSURE_COLOUR}
_MOST_LABELS = 12
_STRIP_SECONDS = 5
_BANDS_SHOWN = 5
_LOUD_WITHIN_DB = 8
_S3_AFTER_MS = 30  # from the end of S2, past its tail


@styled
def plot_findings(samples: np.ndarray, findings: Findings) -> Figure:
    """Plot the states, each stretch's result, the murmur in each beat, and the average beat of the decisive stretch.

    Args:
        samples: The preprocessed samples, from `load_audio`.
        findings: What `analyse` returned for the same recording.
    """
    evidence, beat = findings.evidence, decisive_beat(findings)
    assert evidence is not None
    if beat is None:
        return RecordingFigure(samples, evidence.segmentation).finished(_title(findings))
    drawn = RecordingFigure(samples, evidence.segmentation, below=2.6, zoom=_extent(beat), seconds=8)
    found = findings.murmur.answer == "present"
    if drawn.overview:
        _mark_stretches(drawn.overview, findings)
    if found:
        _mark_murmur(drawn.wave, findings)
    halves = drawn.below.subgridspec(1, 2)
    _draw_average_beat(drawn.figure.add_subplot(halves[0]), findings, beat)
    _draw_level(drawn.figure.add_subplot(halves[1]), beat)
    return drawn.finished(_title(findings), [Patch(color=_MURMUR_COLOUR, label="murmur")] * found)


@styled
def plot_location(samples: np.ndarray, findings: Findings) -> Figure:
    """A strip with a few beats of the `samples` and the average beat of their `findings`. Four fit on a page."""
    evidence, figure = findings.evidence, Figure((10, 1.75), layout="constrained")
    assert evidence is not None
    beat = decisive_beat(findings)
    start, end = window_of(evidence.segmentation, _STRIP_SECONDS, _extent(beat) if beat else None)
    grid = figure.add_gridspec(1, 2, width_ratios=[3, 2])
    wave = figure.add_subplot(grid[0] if beat else grid[:], xlim=(start, end), yticks=[], xlabel="time (s)")
    draw_detail(wave, samples, evidence.segmentation, start, end)
    keys = [Patch(facecolor=colour, label=name) for name, colour in zip(STATE_NAMES[1:], STATE_COLOURS[1:])]
    if beat:
        _draw_average_beat(figure.add_subplot(grid[1]), findings, beat, scale_label="dB")
        if findings.murmur.answer == "present":
            _mark_murmur(wave, findings)
            keys.append(Patch(color=_MURMUR_COLOUR, label="murmur"))
        wave.legend(handles=keys, ncols=len(keys), loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderpad=0)
    return figure


def _extent(beat: AverageBeat) -> tuple[float, float]:
    return beat.cycles[0, 0], beat.cycles[-1, 4]


def _title(findings: Findings) -> str:
    murmur = findings.murmur
    detail = murmur.reason or f"probability {murmur.probability:.2f}"
    extra = [NAMES[name] for name in findings.sounds_present]
    parts = [f"{murmur} ({detail})", *extra, findings.heart_rate and f"{findings.heart_rate:.0f} bpm", findings.rhythm]
    title = (f"{Path(findings.path).name}: " if findings.path else "") + ", ".join(str(part) for part in parts if part)
    return f"{title}. {CAUTION}" if extra else title


def _mark_stretches(axes: Axes, findings: Findings) -> None:
    across, seconds = axes.get_xaxis_transform(), axes.get_xlim()[1]
    for stretch in findings.stretches:
        colour, length = _LABEL_COLOURS[stretch.murmur.answer], stretch.end - stretch.start
        axes.broken_barh(
            [(stretch.start, length)], (0, 0.2), color=colour, edgecolor="white", transform=across, zorder=4
        )
        if length > seconds / _MOST_LABELS:
            text = f"{stretch.murmur.answer} {stretch.murmur.probability:.2f}"
            place = stretch.start + length / 2, 0.09
            axes.text(*place, text, color="white", fontsize=7, ha="center", va="center", transform=across, zorder=6)


def _mark_murmur(axes: Axes, findings: Findings) -> None:
    left, right = axes.get_xlim()
    spans = [(start, end - start) for start, end in murmur_spans(findings) if end > left and start < right]
    axes.broken_barh(spans, (0.93, 0.07), color=_MURMUR_COLOUR, transform=axes.get_xaxis_transform())


def _mark_extra_sound(spectrogram: Axes, beat: AverageBeat, name: ExtraSound) -> None:
    """Name the sound above the sharpest of the loud moments in the part of the beat where it can lie."""
    (_, systole, s2, diastole, end), edges = beat.states_ms, beat.bins_ms
    middle = (diastole + end) / 2
    start, stop = {"click": (systole, s2), "s3": (diastole + _S3_AFTER_MS, middle), "s4": (middle, end)}[name]
    times = (edges[1:] + edges[:-1]) / 2
    level = DECIBELS * np.logaddexp.reduce(beat.log_power, axis=1)
    sharpness = level - (np.roll(level, 2) + np.roll(level, -2)) / 2
    inside = np.flatnonzero((times > start) & (times < stop))
    loud = inside[level[inside] > level[inside].max() - _LOUD_WITHIN_DB]
    place = times[loud[sharpness[loud].argmax()]], 0.96
    style: dict[str, Any] = {"color": "white", "ha": "center", "va": "top", "bbox": {"color": INK, "pad": 1.5}}
    spectrogram.text(*place, f"{NAMES[name]}\n▾", transform=spectrogram.get_xaxis_transform(), **style)


def _draw_average_beat(
    spectrogram: Axes, findings: Findings, beat: AverageBeat, scale_label: str = "dB above the quietest part"
) -> None:
    hz, (start, end) = beat.bands_hz, _extent(beat)
    mesh = spectrogram.pcolormesh(beat.bins_ms, hz, beat.decibels.T, cmap="magma", vmin=0, vmax=beat.top_decibels)
    spectrogram.figure.colorbar(mesh, ax=spectrogram, label=scale_label, pad=0.01)
    spectrogram.vlines(beat.states_ms[1:-1], hz[0], hz[-1], colors="white", linewidth=0.6)
    spectrogram.set(xlabel="time from S1 (ms)", ylabel="frequency (Hz)")
    for name, log_odds in zip(NAMES, beat.site.extra_sounds):
        if name in findings.sounds_present and log_odds >= 0:
            _mark_extra_sound(spectrogram, beat, name)
    beats = f"{len(beat.cycles)} beats" if len(beat.cycles) > 1 else "one beat"
    spectrogram.set_title(f"Average beat ({beats}, {start:.1f} to {end:.1f} s)", loc="left")


def _draw_level(shape: Axes, beat: AverageBeat) -> None:
    decibels, band_edges, outline = beat.decibels, beat.bands_hz, beat.murmur
    bounds, edges = beat.states_ms, beat.bins_ms
    times = (edges[1:] + edges[:-1]) / 2
    between = outline if outline.any() else ~np.isin(np.arange(len(outline)), SOUND_BINS)
    strongest = np.convolve(decibels[between].mean(axis=0), np.ones(_BANDS_SHOWN), "valid").argmax()
    level = decibels[:, strongest : strongest + _BANDS_SHOWN].mean(axis=1)
    for name, colour, start, end in zip(STATE_NAMES[1:], STATE_COLOURS[1:], bounds, bounds[1:]):
        shape.axvspan(start, end, color=colour, linewidth=0)
        shape.text((start + end) / 2, 0.98, name, ha="center", va="top", transform=shape.get_xaxis_transform())
    shape.stairs(np.where(outline, np.maximum(level, 0), 0), edges, fill=True, color=_MURMUR_COLOUR, alpha=0.7)
    shape.plot(times, level, color=INK)
    shape.set(xlim=(0, bounds[-1]), ylim=(-2, 1.2 * max(level.max(), 15)), xlabel="time from S1 (ms)", ylabel="dB")
    shape.set_title(
        f"Level from {band_edges[strongest]:.0f} to {band_edges[strongest + _BANDS_SHOWN]:.0f} Hz", loc="left"
    )
