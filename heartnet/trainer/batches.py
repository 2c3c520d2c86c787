"""The samplers of a fit. A batch depends only on the seed and its position, so resuming is exact."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Sampler

from heartnet.core.sampling import draw_rows, drawn_count
from heartnet.datasets.examples import Examples
from heartnet.networks.member_networks import MemberBatch
from heartnet.networks.whole_epoch import Epoch

Example = Callable[[int, np.random.Generator], tuple[np.ndarray, ...]]  # a recording's arrays, augmented at random


@dataclass
class RowSampler(Sampler[int]):
    """Shuffled rows, drawn anew for every pass whether or not anything calls `set_epoch`.

    Args:
        repeats: How often each row is seen in a pass, on average.
        seed: The seed of the draws. Processes with the same seed draw the same rows, which Lightning deals among them.
        epoch: The number of the next pass.
    """

    repeats: np.ndarray
    seed: int
    epoch: int = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return drawn_count(self.repeats)

    def __iter__(self) -> Iterator[int]:
        self.epoch += 1
        yield from _shuffled(self.repeats, self.seed, self.epoch - 1).tolist()


class Place(NamedTuple):
    """The current `epoch`, this process's `rank`, and the number of processes (`world`)."""

    epoch: int = 0
    rank: int = 0
    world: int = 1


@dataclass
class Batches:
    """An epoch of `count` whole batches, which `draw` yields for the `place` that the training has reached."""

    count: int
    draw: Callable[[Place], Iterator[Any]]
    place: Callable[[], Place] = Place

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        yield from self.draw(self.place())  # not before a batch is asked for, when a resumed Trainer knows its epoch


def whole_set(data: Examples, dtype: type = np.float32) -> tuple[Batches, Batches | None]:
    """`data`, and any validation part, each as one batch of `dtype`. Solvers take no weights, so it is resampled."""

    def whole(part: Examples) -> Batches:
        batch = torch.from_numpy(part.rows().astype(dtype)), torch.from_numpy(part.labels[part.owners])
        return Batches(1, lambda _: iter([batch]))

    return whole(data.drawn()), whole(data.validation) if data.validation else None


def augmented(example: Example, weights: np.ndarray, batch_size: int, steps: int, seed: int) -> Batches:
    """Examples that are cropped or augmented on the fly, from recordings that are drawn at random.

    Args:
        example: Makes one example from a recording's index and a random generator.
        weights: The relative probability of drawing each recording.
        batch_size: The number of examples in a batch, summed over all processes.
        steps: The number of batches in an epoch.
        seed: The seed of the random draws.
    """
    cumulative = np.cumsum(weights, dtype=np.float64)

    def draw(place: Place) -> Iterator[list[Tensor]]:
        for step in range(steps):
            rng = np.random.default_rng([seed, place.epoch, step, place.rank])
            draws = rng.random(max(2, batch_size // place.world)) * cumulative[-1]
            examples = [example(index, rng) for index in np.searchsorted(cumulative, draws, side="right")]
            yield [torch.from_numpy(np.stack(part)) for part in zip(*examples)]

    return Batches(steps, draw)


def side_by_side(
    sets: Sequence[Examples], seeds: Sequence[Sequence[int]], batch_size: int | None, whole_epochs: bool = False
) -> Batches:
    """A `MemberBatch` for each step, in which every member has rows of its own.

    Args:
        sets: The examples of each group of members.
        seeds: For each group, the seed of each member's order of rows.
        batch_size: The number of rows in a member's batch, summed over all processes. None means the whole set.
        whole_epochs: Serve all the batches as one `Epoch`, whose steps a module takes in compiled code.
    """
    repeats, width = [data.row_repeats() for data in sets], max(data.bags[0].shape[1] for data in sets)
    longest = max(map(drawn_count, repeats))
    size = batch_size or longest
    steps, offsets = -(-longest // size), np.cumsum([0, *map(len, repeats)])
    padded = [np.pad(data.rows(), ((0, 0), (0, width - data.bags[0].shape[1]))) for data in sets]
    inputs = torch.from_numpy(np.concatenate(padded, dtype=np.float32))
    targets = torch.from_numpy(np.concatenate([data.targets[data.owners] for data in sets], dtype=np.float32))

    def orders(epoch: int) -> list[np.ndarray]:
        groups = zip(repeats, seeds, offsets)
        return [_shuffled(own, seed, epoch) + offset for own, members, offset in groups for seed in members]

    def draw(place: Place) -> Iterator[MemberBatch]:
        filled = np.full((sum(map(len, seeds)), steps * size), -1)
        for member, order in enumerate(orders(place.epoch)):
            filled[member, : len(order)] = order
        rows = torch.from_numpy(filled).view(-1, steps, size).transpose(0, 1)
        real = (rows >= 0).float()
        counts = real.sum(dim=2, keepdim=True)
        # Each process takes a slice of every batch; averaging their gradients restores the whole.
        shares = (real * place.world / counts.clamp(min=1))[:, :, place.rank :: place.world].contiguous()
        rows = rows.clamp(min=0)[:, :, place.rank :: place.world].contiguous()
        for chosen, share, active in zip(rows, shares, (counts > 0).float()):
            yield MemberBatch(torch.embedding(inputs, chosen), torch.embedding(targets, chosen), share, active)

    if whole_epochs:
        return Batches(1, lambda place: iter([Epoch(inputs.numpy(), targets.numpy(), orders(place.epoch), size)]))
    return Batches(steps, draw)


def _shuffled(repeats: np.ndarray, seed: int, epoch: int) -> np.ndarray:
    rng = np.random.default_rng([seed, epoch])
    return rng.permutation(draw_rows(repeats, rng))
