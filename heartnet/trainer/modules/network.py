"""Any network that gives logits, with any optimiser, scheduler and loss."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from heartnet.audio.signals import SOUND
from heartnet.core.errors import UsageError, unknown_choice
from heartnet.networks.assembly import assembled
from heartnet.networks.augmentation import Augmentation, AugmentsItself
from heartnet.networks.blueprint import Blueprint, Factory, Input
from heartnet.networks.muon import Muon
from heartnet.networks.weights import as_array, uncompiled
from heartnet.tasks.base import Task
from heartnet.trainer.modules import optimisation
from heartnet.trainer.modules.base import Batch, ClassifierModule, plain, require_positive, rows_in
from heartnet.trainer.modules.optimisation import Interval, OptimiserFactory, SchedulerFactory

_NAMED = {"optimiser": ("adamw", "muon"), "scheduler": ("one_cycle", None), "loss": (None,)}


class NetworkModule(ClassifierModule):
    """Trains any `nn.Module` that returns (batch, class) logits, by default with AdamW on a one-cycle schedule.

    A checkpoint holds the state of your own optimiser, scheduler, loss and task, but not their code. Pass them to
    `load_from_checkpoint` again.

    Args:
        network: An `nn.Module`; or a class or function that builds one from `num_classes`. A checkpoint keeps the name
            of a class or function. A network that was already built must be passed to `load_from_checkpoint` again.
        num_classes: The number of logits; needed where the network is still to be built.
        arguments: The other arguments of the class or function, as plain values.
        learning_rate: The learning rate, which is the peak of the default schedule.
        weight_decay: The weight decay. The default suits only AdamW and Muon, so other optimisers do not get it.
        label_smoothing: In the default loss, the share of each target that is spread over all classes.
        augment: True, False, or an `Augmentation` or its arguments. It applies to training batches of waveforms,
            (batch, signals, samples), once they are on the device.
        multilabel: Whether `y` is (batch, class) and each logit has its own sigmoid. The default loss ignores a NaN.
        label_weights: With `multilabel`, each label's weight in the default loss; by default all are equal.
        optimiser: `adamw`; `muon`, which orthogonalises the steps of convolutions other than a `head`; or a callable
            that takes the parameters, such as `partial(torch.optim.SGD, momentum=0.9)`.
        scheduler: `one_cycle`; None for a constant rate; or a callable that takes the optimiser. `ReduceLROnPlateau`
            watches `val/loss`, or `val/accuracy` if its mode is `max`.
        loss: A function or module of logits and targets, or a class that builds one. The default is cross-entropy.
        scheduler_interval: Whether your scheduler steps after each `step` or `epoch`. The default is `epoch`, except
            for `OneCycleLR`, `CyclicLR` and those that take a number of training steps.
        rate_factors: A factor on the learning rate for submodules of the network, such as `{"encoder": 0.01}`.
        task: The kind of target, such as `data.task`, in place of `multilabel`. It gives the default loss.
        signals: The signals of a row, as in the key `signals`.
    """

    label_weights: Tensor

    def __init__(
        self,
        network: str | type[nn.Module] | nn.Module | Factory,
        num_classes: int | None = None,
        arguments: Mapping[str, Any] | None = None,
        learning_rate: float = 0.01,
        weight_decay: float = optimisation.ADAMW_DECAY,
        label_smoothing: float = 0.0,
        augment: bool | Augmentation | Mapping[str, float] = True,
        multilabel: bool = False,
        label_weights: Sequence[float] | None = None,
        optimiser: Literal["adamw", "muon"] | OptimiserFactory = "adamw",
        scheduler: Literal["one_cycle"] | SchedulerFactory | None = "one_cycle",
        loss: nn.Module | Callable[..., Any] | None = None,
        scheduler_interval: Interval | None = None,
        rate_factors: Mapping[str, float] | None = None,
        task: Task | None = None,
        signals: Sequence[str | int] = (SOUND,),
    ) -> None:
        super().__init__()
        parts = {"optimiser": optimiser, "scheduler": scheduler, "loss": loss}
        self.save_hyperparameters(ignore=["network", "task", *(name for name, part in parts.items() if callable(part))])
        for name, part in parts.items():
            if not callable(part) and part not in _NAMED[name]:
                raise unknown_choice(name, part, [*_NAMED[name], "a callable"])
        if scheduler_interval not in ("step", "epoch", None):
            raise unknown_choice("scheduler_interval", scheduler_interval, ("step", "epoch"))
        if loss is not None and (label_smoothing or label_weights):
            raise UsageError("label_smoothing and label_weights belong to the default loss; give them to your own")
        if rate_factors and optimiser == "muon":
            raise UsageError("muon takes no rate_factors; use adamw, or an optimiser of your own")
        self.task = task or Task(multilabel=multilabel)
        self.settle_hyperparameters(multilabel=self.task.multilabel)
        self.chosen_optimiser, self.chosen_scheduler = optimiser, scheduler
        self.chosen_loss = None if loss is None else optimisation.build_loss(loss)
        weights = torch.tensor(plain(label_weights) or 1.0, dtype=torch.float32)
        self.register_buffer("label_weights", weights, persistent=False)
        if not isinstance(augment, Augmentation | bool):
            augment = Augmentation(**plain(augment))
        self.augmentation = Augmentation() if augment is True else augment or None
        self.settle_hyperparameters(augment=asdict(self.augmentation) if self.augmentation else False)
        if isinstance(network, nn.Module):
            self.network, self.blueprint = network, None
        else:
            require_positive(num_classes=self.hparams["num_classes"])
            factory = Blueprint(network).factory if isinstance(network, str) else network
            self.blueprint = Blueprint.of(factory, self.hparams["arguments"])
            self.network = assembled(self.blueprint, self.hparams["num_classes"], Input(signals=signals))
            self.settle_hyperparameters(network=self.blueprint.name, arguments=self.blueprint.arguments)

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.network(*inputs)

    def shared_step(self, batch: Batch, stage: str) -> tuple[Tensor, Tensor | None]:
        *inputs, targets = batch
        if stage == "train":
            inputs[0] = self._augmented(inputs[0])
        logits = self._checked(self(*inputs), targets)
        logits = logits.to(torch.promote_types(logits.dtype, torch.float32))
        fractional = isinstance(targets, Tensor) and targets.is_floating_point()
        targets = targets.to(logits.dtype) if fractional else targets
        settings = {"smoothing": self.hparams["label_smoothing"], "weights": self.label_weights.to(logits.dtype)}
        if self.chosen_loss is None:
            return self.task.loss(logits, targets, **settings), self.task.correct(logits, targets)
        given = logits[:, 0] if fractional and targets.ndim == 1 else logits  # or the loss of a number would broadcast
        return optimisation.loss_of(self.chosen_loss, given, targets), self.task.correct(logits, targets)

    @torch.compiler.disable  # each tempo has its own length, and would be compiled anew
    def _augmented(self, x: Any) -> Any:
        network, signals = uncompiled(self.network), self.hparams["signals"]
        if self.augmentation and isinstance(x, Mapping):
            return {**x, "sound": x["sound"].index_put((x["mask"],), self._augmented(x["sound"][x["mask"]]))}
        if self.augmentation and isinstance(network, AugmentsItself):
            return network.augmented(x, self.augmentation)
        if self.augmentation and x.ndim == 3 and x.shape[1] == len(signals):
            return self.augmentation(x, signals.index(SOUND) if SOUND in signals else None)
        return x

    def probabilities(self, scores: Tensor) -> Tensor:
        return scores.new_tensor(self.task.probabilities(as_array(scores)))

    def build_optimiser(self) -> torch.optim.Optimizer:
        """Build the optimiser that the scheduler drives."""
        rate, decay, chosen = self.hparams["learning_rate"], self.hparams["weight_decay"], self.chosen_optimiser
        if chosen == "muon":
            return Muon(self.network, rate, decay)
        factors = {f"network.{name}": factor for name, factor in (self.hparams["rate_factors"] or {}).items()}
        parameters: Any = optimisation.parameter_groups(self, factors) if factors else self.parameters()
        if callable(chosen):
            return optimisation.build_optimiser(chosen, parameters, rate, decay)
        fused = not self.trainer.gradient_clip_val  # in mixed precision, Lightning cannot clip for a fused optimiser
        return torch.optim.AdamW(parameters, rate, weight_decay=decay, fused=fused)

    def configure_optimizers(self) -> Any:
        optimiser, own_optimiser = self.build_optimiser(), callable(self.chosen_optimiser)
        peaks = []
        for group in optimiser.param_groups:
            factor = group.get("rate_factor", 1.0)
            group["lr"] *= factor
            peaks.append(group["lr"] if own_optimiser else self.hparams["learning_rate"] * factor)
        estimate = self.trainer.estimated_stepping_batches
        steps = int(estimate) if 0 < estimate < float("inf") else None
        if callable(self.chosen_scheduler):
            interval, epochs = self.hparams["scheduler_interval"], max(self.trainer.max_epochs or 0, 0) or None
            entry = optimisation.build_scheduler(self.chosen_scheduler, optimiser, interval, steps, epochs)
            if "monitor" in entry:  # Lightning looks for the score even though `on_validation_epoch_end` steps
                entry["frequency"] = self.trainer.check_val_every_n_epoch or 1
            return [optimiser], [entry]
        if self.chosen_scheduler is None or steps is None:
            return optimiser
        # Cycling the momentum would overwrite the one that a user chose.
        return [optimiser], [optimisation.one_cycle(optimiser, peaks, steps, cycle_momentum=not own_optimiser)]

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not (callable(self.chosen_scheduler) and isinstance(scheduler, ReduceLROnPlateau)):
            super().lr_scheduler_step(scheduler, metric)

    def on_validation_epoch_end(self) -> None:
        """Step a plateau scheduler. Lightning would do so after the checkpoint, and a resumed fit would miss a step."""
        if callable(self.chosen_scheduler) and self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            scheduler = self.lr_schedulers()
            if isinstance(scheduler, ReduceLROnPlateau):
                scheduler.step(self.trainer.callback_metrics[optimisation.watched_by(scheduler)].item())

    def _checked(self, logits: Any, targets: Any) -> Tensor:
        classes, rows = self.hparams["num_classes"], rows_in(targets)
        per_frame = targets.shape[1:] if isinstance(targets, Tensor) and not targets.is_floating_point() else ()
        fits = isinstance(logits, Tensor) and logits.ndim == 2 + len(per_frame) and len(logits) == rows
        if not fits or classes not in (None, logits.shape[1]):
            found = tuple(logits.shape) if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
            raise UsageError(f"the network must return ({rows}, {classes or 'class'}) logits, not {found}")
        return logits
