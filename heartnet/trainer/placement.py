"""The arguments that put a Lightning Trainer on this process's device, among the processes that heartnet has joined."""

from functools import partial
from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
from torch import Tensor

from heartnet.trainer.context import Hardware, rank_and_world


def placement(hardware: Hardware, by_gradient: bool, automatic: bool = True) -> dict[str, Any]:
    """The Trainer's arguments for this `hardware`. Only a fit `by_gradient` uses DDP and mixed precision.

    To Lightning, each process is a node with one device. That holds whether a process sees all the GPUs of its machine,
    or only its own, as under SLURM's `--gpus-per-task`. `automatic` is the module's `automatic_optimization`.
    """
    device, world = torch.device(hardware.device), rank_and_world()[1] if by_gradient else 1
    distributed = _DistributedStrategy if automatic else partial(DDPStrategy, find_unused_parameters=True)
    return {
        "accelerator": device.type,
        "devices": [device.index] if device.type == "cuda" else 1,
        "num_nodes": world,
        "strategy": distributed() if world > 1 else SingleDeviceStrategy(device),
        "precision": hardware.precision if by_gradient else "32-true",
        "deterministic": hardware.deterministic,
        "plugins": [_StartedElsewhere()],
    }


class _StartedElsewhere(LightningEnvironment):
    """heartnet starts the processes and joins them, so Lightning must neither spawn nor read SLURM's variables."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return rank_and_world()[0]

    def teardown(self) -> None:
        pass


class _DistributedStrategy(DDPStrategy):
    """DDP for networks that may skip some parameters, in every step or at random.

    `find_unused_parameters` would search the graph and make the host wait in each step. Tying the loss to every
    parameter needs neither: one that was skipped gets a gradient of zero.
    """

    def training_step(self, *arguments: Any, **keywords: Any) -> Any:
        output = super().training_step(*arguments, **keywords)
        assert self.model is not None
        learning = [parameter for parameter in self.model.parameters() if parameter.requires_grad]
        if isinstance(output, dict):
            return output | {"loss": _Tie.apply(output["loss"], *learning)}
        return output if output is None else _Tie.apply(output, *learning)


class _Tie(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, loss: Tensor, *parameters: Tensor) -> Tensor:
        context.count = len(parameters)
        return loss.clone()

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return *gradients, *[None] * context.count
