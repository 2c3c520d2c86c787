"""The adapter that makes a model of any LightningModule: trained by its own steps, and saved as a name and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from heartnet.audio.signals import SOUND
from heartnet.core.devices import inference_device
from heartnet.core.errors import DataError, ModelError, UsageError
from heartnet.core.parallel import batched
from heartnet.core.stage import added_fitted, fitted, setting
from heartnet.datasets.base import Task
from heartnet.datasets.examples import Bags, Examples, pool_rows
from heartnet.datasets.whole_patients import PatientEncoding, by_patient
from heartnet.features.base import Features, Kind
from heartnet.features.waveforms import Waveforms
from heartnet.models.base import LogitModel, ModelOutput
from heartnet.networks.blueprint import Blueprint, Factory, Input
from heartnet.networks.weights import as_array, seeded, start_from, weights_of, with_weights
from heartnet.trainer.context import Context, rank_and_world
from heartnet.trainer.rows import patient_batch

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
    any_task: ClassVar[bool] = True
    network: Blueprint = field(kw_only=True)
    epochs: int = setting(20, 1, 1e5)
    steps: int | None = setting(None, 1, 1e6)
    batch_size: int = setting(32, 2, 1e5)
    row_shape: list[int] = fitted(list)
    weights: dict[str, np.ndarray] = fitted(dict)
    trial_logits: np.ndarray = fitted()  # (row, class) for `trial_rows`, to notice that the network's code has changed
    signals: list[str | int] | None = added_fitted()  # if not the heart sound alone
    patients: PatientEncoding | None = added_fitted()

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
            given = Input((len(features.inputs), features.row_length), features.inputs)
            if (columns := features.patient_columns) is not None:
                given.locations, given.metadata = 1, len(columns)
            with seeded(0):
                self._checked(len(task.classes), given)

    def build(self, num_classes: int, given: Input) -> nn.Module:
        """The untrained network, with `num_classes` logits for the `given` input."""
        return self.network.build(num_classes, given)

    def lightning_module(self, network: Any, task: Task, signals: Sequence[str | int]) -> tuple[Any, list[Any]]:
        """The LightningModule that trains a `network` for a `task` on these `signals`, and the callbacks it needs."""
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
            network = self._checked(len(data.task.classes), _input(data.row_shape, data.signals, data.patients))
            start_from(network, start or {})
            module, callbacks = self.lightning_module(network, data.task, data.signals)
        run_trainer(module, datamodule, self.epochs, data.name, data.seed, context, callbacks=callbacks)
        self.hold(network, data)

    def hold(self, network: nn.Module, data: Examples) -> None:
        """Store a CPU `network` that was trained on such `data`."""
        self.weights, self.row_shape, self.task = weights_of(network), list(data.row_shape), data.task
        self.signals, self.patients = None if data.signals == (SOUND,) else list(data.signals), data.patients
        self.trial_logits = self._trial(network.eval())
        if not all(np.isfinite(array).all() for array in (self.trial_logits, *self.weights.values())):
            raise UsageError("training diverged; lower the learning rate")

    def last_layer(self) -> list[str]:
        """Return the names of the output layer's weights: those whose shapes depend on the number of classes."""
        return self._resized(self.trial_logits.shape[1] + 1, self.given)

    def weights_of_patients(self) -> list[str]:
        """Return the names of the weights whose shapes depend on the locations or on the metadata."""
        given = self.given
        return self._resized(
            self.trial_logits.shape[1],
            replace(given, locations=(given.locations or 0) + 1, metadata=given.metadata + 1),
        )

    def _resized(self, num_classes: int, given: Input) -> list[str]:
        with seeded(0):
            wider = weights_of(self._checked(num_classes, given))
        return [name for name, array in self.weights.items() if name not in wider or wider[name].shape != array.shape]

    @property
    def given(self) -> Input:
        """What the trained network takes."""
        return _input(self.row_shape, self.signals or [SOUND], self.patients)

    @cached_property
    def trained(self) -> nn.Module:
        """The network, built again and given its weights."""
        changed = f"the network {self.network.name} is not the one that this model was trained with"
        try:
            network = with_weights(lambda: self.build(self.trial_logits.shape[1], self.given), self.weights)
        except RuntimeError as error:
            raise ModelError(f"{changed}: {' '.join(str(error).split()):.300}") from None
        if np.abs(self._trial(network) - self.trial_logits).max() > _ROUNDING * np.abs(self.trial_logits).max() + 1e-5:
            raise ModelError(f"{changed}: with the same weights, it gives different outputs")
        return network

    def predict(self, bags: Bags) -> np.ndarray:
        if self.patients:
            return np.array([output.probabilities for output in self.infer(bags)])
        device = inference_device()
        network, rows = self.trained.to(device), (row for bag in bags for row in np.asarray(bag, np.float32))
        batches = (
            torch.from_numpy(np.stack(batch)).view(-1, *self.row_shape) for batch in batched(rows, _ROWS_AT_ONCE)
        )
        with torch.no_grad():
            logits = torch.cat([network(batch.to(device)) for batch in batches])
        return pool_rows(self.task.probabilities(as_array(logits)), bags)

    def infer(self, bags: Bags) -> list[ModelOutput]:
        """For whole patients, each recording gets its patient's probabilities, and its own share of the attention."""
        if not self.patients:
            return super().infer(bags)
        device, outputs = inference_device(), {}
        network: Any = self.trained.to(device)
        for own in by_patient(bags):
            takes: list[Any] = [bags[index] for index in own]
            x = {name: part.to(device) for name, part in patient_batch([takes], self.patients, self.row_shape).items()}
            with torch.no_grad():
                logits, shares = network.with_attention(x) if hasattr(network, "with_attention") else (network(x), None)
            stated = self.task.probabilities(as_array(logits))[0]
            parts = [None] * len(own) if shares is None else shares[0].split(list(map(len, takes)))
            for index, part in zip(own, parts):
                outputs[index] = ModelOutput(stated, attention=None if part is None else float(part.sum()))
        return [outputs[index] for index in range(len(bags))]

    def _checked(self, num_classes: int, given: Input) -> nn.Module:
        return self.network.checked(self.build(num_classes, given), num_classes, given)

    def _trial(self, network: nn.Module) -> np.ndarray:
        with seeded(0), torch.no_grad():
            return as_array(network(self.given.trial(4)))


def _input(shape: Sequence[int], signals: Sequence[str | int], patients: PatientEncoding | None) -> Input:
    return Input(shape, signals, len(patients.locations) + 1, patients.width) if patients else Input(shape, signals)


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
