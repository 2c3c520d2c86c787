"""Pools the results of several auscultation locations (sites): a recording's stretches, or a person's files."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np
from scipy.special import softmax

PLAIN_LOG_ODDS = 1.0  # a murmur this plain is reported however poor the sound
# The poorness of a plain murmur in poor sound, and of a result that is withheld in good sound. Were they equal and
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
    def of(cls, log_odds: float, poorness: float, withheld: bool = False) -> "Verdict":
        """Build a verdict. It is unsure if `withheld`; otherwise a plain finding is sure, whatever the `poorness`."""
        if withheld:
            poorness = max(poorness, _JUST_POOR)
        elif log_odds >= PLAIN_LOG_ODDS:
            poorness = min(poorness, _JUST_GOOD)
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

    A finding stands if the sure verdicts carry it, and is unsure if it needs the others: doubt never makes it absent.
    Without one, the sound is too poor if it is so on average, or in half of them: a good site clears no other.
    """
    log_odds = pooled_log_odds(np.array([verdict.log_odds for verdict in verdicts]))
    each = np.repeat([verdict.poorness for verdict in verdicts] + [HOPELESS] * unjudged, weights or 1)
    poorness = float(max(each.mean(), median_high(each.tolist())))
    if log_odds < 0:
        return Verdict(log_odds, poorness)
    trusted = np.array([min(each.log_odds, _JUST_GOOD) if each.unsure else each.log_odds for each in verdicts])
    return Verdict(log_odds, min(poorness, _JUST_GOOD) if pooled_log_odds(trusted) >= 0 else max(poorness, _JUST_POOR))
