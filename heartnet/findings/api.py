"""The Python API for `heartnet analyse`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from heartnet.audio.loading import Audio, AudioSource, load_audio, load_locations
from heartnet.audio.stream import Channel
from heartnet.core.errors import ModelError, UsageError
from heartnet.core.files import PathLike
from heartnet.core.sampling import spread_evenly
from heartnet.datasets.given_states import States, find_states, given_states
from heartnet.findings.advice import advice_for
from heartnet.findings.person import channel_location, of_one_person
from heartnet.findings.results import Evidence, Findings, Murmur, Stretch, typical_durations
from heartnet.models.chain import Chain
from heartnet.models.pipeline import Pipeline, load
from heartnet.models.prediction import PipelineResult
from heartnet.murmurs.description import extra_sounds_of, murmur_of
from heartnet.murmurs.detector import MurmurDetector, verdict
from heartnet.pretrained import PRETRAINED
from heartnet.segmentation.api import opened

_LONGEST_PAUSE = 1.0  # seconds without a beat, within one stretch
_BY_CHANCE = "a faint murmur in one stretch of several may be chance"


def analyse(
    source: AudioSource | Sequence[PathLike],
    sample_rate: float | None = None,
    channel: Channel = None,
    model: PathLike | Pipeline | None = None,
    states: States | Sequence[States] = None,
) -> Findings:
    """Find the heart rate, any murmur and any extra sounds. No murmur does not mean a healthy heart.

    Args:
        source: A file; samples as (frames,), (frames, channels) or (channels, frames); or a list of one person's files,
            in which each channel of a file counts as an auscultation location.
        sample_rate: In hertz; needed for samples, and for a file that states none.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.
        model: A model trained with `experiment=murmur`, or its folder. The default is the shipped murmur model.
        states: Corrected cardiac states to use in place of the segmenter's: a `Segmentation`, its file, or a folder
            that holds NAME.tsv. For a list of files, give such a folder or a list.

    Raises:
        AudioError: A recording cannot be read.
    """
    pipeline = load_murmur_model(model)
    if isinstance(source, list | tuple) and all(isinstance(each, str | os.PathLike) for each in source):
        if not source:
            raise UsageError("analyse needs at least one recording")
        files = zip(source, _states_of_each(states, source))
        return of_one_person([each for file in files for each in _found_in(pipeline, *file, sample_rate, channel)])
    [given] = _states_of_each(states, [source])
    return _found_in(pipeline, source, given, sample_rate, channel, in_channels=False)[0]


def _states_of_each(states: States | Sequence[States], sources: Sequence[Any]) -> Sequence[States]:
    if isinstance(states, str | os.PathLike) and all(isinstance(each, str | os.PathLike) for each in sources):
        return find_states(Path(states), [Path(each) for each in sources])
    each = states if isinstance(states, list | tuple) else [states] * (len(sources) if states is None else 1)
    if len(each) != len(sources):
        raise UsageError(f"states must be a folder, or one for each of the {len(sources)} recording(s)")
    return cast(Sequence[States], each)


def _found_in(
    pipeline: Pipeline, source: Any, states: States, rate: float | None, channel: Channel, in_channels: bool = True
) -> list[Findings]:
    """The findings of one recording. With `in_channels`, several channels are so many locations, each with its own."""
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    with opened(source, rate, channel, load_locations if in_channels else load_audio) as audio:
        if not (in_channels and audio.channels):
            return [findings_of(pipeline.apply(audio, given_states(states, audio, path)), audio, path)]
    return [
        replace(findings, location=channel_location(number))
        for number in audio.channels
        for findings in _found_in(pipeline, source, states, rate, number, in_channels=False)
    ]


def load_murmur_model(model: PathLike | Pipeline | None = None) -> Pipeline:
    """Load `model`, or by default the shipped murmur model. Raises `ModelError` if `analyse` cannot use it."""
    pipeline = _shipped() if model is None else model if isinstance(model, Pipeline) else load(model)
    if not describes_murmurs(pipeline):
        name = "the model" if isinstance(model, Pipeline) else model
        raise ModelError(f"{name}: analyse needs a single model of experiment=murmur; use predict for this one")
    return pipeline


def describes_murmurs(pipeline: Pipeline) -> bool:
    """Whether `analyse` can use this `pipeline`."""
    model = pipeline.members[0].model
    return len(pipeline.members) == 1 and type(model.model if isinstance(model, Chain) else model) is MurmurDetector


@cache
def _shipped() -> Pipeline:
    return load(PRETRAINED / "murmur")


def findings_of(result: PipelineResult, audio: Audio, path: str | None = None) -> Findings:
    """Build the findings from a murmur model's `result` for the `audio` that was read from `path`."""
    evidence, doubt = _evidence(result), result.reason
    states, murmur, stretches = evidence.segmentation, Murmur("unsure", reason=doubt), []
    if evidence.sites:
        murmur = murmur_of(verdict(evidence.sites)[0].log_odds, doubt, evidence.sites)
        stretches = _stretches(evidence, found=murmur.answer == "present")
    advice = advice_for(audio, evidence, doubt)
    advice += [
        f"There may be a faint murmur from {stretch.start:.0f} to {stretch.end:.0f} s: record that place again."
        for stretch in stretches
        if stretch.murmur.reason == _BY_CHANCE
    ]
    rate = states.heart_rate
    return Findings(
        path=path,
        heart_rate=rate and round(rate, 1),
        beats=len(states.cycles()),
        rhythm=states.rhythm,
        usable_share=round(states.usable_share, 3),
        murmur=murmur,
        durations_ms=typical_durations(states.cycles()),
        stretches=stretches,
        advice=advice,
        evidence=evidence,
        extra_sounds=extra_sounds_of(evidence.sites),
    )


def _evidence(result: PipelineResult) -> Evidence:
    assert result.segmentation is not None
    if not result.outputs or result.usable is None:
        return Evidence(result.segmentation)
    cycles, rows = result.member_segmentations[0].cycles(), result.features[0]
    described = result.usable.on_original_clock(cycles[spread_evenly(len(cycles), len(rows))])
    sites = [replace(site, order_in_doubt=result.segmentation.order_in_doubt) for site in result.outputs[0].details]
    return Evidence(result.segmentation, described, rows, sites)


def _stretches(evidence: Evidence, found: bool) -> list[Stretch]:
    """One stretch for each auscultation location. A pause splits it into parts, which share the location's result."""
    stretches = []
    for site in evidence.sites:
        murmur = murmur_of(site.log_odds, site.doubt, [site])
        if murmur.answer == "present" and not found:
            murmur = Murmur("unsure", murmur.probability, reason=_BY_CHANCE)
        cycles = evidence.cycles[site.beats]
        for part in np.split(cycles, np.flatnonzero(cycles[1:, 0] - cycles[:-1, 4] > _LONGEST_PAUSE) + 1):
            rate = 60 / np.ptp(part, axis=1).mean()
            stretches.append(
                Stretch(round(float(part[0, 0]), 2), round(float(part[-1, 4]), 2), round(float(rate), 1), murmur)
            )
    return stretches
