"""The model that trains any `nn.Module` on waveforms: the settings of a `NetworkModule`."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import torch
from torch import nn

from heartnet.core.errors import UsageError
from heartnet.core.stage import added, setting
from heartnet.datasets.base import Task
from heartnet.features.base import Features, Kind
from heartnet.models.adapter import Adapter
from heartnet.networks.assembly import assembled
from heartnet.networks.augmentation import Augmentation
from heartnet.networks.blueprint import Blueprint, Input, NamedCallable
from heartnet.networks.residual import ResidualNetwork
from heartnet.networks.weights import seeded
from heartnet.trainer.context import Context
from heartnet.trainer.rows import as_tensors

# The config names these as its defaults. Without arguments, each stands for `NetworkModule`'s own version of it.
_DEFAULT_TARGETS = {
    "optimiser": (torch.optim.AdamW, "adamw"),
    "scheduler": (torch.optim.lr_scheduler.OneCycleLR, "one_cycle"),
    "loss": (nn.CrossEntropyLoss, None),
}


@dataclass
class Network(Adapter):
    """Trains a network that maps (batch, 1, samples) at 2 kHz to (batch, class) logits, as `NetworkModule`.

    The prediction for a recording is the mean probability over its rows (its windows or cardiac cycles).
    With several signals or whole patients, the network is put into `Branches` or `Attention`.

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
    takes_waveforms: ClassVar[bool] = True
    network: Blueprint = field(default_factory=lambda: Blueprint.of(ResidualNetwork))
    learning_rate: float = setting(0.01, 0, 1)
    weight_decay: float = setting(0.05, 0, 10)
    label_smoothing: float = setting(0.0, 0, 1)
    augment: Augmentation | bool | None = True
    optimiser: Literal["adamw", "muon"] | NamedCallable = added("adamw")
    scheduler: Literal["one_cycle"] | NamedCallable | None = added("one_cycle")
    loss: NamedCallable | None = added(None)
    scheduler_interval: Literal["step", "epoch"] | None = added(None)

    def __post_init__(self) -> None:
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

    def unhonoured(self, context: Context) -> list[str]:
        return context.unhonoured(self.learning)

    def build(self, num_classes: int, given: Input) -> nn.Module:
        return assembled(self.network, num_classes, given)

    def check_features(self, features: Features, task: Task) -> None:
        with seeded(0):
            network = self.network.build(len(task.classes), Input((1, getattr(features, "row_length", 1))))
        if hasattr(network, "training_step"):
            raise UsageError(
                f"{self.network.name} gives a LightningModule, whose steps and optimiser model.network would ignore; "
                "give its class to experiment=module model.module._target_=..."
            )
        super().check_features(features, task)
        self._trial_schedule()
        if self.loss:
            targets = torch.eye(len(task.classes))
            module, _ = self.lightning_module(nn.Identity(), task, features.inputs)
            module.shared_step([targets, as_tensors(task.batch_targets(targets.numpy()))], "val")

    def lightning_module(self, network: Any, task: Task, signals: Sequence[str | int]) -> tuple[Any, list[Any]]:
        from heartnet.trainer.modules.network import NetworkModule

        return NetworkModule(network, len(task.classes), task=task, signals=signals, **self.module_arguments()), []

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

    def _trial_schedule(self) -> dict[str, Any]:
        """Build the user's optimiser and scheduler on a stand-in, to find their faults before any work is done."""
        from heartnet.trainer.datamodule import FEWEST_STEPS
        from heartnet.trainer.modules.optimisation import build_optimiser, build_scheduler

        factory = self.optimiser.given if isinstance(self.optimiser, NamedCallable) else torch.optim.AdamW
        optimiser = build_optimiser(factory, [nn.Parameter(torch.zeros(2, 2))], self.learning_rate, self.weight_decay)
        if not isinstance(self.scheduler, NamedCallable):
            return {}
        steps = self.epochs * (self.steps or FEWEST_STEPS)
        return build_scheduler(self.scheduler.given, optimiser, self.scheduler_interval, steps, self.epochs)
