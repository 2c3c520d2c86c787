"""Fit a module on the chosen hardware, with the user's settings, and from its last checkpoint."""

import inspect
import signal
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from heartnet.core.devices import CPU
from heartnet.core.errors import DataError, UsageError, describe, unknown_choice
from heartnet.core.files import hash_values
from heartnet.core.terminal import log, progress_bar
from heartnet.core.termination import Terminated, on_sigterm
from heartnet.datasets.examples import FitName
from heartnet.trainer.callbacks import Curves, KeepSigtermHandler, Reseed, Resumable
from heartnet.trainer.context import Context, Hardware, rank_and_world
from heartnet.trainer.datamodule import ExamplesDataModule
from heartnet.trainer.distributed import is_first, on_first
from heartnet.trainer.notices import without_lightning_notices
from heartnet.trainer.placement import placement

_CHECKPOINT_LAYOUT = 2  # in a checkpoint's name, so that one left by other modules is not mistaken for ours
_QUIET: dict[str, Any] = {"enable_progress_bar": False, "enable_model_summary": False, "num_sanity_val_steps": 0}
_SET_ELSEWHERE = {
    "max_epochs": "the model sets it: model.epochs or model.optimiser.epochs",
    "callbacks": "use the group callbacks",
    "logger": "use the group logger",
    "default_root_dir": "use run_dir",
    "strategy": "trainer.devices and trainer.num_nodes choose it",
} | dict.fromkeys(
    ("plugins", "barebones", "enable_checkpointing", "use_distributed_sampler", "reload_dataloaders_every_n_epochs"),
    "heartnet needs its own value; use heartnet.lightning with a Trainer of your own",
)


def run_trainer(
    module: lightning.LightningModule,
    data: ExamplesDataModule,
    epochs: int,
    name: FitName,
    seed: int,
    context: Context,
    by_gradient: bool = True,
    members: Mapping[FitName, slice] | None = None,
    callbacks: Sequence[lightning.Callback] = (),
) -> None:
    """Fit `module`, and leave it on the CPU with the weights of its best checkpoint, if a callback chose one.

    Args:
        module: Any LightningModule.
        data: The DataModule that serves the module's batches.
        epochs: The maximum number of epochs.
        name: The name of the fit.
        seed: The seed of torch's generator, from which dropout and augmentation draw.
        context: The hardware, the folders and the user's settings.
        by_gradient: False for a solver, which trains without DDP, checkpoints or mixed precision.
        members: For a `DenseModule`, each fit that it holds, with the slice of the members that belong to that fit.
        callbacks: Those that the module needs.
    """
    if context.needs_validation and not data.part("val"):
        raise DataError(f"{'/'.join(name)} has too few subjects for the validation part that the callbacks watch")
    fits = list(members or [name])
    stem = hash_values(fits, _CHECKPOINT_LAYOUT)[:16]
    checkpoint = context.checkpoints / f"{stem}.ckpt" if context.checkpoints and by_gradient else None
    saved = _readable_checkpoint(checkpoint)
    title = "training " + ("/".join(name) if len(fits) == 1 else f"{len(fits)} fits side by side")
    with without_lightning_notices(), _own_torch_state(context), progress_bar(title, epochs, saved or 0) as advance:
        own = [KeepSigtermHandler(), Reseed(seed), *callbacks, Curves(name, members, context)]
        resumable = Resumable(advance, checkpoint, context.hardware.checkpoint_seconds)
        trainer: Any = lightning.Trainer(
            callbacks=[*own, *_users_callbacks(context, name, by_gradient), resumable],
            logger=[_build_logger(logger, context, name) for logger in context.loggers if is_first()] or False,
            default_root_dir=context.logs.joinpath(*name),
            max_epochs=epochs,
            reload_dataloaders_every_n_epochs=1,  # a resumed loader's workers would otherwise start on epoch 0
            **placement(context.hardware, by_gradient, module.automatic_optimization),
            **_QUIET | deepcopy(context.arguments),
        )
        if "profiler" in context.arguments:  # a file for each fit, in place of dozens of reports on the terminal
            trainer.profiler.dirpath = trainer.profiler.dirpath or context.logs.joinpath(*name)
            trainer.profiler.filename = trainer.profiler.filename or "profile" + _rank_suffix()
        with _stoppable(resumable), _explained():
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint if saved else None, weights_only=True)
    module.cpu()
    if not trainer.fast_dev_run:
        _restore_best(module, trainer)


def check_context(context: Context) -> None:
    """Raise `UsageError`, before any work is done, for settings in `context` that a Trainer would reject."""
    known = [name for name in inspect.signature(lightning.Trainer).parameters if name not in _SET_ELSEWHERE]
    for name in context.arguments:
        if name in _SET_ELSEWHERE:
            raise UsageError(f"trainer.{name} cannot be set; {_SET_ELSEWHERE[name]}")
        if name not in known:
            raise unknown_choice("key", f"trainer.{name}", [f"trainer.{option}" for option in known])
    for callback in context.callbacks:
        if not isinstance(callback, lightning.Callback):
            raise UsageError(f"callbacks must give Lightning callbacks, not {callback!r:.60}; check their _target_")
    for logger in context.loggers:
        if isinstance(logger.func, type) and not issubclass(logger.func, Logger):
            raise UsageError(f"logger must give Lightning loggers, not {logger.func.__name__}; check its _target_")
        try:
            inspect.signature(logger.func).bind_partial(*logger.args, **logger.keywords)
        except TypeError as error:
            raise UsageError(f"logger: {logger.func.__name__} {error}") from None
    try:
        with without_lightning_notices():
            lightning.Trainer(logger=False, **placement(Hardware(CPU), by_gradient=False), **context.arguments)
    except Exception as error:  # Lightning raises many kinds
        raise UsageError(f"trainer: {describe(error)}") from None


def _rank_suffix() -> str:
    return "" if is_first() else f"-rank_{rank_and_world()[0]}"


def _users_callbacks(context: Context, name: FitName, by_gradient: bool) -> list[lightning.Callback]:
    callbacks = deepcopy(context.callbacks)
    for callback in callbacks:
        if isinstance(callback, ModelCheckpoint):
            # Without a folder of its own it goes with the run's progress, since the saved model holds the best weights.
            folder = context.checkpoints or context.logs
            if callback.dirpath:  # a sweep's jobs share it, and each must read back its own
                folder = Path(callback.dirpath, context.logs.resolve().parent.name)
            folder = folder.joinpath(*name)
            if not by_gradient and not is_first():  # a solver runs whole in every process, and each of them writes
                folder /= f"rank_{rank_and_world()[0]}"
            callback.dirpath = str(folder.resolve())
    return callbacks


def _build_logger(logger: partial, context: Context, name: FitName) -> Logger:
    """Build a logger that is named after the fit, and writes below the run's folder unless it was given another."""
    accepted, given = inspect.signature(logger.func).parameters, logger.keywords
    filled = {"save_dir": given.get("save_dir") or str(context.logs)}
    for key in ("name", "run_name"):
        filled[key] = "/".join(filter(None, [given.get(key), *name]))
    return logger(**{key: value for key, value in filled.items() if key in accepted})


def _restore_best(module: lightning.LightningModule, trainer: lightning.Trainer) -> None:
    choosers = [each for each in trainer.checkpoint_callbacks if isinstance(each, ModelCheckpoint) and each.monitor]
    if not choosers:
        return

    def best_weights() -> dict[str, torch.Tensor] | None:
        path = choosers[0].best_model_path
        return torch.load(path, map_location="cpu", weights_only=True)["state_dict"] if path else None

    if weights := on_first(best_weights):
        module.load_state_dict(weights)


@contextmanager
def _stoppable(resumable: Resumable) -> Iterator[None]:
    """Give SIGTERM and Ctrl+C their usual exit statuses, where Lightning would exit with 0 and 1."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with on_sigterm(resumable.stop):
            yield
    except SIGTERMException:  # it came in the moment before `KeepSigtermHandler` could act
        raise Terminated from None
    except SystemExit as ending:
        if isinstance(ending.__context__, KeyboardInterrupt):
            signal.signal(signal.SIGINT, on_interrupt)
            raise ending.__context__ from None
        raise
    if resumable.stop_by is not None:
        raise Terminated


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Using a target size", UserWarning)
            yield
    except UserWarning as error:  # the loss would compare every row with every other
        raise UsageError(f"{error} For a number, compare logits[:, 0] with y") from None
    except MisconfigurationException as error:
        raise UsageError(f"Lightning refuses these settings: {error}") from None
    except RuntimeError as error:
        operation, found, _ = str(error).partition(" does not have a deterministic implementation")
        if found:
            raise UsageError(
                f"{operation} has no kernel that repeats exactly; set trainer.deterministic=warn"
            ) from None
        if str(error).startswith("Early stopping conditioned on metric"):
            raise UsageError(f"Lightning refuses these settings: {error}") from None
        raise


@contextmanager
def _own_torch_state(context: Context) -> Iterator[None]:
    """A fit reseeds torch and may restrict its kernels. The caller's program keeps what it had."""
    restricted = torch.are_deterministic_algorithms_enabled()
    warn_only, benchmark = torch.is_deterministic_algorithms_warn_only_enabled(), torch.backends.cudnn.benchmark
    device = torch.device(context.hardware.device)
    try:
        with torch.random.fork_rng([device.index] if context.hardware.uses_gpu else [], device_type=device.type):
            yield
    finally:
        if context.hardware.deterministic is not None:
            torch.use_deterministic_algorithms(restricted, warn_only=warn_only)
            torch.backends.cudnn.benchmark = benchmark


def _readable_checkpoint(path: Path | None) -> int | None:
    """Return the number of finished epochs in the checkpoint at `path`, or None if it is missing or damaged."""
    if path is None or not path.exists():
        return None
    try:
        epochs = torch.load(path, map_location="cpu", weights_only=True)["epoch"] + 1
    except Exception:  # torch raises many kinds on a damaged archive
        log.warning("%s is damaged; that fit starts again", path)
        return None
    log.info("continuing from the checkpoint after epoch %d", epochs)
    return int(epochs)
