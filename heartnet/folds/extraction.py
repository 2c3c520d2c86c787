"""Feature extraction for training: the pipeline's steps up to the features, with each result cached."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import cast

import numpy as np

from heartnet.audio.decoders import files_of
from heartnet.audio.other_signals import files_with_signals
from heartnet.audio.signals import SOUND
from heartnet.audio.stream import Channel
from heartnet.core.cache import Arrays, Cache
from heartnet.core.errors import AudioError
from heartnet.core.files import hash_file, hash_values
from heartnet.core.parallel import map_in_order, stop_workers
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log, track
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.copies import NO_MARKS, Marks, audio_digest, sketch
from heartnet.datasets.given_states import given_states
from heartnet.features.base import Features
from heartnet.features.waveforms import EncodedWindows
from heartnet.models.base import Model
from heartnet.models.pipeline import Member, Pipeline, Step
from heartnet.models.prediction import PipelineResult
from heartnet.quality import QualityCheck
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.states import Segmentation

_READERS = 4  # part of every cache key; raise it when a change makes a file read differently


@dataclass
class ExtractedFeatures:
    """The features of one recording, or the reason why it has none."""

    rows: np.ndarray | None = None  # None where `problem` says why
    measures: np.ndarray = field(default_factory=lambda: np.zeros(0))  # for the learned quality check
    problem: str = ""
    unreadable: bool = False
    warnings: list[str] = field(default_factory=list)
    digest: str = ""  # of the sound, whatever its file's format
    sketch: Marks = field(default_factory=NO_MARKS.copy)  # by which its altered copies are found
    computed: bool = False  # the features were not in the cache
    key: str = ""  # of the features in the cache


class FeatureExtractor:
    """Reads, checks and segments recordings, and extracts their features, through the cache.

    Args:
        quality: Finds the stretches that hold a heart.
        segmenter: Finds the cardiac states that `features` follow.
        features: What to extract.
        cache: Where each step's results are kept.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.
    """

    def __init__(
        self, quality: QualityCheck, segmenter: Segmenter, features: Features, cache: Cache, channel: Channel = None
    ) -> None:
        self.encoder = features if isinstance(features, EncodedWindows) else None
        features = self.encoder.windows if self.encoder else features
        self.features, self.cache, self.channel = features, cache, channel
        # Nothing here is fitted: each fold learns its own model, classes and quality check from what is extracted.
        self.pipeline = Pipeline([Member(segmenter, features, Model())], replace(quality), classes=["", ""])
        self.quality_key = hash_values(fingerprint(quality.segmenter), quality.heart_only)
        self.segmenter_key = hash_values(self.quality_key, fingerprint(segmenter))
        self.features_key = hash_values(self.segmenter_key, fingerprint(features))

    def extract_all(
        self, recordings: Sequence[Recording], workers: int | None = None, device: str = "cpu"
    ) -> list[ExtractedFeatures]:
        """Extract the features of `recordings` in up to `workers` processes, and log what is wrong with any.

        A pretrained encoder runs in this process alone, on `device`.
        """
        # Jobs that share a cache start at different places, so that they split the work and do not queue for it.
        order = np.random.default_rng(os.getpid()).permutation(len(recordings)).tolist()
        shuffled = map_in_order(self._stored, [recordings[index] for index in order], "extracting features", workers)
        by_index = dict(zip(order, shuffled))
        extracted = [by_index[index] for index in range(len(recordings))]
        stop_workers()  # the rows are still on disk, so they and the workers are never in memory together
        self._complete(extracted, device)
        for recording, each in zip(recordings, extracted):
            for message in filter(None, [*each.warnings, each.problem]):
                (log.error if each.unreadable else log.warning)("%s: %s", recording.path, message)
        computed, usable = sum(a.computed for a in extracted), sum(a.rows is not None for a in extracted)
        log.info("features of %d recordings: %d computed, %d from the cache", usable, computed, usable - computed)
        return extracted

    def __call__(self, recording: Recording) -> ExtractedFeatures:
        extracted = self._stored(recording)
        self._complete([extracted], "cpu")
        return extracted

    def _stored(self, recording: Recording) -> ExtractedFeatures:
        """A worker's part: the rows are left in the cache, and are not yet encoded."""
        audio = cache(lambda: recording.load(self.channel))  # not read at all if everything is cached
        result = PipelineResult()

        def advance(until: Step) -> PipelineResult:
            nonlocal result
            result.segmentation = result.segmentation or given_states(recording.states, audio(), recording.path)
            result = self.pipeline.apply(audio(), until=until, resume=result)
            if result.reason and until != "quality":
                raise AudioError(result.reason)
            return result

        def check() -> Arrays:
            found = advance("quality")
            assert found.segmentation is not None
            text = json.dumps([found.reason, audio().warnings, audio_digest(audio().samples)]).encode()
            measures = found.usable.measures if found.usable else np.zeros(0)
            facts = {"measures": measures, "sketch": sketch(audio().samples), "text": np.frombuffer(text, np.uint8)}
            return _arrays(found.segmentation) | facts

        def segment() -> Arrays:
            return _arrays(advance("segmentation").member_segmentations[0])

        def extract() -> Arrays:
            result.segmentation = result.segmentation or replace(_segmentation(checked), given=bool(recording.states))
            states = self.cache.get("segmentations", hash_values(content, self.segmenter_key), segment)
            result.member_segmentations = [_segmentation(states)]
            rows = advance("features").features[0]
            extracted.computed = True
            return {"rows": rows}

        try:
            content = content_key(recording), self.channel, _READERS
            checked = self.cache.get("quality", hash_values(content, self.quality_key), check)
        except AudioError as error:
            return ExtractedFeatures(problem=str(error), unreadable=True)
        extracted = ExtractedFeatures(measures=checked["measures"], sketch=checked["sketch"])
        extracted.problem, extracted.warnings, extracted.digest = json.loads(checked["text"].tobytes())
        try:
            if not extracted.problem:
                extracted.key = hash_values(content, self.features_key, *signals_key(recording, self.features))
                extracted.rows = cast(np.ndarray, self.cache.get_stored("features", extracted.key, extract))
        except AudioError as error:
            extracted.problem, extracted.unreadable = str(error), result.lacks_signal
        return extracted

    def _complete(self, extracted: list[ExtractedFeatures], device: str) -> None:
        with_rows = [each for each in extracted if each.rows is not None]
        if self.encoder:
            self._encode(self.encoder, with_rows, device)
            return
        for each in with_rows if self.features.kind != "waveforms" else ():  # those are as large as the audio itself
            each.rows = np.asarray(each.rows)

    def _encode(self, encoder: EncodedWindows, extracted: list[ExtractedFeatures], device: str) -> None:
        """Replace each recording's windows by the `encoder`'s output, which stays in the cache until it is needed."""
        identity = fingerprint(encoder)
        for each in extracted:
            each.key = hash_values(each.key, identity)
        with self.cache.locked("encoding", hash_values([each.key for each in extracted])):
            missing = []
            for each in extracted:
                stored = self.cache.stored("embeddings", each.key)
                each.computed = stored is None
                if stored is None:
                    missing.append(each)
                else:
                    each.rows = cast(np.ndarray, stored)
            encoded = encoder.encode([cast(np.ndarray, each.rows) for each in missing], device)
            for rows, each in zip(track(encoded, "encoding", len(missing)), missing):
                if np.isfinite(rows).all():
                    each.rows = cast(
                        np.ndarray, self.cache.get_stored("embeddings", each.key, partial(dict, rows=rows))
                    )
                else:
                    each.rows, each.problem = None, f"its {type(encoder).__name__} features are not finite"


def sketches_of(recordings: Sequence[Recording], channel: Channel = None) -> list[Marks]:
    """The sketch of this `channel` of each of the `recordings`. One that cannot be read has no marks."""
    return list(map_in_order(partial(_sketch, channel), recordings, "looking for copies"))


def _sketch(channel: Channel, recording: Recording) -> Marks:
    try:
        return sketch(recording.load(channel).samples)
    except AudioError:  # whoever goes on to use the recording reports it
        return NO_MARKS


def content_key(recording: Recording) -> list[str]:
    """Hashes of the files that a `recording` is read from, and what the user has said of them."""
    if not recording.path.is_file():
        raise AudioError("no such file")
    said = [f"{recording.rate} {recording.pcm}"] if recording.rate or recording.pcm else []
    try:
        return [*map(hash_file, [*files_of(recording.path), *filter(None, [recording.states])]), *said]
    except OSError as error:
        raise AudioError(f"cannot be read ({error.strerror})") from None


def signals_key(recording: Recording, features: Features) -> list[str]:
    """Hashes of any further files from which `features` read a `recording`'s other signals."""
    files = files_with_signals(recording.path) if features.inputs != (SOUND,) else []
    return [hash_file(file) for file in files if os.access(file, os.R_OK)]


def contents(recording: Recording) -> list[str]:
    """The `content_key` of a `recording`, or an empty list if its file cannot be read."""
    try:
        return content_key(recording)
    except AudioError:
        return []


def dataset_fingerprint(dataset: Dataset) -> str:
    """A hash of the task, labels, groups and file contents of `dataset`. It does not depend on where the files are."""
    described = [
        (r.name, r.label, r.group, r.source, r.patient, r.poor, r.trainable, r.tested, repr(r.murmur), contents(r))
        for r in dataset.recordings
    ]
    kind = [fingerprint(dataset.task, source=False)] if dataset.task.further_kind else []
    return hash_values(dataset.task.common_fields, described, *kind)


def _arrays(segmentation: Segmentation) -> Arrays:
    confidence = {} if segmentation.confidence is None else {"confidence": segmentation.confidence}
    return {"intervals": segmentation.intervals, **confidence}


def _segmentation(arrays: Arrays) -> Segmentation:
    return Segmentation(arrays["intervals"], arrays.get("confidence"))
