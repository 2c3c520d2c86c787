"""Kwak and Kwon, "Cardiac Disorder Classification Based on Extreme Learning Machine"."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from heartnet.core.devices import with_double_precision
from heartnet.core.errors import UsageError
from heartnet.networks.least_squares import least_squares, normal_equations, solve_normal_equations
from heartnet.networks.member_networks import as_log_probabilities
from heartnet.trainer.modules.base import (
    Batch,
    ClassifierModule,
    SolvingMixin,
    one_hot,
    require_positive,
    require_rows,
    seed_or_drawn,
)

_MEMBERS_AT_ONCE = 4  # more would push the activations out of the cache
_ROWS_AT_ONCE = 2048  # rows are summed in blocks of this many; fewer rows than nodes are better solved directly


class ElmModule(ClassifierModule, SolvingMixin):
    """An extreme learning machine: a random sigmoid hidden layer, with output weights solved in closed form.

    The first epoch adds up the normal equations, over all processes, and solves them before validation. Later epochs
    change nothing. The module's state holds the hidden layer and the solution, but none of the training data.

    Args:
        num_features: The number of input features.
        num_classes: The number of classes.
        hidden: The number of hidden nodes.
        ridge: The penalty added to the diagonal of the normal equations; 0 gives the pseudo-inverse, as in the paper.
        weight_scale: Input weights are drawn uniformly within ± `weight_scale / sqrt(num_features)`.
        members: How many random hidden layers are solved and averaged, or a list of the indices of those to draw.
        double: Whether to sum and solve the normal equations in double precision.
        seed: The seed of the hidden layers. By default it is drawn from torch's generator.
    """

    hidden_layers: Tensor  # (member, feature + 1, node), with the biases as the last row
    solved: Tensor  # true once a whole epoch is in the solution
    _needs_rows = True
    _gathered: list[tuple[Tensor, Tensor]]  # the latest rows, with their targets
    _sums: dict[int, tuple[Tensor, Tensor]]  # the normal equations of the earlier ones, for each group of members

    def __init__(
        self,
        num_features: int,
        num_classes: int,
        hidden: int = 500,
        ridge: float = 0.1,
        weight_scale: float = 3.0,
        members: int | Sequence[int] = 10,
        double: bool = True,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.settle_hyperparameters(seed=seed_or_drawn(seed))
        numbers = self.hparams["members"]
        numbers = range(numbers) if isinstance(numbers, int) else numbers
        require_positive(**{name: self.hparams[name] for name in ("num_features", "num_classes", "hidden")})
        require_positive(members=len(numbers))
        if ridge < 0:
            raise UsageError(f"ridge must be at least 0, not {ridge}")
        self.register_buffer("hidden_layers", torch.from_numpy(np.stack([self._draw(number) for number in numbers])))
        self.register_buffer("solved", torch.tensor(False))
        self.output_weights = nn.Parameter(torch.zeros(len(numbers), int(hidden), int(num_classes)))
        self._forget_rows()

    def forward(self, x: Tensor) -> Tensor:  # (batch, feature) -> (batch, class)
        return as_log_probabilities(self.member_outputs(x).mean(dim=0))

    def member_outputs(self, x: Tensor) -> Tensor:
        """Return each member's raw (member, batch, class) outputs for `x`, which were fitted to one-hot targets."""
        require_rows(self, x, self.hparams["num_features"])
        with torch.autocast(x.device.type, enabled=False):  # the weights are large, and cancel
            activations = self._activations(x.to(self.output_weights.dtype))
            return torch.cat([hidden @ self.output_weights[members] for members, hidden in activations])

    def shared_step(self, batch: Batch, stage: str) -> tuple[Tensor, Tensor]:
        x, y = batch
        return _loss_and_correct(self.member_outputs(x), one_hot(self, y, self.hparams["num_classes"]))

    def configure_optimizers(self) -> Any:
        return self.idle_optimizer()

    def on_train_epoch_start(self) -> None:
        self._needs_rows = self.current_epoch == 0 or not self.solved

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        # Sums are not saved, so a first epoch that was resumed halfway is passed over for the next.
        self._collecting |= batch_idx == 0 and self._needs_rows
        with torch.no_grad():
            if self._collecting:
                self._collect(*batch)
            else:
                self.step(batch, "train")
        return self.idle_loss()

    @torch.no_grad()
    def solve(self) -> None:
        x, targets = self._gathered_rows()
        outputs = []
        for members, hidden in self._activations(x):
            weights = self._solution(members, hidden, targets)
            self.output_weights[members] = weights.to(self.output_weights.dtype).to(self.device)
            outputs.append(hidden @ weights)
        loss, correct = _loss_and_correct(torch.cat(outputs), targets)
        self._latest = loss.float().to(self.device), correct.to(self.device)

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        if self._collecting:
            self.record("train", *self._latest)  # of the last rows, as the others are gone
            self.solved.fill_(True)
            self._forget_rows()

    def _collect(self, x: Tensor, y: Tensor) -> None:
        require_rows(self, x, self.hparams["num_features"])
        if sum(len(rows) for rows, _ in self._gathered) >= max(_ROWS_AT_ONCE, self.hparams["hidden"]):
            self._add_up()
        self._gathered.append((x, one_hot(self, y, self.hparams["num_classes"])))
        self.unsolved = True

    def _gathered_rows(self) -> list[Tensor]:
        """The gathered rows and their targets, in the precision of the sums and on a device that has it."""
        parts = [torch.cat(part) for part in zip(*self._gathered)]
        if not self.hparams["double"]:
            return [part.float() for part in parts]
        return [part.to(with_double_precision(part.device)).double() for part in parts]

    def _add_up(self) -> None:
        x, targets = self._gathered_rows()
        with torch.autocast(x.device.type, enabled=False):
            for members, hidden in self._activations(x):
                self._sums[members.start] = self._equations(members, hidden, targets)
        self._gathered = []

    def _equations(self, members: slice, hidden: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        grams, moments = normal_equations(hidden, targets)
        earlier_grams, earlier_moments = self._sums.get(members.start, (0, 0))
        return grams + earlier_grams, moments + earlier_moments

    def _solution(self, members: slice, hidden: Tensor, targets: Tensor) -> Tensor:
        if not self._sums and self.trainer.world_size == 1:
            return least_squares(hidden, targets, self.hparams["ridge"])
        own = self._equations(members, hidden, targets)
        grams, moments = (self.trainer.strategy.reduce(part.contiguous(), reduce_op="sum") for part in own)
        return solve_normal_equations(grams, moments, self.hparams["ridge"])

    def _activations(self, x: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """Yield a few members at a time, with their (member, row, node) hidden activations."""
        rows = nn.functional.pad(x, (0, 1), value=1.0)
        for first in range(0, len(self.hidden_layers), _MEMBERS_AT_ONCE):
            members = slice(first, first + _MEMBERS_AT_ONCE)
            layers = self.hidden_layers[members].to(rows.device).to(rows.dtype)
            yield members, torch.bmm(rows.expand(len(layers), -1, -1), layers).sigmoid_()

    def _draw(self, number: int) -> np.ndarray:
        given = self.hparams
        rng = np.random.default_rng([given["seed"], number])
        layer = rng.random((given["num_features"] + 1, given["hidden"]), np.float32) * 2 - 1
        layer[:-1] *= given["weight_scale"] / given["num_features"] ** 0.5
        return layer

    def _forget_rows(self) -> None:
        self._collecting, self._gathered, self._sums = False, [], {}


def _loss_and_correct(outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    mean = outputs.mean(dim=0)
    return (mean - targets).square().mean(), mean.argmax(dim=1) == targets.argmax(dim=1)
