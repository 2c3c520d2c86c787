"""Build a user's optimiser, scheduler and loss from callables, supplying the arguments that only the fit knows."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.optim import Optimizer, lr_scheduler

from heartnet.core.errors import HeartnetError, UsageError, describe

OptimiserFactory = Callable[[Iterable], Optimizer]
SchedulerFactory = Callable[[Optimizer], lr_scheduler.LRScheduler]
Loss = Callable[[Tensor, Tensor], Tensor]
Interval = Literal["step", "epoch"]

ADAMW_DECAY = 0.05
_WARM_SHARE, _MOST_WARM_STEPS = 0.15, 1500
_FEWEST_STEPS = 20
_TOTAL_STEPS = ("total_steps", "num_training_steps")  # as torch and transformers call it


def parameter_groups(module: nn.Module, factors: Mapping[str, float]) -> list[dict[str, Any]]:
    """Group the trainable parameters of `module` by their rate's factor. `factors` is by the name of a submodule."""
    for name in factors.keys() - dict(module.named_modules()).keys():
        raise UsageError(f"rate_factors names {name.partition('.')[2]}, which is no part of the network")
    groups: dict[float, list[nn.Parameter]] = {}
    for name, parameter in module.named_parameters():
        within = [part for part in factors if name.startswith(f"{part}.")]
        if parameter.requires_grad:
            groups.setdefault(factors[max(within, key=len)] if within else 1.0, []).append(parameter)
    return [{"params": groups[factor], "rate_factor": factor} for factor in sorted(groups, reverse=True)]


def build_optimiser(factory: OptimiserFactory, parameters: Iterable, rate: float, decay: float) -> Optimizer:
    """Call `factory` on the `parameters`. It gets the learning `rate` and weight `decay` unless it sets its own."""
    offered = {"lr": rate}
    # Added to the gradient, as most optimisers add it, AdamW's decay would overwhelm the loss.
    if decay != ADAMW_DECAY or getattr(factory, "func", factory) is torch.optim.AdamW:
        offered["weight_decay"] = decay
    with _explained("optimiser"):
        unset = _unset_parameters(factory)
        optimiser = factory(parameters, **{name: value for name, value in offered.items() if name in unset})
    if not isinstance(optimiser, Optimizer):
        raise UsageError(f"the optimiser must give a torch.optim.Optimizer, not {optimiser!r:.60}")
    return optimiser


def one_cycle(optimiser: Optimizer, peaks: list[float], steps: int, cycle_momentum: bool) -> dict[str, Any]:
    """Lightning's entry for the default schedule of an `optimiser`, whose groups reach their `peaks` within `steps`."""
    steps = max(steps, _FEWEST_STEPS)
    warm = min(_WARM_SHARE, _MOST_WARM_STEPS / steps)
    schedule = _OneCycle(optimiser, peaks, steps, pct_start=warm, cycle_momentum=cycle_momentum)
    return {"scheduler": schedule, "interval": "step"}


def build_scheduler(
    factory: SchedulerFactory, optimiser: Optimizer, interval: Interval | None, steps: int | None, epochs: int | None
) -> dict[str, Any]:
    """Lightning's entry for the scheduler that `factory` builds for an `optimiser`.

    Args:
        factory: A class or function. It gets the length of the fit and the peak rate if it needs them.
        optimiser: The optimiser whose learning rate is scheduled.
        interval: When the scheduler steps. By default that is each epoch, unless it counts steps.
        steps: The number of optimiser steps in the fit, if that is known.
        epochs: The number of epochs in the fit, if that is known.
    """
    with _explained("scheduler"):
        unset = _unset_parameters(factory)
        counts_steps = any(name in inspect.signature(factory).parameters for name in _TOTAL_STEPS)
        length = steps if interval == "step" else epochs
        needed = {"T_max": length, "max_lr": [group["lr"] for group in optimiser.param_groups]}
        offered = {name: value for name, value in needed.items() if unset.get(name) is inspect.Parameter.empty}
        offered |= {name: steps for name in _TOTAL_STEPS if name in unset}
        scheduler = factory(optimiser, **{name: value for name, value in offered.items() if value})
    if not isinstance(scheduler, lr_scheduler.LRScheduler):
        raise UsageError(f"the scheduler must give a torch.optim.lr_scheduler.LRScheduler, not {scheduler!r:.60}")
    if isinstance(scheduler, lr_scheduler.ReduceLROnPlateau):
        if interval == "step":
            raise UsageError("a plateau scheduler steps after each validation, so scheduler_interval cannot be step")
        return {"scheduler": scheduler, "monitor": watched_by(scheduler)}
    by_step = counts_steps or isinstance(scheduler, lr_scheduler.OneCycleLR | lr_scheduler.CyclicLR)
    return {"scheduler": scheduler, "interval": interval or ("step" if by_step else "epoch")}


def watched_by(scheduler: lr_scheduler.ReduceLROnPlateau) -> str:
    """The logged score that a plateau `scheduler` watches."""
    return "val/loss" if scheduler.mode == "min" else "val/accuracy"


def build_loss(loss: Callable[..., Any]) -> Loss:
    """A function of logits and targets, from `loss`: such a function or module, or whatever builds one."""
    if isinstance(loss, nn.Module):
        return loss
    if isinstance(loss, partial):  # a config gives class weights as a list
        weights = {name: value for name, value in loss.keywords.items() if name in ("weight", "pos_weight")}
        loss = partial(loss, **{name: _as_tensor(value) for name, value in weights.items()})
    with _explained("loss"):
        takes_batches = list(_unset_parameters(loss).values()).count(inspect.Parameter.empty) >= 2
        built = loss if takes_batches and not inspect.isclass(getattr(loss, "func", loss)) else deepcopy(loss)()
    if not callable(built):
        raise UsageError(f"the loss must be a function of logits and targets, or build one, not {built!r:.60}")
    return built


def loss_of(loss: Loss, logits: Tensor, targets: Tensor) -> Tensor:
    """Call a user's `loss` on a batch of `logits` and `targets`, and require one number."""
    try:
        value = loss(logits, targets)
    except (RuntimeError, TypeError, ValueError, IndexError) as error:
        given = f"logits {tuple(logits.shape)} and targets {tuple(targets.shape)} of {targets.dtype}"
        raise UsageError(f"the loss failed on {given}: {describe(error)}") from error
    if not isinstance(value, Tensor) or value.numel() != 1:
        found = f"the shape {tuple(value.shape)}" if isinstance(value, Tensor) else f"a {type(value).__name__}"
        raise UsageError(f"the loss must return a tensor of one number, such as the batch's mean, not {found}")
    return value.reshape(())


def _as_tensor(value: Any) -> Any:
    return torch.tensor(value, dtype=torch.float32) if isinstance(value, list) else value


def _unset_parameters(function: Callable[..., Any]) -> dict[str, Any]:
    """The default of each named parameter that a `functools.partial` has not already set."""
    bound, parameters = getattr(function, "keywords", {}), inspect.signature(function).parameters.values()
    named = (each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
    return {each.name: each.default for each in named if each.name not in bound}


@contextmanager
def _explained(part: str) -> Iterator[None]:
    try:
        yield
    except HeartnetError:
        raise
    except Exception as error:  # the user's code
        raise UsageError(f"the {part} cannot be built: {describe(error)}") from error


class _OneCycle(lr_scheduler.OneCycleLR):
    """Saves only its step count, so that a fit can be resumed with more epochs than it began with."""

    def state_dict(self) -> dict[str, Any]:
        return {"last_epoch": self.last_epoch}
