"""95% intervals from a Bayesian bootstrap of the subjects, widened so that they hold in a small study.

A bootstrap knows only the outcomes that it has seen, so seven right of seven would give [1, 1]. The lower limit here
adds one more subject who scores the worst, and the upper limit adds one who scores the best. For a share of independent
subjects, that is the Clopper-Pearson interval.
"""

from collections.abc import Iterable, Iterator

import numpy as np

Interval = dict[str, float | None]
RESAMPLES = 1000
_AT_ONCE = 100


def bootstrap_weights(subjects: np.ndarray) -> Iterator[np.ndarray]:
    """Yield (draw, case) weights for cases of these `subjects`: first the cases as they are, then the random draws."""
    names, subject_of = np.unique(subjects, return_inverse=True)
    yield np.ones((1, len(subjects)))
    rng = np.random.default_rng(0)
    for _ in range(RESAMPLES // _AT_ONCE):
        yield rng.exponential(size=(_AT_ONCE, len(names)))[:, subject_of]


def interval(draws: np.ndarray, subjects: float, worst: float = 0.0) -> Interval:
    """A score's value and its 95% interval.

    Args:
        draws: The score under each of the `bootstrap_weights`.
        subjects: The number of subjects that the score rests on.
        worst: The lowest possible score, which is -1 for a difference. The highest is 1.
    """
    if not np.isfinite(draws[0]):
        return {"value": None, "low": None, "high": None}
    value, drawn = float(draws[0]), draws[1:]
    # The added subject's share of the weight follows Beta(1, subjects). Its even quantiles add no noise of their own.
    added = 1 - np.linspace(0, 1, len(drawn)) ** (1 / max(subjects, 1))
    low = np.percentile(drawn + added * (worst - drawn), 2.5)
    high = np.percentile(drawn + added * (1 - drawn), 97.5)
    return {"value": value, "low": min(float(low), value), "high": max(float(high), value)}


def effective_size(sizes: Iterable[float]) -> float:
    """The size of one group whose score is as precise as the mean of the scores of groups with these `sizes`."""
    counted = [size for size in sizes if size]
    return len(counted) ** 2 / sum(1 / size for size in counted) if counted else 0.0
