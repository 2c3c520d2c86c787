"""Where and on what a fit runs. This file imports torch and TensorBoard only when they are needed."""

import os
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from heartnet.core.cache import Cache
from heartnet.core.devices import CPU
from heartnet.core.errors import UsageError, unknown_choice
from heartnet.core.stage import Stage, setting
from heartnet.datasets.examples import FitName

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

# How a model learns. A solver's epoch is one iteration on all the data; `other` runs no Trainer at all.
Learning = Literal["gradient", "solver", "closed_form", "other"]
TRAINER_LOGS = "trainer_logs"
_USUAL_ACCELERATORS = ("auto", CPU, "gpu")
_LOGGED = ("val/loss", "val/accuracy", "train/loss", "train/accuracy")
_NEED_GRADIENTS = ("gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches")


@dataclass
class Hardware(Stage):
    """The hardware that training runs on, which the config group `trainer` sets.

    Args:
        accelerator: `cpu`; `gpu`, which is CUDA; `auto`, which uses CUDA if it works and the model is large enough to
            benefit; or another type of device that both torch and Lightning know by this name, such as `mps`.
        devices: The number of training processes on each node. More than one trains with DDP.
        num_nodes: The number of machines.
        precision: Lightning's precision for gradient descent. Solvers ignore it.
        checkpoint_seconds: The least time, in seconds, between the checkpoints from which an interrupted fit resumes.
        loader_workers: The number of DataLoader workers that read waveforms, for each device.
        deterministic: Allow only deterministic kernels, as the CPU's always are. `warn` only warns about others.
    """

    accelerator: str = "auto"
    devices: int = setting(1, 1, 64)
    num_nodes: int = setting(1, 1, 4096)
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    checkpoint_seconds: float = setting(15.0, 0, 1e6)
    loader_workers: int = setting(0, 0, 256)
    deterministic: bool | Literal["warn"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.accelerator not in _USUAL_ACCELERATORS:
            import torch
            from lightning.pytorch.accelerators import AcceleratorRegistry

            others = sorted(name for name in AcceleratorRegistry if name != CPU and hasattr(torch, name))
            if self.accelerator not in others:
                raise unknown_choice("trainer.accelerator", self.accelerator, [*_USUAL_ACCELERATORS, *others])

    def for_tiny_models(self) -> "Hardware":
        """Resolve `auto` to the CPU, where a tiny network's arithmetic is faster than launching GPU kernels."""
        return replace(self, accelerator="cpu") if self.accelerator == "auto" else self

    @property
    def processes(self) -> int:
        """The number of training processes on all nodes."""
        return self.devices * self.num_nodes

    @property
    def device_type(self) -> str:
        """The type of device that trains, as torch names it."""
        import torch

        if self.accelerator == "auto":
            return "cuda" if torch.cuda.is_available() else CPU
        return "cuda" if self.accelerator == "gpu" else self.accelerator

    @property
    def uses_gpu(self) -> bool:
        """Whether training uses another device than the CPU."""
        return self.device_type != CPU

    @property
    def device(self) -> str:
        """This process's device, as torch names it."""
        return self.device_of(local_rank())

    def device_of(self, rank: int) -> str:
        """The device of the process with this `rank` on its machine. A task that SLURM shows one GPU takes that one."""
        import torch

        if not self.uses_gpu:
            return CPU
        return f"{self.device_type}:{rank % max(1, torch.get_device_module(self.device_type).device_count())}"


def rank_and_world() -> tuple[int, int]:
    """Return this process's rank and the number of processes."""
    from torch import distributed

    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


def local_rank() -> int:
    """Return this process's rank on its own machine."""
    return int(os.environ.get("LOCAL_RANK", 0)) if rank_and_world()[1] > 1 else 0


@dataclass
class Context:
    """What builds a fit's Trainer: everything that a model's `fit` receives apart from its data.

    Args:
        hardware: The hardware to train on.
        checkpoints: The folder for the checkpoints from which an interrupted fit resumes; None saves none.
        tensorboard: The folder for TensorBoard's learning curves; None writes none.
        logs: The folder that the user's callbacks and loggers write to.
        shared: Where the jobs of one run keep what each of them would otherwise compute for itself.
        callbacks: The user's Lightning callbacks. Every fit gets copies.
        loggers: The user's Lightning loggers, not yet built. Every fit builds its own.
        arguments: The user's further arguments of `lightning.Trainer`.
        identity: A hash of those three, which is part of a run's fingerprint. It is empty if there are none.
    """

    hardware: Hardware = field(default_factory=Hardware)
    checkpoints: Path | None = None
    tensorboard: Path | None = None
    logs: Path = Path(TRAINER_LOGS)
    shared: Cache = field(default_factory=lambda: Cache(None))
    callbacks: list[Any] = field(default_factory=list)
    loggers: list[partial] = field(default_factory=list)
    arguments: dict[str, Any] = field(default_factory=dict)
    identity: str = ""
    _writers: dict[str, "SummaryWriter"] = field(default_factory=dict, repr=False)

    def of_run(self, folder: Path, hardware: Hardware) -> "Context":
        """A copy that trains on this `hardware`, and writes below a run's `folder`."""
        if hardware.processes > 1 and not hardware.uses_gpu and self.arguments.get("sync_batchnorm"):
            raise UsageError("trainer.sync_batchnorm needs GPUs, and this run trains on CPUs; leave it out")
        return replace(self, hardware=hardware, tensorboard=folder / "tensorboard", logs=folder / TRAINER_LOGS)

    @property
    def customised(self) -> bool:
        """Whether the user has added to the Trainer. Each fold then gets its own, so that no fold steers another."""
        return bool(self.callbacks or self.loggers or self.arguments)

    @property
    def monitors(self) -> list[str]:
        """The tags that callbacks watch."""
        return [tag for callback in self.callbacks if (tag := getattr(callback, "monitor", None))]

    @property
    def needs_validation(self) -> bool:
        """Whether a callback monitors a validation score."""
        return any(tag.startswith("val/") for tag in self.monitors)

    def unwatched(self) -> "Context":
        """Return a copy without early stopping or best-epoch selection, so that a search's candidates train alike."""
        return replace(self, callbacks=[each for each in self.callbacks if not getattr(each, "monitor", None)])

    def unhonoured(self, learning: Learning) -> list[str]:
        """Return the names of the settings that have no effect on heartnet's modules with this kind of `learning`."""
        for tag in (tag for tag in self.monitors if tag not in _LOGGED):
            raise unknown_choice("score for a callback to monitor", tag, _LOGGED)
        if learning == "other":
            names = ["callbacks"] * bool(self.callbacks) + ["logger"] * bool(self.loggers)
            return names + [f"trainer.{name}" for name in self.arguments]
        names = ["callbacks"] if learning == "closed_form" and self.monitors else []
        if learning != "gradient":
            names += [f"trainer.{name}" for name in self.arguments if name in _NEED_GRADIENTS]
        return names

    def log(self, name: FitName, tag: str, values: np.ndarray | float, step: int) -> None:
        """Log one point of a curve. Several `values`, one per member, are logged as their mean and a histogram."""
        if self.tensorboard is None or rank_and_world()[0] != 0:
            return
        if name[0] not in self._writers:
            from torch.utils.tensorboard import SummaryWriter

            self._writers[name[0]] = SummaryWriter(str(self.tensorboard / name[0]), flush_secs=5)
        writer, tag = self._writers[name[0]], "/".join([tag, *name[1:]])
        writer.add_scalar(tag, float(np.mean(values)), step)
        if np.size(values) > 1:
            writer.add_histogram(f"members/{tag}", np.nan_to_num(values), step, bins=8)

    def close(self) -> None:
        """Finish writing the curves."""
        while self._writers:
            self._writers.popitem()[1].close()
