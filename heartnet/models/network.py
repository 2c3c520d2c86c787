"""The model that trains any `nn.Module` on waveforms."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from torch import Tensor, nn

from heartnet.core.devices import inference_device
from heartnet.core.errors import DataError, ModelError, UsageError
from heartnet.core.parallel import batched
from heartnet.core.stage import added, fitted, setting
from heartnet.datasets.base import Task
from heartnet.datasets.examples import Bags, Examples, pool_rows
from heartnet.features.base import Features, Kind
from heartnet.features.waveforms import Waveforms
from heartnet.models.base import Model
from heartnet.networks.augmentation import Augmentation
from heartnet.networks.blueprint import Blueprint, NamedCallable, trial_rows
from heartnet.networks.logits import probabilities_of
from heartnet.networks.residual import ResidualNetwork
from heartnet.networks.weights import seeded, start_from, weights_of, with_weights
from heartnet.trainer.context import Context
from heartnet.trainer.options import Learning

_DRAWS_A_RECORDING = 2
_FEWEST_STEPS = 10
_ROWS_AT_ONCE = 64
_ROUNDING = 2e-3  # of the largest logit; machines differ by far less
# The config names these as its defaults. Without arguments, each stands for `NetworkModule`'s own version of it.
_DEFAULT_TARGETS = {
    "optimiser": (torch.optim.AdamW, "adamw"),
    "scheduler": (torch.optim.lr_scheduler.OneCycleLR, "one_cycle"),
    "loss": (nn.CrossEntropyLoss, None),
}


@dataclass
class Network(Model):
    """Trains a network that maps (batch, 1, samples) at 2 kHz to (batch, class) logits, as `NetworkModule`.

    The prediction for a recording is the mean probability over its rows (its windows or cardiac cycles).

    Args:
        network: A class or function that builds the network from `num_classes`, or a `functools.partial` of one.
        epochs: The number of epochs, which the learning-rate schedule spans.
        steps: The number of batches in an epoch. Null means enough to draw two rows per recording, and at least 10.
        batch_size: The number of rows in a batch, summed over all processes.
        learning_rate: The learning rate, which is the peak of the default schedule.
        weight_decay: The weight decay. The default suits only AdamW, so other optimisers do not get it.
        label_smoothing: In the default loss, the share of each target that is spread over all classes.
        augment: The `Augmentation` of the training batches. True uses its defaults, and false turns it off.
        optimiser: `adamw`, `muon`, or a callable, as for `NetworkModule`.
        scheduler: `one_cycle`, null for a constant rate, or a callable, as for `NetworkModule`.
        loss: A callable, as for `NetworkModule`. The default is cross-entropy.
        scheduler_interval: Whether your scheduler steps after each `step` or `epoch`; by default as it usually does.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("waveforms",)
    multilabel: ClassVar[bool] = True
    learning: ClassVar[Learning] = "gradient"
    network: Blueprint = field(default_factory=lambda: Blueprint.of(ResidualNetwork))
    epochs: int = setting(20, 1, 1e5)
    steps: int | None = setting(None, 1, 1e6)
    batch_size: int = setting(32, 2, 1e5)
    learning_rate: float = setting(0.01, 0, 1)
    weight_decay: float = setting(0.05, 0, 10)
    label_smoothing: float = setting(0.0, 0, 1)
    augment: Augmentation | bool | None = True
    optimiser: Literal["adamw", "muon"] | NamedCallable = added("adamw")
    scheduler: Literal["one_cycle"] | NamedCallable | None = added("one_cycle")
    loss: NamedCallable | None = added(None)
    scheduler_interval: Literal["step", "epoch"] | None = added(None)
    independent: bool = fitted(bool)  # multi-label: each label has its own probability
    row_shape: list[int] = fitted(list)
    weights: dict[str, np.ndarray] = fitted(dict)
    trial_logits: np.ndarray = fitted()  # (row, class) for `trial_rows`, to notice that the network's code has changed

    def __post_init__(self) -> None:
        if not isinstance(self.network, Blueprint):
            self.network = Blueprint.of(self.network)
        for name, (default_target, default) in _DEFAULT_TARGETS.items():
            given = getattr(self, name)
            if getattr(given, "func", None) is default_target and not given.keywords and not given.args:
                setattr(self, name, default)
            elif callable(given):
                setattr(self, name, NamedCallable.of(given))
        super().__post_init__()

    @property
    def needs_validation(self) -> bool:
        return "monitor" in self._trial_schedule()

    def check_features(self, features: Features, task: Task) -> None:
        if isinstance(features, Waveforms):
            with seeded(0):
                self.network.build_checked(len(task.classes), (1, features.row_length))
        self._trial_schedule()
        if self.loss:
            classes = len(task.classes)
            targets = torch.eye(classes) if task.multilabel else torch.arange(classes)
            self._module(nn.Identity(), classes, task.multilabel).shared_step([torch.eye(classes), targets], "val")

    def fit(self, data: Examples, context: Context, start: dict[str, np.ndarray] | None = None) -> None:
        """Train on `data` in this `context`. Any weights in `start` replace the random initial ones."""
        from heartnet.trainer.batches import WaveformDataModule
        from heartnet.trainer.fit import EVERY_MEMBER, run_trainer

        if self.needs_validation and not data.validation:
            raise DataError(
                f"{'/'.join(data.name)} has too few subjects for the validation part that the scheduler watches"
            )
        row_shape, classes = (1, data.bags[0].shape[1]), len(data.task.classes)
        with seeded(data.seed):
            network = self.network.build_checked(classes, row_shape)
            start_from(network, start or {})
            module = self._module(network, classes, data.task.multilabel)
        steps = self.steps or max(_FEWEST_STEPS, round(_DRAWS_A_RECORDING * len(data) / self.batch_size))
        batches = WaveformDataModule(data, self.batch_size, steps, context.hardware.loader_workers)
        run_trainer(module, batches, self.epochs, {data.name: EVERY_MEMBER}, context)
        self.hold(network, row_shape, data.task.multilabel)

    def module_arguments(self) -> dict[str, Any]:
        """The arguments of `NetworkModule` that say how the network is trained."""
        names = ("learning_rate", "weight_decay", "label_smoothing", "scheduler_interval", *_DEFAULT_TARGETS)
        arguments = {name: getattr(self, name) for name in names} | {"augment": self.augment or False}
        # A copy, since a loss may learn, and must not carry that into the next fold.
        own = {name: deepcopy(value.given) for name, value in arguments.items() if isinstance(value, NamedCallable)}
        return arguments | own

    def with_default_training(self) -> Self:
        """An unfitted copy without the user's optimiser, scheduler and loss, which a saved model cannot call."""
        own: dict[str, Any] = {name: default for name, (_, default) in _DEFAULT_TARGETS.items()}
        if isinstance(self.optimiser, NamedCallable):  # its settings need not suit AdamW
            return replace(self, **own, learning_rate=Network.learning_rate, weight_decay=Network.weight_decay)
        return replace(self, scheduler=own["scheduler"], loss=own["loss"])

    def _module(self, network: nn.Module, classes: int, multilabel: bool) -> Any:
        from heartnet.trainer.modules.network import NetworkModule

        return NetworkModule(network, classes, multilabel=multilabel, **self.module_arguments())

    def _trial_schedule(self) -> dict[str, Any]:
        """Build the user's optimiser and scheduler on a stand-in, to find their faults before any work is done."""
        from heartnet.trainer.modules.optimisation import build_optimiser, build_scheduler

        factory = self.optimiser.given if isinstance(self.optimiser, NamedCallable) else torch.optim.AdamW
        optimiser = build_optimiser(factory, [nn.Parameter(torch.zeros(2, 2))], self.learning_rate, self.weight_decay)
        if not isinstance(self.scheduler, NamedCallable):
            return {}
        steps = self.epochs * (self.steps or _FEWEST_STEPS)
        return build_scheduler(self.scheduler.given, optimiser, self.scheduler_interval, steps, self.epochs)

    def hold(self, network: nn.Module, row_shape: Sequence[int], independent: bool) -> None:
        """Store a trained CPU `network` that takes rows of `row_shape`. `independent` means multi-label."""
        self.weights, self.row_shape, self.independent = weights_of(network), list(row_shape), independent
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
            network = with_weights(lambda: self.network.build(self.trial_logits.shape[1]), self.weights)
        except RuntimeError as error:
            raise ModelError(f"{changed}: {' '.join(str(error).split()):.300}") from None
        if np.abs(self._trial(network) - self.trial_logits).max() > _ROUNDING * np.abs(self.trial_logits).max() + 1e-5:
            raise ModelError(f"{changed}: with the same weights, it gives different outputs")
        return network

    def predict(self, bags: Bags) -> np.ndarray:
        device = inference_device()
        network = self.trained.to(device)
        with torch.no_grad():
            logits = torch.cat([network(batch.to(device)) for batch in self._batches(bags)])
        return pool_rows(probabilities_of(logits, self.independent), bags)

    def _batches(self, bags: Bags) -> Iterator[Tensor]:
        rows = (row for bag in bags for row in np.asarray(bag, np.float32))
        for batch in batched(rows, _ROWS_AT_ONCE):
            yield torch.from_numpy(np.stack(batch)).view(-1, *self.row_shape)

    def _trial(self, network: nn.Module) -> np.ndarray:
        with seeded(0), torch.no_grad():
            return network(trial_rows(4, self.row_shape)).double().numpy()
