"""What the LightningModules share: the four steps, their logging, and plain hyperparameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torchmetrics import Metric

from heartnet.core.errors import UsageError

Batch = Sequence[Tensor]  # the inputs, then the targets
STAGES = ("train", "val", "test")
SCORES = ("loss", "accuracy")


class RunningMean(Metric):
    """The weighted mean of values of this `shape`. Unlike torchmetrics' own, it never makes the host wait."""

    total: Tensor
    weight: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        for name in ("total", "weight"):
            self.add_state(name, torch.zeros(shape), dist_reduce_fx="sum")

    def update(self, values: Tensor, weights: Tensor) -> None:
        self.total += values * weights
        self.weight += weights

    def compute(self) -> Tensor:
        return self.total / self.weight


def rows_in(y: Any) -> int:
    """The number of rows in a batch whose targets are `y`, which may be a dictionary."""
    return len(next(iter(y.values())) if isinstance(y, Mapping) else y)


def batch_scores(stage: str, loss: Tensor, correct: Tensor | None, rows: int) -> list[tuple[str, Tensor, Any]]:
    """The tag, value and weight of each score of some `rows` in a `stage`, from their `loss` and what was `correct`."""
    if correct is None:
        return [(f"{stage}/loss", loss.detach(), rows)]
    labelled = (~correct.float().isnan()).sum()
    accuracy = correct.float().nansum() / labelled.clamp(min=1)
    return [(f"{stage}/loss", loss.detach(), labelled), (f"{stage}/accuracy", accuracy, labelled)]


class ClassifierModule(lightning.LightningModule):
    """The base of heartnet's LightningModules. It logs each epoch's means as `train/loss`, `val/accuracy` and so on.

    A subclass implements `forward` and `configure_optimizers`, and `shared_step` if the loss is not cross-entropy.
    """

    fitted_on = ""  # the `fingerprint` of the DataModule that it was trained with, if that has one

    def __init__(self) -> None:
        super().__init__()
        means = {f"{stage}/{score}": RunningMean() for stage in STAGES for score in SCORES}
        self.means = nn.ModuleDict(means)

    def shared_step(self, batch: Batch, stage: str) -> tuple[Tensor, Tensor | None]:
        """Return the mean loss of a `batch` in one of the `STAGES`, and whether each prediction is correct.

        A prediction without a label is either left out or marked NaN. On a GPU, only the latter avoids a wait.
        None, in place of them all, logs no accuracy.
        """
        x, y = batch
        scores = self(x)
        return nn.functional.cross_entropy(scores, y), scores.argmax(dim=1) == y

    def step(self, batch: Batch, stage: str) -> Tensor:
        """Run `shared_step` on a `batch`, log the result under its `stage`, and return the loss."""
        loss, correct = self.shared_step(batch, stage)
        self.record(stage, loss, correct, rows_in(batch[-1]))
        return loss

    @torch.compiler.disable  # Lightning's logging cannot be traced
    def record(self, stage: str, loss: Tensor, correct: Tensor | None, rows: int = 1) -> None:
        """Add the mean `loss` of some `rows`, and which were `correct`, to the running means of their `stage`."""
        for tag, value, weight in batch_scores(stage, loss, correct, rows):
            mean: Any = self.means[tag]
            mean.update(value, weight)
            self.log(tag, mean, prog_bar=True, on_step=False, on_epoch=True, metric_attribute=f"means.{tag}")

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        return self.step(batch, "train")

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self.step(batch, "val")

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.step(batch, "test")

    def predict_step(self, batch: Batch | Tensor, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """Return (batch, class) probabilities for a batch that is either `x` or `(x, y)`."""
        return self.probabilities(self(batch if isinstance(batch, Tensor | Mapping) else batch[0]).float())

    def probabilities(self, scores: Tensor) -> Tensor:
        """Turn the `scores` that `forward` returns into probabilities."""
        return scores.softmax(dim=1)

    def settle_hyperparameters(self, **resolved: Any) -> None:
        """Save the `resolved` hyperparameters too, all as plain Python values so that `weights_only=True` loads."""
        self.save_hyperparameters(plain({**self.hparams, **resolved}))

    def on_fit_start(self) -> None:
        self.fitted_on = getattr(getattr(self.trainer, "datamodule", None), "fingerprint", "")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["fitted_on"] = self.fitted_on

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.fitted_on = checkpoint.get("fitted_on", "")


class SolvingMixin(lightning.LightningModule):
    """A mixin for modules that learn from a whole epoch at once with a solver, and not from the Trainer's gradients."""

    unsolved = False  # whether batches have arrived since the last `solve`

    def solve(self) -> None:
        """Update the weights from the batches collected so far."""
        raise NotImplementedError

    def idle_optimizer(self) -> OptimizerLRScheduler:
        """Return an optimiser that changes nothing. Lightning saves checkpoints only after optimiser steps."""
        return torch.optim.SGD(self.parameters(), lr=0)

    def idle_loss(self) -> Tensor:
        """Return a zero loss that depends on every parameter, as DDP and mixed precision expect."""
        return torch.stack([parameter.sum() for parameter in self.parameters()]).sum() * 0

    def on_validation_start(self) -> None:
        self._solve_if_due()

    def on_train_epoch_end(self) -> None:
        self._solve_if_due()

    def _solve_if_due(self) -> None:
        if self.unsolved:
            self.unsolved = False
            self.solve()


def plain(value: Any) -> Any:
    """Convert `value` to Python's own numbers, lists and dictionaries."""
    if isinstance(value, np.ndarray | np.generic | Tensor):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(item) for item in value]
    return value


def seed_or_drawn(seed: int | None) -> int:
    """Return `seed` or, if it is None, a draw from torch's generator, which `seed_everything` controls."""
    return int(torch.randint(2**31, ())) if seed is None else int(seed)


def require_positive(**sizes: Any) -> None:
    """Raise `UsageError` unless each of the `sizes` is a whole number of at least 1, or a list of such numbers."""
    for name, value in sizes.items():
        if not all(isinstance(size, int) and size > 0 for size in (value if isinstance(value, list) else [value])):
            raise UsageError(f"{name} takes whole numbers of at least 1, not {value!r:.60}")


def require_rows(module: nn.Module, x: Tensor, features: int) -> None:
    """Raise `UsageError` unless `x` has the shape (batch, `features`) that `module` takes."""
    if x.ndim != 2 or x.shape[1] != features:
        raise UsageError(f"{type(module).__name__} takes (batch, {features}), not {tuple(x.shape)}")


def one_hot(module: nn.Module, y: Tensor, classes: int) -> Tensor:
    """Encode the class indices `y` as (batch, `classes`). For any other targets, raise an error that names `module`."""
    if y.ndim != 1 or y.is_floating_point():
        raise UsageError(
            f"{type(module).__name__} takes one class index a row; for multi-label targets, use NetworkModule"
        )
    return nn.functional.one_hot(y.long(), classes).float()
