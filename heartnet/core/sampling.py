import numpy as np


def draw_rows(repeats: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Indices in which row i appears repeats[i] times, fractions rounded at random so that the total is fixed."""
    order = rng.permutation(len(repeats))
    cumulative = np.cumsum(repeats[order], dtype=np.float64)
    count = drawn_count(repeats)
    points = (np.arange(count) + rng.random()) * cumulative[-1] / count
    return np.sort(order[np.searchsorted(cumulative, points, side="right")])


def drawn_count(repeats: np.ndarray) -> int:
    """How many indices `draw_rows` gives for these `repeats`."""
    return max(1, round(float(repeats.sum(dtype=np.float64))))


def derive_seed(seed: int, *names: object) -> int:
    """An independent seed for a named part of a fit."""
    return int(np.random.SeedSequence([seed, *"/".join(map(str, names)).encode()]).generate_state(1)[0] >> 1)


def member_seed(seed: int, member: int) -> int:
    """The seed of one of several networks. It does not depend on how many others there are."""
    return derive_seed(seed, "member", member) if member else seed


def spread_evenly(count: int, most: int | None) -> np.ndarray:
    """At most `most` of `count` indices, from the middles of equal parts."""
    if most is None or count <= most:
        return np.arange(count)
    return ((np.arange(most) + 0.5) * count / most).astype(int)
