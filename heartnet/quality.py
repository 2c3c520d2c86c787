"""Whether a recording can be answered at all."""

from dataclasses import dataclass, field, replace

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.core.stage import Stage, fitted, setting
from heartnet.hearing import Hearing
from heartnet.segmentation.api import listen, segment_checked
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.evidence import no_heart_reason
from heartnet.segmentation.heart_only import heart_only, whole_beats
from heartnet.segmentation.states import Segmentation

LOWEST_ANSWERED_RATE = 800
_ENOUGH_SHARE, _ENOUGH_SECONDS = 0.4, 6.0
_FEWEST_FLAGS = 10


@dataclass
class QualityCheck(Stage):
    """Refuses sound that holds no heart, and optionally sound that is poor.

    Args:
        segmenter: Listens for the heart.
        learn: Where the training data has quality flags, learn them.
        poor_above: Then refuse a recording whose probability of being flagged exceeds this.
        heart_only: Follow `segment`'s rule of evidence, and answer from the usable stretches alone. Without it, a
            recording needs 6 s or 40% of heart, and is then heard whole.
    """

    segmenter: Segmenter = field(default_factory=Segmenter)
    learn: bool = False
    poor_above: float = setting(0.7, 0, 1)
    heart_only: bool = False
    coefficients: np.ndarray | None = fitted()  # of a logistic regression on the measures, with the intercept last

    def listen(self, audio: Audio) -> Segmentation:
        """The states of the whole recording, with a `reason` where they are no ground for an answer.

        Raises:
            AudioError: It is a clip that holds no whole cycle.
        """
        if not self.heart_only:
            found = segment_checked(self.segmenter, audio.samples)
            return found if _enough_share(found) else replace(found, reason=no_heart_reason(audio.samples))
        found = listen(self.segmenter, audio.samples)
        if not found.reason:
            found.require_cycles()
        return found

    def hear(self, audio: Audio, found: Segmentation) -> Hearing:
        """What an answer rests on, given what `listen` has `found`."""
        if not self.heart_only:
            return Hearing(audio.samples, found, self.segmenter, joined=False)
        samples, states = heart_only(audio, found)
        return Hearing(samples, states, self.segmenter, joined=not states.states.all(), starts=whole_beats(found)[:, 0])

    def fit(self, measures: np.ndarray, poor: np.ndarray) -> None:
        from sklearn.linear_model import LogisticRegression

        if self.learn and min(poor.sum(), (~poor).sum()) >= _FEWEST_FLAGS:
            mean, deviation = measures.mean(axis=0), measures.std(axis=0) + 1e-6
            regression = LogisticRegression(C=0.3, max_iter=1000).fit((measures - mean) / deviation, poor)
            slopes = regression.coef_[0] / deviation
            self.coefficients = np.r_[slopes, regression.intercept_[0] - slopes @ mean]

    def poor_probability(self, measures: np.ndarray) -> float:
        if self.coefficients is None:
            return 0.0
        return float(0.5 + 0.5 * np.tanh((measures @ self.coefficients[:-1] + self.coefficients[-1]) / 2))

    def poor_reason(self, measures: np.ndarray) -> str:
        """Empty where the quality is good enough."""
        probability = self.poor_probability(measures)
        return f"poor signal quality (probability {probability:.2f})" if probability > self.poor_above else ""


def low_rate_reason(audio: Audio) -> str:
    """Empty unless `audio` is sampled too slowly for any answer but its beats."""
    rate = audio.original_rate
    if rate >= LOWEST_ANSWERED_RATE:
        return ""
    return f"a sample rate of {rate:g} Hz is too low to hear a murmur, which takes {LOWEST_ANSWERED_RATE} Hz"


def _enough_share(found: Segmentation) -> bool:
    """The rule of the models that were saved without `heart_only`."""
    share = found.usable_share
    if share >= 0.5:
        found.require_cycles()
    return len(found.cycles()) > 0 and (share >= _ENOUGH_SHARE or share * found.seconds >= _ENOUGH_SECONDS)
