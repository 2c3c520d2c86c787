"""What the plots and the web app draw of the findings: where the murmur was detected, and the average beat."""

from dataclasses import dataclass

import numpy as np

from heartnet.features.beat_spectrograms import STATE_OF_BIN, BeatSpectrograms, lengths_of, spectrograms_of
from heartnet.findings.results import Findings, Murmur
from heartnet.murmurs.average_beat import (
    DIASTOLE_BINS,
    FEATURES_BY_BANDS,
    SYSTOLE_BINS,
    background,
    band_hz,
    beat_quantiles,
)
from heartnet.murmurs.detector import Site
from heartnet.murmurs.labels import outline_of
from heartnet.segmentation.states import true_runs

DECIBELS = 10 / np.log(10)  # in one unit of log power
_PHASES = {
    "systolic": [SYSTOLE_BINS],
    "diastolic": [DIASTOLE_BINS],
    "both": [SYSTOLE_BINS, DIASTOLE_BINS],
    None: [np.r_[SYSTOLE_BINS, DIASTOLE_BINS]],
}
_TIMINGS = {"early": slice(0, 7), "mid": slice(2, 10), "late": slice(6, 12), "holo": slice(0, 12)}  # of a phase's bins


@dataclass
class AverageBeat:
    """The average beat at one auscultation location.

    Args:
        site: That location.
        cycles: Its beats, as (beat, 5) seconds.
        log_power: The (bin, band) spectrogram.
        states_ms: The five edges of the four states, in milliseconds from S1.
        bins_ms: The edges of the bins, likewise.
        bands_hz: The edges of the bands.
        murmur: Which bins hold the murmur. None do unless the recording's answer is `present`.
    """

    site: Site
    cycles: np.ndarray
    log_power: np.ndarray
    states_ms: np.ndarray
    bins_ms: np.ndarray
    bands_hz: np.ndarray
    murmur: np.ndarray

    @property
    def decibels(self) -> np.ndarray:
        """Each band's level above its own quietest part of the beat, as the network receives it."""
        return DECIBELS * (self.log_power - background(self.log_power))

    @property
    def top_decibels(self) -> float:
        """The level to draw brightest."""
        return float(np.clip(self.decibels.max(), 15, 35))


def decisive_beat(findings: Findings) -> AverageBeat | None:
    """The average beat of the location that decided one recording's `findings`. None if no beat was analysed."""
    evidence = findings.evidence
    if evidence is None or not evidence.sites or evidence.rows is None:
        return None
    site = _decisive(evidence.sites, findings)
    rows = evidence.rows[site.beats]
    usual = beat_quantiles(np.exp(spectrograms_of(rows)))[1]
    cycle, hz = np.r_[0, np.cumsum(np.median(lengths_of(rows), axis=0))], band_hz(usual.shape[1])
    return AverageBeat(
        site=site,
        cycles=evidence.cycles[site.beats],
        log_power=usual,
        states_ms=1000 * cycle,
        bins_ms=1000 * _features_of(rows).edges(cycle[None])[0],
        bands_hz=np.interp(np.arange(len(hz) + 1) - 0.5, np.arange(len(hz)), hz),
        murmur=_outline(site, findings.murmur),
    )


def murmur_spans(findings: Findings) -> np.ndarray:
    """Where the murmur lies in each analysed beat of one recording's `findings`, as (span, 2) seconds."""
    evidence, spans = findings.evidence, [np.zeros((0, 2))]
    if findings.murmur.answer == "present" and evidence and evidence.rows is not None:
        for site in evidence.sites:
            edges = _features_of(evidence.rows).edges(evidence.cycles[site.beats])
            spans.append(edges[:, true_runs(_outline(site, findings.murmur))].reshape(-1, 2))
    return np.vstack(spans)


def _decisive(sites: list[Site], findings: Findings) -> Site:
    """The location that is likeliest to hold the murmur or, without one, an extra sound."""
    murmur = findings.murmur.answer
    if findings.sounds_present and murmur != "present":
        return max(sites, key=lambda site: np.nan_to_num(site.extra_sounds, nan=-np.inf).max())
    return max(sites, key=lambda site: (not site.doubt or murmur == "unsure", site.log_odds))


def _outline(site: Site, murmur: Murmur) -> np.ndarray:
    """Which time bins of the beat hold the recording's `murmur` at this location. They follow its phase and timing."""
    outline = np.zeros(len(STATE_OF_BIN), bool)
    if murmur.answer != "present" or site.log_odds < 0 or site.doubt:
        return outline
    first, *other = _PHASES[murmur.phase]
    if murmur.timing:
        outline[first[_TIMINGS[murmur.timing]]] = True
    for bins in other if murmur.timing else (first, *other):
        outline |= outline_of(site.outputs, bins)
    return outline


def _features_of(rows: np.ndarray) -> BeatSpectrograms:
    return FEATURES_BY_BANDS[spectrograms_of(rows).shape[2]]
