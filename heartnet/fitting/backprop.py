"""Mini-batch backpropagation of every network of every fold in one LightningModule."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor

from heartnet.core.errors import UsageError
from heartnet.fitting.context import Context, FitName
from heartnet.fitting.datamodules import CycleDataModule, CycleSet
from heartnet.fitting.examples import Examples
from heartnet.fitting.members import Layers, Layout, MemberNetworks
from heartnet.fitting.trainer import run_trainer


def train_side_by_side(
    jobs: Sequence[tuple[Examples, list[Layers]]],
    layout: Layout,
    epochs: int,
    batch_size: int | None,
    learning_rate: float,
    momentum: float,
    l2: float,
    error_goal: float,
    context: Context,
) -> list[list[Layers]]:
    sets = [
        CycleSet(data.rows(), data.targets[data.owners], data.repeats[data.owners], len(starts), data.seed)
        for data, starts in jobs
    ]
    networks = MemberNetworks([network for _, starts in jobs for network in starts], layout)
    names = [data.name for data, _ in jobs]
    module = BackpropModule(networks, sets, names, learning_rate, momentum, l2, error_goal, context)
    run_trainer(module, CycleDataModule(sets, batch_size), epochs, names, context)
    trained = networks.networks()
    return [trained[members] for members in module.members_of_job]


class BackpropModule(lightning.LightningModule):
    decay: Tensor
    learning: Tensor

    def __init__(
        self,
        networks: MemberNetworks,
        sets: Sequence[CycleSet],
        names: Sequence[FitName],
        learning_rate: float,
        momentum: float,
        l2: float,
        error_goal: float,
        context: Context,
    ) -> None:
        super().__init__()
        self.networks, self.sets, self.names, self.context = networks, sets, names, context
        self.learning_rate, self.momentum, self.l2, self.error_goal = learning_rate, momentum, l2, error_goal
        counts = [cycles.members for cycles in sets]
        self.members_of_job = [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]).tolist())]
        decay = torch.tensor(np.repeat([l2 / cycles.epoch_size for cycles in sets], counts), dtype=torch.float32)
        self.register_buffer("decay", decay.view(-1, 1, 1))
        self.register_buffer("learning", torch.ones_like(self.decay))  # 0 once a member has reached the goal

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return MemberMomentum(self.parameters(), self.learning_rate, self.momentum, lambda: self.moving)

    def on_train_epoch_start(self) -> None:
        self.generators = [np.random.SFC64([cycles.seed, self.current_epoch]) for cycles in self.sets]
        self.totals = torch.zeros(3, len(self.decay), device=self.device)  # loss, correct, steps

    def training_step(self, batch: tuple[Tensor, ...], index: int) -> Tensor:
        inputs, targets, shares, active = (
            batch  # (member, batch, feature), (member, batch, class), (member, batch), (member, 1)
        )
        logits = self.networks(inputs, self._dropconnect_masks()).float()
        losses = (self.networks.layout.losses(logits, targets) * shares).sum(dim=1)
        correct = (targets.gather(2, logits.detach().argmax(dim=2, keepdim=True))[..., 0] * shares).sum(dim=1)
        self.totals += torch.stack([losses.detach(), correct, active[:, 0]])
        self.moving = self.learning * active[..., None]  # a smaller fold rests while the larger ones finish their epoch
        # A sum, not a mean: each member's gradient is then what it would be alone.
        return losses.sum()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for weights in self.networks.weights if self.l2 else []:
            weights.grad.addcmul_(weights.detach(), self.decay)

    def on_train_epoch_end(self) -> None:
        totals = self.trainer.strategy.reduce(self.totals)
        loss, accuracy = totals[:2] / totals[2]
        if not loss.isfinite().all():
            raise UsageError("training diverged; lower the learning rate, or standardise the features with `reduce`")
        self.learning *= (loss >= self.error_goal).view(-1, 1, 1)
        self.trainer.should_stop = not self.learning.any()
        for name, members in zip(self.names, self.members_of_job):
            self.context.log(name, "train/loss", loss[members].cpu().numpy(), self.current_epoch)
            self.context.log(name, "train/accuracy", accuracy[members].cpu().numpy(), self.current_epoch)

    def _dropconnect_masks(self) -> list[Tensor]:
        """A fresh mask on every weight.

        Raw random bits cost a tenth of torch.bernoulli, which would dominate a step.
        """
        masks = []
        for depth, (weights, share) in enumerate(zip(self.networks.weights, self.networks.layout.drop)):
            kept = np.zeros(weights.shape, bool)
            for generator, members in zip(self.generators, self.members_of_job):
                inputs, units = self.networks.shapes[members.start][
                    depth
                ]  # its own size, so that no other job moves its draws
                part = kept[members, : inputs - 1, :units]
                bits = generator.random_raw(-(-part.size // 4)).view(np.uint16)[: part.size]
                np.greater_equal(bits.reshape(part.shape), round(share * 65536), out=part)
            masks.append(torch.from_numpy(kept.view(np.uint8)).to(self.device, weights.dtype))
        return masks


class MemberMomentum(torch.optim.Optimizer):
    """Momentum in which a member that is not `moving` keeps both its weights and its velocity."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, momentum: float, moving: Callable[[], Tensor]) -> None:
        super().__init__(parameters, {"lr": lr, "momentum": momentum})
        self.moving = moving

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        moving, (group,) = self.moving(), self.param_groups
        retained = 1 - moving * (1 - group["momentum"])
        with torch.no_grad():
            for parameter in group["params"]:
                state = self.state[parameter]
                if not state:
                    state["velocity"] = torch.zeros_like(parameter)
                state["velocity"].mul_(retained).addcmul_(parameter.grad, moving)
                parameter.addcmul_(state["velocity"], moving, value=-group["lr"])
        return loss
