"""One answer from several sites, whether those are a take's stretches or a person's files."""

import numpy as np
from scipy.special import logsumexp


def pooled_log_odds(log_odds: np.ndarray) -> float:
    """The mean of the sites' odds: the odds of a murmur at one site, of which any is as likely as another.

    A clear murmur decides. But in a healthy heart the mean does not grow with the sites, as the highest would.
    """
    return float(logsumexp(log_odds) - np.log(len(log_odds)))


def too_doubtful(found: bool, doubtful: np.ndarray) -> bool:
    """A murmur that is `found` needs one site that is not `doubtful`. To rule one out takes half of them."""
    return bool(doubtful.all() or (not found and doubtful.mean() > 0.5))
