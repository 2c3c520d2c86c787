"""The plot of `analyse`: where a murmur was detected, and the average beat in which a reader can check it."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from heartnet.datasets.base import ExtraSound
from heartnet.evaluation.plot_style import styled
from heartnet.evaluation.recording_plot import INK, STATE_COLOURS, RecordingFigure
from heartnet.features.beat_spectrograms import BeatSpectrograms, lengths_of, spectrograms_of
from heartnet.findings.results import Evidence, Findings
from heartnet.murmurs.average_beat import FEATURES_BY_BANDS, SOUND_BINS, background, band_hz, beat_quantiles
from heartnet.murmurs.detector import Site
from heartnet.murmurs.extra_sounds import CAUTION, NAMES
from heartnet.murmurs.labels import OUTLINE
from heartnet.segmentation.states import STATE_NAMES

_MURMUR_COLOUR, _UNSURE_COLOUR = "#c2185b", "#b8860b"
_LABEL_COLOURS = {"present": _MURMUR_COLOUR, "absent": "#2e7d32", "unsure": _UNSURE_COLOUR}
_DECIBELS = 10 / np.log(10)
_MOST_LABELS = 12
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
    evidence = findings.evidence
    assert evidence is not None
    if not evidence.sites or evidence.rows is None:
        return RecordingFigure(samples, evidence.segmentation).finished(_title(findings))
    extra = findings.sounds_present
    site = _decisive(evidence.sites, findings.murmur.answer, bool(extra))
    cycles = evidence.cycles[site.beats]
    drawn = RecordingFigure(samples, evidence.segmentation, below=2.6, zoom=(cycles[0, 0], cycles[-1, 4]), seconds=8)
    found = findings.murmur.answer == "present"
    if drawn.overview:
        _mark_stretches(drawn.overview, findings)
    if found:
        _mark_murmur(drawn.wave, evidence, _features_of(evidence.rows))
    halves = drawn.below.subgridspec(1, 2)
    spectrogram, shape = drawn.figure.add_subplot(halves[0]), drawn.figure.add_subplot(halves[1])
    _draw_average_beat(spectrogram, shape, evidence.rows[site.beats], _outline(site) & found)
    for name, log_odds in zip(NAMES, site.extra_sounds):
        if name in extra and log_odds >= 0:
            _mark_extra_sound(spectrogram, evidence.rows[site.beats], name)
    beats = f"{len(cycles)} beats" if len(cycles) > 1 else "one beat"
    spectrogram.set_title(f"Average beat ({beats}, {cycles[0, 0]:.1f} to {cycles[-1, 4]:.1f} s)", loc="left")
    return drawn.finished(_title(findings), [Patch(color=_MURMUR_COLOUR, label="murmur")] * found)


def _decisive(sites: list[Site], murmur: str, extra_sound: bool) -> Site:
    """The location to draw: the one that is likeliest to hold the murmur or, without one, an extra sound."""
    if extra_sound and murmur != "present":
        return max(sites, key=lambda site: np.nan_to_num(site.extra_sounds, nan=-np.inf).max())
    return max(sites, key=lambda site: (not site.doubt or murmur == "unsure", site.log_odds))


def _title(findings: Findings) -> str:
    murmur = findings.murmur
    detail = murmur.reason or f"probability {murmur.probability:.2f}"
    extra = [NAMES[name] for name in findings.sounds_present]
    parts = [f"{murmur} ({detail})", *extra, findings.heart_rate and f"{findings.heart_rate:.0f} bpm", findings.rhythm]
    title = (f"{Path(findings.path).name}: " if findings.path else "") + ", ".join(str(part) for part in parts if part)
    return f"{title}. {CAUTION}" if extra else title


def _outline(site: Site) -> np.ndarray:
    """Which time bins of the beat hold the murmur, if one was detected at this auscultation location."""
    logits = site.outputs[OUTLINE]
    return (logits >= min(0, logits.max() - 1)) & (site.log_odds >= 0) & (not site.doubt)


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


def _mark_murmur(axes: Axes, evidence: Evidence, features: BeatSpectrograms) -> None:
    start, end = axes.get_xlim()
    spans = []
    for site in evidence.sites:
        cycles, bins = evidence.cycles[site.beats], np.flatnonzero(_outline(site))
        for edges in features.edges(cycles[(cycles[:, 4] > start) & (cycles[:, 0] < end)]):
            spans += [(edges[index], edges[index + 1] - edges[index]) for index in bins]
    axes.broken_barh(spans, (0.93, 0.07), color=_MURMUR_COLOUR, transform=axes.get_xaxis_transform())


def _features_of(rows: np.ndarray) -> BeatSpectrograms:
    return FEATURES_BY_BANDS[spectrograms_of(rows).shape[2]]


def _milliseconds(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the average beat's four states, and those of its bins."""
    cycle = np.r_[0, np.cumsum(np.median(lengths_of(rows), axis=0))]
    return 1000 * cycle, 1000 * _features_of(rows).edges(cycle[None])[0]


def _mark_extra_sound(spectrogram: Axes, rows: np.ndarray, name: ExtraSound) -> None:
    """Name the sound above the sharpest of the loud moments in the part of the beat where it can lie."""
    (_, systole, s2, diastole, end), edges = _milliseconds(rows)
    middle = (diastole + end) / 2
    start, stop = {"click": (systole, s2), "s3": (diastole + _S3_AFTER_MS, middle), "s4": (middle, end)}[name]
    times = (edges[1:] + edges[:-1]) / 2
    level = _DECIBELS * np.logaddexp.reduce(beat_quantiles(np.exp(spectrograms_of(rows)))[1], axis=1)
    sharpness = level - (np.roll(level, 2) + np.roll(level, -2)) / 2
    inside = np.flatnonzero((times > start) & (times < stop))
    loud = inside[level[inside] > level[inside].max() - _LOUD_WITHIN_DB]
    place = times[loud[sharpness[loud].argmax()]], 0.96
    style: dict[str, Any] = {"color": "white", "ha": "center", "va": "top", "bbox": {"color": INK, "pad": 1.5}}
    spectrogram.text(*place, f"{NAMES[name]}\n▾", transform=spectrogram.get_xaxis_transform(), **style)


def _draw_average_beat(spectrogram: Axes, shape: Axes, rows: np.ndarray, outline: np.ndarray) -> None:
    """Draw each band's level above its own quietest part of the beat, which is how the network receives it."""
    usual = beat_quantiles(np.exp(spectrograms_of(rows)))[1]
    decibels = _DECIBELS * (usual - background(usual))
    bounds, edges = _milliseconds(rows)
    times = (edges[1:] + edges[:-1]) / 2
    hz = band_hz(usual.shape[1])
    band_edges = np.interp(np.arange(len(hz) + 1) - 0.5, np.arange(len(hz)), hz)
    mesh = spectrogram.pcolormesh(
        edges, band_edges, decibels.T, cmap="magma", vmin=0, vmax=np.clip(decibels.max(), 15, 35)
    )
    spectrogram.figure.colorbar(mesh, ax=spectrogram, label="dB above the quietest part", pad=0.01)
    spectrogram.vlines(bounds[1:-1], band_edges[0], band_edges[-1], colors="white", linewidth=0.6)
    spectrogram.set(xlabel="time from S1 (ms)", ylabel="frequency (Hz)")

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
