"""Training a network on examples that are drawn and augmented at random. Import it late: it needs Lightning."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from torch import nn

from heartnet.datasets.examples import FitName
from heartnet.trainer.batches import Example, augmented
from heartnet.trainer.context import Context
from heartnet.trainer.datamodule import ExamplesDataModule
from heartnet.trainer.fit import run_trainer
from heartnet.trainer.modules.network import NetworkModule


class Schedule(Protocol):
    """The settings of a stage that say how long and how fast its network trains."""

    epochs: int
    steps: int
    batch_size: int
    learning_rate: float


def train_network(
    network: nn.Module,
    example: Example,
    weights: np.ndarray,
    schedule: Schedule,
    name: FitName,
    seed: int,
    context: Context,
    validation: Sequence[tuple[np.ndarray, ...]] = (),
    **settings: Any,
) -> None:
    """Train `network` in place. See `augmented` for the data, and `NetworkModule` for the `settings`."""
    data = ExamplesDataModule(augmented(example, weights, schedule.batch_size, schedule.steps, seed), validation)
    module = NetworkModule(network, learning_rate=schedule.learning_rate, augment=False, **settings)
    run_trainer(module, data, schedule.epochs, name, seed, context)
