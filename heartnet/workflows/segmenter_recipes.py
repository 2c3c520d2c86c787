"""Fit the segmenters on annotated recordings, and score them on subjects that were held out."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.loading import load_audio
from heartnet.core.errors import DataError, HeartnetError
from heartnet.core.files import hash_values
from heartnet.core.parallel import map_in_order
from heartnet.core.stage import Stage, setting
from heartnet.core.terminal import log
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.base import Recording
from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, draw_subject, record
from heartnet.datasets.simulator.interference import other_sound
from heartnet.modules.network import NetworkModule
from heartnet.networks.state_network import StateNetwork
from heartnet.networks.weights import seeded
from heartnet.segmentation.augmentation import UNLABELLED, training_crop
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.envelopes import springer_envelopes
from heartnet.segmentation.front_end import band_power
from heartnet.segmentation.hsmm import HsmmSegmenter
from heartnet.segmentation.neural import NeuralSegmenter
from heartnet.segmentation.scoring import count_events
from heartnet.segmentation.states import FRAME_RATE, UNUSABLE, Segmentation
from heartnet.trainer.batches import RecordingDataModule
from heartnet.trainer.context import Context
from heartnet.trainer.fit import EVERY_MEMBER, run_trainer
from heartnet.trainer.options import Learning

PARTS = 5
_SIMULATED_SECONDS = 12

Labelled = tuple[np.ndarray, np.ndarray]  # (frame, feature), and each frame's state


def subject_parts(recordings: Sequence[Recording]) -> np.ndarray:
    """Deal each source's subjects into five parts, by a hash of their names. Part 0 is never trained or tuned on."""
    subjects = defaultdict(set)
    for recording in recordings:
        subjects[recording.source].add(recording.subject)
    part = {name: i % PARTS for names in subjects.values() for i, name in enumerate(sorted(names, key=hash_values))}
    return np.array([part[recording.subject] for recording in recordings])


@dataclass
class SegmenterRecipe(Stage):
    """The base of the ways to fit a segmenter."""

    learning: ClassVar[Learning] = "other"

    def fit(self, recordings: Sequence[Recording], seed: int, context: Context) -> Segmenter:
        """A segmenter fitted on the annotations of `recordings`, from this `seed`."""
        raise NotImplementedError


@dataclass
class HsmmRecipe(SegmenterRecipe):
    """Fits the emissions of `segmenter`."""

    segmenter: HsmmSegmenter = field(default_factory=HsmmSegmenter)

    def fit(self, recordings: Sequence[Recording], seed: int, context: Context) -> Segmenter:
        envelopes, states = zip(*_read_all(recordings, springer_envelopes).values())
        self.segmenter.fit(envelopes, states, seed)
        return self.segmenter


@dataclass
class NeuralRecipe(SegmenterRecipe):
    """Trains the network on real and simulated hearts, and on simulated other sounds.

    Args:
        segmenter: Receives the weights.
        channels: The width of the network.
        epochs: The length of the one-cycle schedule.
        steps: Batches an epoch.
        batch_size: Over all processes.
        learning_rate: The peak of the schedule.
        weight_decay: AdamW's.
        simulated: The number of simulated hearts; there are twice as many other sounds.
        shares: How often each source is drawn; one that is not named gets 1.
    """

    learning: ClassVar[Learning] = "gradient"
    segmenter: NeuralSegmenter = field(default_factory=NeuralSegmenter)
    channels: int = setting(32, 4, 256)
    epochs: int = setting(40, 1, 1e5)
    steps: int = setting(200, 1, 1e6)
    batch_size: int = setting(32, 2, 1e4)
    learning_rate: float = setting(5e-3, 0, 1)
    weight_decay: float = setting(0.05, 0, 10)
    simulated: int = setting(600, 1, 1e6)
    shares: dict[str, float] = field(default_factory=dict)

    def fit(self, recordings: Sequence[Recording], seed: int, context: Context) -> Segmenter:
        real = _read_all(recordings, band_power)
        rng = np.random.default_rng(seed)
        hearts = [_simulated_heart(rng) for _ in range(self.simulated)]
        others = [
            band_power(load_audio(other_sound(_SIMULATED_SECONDS, RATE, rng), RATE).samples)
            for _ in range(2 * self.simulated)
        ]
        examples = [*real.values(), *hearts, *((power, np.full(len(power), UNUSABLE)) for power in others)]
        sources = [recordings[i].source for i in real] + ["simulated"] * len(hearts) + ["other_sounds"] * len(others)
        _, source_of, sizes = np.unique(sources, return_inverse=True, return_counts=True)
        weights = np.array([self.shares.get(source, 1.0) for source in sources]) / sizes[source_of]
        data = RecordingDataModule(
            lambda i, rng: training_crop(*examples[i], others, rng), weights, self.batch_size, self.steps, seed
        )
        with seeded(seed):
            network = StateNetwork(self.channels)
        module = NetworkModule(network, learning_rate=self.learning_rate, weight_decay=self.weight_decay, augment=False)
        run_trainer(module, data, self.epochs, {("segmenter",): EVERY_MEMBER}, context)
        self.segmenter.weights = network.export()
        return self.segmenter


def count_by_source(segmenter: Segmenter, recordings: Sequence[Recording]) -> dict[str, np.ndarray]:
    """Hits, false alarms and misses of each source."""
    annotated = [recording for recording in recordings if recording.annotation]
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3, int))
    for recording, events in zip(annotated, map_in_order(partial(_count, segmenter), annotated, "scoring")):
        counts[recording.source] += events
    return dict(counts)


def _count(segmenter: Segmenter, recording: Recording) -> np.ndarray:
    assert recording.annotation is not None
    try:
        reference = read_annotation(recording.annotation)
    except DataError as error:
        log.warning("%s", error)
        return np.zeros(3, int)
    try:
        predicted = segmenter.segment(load_audio(recording.path).samples)
    except HeartnetError as error:
        log.warning("%s: %s; its events count as missed", recording.path, error)
        predicted = Segmentation.unusable(reference.seconds)
    return count_events(predicted, reference)


def _read_all(recordings: Sequence[Recording], front_end: Callable[[np.ndarray], np.ndarray]) -> dict[int, Labelled]:
    results = map_in_order(partial(_read, front_end), recordings, "reading")
    usable = {index: result for index, result in enumerate(results) if result is not None}
    if not usable:
        raise DataError("no recording has a usable annotation; put NAME.tsv (start, end, state) beside each recording")
    return usable


def _read(front_end: Callable[[np.ndarray], np.ndarray], recording: Recording) -> Labelled | None:
    # Recordings flagged as poor stay out, so that the quality check can be judged on flags that no stage has seen.
    if recording.annotation is None or recording.poor:
        return None
    try:
        labelled = _label(front_end(load_audio(recording.path).samples), read_annotation(recording.annotation))
    except HeartnetError as error:
        log.warning("%s is left out: %s", recording.name, error)
        return None
    return labelled if np.count_nonzero(labelled[1] != UNLABELLED) >= FRAME_RATE // 2 else None


def _label(frames: np.ndarray, reference: Segmentation) -> Labelled:
    """In an annotation, state 0 means not annotated, which says nothing of whether a heart can be heard."""
    states = reference.states_at((np.arange(len(frames)) + 0.5) / FRAME_RATE)
    return frames, np.where(states == UNUSABLE, UNLABELLED, states)


def _simulated_heart(rng: np.random.Generator) -> Labelled:
    subject = draw_subject(list(CONDITIONS.values())[rng.integers(len(CONDITIONS))], rng)
    subject.snr_db = rng.uniform(5, 70)  # teaching recordings are silent between sounds
    if rng.random() < 0.4:  # as manikins and synthesisers make them
        subject.condition = CONDITIONS["normal"] if rng.random() < 0.5 else subject.condition
        subject.pitch, subject.ringing, subject.overtones = (
            rng.uniform(0.7, 2.6),
            rng.uniform(0.6, 1.7),
            rng.uniform(0, 0.3),
        )
        subject.split *= rng.integers(2)
    if rng.random() < 0.4:
        subject.bpm = float(np.exp(rng.uniform(np.log(28), np.log(225))))
    samples, states = record(subject, _SIMULATED_SECONDS, rng)
    return _label(band_power(load_audio(samples, SIMULATOR_RATE).samples), states)
