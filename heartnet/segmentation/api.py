"""The Python API for segmentation: `segment` and `load_segmenter`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from heartnet.audio.identity import recording_ids
from heartnet.audio.loading import Audio, AudioSource, load_audio
from heartnet.audio.stream import Channel
from heartnet.core.errors import AudioError, UnknownStageError, unknown_choice
from heartnet.core.files import PathLike
from heartnet.core.storage import define_stages, load_stage
from heartnet.core.terminal import log
from heartnet.core.user_code import import_plugin
from heartnet.pretrained import PRETRAINED
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.evidence import outside_gaps, with_evidence
from heartnet.segmentation.shannon import ShannonSegmenter
from heartnet.segmentation.states import S1, S2, SLOWEST_CYCLE_SECONDS, Segmentation

METHODS = ("neural", "hsmm", "shannon")


def segment(
    source: AudioSource, sample_rate: float | None = None, method: PathLike = "neural", channel: Channel = None
) -> Segmentation:
    """Find S1, systole, S2 and diastole in a recording.

    Args:
        source: A file, or samples as (frames,), (frames, channels) or (channels, frames).
        sample_rate: In hertz; needed for samples, and for a file that states none.
        method: `neural`, `hsmm`, `shannon`, or the folder of a segmenter that you fitted.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.

    Returns:
        The cardiac states. If `neural` detects no heart sound, they are all 0, and their `reason` says why.

    Raises:
        AudioError: The recording cannot be read, or is shorter than one cycle.
    """
    with opened(source, sample_rate, channel) as audio:
        found = segment_preprocessed(load_segmenter(method), audio.samples)
        return found.found_in(recording_ids(audio.samples, source))


def load_segmenter(method: PathLike, plugin: str | None = None) -> Segmenter:
    """Load a segmenter that is ready for inference.

    Args:
        method: `neural`, `hsmm`, `shannon`, or the folder of a segmenter that you fitted.
        plugin: The module to import first, if that segmenter's network is your own.
    """
    import_plugin(plugin, "segmenter.plugin")
    if method in METHODS:
        return _built_in(method)
    if not Path(method).is_dir():
        raise unknown_choice("segmenter", method, [*METHODS, "the folder of a fitted one"])
    return _load(Path(method, "model") if Path(method, "model").is_dir() else Path(method))


@cache
def _built_in(method: str) -> Segmenter:
    return ShannonSegmenter() if method == "shannon" else _load(PRETRAINED / method)


def _load(folder: Path) -> Segmenter:
    define_stages(["heartnet.segmentation"])
    with suppress(UnknownStageError):
        return load_stage(folder, Segmenter)
    define_stages(["heartnet.models"])  # only a segmenter with a network of the user's needs torch
    try:
        return load_stage(folder, Segmenter)
    except UnknownStageError as error:
        raise UnknownStageError(str(error).replace("--plugin", "--plugin, or segmenter.plugin=MODULE")) from None


def segment_preprocessed(segmenter: Segmenter, samples: np.ndarray) -> Segmentation:
    """Segment preprocessed `samples`, and apply the acceptance rule if the `segmenter` can detect heart sounds."""
    return detect_heart(segmenter, samples) if segmenter.detects_heart else segment_checked(segmenter, samples)


def detect_heart(segmenter: Segmenter, samples: np.ndarray) -> Segmentation:
    """Segment `samples`, and give state 0 to the stretches that fail the acceptance rule."""
    found = with_evidence(samples, whole := segment_checked(segmenter, samples))
    refusal = segmenter.refusal(samples, found)
    found = Segmentation.unusable(found.seconds, refusal) if refusal else found
    return found if found is whole else found.found_in(recording_ids(samples))


def segment_checked(segmenter: Segmenter, samples: np.ndarray) -> Segmentation:
    """Segment `samples`. Raises `AudioError` for a clip too short to hold a cycle, whose states would be a guess."""
    segmentation = outside_gaps(samples, segmenter.segment(samples))
    whole_cycle = len(segmentation.cycles()) or len(segmentation.intervals) >= 5
    if (
        samples.any()
        and segmentation.seconds < SLOWEST_CYCLE_SECONDS
        and not (whole_cycle and {S1, S2} <= set(segmentation.states))
    ):
        raise AudioError(f"no whole heart cycle in {segmentation.seconds:.2f} s; the clip is shorter than one cycle")
    return segmentation.found_in(recording_ids(samples))


@contextmanager
def opened(
    source: AudioSource, sample_rate: float | None, channel: Channel, load: Callable[..., Audio] = load_audio
) -> Iterator[Audio]:
    """Yield the preprocessed recording. Its warnings, and audio errors raised in the block, carry the file's name."""
    name = source if isinstance(source, str | Path) else "the samples"
    try:
        audio = load(source, sample_rate, channel)
        for warning in audio.warnings:
            log.warning("%s: %s", name, warning)
        yield audio
    except AudioError as error:
        raise AudioError(f"{name}: {error}") from None
