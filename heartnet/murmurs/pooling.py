"""Pools the results of several auscultation locations (sites): a recording's stretches, or a person's files."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np
from scipy.special import softmax

_CLEAR_LOG_ODDS = 1.0  # a murmur this plain is reported however poor the sound
# The poorness of a plain murmur in poor sound, and of a faint one that something else may mimic. Were they equal and
# opposite, rounding would decide their mean.
_JUST_GOOD, _JUST_POOR = -0.01, 0.005
HOPELESS = 2.0  # the poorness of what could not be judged at all


@dataclass(frozen=True)
class Verdict:
    """The result for a site, a recording or a person, as two scores.

    Args:
        log_odds: The log-odds of the finding, such as a murmur, if half of all recordings had it.
        poorness: The log-odds that the sound is too poor to judge. Above 0, the result is `unsure`.
    """

    log_odds: float
    poorness: float

    @classmethod
    def of(cls, log_odds: float, poorness: float, mimicked: bool = False) -> "Verdict":
        """Build a verdict. A clear finding (`log_odds` of 1 or more) is never unsure, whatever the `poorness`.

        A faint finding is unsure even in good sound, if it may be `mimicked` by something else.
        """
        if log_odds >= _CLEAR_LOG_ODDS:
            poorness = min(poorness, _JUST_GOOD)
        elif mimicked and log_odds >= 0:
            poorness = max(poorness, _JUST_POOR)
        return cls(float(log_odds), float(poorness))

    @classmethod
    def from_probabilities(cls, probabilities: np.ndarray, sure: bool) -> "Verdict":
        """Invert `probabilities`. Two classes do not hold the poorness, so it is then set from `sure` alone."""
        absent, present, *unknown = np.log(np.maximum(probabilities, 1e-12))
        if unknown and sure == (unknown[0] <= max(absent, present)):
            return cls(present - absent, unknown[0] - max(absent, present))
        return cls(present - absent, -HOPELESS if sure else HOPELESS)

    @property
    def unsure(self) -> bool:
        return self.poorness > 0

    def probabilities(self, classes: int) -> np.ndarray:
        """The probabilities of absent, present and, with three `classes`, unknown, which is highest if unsure."""
        scores = np.array([0, self.log_odds, max(0, self.log_odds) + self.poorness][:classes])
        return softmax(scores)


def pooled_log_odds(log_odds: np.ndarray) -> float:
    """The log of the mean of the sites' odds, which assumes that a murmur is equally likely to be at any one site.

    One clear murmur decides the mean. In a healthy heart, the mean does not grow with more sites, as the maximum would.
    """
    return float(np.logaddexp.reduce(log_odds) - np.log(len(log_odds)))


def pooled(verdicts: Sequence[Verdict], weights: Sequence[int] | None = None, unjudged: int = 0) -> Verdict:
    """Pool `verdicts` into one. `weights` weight their poorness, and `unjudged` counts further files with no verdict.

    The sound is too poor if it is so on average, or in over half of them: one good site rules nothing out elsewhere.
    """
    each = np.repeat([verdict.poorness for verdict in verdicts] + [HOPELESS] * unjudged, weights or 1)
    poorness = max(each.mean(), median_low(each.tolist()))
    return Verdict.of(pooled_log_odds(np.array([verdict.log_odds for verdict in verdicts])), poorness)
