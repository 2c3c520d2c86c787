"""A fresh mask on every weight of every member, each from that member's own seed."""

from collections.abc import Iterator, Sequence

import numpy as np

_LEVELS = 65_536  # of a 16-bit draw, four of which come from one raw word
_WEIGHTS_AT_ONCE = 4_000_000
_MOST_STEPS_AT_ONCE = 32


class MaskDraws:
    """The random numbers of one member with this `seed` and so many `weights`, in one `epoch`."""

    def __init__(self, seed: int, epoch: int, weights: int) -> None:
        self.generator, self.words = np.random.SFC64([seed, epoch]), -(-weights // 4)

    def take(self, steps: int) -> np.ndarray:
        """(step, weight) for the next `steps`: the weights of one layer after another, and up to three to spare."""
        return self.generator.random_raw((steps, self.words)).view(np.uint16)


def limits_of(drop: Sequence[float]) -> np.ndarray:
    """For each layer's share in `drop`, the least draw that keeps a weight."""
    return np.array([min(round(share * _LEVELS), _LEVELS - 1) for share in drop], np.uint16)


def draw_masks(
    shapes: np.ndarray, drop: Sequence[float], seeds: Sequence[int], epoch: int
) -> Iterator[list[np.ndarray]]:
    """For one step after another, each layer's (member, inputs, units) array, with 1 where a weight is kept.

    Raw random bits cost a tenth of torch.bernoulli, which would dominate a step. A member draws for several steps at a
    time, at its own size, so that its masks depend on no other member. The arrays are written over by later steps.

    Args:
        shapes: (member, layer, 2): inputs and units.
        drop: For each layer, the share of its weights to mask.
        seeds: Of each member.
        epoch: Each has its own draws, so that resuming needs no saved state.
    """
    members = [MaskDraws(seed, epoch, int(own.prod(axis=1).sum())) for seed, own in zip(seeds, shapes)]
    padded = shapes.max(axis=0)
    steps = int(np.clip(_WEIGHTS_AT_ONCE // (len(shapes) * padded.prod(axis=1).sum()), 1, _MOST_STEPS_AT_ONCE))
    kept = [np.zeros((steps, len(shapes), inputs, units), bool) for inputs, units in padded]
    while True:
        for member, own in enumerate(shapes.tolist()):
            bits = members[member].take(steps)
            for layer, limit, (inputs, units) in zip(kept, limits_of(drop), own):
                draws, bits = bits[:, : inputs * units], bits[:, inputs * units :]
                part = layer[:, member, :inputs, :units]
                np.greater_equal(draws.reshape(part.shape), limit, out=part)
        for step in range(steps):
            yield [layer[step].view(np.uint8) for layer in kept]
