"""A fresh mask on every weight of every member, each from that member's own seed."""

from collections.abc import Iterator, Sequence

import numpy as np

_LEVELS = 65_536  # of a 16-bit draw, four of which come from one raw word
_WEIGHTS_AT_ONCE = 4_000_000
_MOST_STEPS_AT_ONCE = 32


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
    generators = [np.random.SFC64([seed, epoch]) for seed in seeds]
    padded = shapes.max(axis=0)
    steps = int(np.clip(_WEIGHTS_AT_ONCE // (len(shapes) * padded.prod(axis=1).sum()), 1, _MOST_STEPS_AT_ONCE))
    kept = [np.zeros((steps, len(shapes), inputs, units), bool) for inputs, units in padded]
    while True:
        for member, (generator, own) in enumerate(zip(generators, shapes.tolist())):
            weights = sum(inputs * units for inputs, units in own)
            bits = generator.random_raw((steps, -(-weights // 4))).view(np.uint16)
            for layer, share, (inputs, units) in zip(kept, drop, own):
                draws, bits = bits[:, : inputs * units], bits[:, inputs * units :]
                part = layer[:, member, :inputs, :units]
                np.greater_equal(draws.reshape(part.shape), round(share * _LEVELS), out=part)
        for step in range(steps):
            yield [layer[step].view(np.uint8) for layer in kept]
