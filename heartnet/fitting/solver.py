"""The Lightning wrapper of full-batch solvers, which need no optimiser and no backward pass from the trainer."""

from collections.abc import Callable, Iterator

import lightning
import numpy as np
import torch
from torch import Tensor

from heartnet.fitting.context import Context, FitName
from heartnet.fitting.datamodules import StepsDataModule
from heartnet.fitting.examples import Examples
from heartnet.fitting.members import Layers, Layout
from heartnet.fitting.trainer import run_trainer

# (layers, layout, inputs, targets, l2) -> after each iteration, the layers and their mean loss
Steps = Callable[[list[Tensor], Layout, Tensor, Tensor, float], Iterator[tuple[list[Tensor], float]]]


def solve(
    steps: Steps,
    data: Examples,
    starts: list[Layers],
    layout: Layout,
    epochs: int,
    l2: float,
    error_goal: float,
    context: Context,
) -> list[Layers]:
    """Members advance together but are solved each at its own size: arithmetic dominates here, so
    padding would cost.
    """
    module = SolverModule(steps, data.drawn(), starts, layout, l2, error_goal, context)
    run_trainer(module, StepsDataModule(), epochs, [data.name], context, by_gradient=False)
    return [[layer.cpu().numpy() for layer in network] for network in module.networks]


class SolverModule(lightning.LightningModule):
    def __init__(
        self,
        steps: Steps,
        data: Examples,
        starts: list[Layers],
        layout: Layout,
        l2: float,
        error_goal: float,
        context: Context,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.steps, self.layout, self.l2, self.error_goal, self.context = steps, layout, l2, error_goal, context
        self.fit_name: FitName = data.name
        self.inputs = torch.tensor(data.rows(), dtype=torch.float32)
        self.targets = torch.tensor(data.targets[data.owners], dtype=torch.float32)
        self.networks = [[torch.tensor(layer) for layer in network] for network in starts]
        self.losses = np.zeros(len(starts))

    def configure_optimizers(self) -> None:
        return None

    def on_train_start(self) -> None:
        inputs, targets = self.inputs.to(self.device), self.targets.to(self.device)
        self.running = {
            member: self.steps([layer.to(self.device) for layer in network], self.layout, inputs, targets, self.l2)
            for member, network in enumerate(self.networks)
        }

    def training_step(self, step: int, index: int) -> None:
        for member, iterations in list(self.running.items()):
            result = next(iterations, None)
            if result:
                self.networks[member], self.losses[member] = result
            if not result or self.losses[member] <= self.error_goal:
                del self.running[member]
        self.trainer.should_stop = not self.running
        self.context.log(self.fit_name, "train/loss", self.losses, self.current_epoch)


def flatten(layers: list[Tensor]) -> Tensor:
    return torch.cat([layer.flatten() for layer in layers])


def unflatten(vector: Tensor, like: list[Tensor]) -> list[Tensor]:
    return [part.view(layer.shape) for part, layer in zip(vector.split([layer.numel() for layer in like]), like)]


def trainable(layers: list[Tensor]) -> Tensor:
    """Flat, 0 for the weights of inputs that a network leaves out, which start at zero."""
    used = [(layer != 0).any(dim=1, keepdim=True).expand_as(layer).clone() for layer in layers]
    for rows in used:
        rows[-1] = True
    return flatten(used).to(layers[0].dtype)
