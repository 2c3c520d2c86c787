"""The callbacks that heartnet adds to a fit."""

import signal
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint

from heartnet.core.errors import UsageError
from heartnet.core.files import replacing
from heartnet.core.sampling import derive_seed
from heartnet.core.termination import Terminated
from heartnet.datasets.examples import FitName
from heartnet.networks.weights import as_array
from heartnet.tasks.base import Task
from heartnet.trainer.context import Context
from heartnet.trainer.modules.base import RunningMean, batch_scores, rows_in

_SECONDS_TO_END_AN_EPOCH = 5  # `docker stop` kills after 10


class Reseed(Callback):
    """Seeds torch from `seed` and the epoch, so that a resumed fit has the same dropout and augmentation."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        torch.manual_seed(derive_seed(self.seed, trainer.current_epoch, trainer.global_rank))


class KeepSigtermHandler(Callback):
    """Puts back the handler of heartnet or submitit, which Lightning replaces between `on_fit_start` and training."""

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if signal.getsignal(signal.SIGTERM) != self.handler and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)


class TaskScores(Callback):
    """Logs `train/loss`, and the `val/loss` and `val/accuracy` of the `task`, unless the module logs those itself."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.means: dict[str, RunningMean] = {}
        self.supplied: set[str] = set()

    @staticmethod
    def no_step(*_: Any) -> None:
        """The `validation_step` for a module without one."""

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, *_: Any) -> None:
        if outputs and "loss" in outputs:
            factor = trainer.accumulate_grad_batches  # Lightning has divided by it
            self._add(batch_scores("train", outputs["loss"].mean() * factor, None, rows_in(batch[1])))

    def on_validation_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, *_: Any) -> None:
        x, y = batch
        with trainer.precision_plugin.forward_context():
            logits = module(x).float()
        self._add(batch_scores("val", self.task.loss(logits, y), self.task.correct(logits, y), rows_in(y)))

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._log("train", trainer, module)

    def on_validation_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._log("val", trainer, module)

    def _add(self, scores: list[tuple[str, torch.Tensor, Any]]) -> None:
        for tag, value, weight in scores:
            if tag not in self.means:
                self.means[tag] = RunningMean().to(value.device)
            self.means[tag].update(value, weight)

    def _log(self, stage: str, trainer: Trainer, module: Any) -> None:
        for tag, mean in self.means.items():
            if tag.startswith(stage) and (tag in self.supplied or tag not in trainer.callback_metrics):
                self.supplied.add(tag)
                module.log(tag, mean.compute())
                mean.reset()


class Curves(Checkpoint):
    """Writes what is logged to the TensorBoard folder of `context`, under the fit's `name`, or those of its `members`.

    This is a `Checkpoint` because Lightning calls those after the module's own end of epoch, where solvers learn.
    """

    def __init__(self, name: FitName, members: Mapping[FitName, slice] | None, context: Context) -> None:
        self.name, self.members, self.context = name, members, context

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._write("train", trainer, module)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.sanity_checking:
            self._write("val", trainer, module)

    def _write(self, stage: str, trainer: Trainer, module: Any) -> None:
        if self.members:
            scores = module.member_scores(stage)
        else:
            logged = trainer.callback_metrics.items()
            scores = {tag: value[None] for tag, value in logged if tag.startswith("val") == (stage == "val")}
        if "train/loss" in scores and not scores["train/loss"].isfinite().all():
            raise UsageError("training diverged; lower the learning rate, or standardise the features with `reduce`")
        for tag, values in scores.items():
            for name, own in (self.members or {self.name: slice(None)}).items():
                self.context.log(name, tag, as_array(values[own]), trainer.current_epoch)


class Resumable(Checkpoint):
    """Calls `advance` after each epoch, and saves a checkpoint to `path` if `seconds` have passed since the last one.

    When asked to stop, it lets the epoch end and saves a checkpoint, unless the epoch takes too long.
    """

    def __init__(self, advance: Callable[[], None], path: Path | None, seconds: float) -> None:
        self.advance, self.path, self.seconds = advance, path, seconds
        self.started = self.saved = time.monotonic()
        self.stop_by: float | None = None

    def stop(self) -> None:
        """Stop after this epoch, or at once if there is nowhere to save or this is the second request."""
        if self.path is None or self.stop_by is not None:
            raise Terminated
        self.stop_by = time.monotonic() + _SECONDS_TO_END_AN_EPOCH

    def on_train_batch_end(self, *_: Any) -> None:
        if self.stop_by is not None and time.monotonic() > self.stop_by:
            raise Terminated

    on_validation_batch_end = on_train_batch_end  # type: ignore[assignment]

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self.advance()
        if self.path is None or trainer.should_stop:
            return
        last = trainer.current_epoch + 1 == trainer.max_epochs
        due = time.monotonic() - (self.started if last else self.saved) >= self.seconds
        stopping = trainer.strategy.reduce_boolean_decision(self.stop_by is not None, all=False)
        if stopping or trainer.strategy.broadcast(due):
            self._save(trainer, self.path)
        if stopping:
            raise Terminated

    def _save(self, trainer: Trainer, path: Path) -> None:
        if trainer.is_global_zero:
            with replacing(path) as scratch:
                trainer.save_checkpoint(scratch, weights_only=False)
        else:
            trainer.save_checkpoint(path, weights_only=False)  # every rank must call; only the first writes
        self.saved = time.monotonic()
