"""The Lightning wrapper of the deep networks: AdamW on a one-cycle schedule."""

from collections.abc import Callable
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from heartnet.core.sampling import derive_seed
from heartnet.fitting.context import Context, FitName
from heartnet.fitting.datamodules import RecordingDataModule
from heartnet.fitting.trainer import run_trainer

Objective = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]  # (logits, targets) -> (loss, accuracy)


def train_network(
    network: nn.Module,
    objective: Objective,
    data: RecordingDataModule,
    epochs: int,
    learning_rate: float,
    weight_decay: float,
    name: FitName,
    context: Context,
) -> None:
    """Batches are the network's inputs followed by the targets."""
    module = GradientModule(
        network, objective, learning_rate, weight_decay, epochs * data.steps, data.seed, name, context
    )
    with torch.random.fork_rng(devices=[]):
        run_trainer(module, data, epochs, [name], context)


class GradientModule(lightning.LightningModule):
    def __init__(
        self,
        network: nn.Module,
        objective: Objective,
        learning_rate: float,
        weight_decay: float,
        total_steps: int,
        seed: int,
        name: FitName,
        context: Context,
    ) -> None:
        super().__init__()
        self.network, self.objective = network, objective
        self.learning_rate, self.weight_decay, self.total_steps = learning_rate, weight_decay, total_steps
        self.seed, self.fit_name, self.context = seed, name, context
        self.history: list[Tensor] = []

    def configure_optimizers(self) -> Any:
        optimiser = torch.optim.AdamW(self.parameters(), self.learning_rate, weight_decay=self.weight_decay, fused=True)
        steps = max(self.total_steps, 20)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, self.learning_rate, steps, pct_start=0.15)
        return [optimiser], [{"scheduler": schedule, "interval": "step"}]

    def on_train_epoch_start(self) -> None:
        torch.manual_seed(derive_seed(self.seed, self.current_epoch, self.global_rank))  # dropout, the same on resuming

    def training_step(self, batch: list[Tensor], index: int) -> Tensor:
        loss, accuracy = self.objective(self.network(*batch[:-1]).float(), batch[-1])
        self.history.append(torch.stack([loss.detach(), accuracy]))
        return loss

    def on_train_epoch_end(self) -> None:
        loss, accuracy = self.trainer.strategy.reduce(torch.stack(self.history).mean(dim=0)).tolist()
        self.history.clear()
        self.context.log(self.fit_name, "train/loss", loss, self.current_epoch)
        self.context.log(self.fit_name, "train/accuracy", accuracy, self.current_epoch)
