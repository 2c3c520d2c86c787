"""LightningDataModules. Each batch depends only on the seed and its place, so a resumed fit sees the same data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import lightning
import numpy as np
import torch

from heartnet.core.sampling import draw_rows


@dataclass
class Batches:
    count: int
    make: Callable[[int], Any]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return map(self.make, range(self.count))


class StepsDataModule(lightning.LightningDataModule):
    """Step numbers alone, for modules that hold their whole training set."""

    def __init__(self, steps: int = 1) -> None:
        super().__init__()
        self.steps = steps

    def train_dataloader(self) -> Batches:
        return Batches(self.steps, lambda step: step)


class RecordingDataModule(lightning.LightningDataModule):
    """Draws recordings in proportion to `weights`; `example(index, rng)` crops or augments one into arrays."""

    def __init__(
        self,
        example: Callable[[int, np.random.Generator], tuple[np.ndarray, ...]],
        weights: np.ndarray,
        batch_size: int,
        steps: int,
        seed: int,
    ) -> None:
        super().__init__()
        self.example, self.batch_size, self.steps, self.seed = example, batch_size, steps, seed
        self.cumulative = np.cumsum(weights, dtype=np.float64)

    def train_dataloader(self) -> Batches:
        epoch, rank, world = _place(self)

        def batch(step: int) -> list[torch.Tensor]:
            rng = np.random.default_rng([self.seed, epoch, step, rank])
            draws = rng.random(max(2, self.batch_size // world)) * self.cumulative[-1]
            examples = [self.example(index, rng) for index in np.searchsorted(self.cumulative, draws, side="right")]
            return [torch.from_numpy(np.stack(part)) for part in zip(*examples)]

        return Batches(self.steps, batch)


@dataclass
class CycleSet:
    """The training rows of some side-by-side members: segmented cycles, or one row a recording."""

    inputs: np.ndarray  # (row, feature)
    targets: np.ndarray  # (row, class)
    repeats: np.ndarray  # (row,): how often each is seen in an epoch, on average
    members: int
    seed: int

    @property
    def epoch_size(self) -> int:
        return max(1, round(float(self.repeats.sum())))

    def order(self, rng: np.random.Generator) -> np.ndarray:
        return rng.permutation(draw_rows(self.repeats, rng))


class CycleDataModule(lightning.LightningDataModule):
    """Serves every member its own batch from its own set, as (member, batch, ...) with a mask for the padding."""

    def __init__(self, sets: Sequence[CycleSet], batch_size: int | None) -> None:
        super().__init__()
        self.sets = sets
        longest = max(cycles.epoch_size for cycles in sets)
        self.batch_size = batch_size or longest
        self.steps = -(-longest // self.batch_size)
        self.offsets = np.cumsum([0] + [len(cycles.inputs) for cycles in sets])
        width = max(cycles.inputs.shape[1] for cycles in sets)
        inputs = [np.pad(cycles.inputs, ((0, 0), (0, width - cycles.inputs.shape[1]))) for cycles in sets]
        self.inputs = torch.from_numpy(np.concatenate(inputs, dtype=np.float32))
        self.targets = torch.from_numpy(np.concatenate([cycles.targets for cycles in sets], dtype=np.float32))

    def train_dataloader(self) -> Batches:
        epoch, rank, world = _place(self)
        orders = []
        for cycles, offset in zip(self.sets, self.offsets):
            rng = np.random.default_rng([cycles.seed, epoch])
            for _ in range(cycles.members):
                order = cycles.order(rng) + offset
                orders.append(np.pad(order, (0, self.steps * self.batch_size - len(order)), constant_values=-1))
        rows = torch.from_numpy(np.stack(orders)).view(len(orders), self.steps, self.batch_size).transpose(0, 1)
        real = (rows >= 0).float()
        counts = real.sum(dim=2, keepdim=True)
        # Each process takes a slice of every batch; averaging their gradients restores the whole.
        shares = (real * world / counts.clamp(min=1))[:, :, rank::world].contiguous()
        rows = rows.clamp(min=0)[:, :, rank::world].contiguous()
        active = (counts > 0).float()

        def batch(step: int) -> tuple[torch.Tensor, ...]:
            chosen = rows[step]
            return (
                torch.embedding(self.inputs, chosen),
                torch.embedding(self.targets, chosen),
                shares[step],
                active[step],
            )

        return Batches(self.steps, batch)


def _place(data: lightning.LightningDataModule) -> tuple[int, int, int]:
    trainer = data.trainer
    return (trainer.current_epoch, trainer.global_rank, trainer.world_size) if trainer else (0, 0, 1)
