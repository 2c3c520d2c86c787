"""Run a LightningModule: quietly, on the chosen hardware, and from its last checkpoint."""

import logging
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from heartnet.core.files import hash_values, replacing
from heartnet.core.terminal import log, progress_bar
from heartnet.fitting.context import Context, FitName, local_rank, rank_and_world

for _name in ("lightning", "lightning.pytorch", "lightning.fabric"):
    logging.getLogger(_name).setLevel(logging.ERROR)


def run_trainer(
    module: lightning.LightningModule,
    data: lightning.LightningDataModule,
    epochs: int,
    names: Sequence[FitName],
    context: Context,
    by_gradient: bool = True,
) -> None:
    """Only training `by_gradient` is shared between processes, checkpointed, and run in mixed precision."""
    hardware, world = context.hardware, rank_and_world()[1]
    shared = by_gradient and world > 1
    checkpoint = (
        context.checkpoints / f"{hash_values(names)[:16]}.ckpt" if context.checkpoints and by_gradient else None
    )
    saved = _readable_checkpoint(checkpoint)
    title = "training " + ("/".join(names[0]) if len(names) == 1 else f"{len(names)} fits side by side")
    with warnings.catch_warnings(action="ignore"), progress_bar(title, epochs, saved or 0) as advance:
        trainer = lightning.Trainer(
            accelerator="cuda" if hardware.uses_gpu else "cpu",
            devices=hardware.devices if shared else [local_rank()] if hardware.uses_gpu else 1,
            num_nodes=hardware.num_nodes if shared else 1,
            strategy=DDPStrategy() if shared else "auto",
            precision=hardware.precision if by_gradient else "32-true",
            plugins=[_StartedElsewhere()],
            callbacks=[_EndOfEpoch(advance, checkpoint, hardware.checkpoint_seconds)],
            max_epochs=epochs,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            logger=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module, datamodule=data, ckpt_path=checkpoint if saved else None, weights_only=True)
    module.cpu()


def _readable_checkpoint(path: Path | None) -> int | None:
    """The number of finished epochs in it."""
    if path is None or not path.exists():
        return None
    try:
        epochs = torch.load(path, map_location="cpu", weights_only=True)["epoch"] + 1
    except Exception:  # torch raises many kinds on a damaged archive
        log.warning("%s is damaged; that fit starts again", path)
        return None
    log.info("continuing from the checkpoint after epoch %d", epochs)
    return int(epochs)


class _StartedElsewhere(LightningEnvironment):
    """heartnet starts the processes and joins them, so Lightning must neither spawn nor read SLURM's variables."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return local_rank()

    def teardown(self) -> None:
        pass


class _EndOfEpoch(Checkpoint):
    """Lightning calls a `Checkpoint` after the module's own end of epoch, so what is saved includes that."""

    def __init__(self, advance: Callable[[], None], path: Path | None, seconds: float) -> None:
        self.advance, self.path, self.seconds = advance, path, seconds
        self.started = self.saved = time.monotonic()

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        self.advance()
        last = trainer.current_epoch + 1 == trainer.max_epochs
        due = time.monotonic() - (self.started if last else self.saved) >= self.seconds
        if self.path is None or trainer.should_stop or not trainer.strategy.broadcast(due):
            return
        if trainer.is_global_zero:
            with replacing(self.path) as scratch:
                trainer.save_checkpoint(scratch, weights_only=False)
        else:
            trainer.save_checkpoint(self.path, weights_only=False)  # every rank must call; only the first writes
        self.saved = time.monotonic()
