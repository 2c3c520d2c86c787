"""The per-recording half of the road, cached: read, check, segment, extract."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np

from heartnet.audio.loading import Audio, load_audio
from heartnet.audio.wfdb import read_header
from heartnet.core.cache import Arrays, Cache
from heartnet.core.errors import AudioError
from heartnet.core.files import hash_file, hash_values
from heartnet.core.parallel import map_in_order
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.features.base import Features
from heartnet.hearing import Hearing
from heartnet.pipeline import extract_rows
from heartnet.quality import QualityCheck
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.states import Segmentation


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
        channel: Counted from 1; None takes the loudest.
    """

    def __init__(
        self, quality: QualityCheck, segmenter: Segmenter, features: Features, cache: Cache, channel: int | None = None
    ) -> None:
        self.quality, self.features, self.cache, self.channel = quality, features, cache, channel
        listener_key, segmenter_key = fingerprint(quality.segmenter), fingerprint(segmenter)
        self.segmenter = quality.segmenter if segmenter_key == listener_key else segmenter
        self.quality_key = hash_values(listener_key, quality.heart_only)
        self.segmenter_key = hash_values(self.quality_key, segmenter_key)
        self.features_key = hash_values(self.segmenter_key, fingerprint(features))

    def analyse_all(self, paths: Sequence[Path], workers: int | None = None) -> list[Analysis]:
        """Analyse `paths` in up to `workers` processes, and log what is wrong with any."""
        # Jobs that share a cache start at different places, so that they split the work and do not queue for it.
        order = np.random.default_rng(os.getpid()).permutation(len(paths)).tolist()
        shuffled = map_in_order(self, [paths[index] for index in order], "extracting features", workers)
        by_index = dict(zip(order, shuffled))
        analyses = [by_index[index] for index in range(len(paths))]
        for path, analysis in zip(paths, analyses):
            for message in filter(None, [*analysis.warnings, analysis.problem]):
                (log.error if analysis.unreadable else log.warning)("%s: %s", path, message)
        computed, usable = sum(a.computed for a in analyses), sum(a.rows is not None for a in analyses)
        log.info("features of %d recordings: %d computed, %d from the cache", usable, computed, usable - computed)
        return analyses

    def __call__(self, path: Path) -> Analysis:
        audio = cache(lambda: load_audio(path, channel=self.channel))
        try:
            content = content_key(path), self.channel
            heard = self.cache.get("quality", hash_values(content, self.quality_key), lambda: self._listen(audio()))
        except AudioError as error:
            return Analysis(problem=str(error), unreadable=True)
        analysis = Analysis(measures=heard["measures"])
        analysis.problem, analysis.warnings, analysis.digest = json.loads(heard["text"].tobytes())

        def extract() -> Arrays:
            hearing = self.quality.hear(audio(), _segmentation(heard))
            rows = extract_rows(self.features, hearing.samples, self._segment(hearing, content))
            analysis.computed = True
            return {"rows": rows}

        try:
            if not analysis.problem:
                analysis.rows = self._rows(hash_values(content, self.features_key), extract)
        except AudioError as error:
            analysis.problem = str(error)
        return analysis

    def _listen(self, audio: Audio) -> Arrays:
        try:
            found = self.quality.listen(audio)
        except AudioError as error:  # the file was read, so it counts as unsure
            found = Segmentation.unusable(audio.seconds, str(error))
        text = json.dumps([found.reason, audio.warnings, audio_digest(audio.samples)]).encode()
        measures = np.zeros(0) if found.reason else self.quality.hear(audio, found).measures
        return {**_arrays(found), "measures": measures, "text": np.frombuffer(text, np.uint8)}

    def _segment(self, hearing: Hearing, content: object) -> Segmentation:
        key = hash_values(content, self.segmenter_key)
        arrays = self.cache.get("segmentations", key, lambda: _arrays(hearing.segmented_by(self.segmenter)))
        return _segmentation(arrays)

    def _rows(self, key: str, extract: Callable[[], Arrays]) -> np.ndarray:
        if self.features.kind == "waveforms":  # as large as the audio itself
            return cast(np.ndarray, self.cache.get_stored("features", key, extract))
        return self.cache.get("features", key, extract)["rows"]


def content_key(path: Path) -> list[str]:
    """Hashes of the file at `path`, and of the signal file that a WFDB header names."""
    if not path.is_file():
        raise AudioError("no such file")
    try:
        return [
            hash_file(file) for file in ([path, read_header(path).file] if path.suffix.lower() == ".hea" else [path])
        ]
    except OSError as error:
        raise AudioError(f"cannot be read ({error.strerror})") from None


def _arrays(segmentation: Segmentation) -> Arrays:
    confidence = {} if segmentation.confidence is None else {"confidence": segmentation.confidence}
    return {"intervals": segmentation.intervals, **confidence}


def _segmentation(arrays: Arrays) -> Segmentation:
    return Segmentation(arrays["intervals"], arrays.get("confidence"))
