"""The recipe that trains a user's own segmentation network."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from heartnet.core.sampling import member_seed
from heartnet.core.stage import setting
from heartnet.datasets.base import Recording
from heartnet.datasets.examples import Examples, FitName
from heartnet.models.adapter import Adapter
from heartnet.models.network_segmenter import HOP, NetworkSegmenter
from heartnet.networks.augmentation import Augmentation
from heartnet.networks.blueprint import Blueprint, Input
from heartnet.networks.dilated import DilatedNetwork
from heartnet.networks.weights import seeded
from heartnet.segmentation.augmentation import Labelled
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.states import FRAME_RATE, S1
from heartnet.tasks.base import UNLABELLED, Task
from heartnet.trainer.batches import augmented
from heartnet.trainer.callbacks import TaskScores
from heartnet.trainer.context import Context, Learning
from heartnet.trainer.datamodule import ExamplesDataModule
from heartnet.trainer.fit import run_trainer
from heartnet.trainer.modules.network import NetworkModule
from heartnet.workflows.segmenter_examples import annotated_hearts
from heartnet.workflows.segmenter_recipes import FIT, SegmenterRecipe

_STATES = 4


@dataclass
class NetworkRecipe(SegmenterRecipe):
    """Trains a network that maps (batch, 1, samples) at 2 kHz to (batch, 4, frames) logits, at any frame rate.

    Args:
        network: What builds it from `num_classes`. A LightningModule is trained by its own steps and optimiser.
        seconds: The length of the windows that it gets, in training and afterwards.
        epochs: The number of epochs, which the one-cycle schedule spans.
        steps: The number of batches in an epoch.
        batch_size: The number of windows in a batch, summed over all processes.
        learning_rate: The peak learning rate.
        tempo: The largest relative change of a window's speed in training.
        members: The number of networks, from different seeds, whose probabilities are averaged.
    """

    learning: ClassVar[Learning] = "gradient"
    network: Blueprint = field(default_factory=lambda: Blueprint.of(DilatedNetwork))
    seconds: float = setting(5.0, 1, 60)
    epochs: int = setting(20, 1, 1e5)
    steps: int = setting(100, 1, 1e6)
    batch_size: int = setting(16, 2, 1e4)
    learning_rate: float = setting(0.01, 0, 1)
    tempo: float = setting(0.2, 0, 1)
    members: int = setting(1, 1, 100)

    def __post_init__(self) -> None:
        if not isinstance(self.network, Blueprint):
            self.network = Blueprint.of(self.network)
        super().__post_init__()
        self._built(0)

    def fit(self, recordings: Sequence[Recording], seed: int, context: Context, name: FitName = FIT) -> Segmenter:
        hearts = list(annotated_hearts(recordings, _in_frames).values())
        names = [(*name, f"member_{index}") for index in range(self.members)] if self.members > 1 else [name]
        return NetworkSegmenter(
            [self._trained(hearts, member_seed(seed, at), context, own) for at, own in enumerate(names)]
        )

    @property
    def _given(self) -> Input:
        return Input((1, round(self.seconds * FRAME_RATE) * HOP))

    def _built(self, seed: int) -> Any:
        with seeded(seed):
            return self.network.checked(self.network.build(_STATES, self._given), _STATES, self._given, frames=True)

    def _trained(self, hearts: list[Labelled], seed: int, context: Context, name: FitName) -> Adapter:
        network, samples = self._built(seed), self._given.shape[1]
        example = partial(_window, hearts, samples, network.eval()(self._given.trial(1)).shape[-1], self.tempo)
        data = ExamplesDataModule(augmented(example, np.ones(len(hearts)), self.batch_size, self.steps, seed))
        module, callbacks = network.train(), [TaskScores(Task())]
        if not hasattr(network, "training_step"):
            in_place = Augmentation(tempo=0)  # the targets would not follow its change of speed
            module, callbacks = NetworkModule(network, learning_rate=self.learning_rate, augment=in_place), []
        run_trainer(module, data, self.epochs, name, seed, context, callbacks=callbacks)
        member, none = Adapter(network=self.network), np.zeros(0)
        member.hold(network, Examples([np.zeros((1, samples))], none, none, none, none, Task(), waveforms=True))
        return member


def _in_frames(samples: np.ndarray) -> np.ndarray:
    """The `samples` of each of the decoder's frames, in half the memory."""
    return samples[: len(samples) // HOP * HOP].astype(np.float16).reshape(-1, HOP)


def _window(
    hearts: list[Labelled], samples: int, frames: int, tempo: float, index: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A window of `samples` around an annotated moment of one heart, and the state of each of its `frames`, from 0."""
    sound, states = hearts[index][0].ravel(), hearts[index][1]
    speed, anchor = (1 + tempo) ** rng.uniform(-1, 1), rng.choice(np.flatnonzero(states != UNLABELLED)) * HOP
    start = int(np.clip(anchor - rng.uniform() * samples * speed, 0, max(len(sound) - samples * speed, 0)))
    piece = sound[start : start + int(samples * speed) + 2]
    window = np.interp(np.arange(samples) * speed, np.arange(len(piece)), piece, right=0)
    centres = (start + (np.arange(frames) + 0.5) * samples * speed / frames) // HOP
    targets = np.append(states, UNLABELLED).take(centres.astype(int), mode="clip")
    return window[None].astype(np.float32), np.where(targets == UNLABELLED, UNLABELLED, targets - S1)
