"""Where and on what a fit runs. This file imports torch and TensorBoard only when they are needed."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from heartnet.core.stage import Stage, setting
from heartnet.datasets.examples import FitName
from heartnet.trainer.options import TrainerOptions

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


TRAINER_LOGS = "trainer_logs"


@dataclass
class Hardware(Stage):
    """What training runs on.

    Args:
        accelerator: `auto` is CUDA where one works and the model is large enough to gain, and otherwise the CPU.
        devices: Processes on each node; more than one trains with DDP.
        num_nodes: The number of machines.
        precision: Of training by gradient.
        checkpoint_seconds: How often a fit saves what it would resume from.
        loader_workers: Processes that read waveforms, for each device.
        deterministic: Use only kernels that repeat exactly, as the CPU's do anyway. `warn` lets others pass.
    """

    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: int = setting(1, 1, 64)
    num_nodes: int = setting(1, 1, 4096)
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    checkpoint_seconds: float = setting(15.0, 0, 1e6)
    loader_workers: int = setting(0, 0, 256)
    deterministic: bool | Literal["warn"] | None = None

    def for_tiny_models(self) -> "Hardware":
        """On a GPU, launching a tiny network's kernels takes longer than their arithmetic does on the CPU."""
        return replace(self, accelerator="cpu") if self.accelerator == "auto" else self

    @property
    def uses_gpu(self) -> bool:
        """Apple's GPUs lack the double precision that the solvers need, so `auto` means CUDA or the CPU."""
        import torch

        return self.accelerator == "gpu" or (self.accelerator == "auto" and torch.cuda.is_available())


def rank_and_world() -> tuple[int, int]:
    """This process's number, and how many there are."""
    from torch import distributed

    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


def local_rank() -> int:
    """This process's number on its own machine."""
    return int(os.environ.get("LOCAL_RANK", 0)) if rank_and_world()[1] > 1 else 0


@dataclass
class Context:
    """What a model's `fit` is told, apart from its data.

    Args:
        hardware: What to train on.
        checkpoints: The folder of what a killed fit resumes from; None saves nothing.
        tensorboard: The folder of the curves; None writes none.
        options: The user's callbacks, loggers and Trainer arguments.
        logs: The folder for what those write.
    """

    hardware: Hardware = field(default_factory=Hardware)
    checkpoints: Path | None = None
    tensorboard: Path | None = None
    options: TrainerOptions = field(default_factory=TrainerOptions)
    logs: Path = Path(TRAINER_LOGS)
    _writers: dict[str, "SummaryWriter"] = field(default_factory=dict, repr=False)

    def unwatched(self) -> "Context":
        """For the candidates of a search, which must all have the same epochs to be compared."""
        return replace(self, options=self.options.unwatched())

    def log(self, name: FitName, tag: str, values: np.ndarray | float, step: int) -> None:
        """One point of a curve. Several values are members: their mean, and their spread under Distributions."""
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
