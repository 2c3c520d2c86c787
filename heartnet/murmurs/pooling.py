"""One answer from several sites, whether those are a take's stretches or a person's files."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np
from scipy.special import softmax

_CLEAR_LOG_ODDS = 1.0  # a murmur this plain is reported however poor the sound
_JUST_GOOD = -0.01
HOPELESS = 2.0  # the poorness of what could not be judged at all


@dataclass(frozen=True)
class Verdict:
    """What a site, a recording or a person comes to.

    Args:
        log_odds: Of the finding, where it is as common as not.
        poorness: The log-odds that the sound is too poor to judge. Above 0, the answer is `unsure`.
    """

    log_odds: float
    poorness: float

    @classmethod
    def of(cls, log_odds: float, poorness: float) -> "Verdict":
        """In which a clear finding outweighs any poorness."""
        return cls(float(log_odds), float(min(poorness, _JUST_GOOD) if log_odds >= _CLEAR_LOG_ODDS else poorness))

    @classmethod
    def from_probabilities(cls, probabilities: np.ndarray, sure: bool) -> "Verdict":
        """The inverse of `probabilities`. Two classes tell nothing of the poorness, but for whether it was `sure`."""
        absent, present, *unknown = np.log(np.maximum(probabilities, 1e-12))
        if unknown and sure == (unknown[0] <= max(absent, present)):
            return cls(present - absent, unknown[0] - max(absent, present))
        return cls(present - absent, -HOPELESS if sure else HOPELESS)

    @property
    def unsure(self) -> bool:
        return self.poorness > 0

    def probabilities(self, classes: int) -> np.ndarray:
        """Of absent, present and, with three `classes`, unknown. The last leads where the verdict is unsure."""
        scores = np.array([0, self.log_odds, max(0, self.log_odds) + self.poorness][:classes])
        return softmax(scores)


def pooled_log_odds(log_odds: np.ndarray) -> float:
    """The mean of the sites' odds: the odds of a murmur at one site, of which any is as likely as another.

    A clear murmur decides. But in a healthy heart the mean does not grow with the sites, as the highest would.
    """
    return float(np.logaddexp.reduce(log_odds) - np.log(len(log_odds)))


def pooled(verdicts: Sequence[Verdict], weights: Sequence[int] | None = None, unheard: int = 0) -> Verdict:
    """Of several `verdicts`, with `weights` if given, and so many `unheard` files.

    The sound is too poor if it is so on average, or in over half of them: one good site rules nothing out elsewhere.
    """
    each = np.repeat([verdict.poorness for verdict in verdicts] + [HOPELESS] * unheard, weights or 1)
    poorness = max(each.mean(), median_low(each.tolist()))
    return Verdict.of(pooled_log_odds(np.array([verdict.log_odds for verdict in verdicts])), poorness)
