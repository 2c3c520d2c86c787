"""The per-recording half of the road, cached: read, check, segment, extract."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import cast

import numpy as np

from heartnet.audio.decoders import files_of
from heartnet.audio.loading import Audio
from heartnet.audio.stream import Channel
from heartnet.core.cache import Arrays, Cache
from heartnet.core.errors import AudioError
from heartnet.core.files import hash_file, hash_values
from heartnet.core.parallel import map_in_order
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import Recording
from heartnet.features.base import Features
from heartnet.hearing import Hearing
from heartnet.pipeline import extract_rows
from heartnet.quality import QualityCheck, low_rate_reason
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.states import Segmentation

_READERS = 2  # in every key; raised when a file may be read otherwise than before


@dataclass
class Analysis:
    """What was learned of one recording."""

    rows: np.ndarray | None = None  # None where `problem` says why
    measures: np.ndarray = field(default_factory=lambda: np.zeros(0))
    problem: str = ""
    unreadable: bool = False
    warnings: list[str] = field(default_factory=list)
    digest: str = ""  # of the sound, whatever its file's format
    computed: bool = False  # the features were not in the cache


def audio_digest(samples: np.ndarray) -> str:
    """A hash of conditioned `samples`; empty for silence."""
    return hashlib.sha256(samples.tobytes()).hexdigest()[:16] if samples.any() else ""


def short_digest(digest: str) -> int:
    """The start of a `digest`, as a number that an array can hold."""
    return int(digest[:15] or "0", 16)


class Analyser:
    """Reads, checks, segments and describes recordings, through the cache.

    Args:
        quality: Finds the stretches that hold a heart.
        segmenter: The one that `features` follow.
        features: What to extract.
        cache: Where each step's results are kept.
        channel: Counted from 1, or a signal's name; by default the heart sound by its name, or the loudest.
    """

    def __init__(
        self, quality: QualityCheck, segmenter: Segmenter, features: Features, cache: Cache, channel: Channel = None
    ) -> None:
        self.quality, self.features, self.cache, self.channel = quality, features, cache, channel
        listener_key, segmenter_key = fingerprint(quality.segmenter), fingerprint(segmenter)
        self.segmenter = quality.segmenter if segmenter_key == listener_key else segmenter
        self.quality_key = hash_values(listener_key, quality.heart_only)
        self.segmenter_key = hash_values(self.quality_key, segmenter_key)
        self.features_key = hash_values(self.segmenter_key, fingerprint(features))

    def analyse_all(self, recordings: Sequence[Recording], workers: int | None = None) -> list[Analysis]:
        """Analyse `recordings` in up to `workers` processes, and log what is wrong with any."""
        # Jobs that share a cache start at different places, so that they split the work and do not queue for it.
        order = np.random.default_rng(os.getpid()).permutation(len(recordings)).tolist()
        shuffled = map_in_order(self, [recordings[index] for index in order], "extracting features", workers)
        by_index = dict(zip(order, shuffled))
        analyses = [by_index[index] for index in range(len(recordings))]
        for recording, analysis in zip(recordings, analyses):
            for message in filter(None, [*analysis.warnings, analysis.problem]):
                (log.error if analysis.unreadable else log.warning)("%s: %s", recording.path, message)
        computed, usable = sum(a.computed for a in analyses), sum(a.rows is not None for a in analyses)
        log.info("features of %d recordings: %d computed, %d from the cache", usable, computed, usable - computed)
        return analyses

    def __call__(self, recording: Recording) -> Analysis:
        audio = cache(lambda: recording.load(self.channel))
        hearing: Hearing | None = None

        def listen() -> Arrays:
            nonlocal hearing
            arrays, hearing = self._listen(audio())
            return arrays

        try:
            content = content_key(recording), self.channel, _READERS
            heard = self.cache.get("quality", hash_values(content, self.quality_key), listen)
        except AudioError as error:
            return Analysis(problem=str(error), unreadable=True)
        analysis = Analysis(measures=heard["measures"])
        analysis.problem, analysis.warnings, analysis.digest = json.loads(heard["text"].tobytes())

        def extract() -> Arrays:
            heart = hearing or self.quality.hear(audio(), _segmentation(heard))
            rows = extract_rows(self.features, heart.samples, self._segment(heart, content))
            analysis.computed = True
            return {"rows": rows}

        try:
            if not analysis.problem:
                analysis.rows = self._rows(hash_values(content, self.features_key), extract)
        except AudioError as error:
            analysis.problem = str(error)
        return analysis

    def _listen(self, audio: Audio) -> tuple[Arrays, Hearing | None]:
        try:
            found = self.quality.listen(audio)
        except AudioError as error:  # the file was read, so it counts as unsure
            found = Segmentation.unusable(audio.seconds, str(error))
        found.reason = found.reason or low_rate_reason(audio)
        text = json.dumps([found.reason, audio.warnings, audio_digest(audio.samples)]).encode()
        hearing = None if found.reason else self.quality.hear(audio, found)
        measures = hearing.measures if hearing else np.zeros(0)
        return {**_arrays(found), "measures": measures, "text": np.frombuffer(text, np.uint8)}, hearing

    def _segment(self, hearing: Hearing, content: object) -> Segmentation:
        key = hash_values(content, self.segmenter_key)
        arrays = self.cache.get("segmentations", key, lambda: _arrays(hearing.segmented_by(self.segmenter)))
        return _segmentation(arrays)

    def _rows(self, key: str, extract: Callable[[], Arrays]) -> np.ndarray:
        if self.features.kind == "waveforms":  # as large as the audio itself
            return cast(np.ndarray, self.cache.get_stored("features", key, extract))
        return self.cache.get("features", key, extract)["rows"]


def content_key(recording: Recording) -> list[str]:
    """Hashes of the files that a `recording` is read from, and what the user has said of them."""
    if not recording.path.is_file():
        raise AudioError("no such file")
    said = [f"{recording.rate} {recording.pcm}"] if recording.rate or recording.pcm else []
    try:
        return [*map(hash_file, files_of(recording.path)), *said]
    except OSError as error:
        raise AudioError(f"cannot be read ({error.strerror})") from None


def _arrays(segmentation: Segmentation) -> Arrays:
    confidence = {} if segmentation.confidence is None else {"confidence": segmentation.confidence}
    return {"intervals": segmentation.intervals, **confidence}


def _segmentation(arrays: Arrays) -> Segmentation:
    return Segmentation(arrays["intervals"], arrays.get("confidence"))
