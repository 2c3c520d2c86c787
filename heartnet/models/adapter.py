"""The adapter that makes a model of any LightningModule: trained by its own steps, and saved as a name and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from heartnet.core.devices import inference_device
from heartnet.core.errors import DataError, ModelError, UsageError
from heartnet.core.parallel import batched
from heartnet.core.stage import fitted, setting
from heartnet.datasets.base import Task
from heartnet.datasets.examples import Bags, Examples, pool_rows
from heartnet.features.base import Features, Kind
from heartnet.features.waveforms import Waveforms
from heartnet.models.base import LogitModel
from heartnet.networks.blueprint import Blueprint, Factory, trial_rows
from heartnet.networks.weights import as_array, seeded, start_from, weights_of, with_weights
from heartnet.trainer.context import Context, rank_and_world

_ROWS_AT_ONCE = 64
_ROUNDING = 2e-3  # of the largest logit; machines differ by far less


@dataclass
class Adapter(LogitModel):
    """Trains a LightningModule whose `forward` gives logits. A recording's prediction is the mean over its rows.

    Args:
        network: The class of the module, or a `functools.partial` of one.
        epochs: The number of epochs.
        steps: The number of batches in an epoch. Null means two waveforms from each recording, in at least 10 batches;
            or each row of other features once.
        batch_size: The number of rows in a batch, summed over all processes.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("waveforms", "vectors", "maps")
    takes_waveforms: ClassVar[bool] = False  # every row is served as one, whatever the features
    network: Blueprint = field(kw_only=True)
    epochs: int = setting(20, 1, 1e5)
    steps: int | None = setting(None, 1, 1e6)
    batch_size: int = setting(32, 2, 1e5)
    row_shape: list[int] = fitted(list)
    weights: dict[str, np.ndarray] = fitted(dict)
    trial_logits: np.ndarray = fitted()  # (row, class) for `trial_rows`, to notice that the network's code has changed

    def __post_init__(self) -> None:
        if not isinstance(self.network, Blueprint):
            self.network = Blueprint.of(self.network)
        super().__post_init__()

    @property
    def needs_validation(self) -> bool:
        """A module that validates may also stop, schedule or select by that."""
        from lightning import LightningModule

        return self.network.factory.validation_step is not LightningModule.validation_step  # type: ignore[attr-defined]

    def unhonoured(self, context: Context) -> list[str]:
        return []  # and a callback may monitor whatever the module logs

    def check_features(self, features: Features, task: Task) -> None:
        if isinstance(features, Waveforms):
            with seeded(0):
                self.check_network(self.network.build_checked(len(task.classes), (1, features.row_length)))

    def check_network(self, network: nn.Module) -> None:
        """Raise `UsageError` if this model cannot train a `network` that gives the right logits."""

    def lightning_module(self, network: Any, task: Task) -> tuple[Any, list[Any]]:
        """The LightningModule that trains a `network` for this `task`, and the callbacks that it needs."""
        from heartnet.trainer.callbacks import TaskScores

        if not self.needs_validation:  # Lightning would skip the validation that callbacks watch
            network.validation_step = TaskScores.no_step
        return network, [TaskScores(task)]

    def fit(self, data: Examples, context: Context, start: dict[str, np.ndarray] | None = None) -> None:
        """Train on `data` in this `context`. Any weights in `start` replace the random initial ones."""
        from heartnet.trainer.datamodule import ExamplesDataModule
        from heartnet.trainer.fit import run_trainer

        if self.needs_validation and not data.validation:
            raise DataError(f"{'/'.join(data.name)} has too few subjects for the validation part that training watches")
        if self.takes_waveforms:
            data = replace(
                data, waveforms=True, validation=data.validation and replace(data.validation, waveforms=True)
            )
        own_batch, workers = max(2, self.batch_size // rank_and_world()[1]), context.hardware.loader_workers
        datamodule = ExamplesDataModule(data, data.validation, own_batch, self.steps, workers)
        with seeded(data.seed):
            network = self.network.build_checked(len(data.task.classes), data.row_shape)
            start_from(network, start or {})
            module, callbacks = self.lightning_module(network, data.task)
        run_trainer(module, datamodule, self.epochs, data.name, data.seed, context, callbacks=callbacks)
        self.hold(network, data.row_shape, data.task)

    def hold(self, network: nn.Module, row_shape: Sequence[int], task: Task) -> None:
        """Store a CPU `network` that was trained on rows of `row_shape` for this `task`."""
        self.weights, self.row_shape, self.task = weights_of(network), list(row_shape), task
        self.trial_logits = self._trial(network.eval())
        if not all(np.isfinite(array).all() for array in (self.trial_logits, *self.weights.values())):
            raise UsageError("training diverged; lower the learning rate")

    def last_layer(self) -> list[str]:
        """Return the names of the output layer's weights: those whose shapes depend on the number of classes."""
        with seeded(0):
            wider = weights_of(self.network.build_checked(self.trial_logits.shape[1] + 1, self.row_shape))
        return [name for name, array in self.weights.items() if name not in wider or wider[name].shape != array.shape]

    @cached_property
    def trained(self) -> nn.Module:
        """The network, built again and given its weights."""
        changed = f"the network {self.network.name} is not the one that this model was trained with"
        try:
            network = with_weights(lambda: self.network.build(self.trial_logits.shape[1], self.row_shape), self.weights)
        except RuntimeError as error:
            raise ModelError(f"{changed}: {' '.join(str(error).split()):.300}") from None
        if np.abs(self._trial(network) - self.trial_logits).max() > _ROUNDING * np.abs(self.trial_logits).max() + 1e-5:
            raise ModelError(f"{changed}: with the same weights, it gives different outputs")
        return network

    def predict(self, bags: Bags) -> np.ndarray:
        device = inference_device()
        network, rows = self.trained.to(device), (row for bag in bags for row in np.asarray(bag, np.float32))
        batches = (
            torch.from_numpy(np.stack(batch)).view(-1, *self.row_shape) for batch in batched(rows, _ROWS_AT_ONCE)
        )
        with torch.no_grad():
            logits = torch.cat([network(batch.to(device)) for batch in batches])
        return pool_rows(self.task.probabilities(as_array(logits)), bags)

    def _trial(self, network: nn.Module) -> np.ndarray:
        with seeded(0), torch.no_grad():
            return as_array(network(trial_rows(4, self.row_shape)))


def adapted(module: Factory, **training: Any) -> Adapter:
    """The model of `experiment=module`.

    Args:
        module: A LightningModule's class, or a `functools.partial` of one. It is passed `num_classes` if it takes that.
        training: The `epochs`, `steps` and `batch_size` of `Adapter`.
    """
    from lightning import LightningModule

    named: Any = getattr(module, "func", module)
    if not (isinstance(named, type) and issubclass(named, LightningModule)):
        raise UsageError(
            f"model.module._target_ must be a lightning.LightningModule class, and {named.__name__} is not; import "
            "lightning.pytorch, not pytorch_lightning, or train a plain nn.Module with experiment=network"
        )
    return Adapter(network=Blueprint.of(module), **training)
