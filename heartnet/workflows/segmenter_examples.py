"""Training examples for segmenters: annotated recordings, simulated hearts and other sounds, as labelled frames."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import soxr

from heartnet.audio.filtering import RATE
from heartnet.audio.loading import load_audio
from heartnet.core.errors import DataError, HeartnetError
from heartnet.core.outputs import origin_of
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import log
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.base import Recording
from heartnet.datasets.given_states import require_own
from heartnet.datasets.reviews import MODEL, origins_of, read_reference
from heartnet.datasets.simulator.hard_hearts import any_heart
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, record
from heartnet.datasets.simulator.other_sounds import other_sound
from heartnet.datasets.simulator.varied_hearts import varied_heart
from heartnet.segmentation.augmentation import Labelled
from heartnet.segmentation.front_end import band_power
from heartnet.segmentation.states import FRAME_RATE, UNUSABLE, Segmentation
from heartnet.tasks.base import UNLABELLED

FrontEnd = Callable[[np.ndarray], np.ndarray]

_SIMULATED_SECONDS = 12
_TOO_FAST_SHARE, _TOO_FAST_BPM = 0.06, (200, 380)  # a rate must be followed beyond the range, to be known as beyond it
_OTHER_SPEEDS = 3  # slowed down, voices and taps fall into a heart's range
_PIECE_FRAMES = 30 * FRAME_RATE  # a long file of other sounds counts as several


def with_usable_annotations(recordings: Sequence[Recording]) -> list[Recording]:
    """The `recordings`, without the annotations that are faulty, another's or unreviewed. Each is named."""
    checked = []
    for recording, fault in zip(recordings, map_in_order(_annotation_fault, recordings, "checking the states")):
        if fault:
            log.warning("%s is left out: %s", recording.name, fault)
        checked.append(replace(recording, annotation=None) if fault else recording)
    return checked


def annotated_hearts(recordings: Sequence[Recording], front_end: FrontEnd) -> dict[int, Labelled]:
    """The `front_end` frames and states of those `recordings` that have a usable annotation, keyed by their index."""
    results = map_in_order(partial(_read_heart, front_end), recordings, "reading")
    usable = {index: result for index, result in enumerate(results) if result is not None}
    if not usable:
        raise DataError(
            "no recording has a usable annotation; put NAME.tsv (start, end, state) beside each recording, "
            "or confirm its states in the web app"
        )
    return usable


def simulated_hearts(count: int, seed: int) -> list[Labelled]:
    """Simulate `count` heart recordings from this `seed`. Most are of kinds that are hard to segment."""
    return list(map_in_order(_simulated_heart, [(seed, 0, number) for number in range(count)], "simulating hearts"))


def simulated_others(count: int, seed: int) -> list[Labelled]:
    """Simulate `count` recordings that hold no heart sound, from this `seed`."""
    return list(map_in_order(_simulated_other, [(seed, 1, number) for number in range(count)], "simulating sounds"))


def recorded_others(recordings: Sequence[Recording], seed: int) -> list[Labelled]:
    """Read `recordings` that hold no heart sound, each at its own speed and at random speeds drawn from `seed`."""
    jobs = [(recording, (seed, 2, number)) for number, recording in enumerate(recordings)]
    return [piece for pieces in map_in_order(_read_other, jobs, "reading other sounds") for piece in pieces]


def _annotation_fault(recording: Recording) -> str:
    if (path := recording.annotation) is None:
        return ""
    try:
        if origin_of(path):  # a public dataset's audio need not be read for this
            require_own(path, recording.load(), recording.path)
        unreviewed = (origins_of(read_annotation(path), path) == MODEL).all()
    except HeartnetError as error:
        return str(error)
    return f"nobody has reviewed the states in {path}; correct or confirm them in the web app" if unreviewed else ""


def _read_heart(front_end: FrontEnd, recording: Recording) -> Labelled | None:
    # Recordings flagged as poor stay out, so that the quality check can be judged on flags that no stage has seen.
    if recording.annotation is None or recording.poor:
        return None
    try:
        labelled = _label(front_end(recording.load().samples), read_reference(recording.annotation))
    except HeartnetError as error:
        log.warning("%s is left out: %s", recording.name, error)
        return None
    return labelled if np.count_nonzero(labelled[1] != UNLABELLED) >= FRAME_RATE // 2 else None


def _label(frames: np.ndarray, reference: Segmentation) -> Labelled:
    """In an annotation, state 0 means not annotated, which does not say whether heart sounds are audible."""
    states = reference.states_at((np.arange(len(frames)) + 0.5) / FRAME_RATE)
    return frames, np.where(states == UNUSABLE, UNLABELLED, states)


def _simulated_heart(seed: tuple[int, ...]) -> Labelled:
    rng = np.random.default_rng(seed)
    subject = varied_heart(rng)
    if rng.random() < _TOO_FAST_SHARE:
        subject = any_heart(rng, diseased=0.15)
        subject.bpm, subject.rhythm, subject.roughness = (
            rng.uniform(*_TOO_FAST_BPM),
            "sinus",
            rng.integers(2) * rng.uniform(0.2, 1.2),
        )
        subject.pitch, subject.systole_scale = rng.uniform(1, 2.8), rng.uniform(0.8, 1)
    samples, states = record(subject, _SIMULATED_SECONDS, rng)
    return _label(band_power(load_audio(samples, SIMULATOR_RATE).samples), states)


def _simulated_other(seed: tuple[int, ...]) -> Labelled:
    samples = other_sound(_SIMULATED_SECONDS, RATE, np.random.default_rng(seed))
    return _unusable(band_power(load_audio(samples, RATE).samples))


def _read_other(job: tuple[Recording, tuple[int, ...]]) -> list[Labelled]:
    recording, seed = job
    try:
        samples = recording.load().samples
    except HeartnetError as error:
        log.warning("%s is left out: %s", recording.path, error)
        return []
    speeds = np.exp(np.random.default_rng(seed).uniform(-1, 0.3, _OTHER_SPEEDS))
    versions = [band_power(samples), *(band_power(soxr.resample(samples, RATE * speed, RATE)) for speed in speeds)]
    pieces = -(-len(versions[0]) // _PIECE_FRAMES)
    return [_unusable(piece) for power in versions for piece in np.array_split(power, pieces)]


def _unusable(power: np.ndarray) -> Labelled:
    return power, np.full(len(power), UNUSABLE)
