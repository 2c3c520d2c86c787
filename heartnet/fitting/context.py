"""Where and on what a fit runs. This file imports neither Lightning nor TensorBoard until they are needed."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import torch
from torch import distributed

from heartnet.core.stage import Stage, setting

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

FitName = tuple[str, ...]  # the fold, then the parts of a nested model


@dataclass
class Hardware(Stage):
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: int = setting(1, 1, 64)
    num_nodes: int = setting(1, 1, 4096)
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    checkpoint_seconds: float = setting(15.0, 0, 1e6)

    @property
    def uses_gpu(self) -> bool:
        """Apple's GPUs lack the double precision that the solvers need, so `auto` means CUDA or the CPU."""
        return self.accelerator == "gpu" or (self.accelerator == "auto" and torch.cuda.is_available())


def rank_and_world() -> tuple[int, int]:
    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


def local_rank() -> int:
    return int(os.environ.get("LOCAL_RANK", 0)) if rank_and_world()[1] > 1 else 0


@dataclass
class Context:
    hardware: Hardware = field(default_factory=Hardware)
    checkpoints: Path | None = None
    tensorboard: Path | None = None
    _writers: dict[str, "SummaryWriter"] = field(default_factory=dict, repr=False)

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
        while self._writers:
            self._writers.popitem()[1].close()
