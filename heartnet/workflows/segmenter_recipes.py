"""Fit the segmenters on annotated recordings, and score them on subjects that were held out."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from heartnet.core.errors import AudioError, HeartnetError, UsageError
from heartnet.core.files import hash_values
from heartnet.core.parallel import map_in_order
from heartnet.core.stage import Stage, added, setting
from heartnet.core.terminal import log
from heartnet.datasets.base import Recording
from heartnet.datasets.examples import FitName
from heartnet.datasets.other_sounds import OTHER_SOUNDS, read_other_sounds
from heartnet.datasets.reviews import read_reference
from heartnet.models.network_training import train_network
from heartnet.networks.state_network import StateNetwork
from heartnet.networks.weights import seeded
from heartnet.segmentation.api import load_segmenter, segment_preprocessed
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.envelopes import springer_envelopes
from heartnet.segmentation.front_end import band_power
from heartnet.segmentation.hsmm import HsmmSegmenter
from heartnet.segmentation.neural import UNetSegmenter
from heartnet.segmentation.scoring import count_events
from heartnet.segmentation.states import Segmentation
from heartnet.segmentation.training_examples import SegmenterExamples
from heartnet.trainer.context import Context, Learning
from heartnet.workflows.segmenter_examples import annotated_hearts, recorded_others, simulated_hearts, simulated_others

PARTS = 5
FIT = ("segmenter",)


def subject_parts(recordings: Sequence[Recording]) -> np.ndarray:
    """Deal each source's subjects into five parts, by a hash of their names. Part 0 is never trained or tuned on."""
    subjects = defaultdict(set)
    for recording in recordings:
        subjects[recording.source].add(recording.group)
    part = {name: i % PARTS for names in subjects.values() for i, name in enumerate(sorted(names, key=hash_values))}
    return np.array([part[recording.group] for recording in recordings])


@dataclass
class SegmenterRecipe(Stage):
    """The base class of recipes. A recipe is a way to fit a segmenter, with its settings."""

    learning: ClassVar[Learning] = "other"

    def fit(self, recordings: Sequence[Recording], seed: int, context: Context, name: FitName = FIT) -> Segmenter:
        """A segmenter fitted on the annotations of `recordings`, from this `seed`, as the fit with this `name`."""
        raise NotImplementedError

    def starting_segmenter(self) -> Segmenter | None:
        """The segmenter that this recipe fine-tunes, or None if it trains from scratch."""
        return None

    def split_other_sounds(self) -> tuple[list[Recording], list[Recording]]:
        """The recordings without heart sounds that this recipe trains on, and those that it holds out."""
        return [], []


@dataclass
class HsmmRecipe(SegmenterRecipe):
    """Fits the emission model of `segmenter`, a hidden semi-Markov model (HSMM)."""

    segmenter: HsmmSegmenter = field(default_factory=HsmmSegmenter)

    def fit(self, recordings: Sequence[Recording], seed: int, context: Context, name: FitName = FIT) -> Segmenter:
        envelopes, states = zip(*annotated_hearts(recordings, springer_envelopes).values())
        self.segmenter.fit(envelopes, states, seed)
        return self.segmenter


@dataclass
class NeuralRecipe(SegmenterRecipe):
    """Trains the neural segmenter on heart sounds and on other sounds, both real and simulated.

    Args:
        segmenter: The segmenter that receives the trained weights.
        channels: The width of the network, in channels.
        epochs: The number of epochs, which the one-cycle learning-rate schedule spans.
        steps: The number of batches in an epoch.
        batch_size: The number of examples in a batch, summed over all processes.
        learning_rate: The peak learning rate of the schedule.
        weight_decay: The decoupled weight decay, as in AdamW.
        simulated: The number of simulated hearts; there are twice as many other sounds.
        shares: The sampling weight of each source, by name; one that is not named gets 1. The name `simulated` stands
            for the simulated hearts, and `other_sounds` for all sounds that are not a heart's.
        other_sounds: A folder of recordings that hold no heart sound, such as speech and the noises of your clinic.
        recorded_share: The share of the other sounds that is drawn from that folder and not from the simulator.
        plain_share: The share of the hearts that keep their own rhythm and sounds. The others get a new rate, murmurs
            and the like, which teaches the network sick hearts at a cost on ordinary ones.
    """

    learning: ClassVar[Learning] = "gradient"
    segmenter: UNetSegmenter = field(default_factory=lambda: UNetSegmenter(physiology=True))
    channels: int = setting(32, 4, 256)
    epochs: int = setting(40, 1, 1e5)
    steps: int = setting(200, 1, 1e6)
    batch_size: int = setting(32, 2, 1e4)
    learning_rate: float = setting(5e-3, 0, 1)
    weight_decay: float = setting(0.05, 0, 10)
    simulated: int = setting(600, 1, 1e6)
    shares: dict[str, float] = field(default_factory=dict)
    other_sounds: str | None = None
    recorded_share: float = setting(0.36, 0, 1)
    plain_share: float = added(0.0, (0, 1))

    def fit(self, recordings: Sequence[Recording], seed: int, context: Context, name: FitName = FIT) -> Segmenter:
        examples = self._examples(recordings, seed)
        with seeded(seed):
            network = self._network()
        descent: dict[str, Any] = {"optimiser": "muon", "weight_decay": self.weight_decay}
        train_network(network, examples, examples.weights, self, name, seed, context, **descent)
        self.segmenter.weights = network.export()
        return self.segmenter

    def split_other_sounds(self) -> tuple[list[Recording], list[Recording]]:
        sounds = [] if self.other_sounds is None else read_other_sounds(self.other_sounds)
        parts = subject_parts(sounds)
        if len(set(parts)) < PARTS:  # too few to spare any
            return sounds, []
        return list(compress(sounds, parts != 0)), list(compress(sounds, parts == 0))

    def _network(self) -> StateNetwork:
        return StateNetwork(self.channels)

    def _examples(self, recordings: Sequence[Recording], seed: int) -> SegmenterExamples:
        real = annotated_hearts(recordings, band_power)
        hearts = [*real.values(), *simulated_hearts(self.simulated, seed)]
        sources = [recordings[index].source for index in real] + ["simulated"] * self.simulated
        sizes = Counter(sources)
        weights = [self.shares.get(source, 1.0) / sizes[source] for source in sources]

        recorded = recorded_others(self.split_other_sounds()[0], seed)
        if not recorded and self.starting_segmenter() is None:
            log.warning("state 0 is learned from simulated sounds alone; give real ones with recipe.other_sounds=DIR")
        simulated = simulated_others(2 * self.simulated, seed)
        recorded_share = self.recorded_share if recorded else 0.0
        for sounds, share in (recorded, recorded_share), (simulated, 1 - recorded_share):
            weights += [self.shares.get(OTHER_SOUNDS, 1.0) * share / len(sounds) for _ in sounds]
        return SegmenterExamples([*hearts, *recorded, *simulated], np.array(weights), len(real), self.plain_share)


@dataclass
class TuningRecipe(NeuralRecipe):
    """Fine-tunes a neural segmenter. Simulated hearts and other sounds stay in the data, to limit forgetting.

    Takes the arguments of `NeuralRecipe`, except that `start` decides `segmenter` and `channels`, and this one:

    Args:
        start: `neural` for the shipped segmenter, or the folder of a neural segmenter that you fitted or tuned.
    """

    start: str = "neural"

    def __post_init__(self) -> None:
        super().__post_init__()
        start = self.starting_segmenter()
        if not isinstance(start, UNetSegmenter):
            raise UsageError(f"recipe.start={self.start}: a {type(start).__name__} cannot be trained further")
        self.segmenter = replace(start)  # a copy, as all callers share the shipped one
        self.segmenter.weights = start.weights

    def starting_segmenter(self) -> Segmenter | None:
        return load_segmenter(self.start)

    def _network(self) -> StateNetwork:
        return StateNetwork.from_weights(self.segmenter.weights)


def events_in(recordings: Sequence[Recording], *segmenters: Segmenter) -> np.ndarray:
    """A row for each of the annotated `recordings`: the hits, false alarms and misses of each of the `segmenters`."""
    return np.array(list(map_in_order(partial(_count, segmenters), recordings, "scoring")), float)


def _count(segmenters: Sequence[Segmenter], recording: Recording) -> np.ndarray:
    assert recording.annotation is not None
    reference, counts, audio = read_reference(recording.annotation), [], cache(recording.load)
    for segmenter in segmenters:
        try:
            predicted = segment_preprocessed(segmenter, audio().samples)
        except AudioError as error:
            log.warning("%s: %s; its events count as missed", recording.path, error)
            predicted = Segmentation.unusable(reference.seconds)
        counts.append(count_events(predicted, reference))
    return np.concatenate(counts)


def count_given_a_rate(segmenter: Segmenter, sounds: Sequence[Recording]) -> int:
    """Count the `sounds`, none of which is a heart's, for which the `segmenter` wrongly finds a heart rate."""
    return sum(map_in_order(partial(_has_rate, segmenter), sounds, "scoring other sounds"))


def _has_rate(segmenter: Segmenter, sound: Recording) -> bool:
    try:
        return segment_preprocessed(segmenter, sound.load().samples).heart_rate is not None
    except HeartnetError as error:
        log.warning("%s: %s", sound.path, error)
        return False
