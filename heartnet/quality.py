"""Whether a recording can be answered at all."""

from dataclasses import dataclass, field

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.spectra import bin_means
from heartnet.core.stage import Stage, fitted, setting
from heartnet.features.beats import chosen_cycles
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.front_end import band_power
from heartnet.segmentation.states import FRAME_RATE, Segmentation

_ENOUGH_SHARE, _ENOUGH_SECONDS = 0.4, 6.0
_FEWEST_FLAGS = 10
_TONAL = 0.5  # share of the power in the three strongest of 1,000 bins


@dataclass
class QualityCheck(Stage):
    """Refuses sound that holds no heart, and optionally sound that is poor.

    Args:
        segmenter: Listens for the heart.
        learn: Where the training data has quality flags, learn them.
        poor_above: Then refuse a recording whose probability of being flagged exceeds this.
    """

    segmenter: Segmenter = field(default_factory=Segmenter)
    learn: bool = False
    poor_above: float = setting(0.7, 0, 1)
    coefficients: np.ndarray | None = fitted()  # of a logistic regression on the measures, with the intercept last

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


def no_heart_reason(samples: np.ndarray, segmentation: Segmentation) -> str:
    """Empty where a heart is heard."""
    if not samples.any():
        return "the recording is silent"
    share = segmentation.usable_share
    if len(segmentation.cycles()) and (share >= _ENOUGH_SHARE or share * segmentation.seconds >= _ENOUGH_SECONDS):
        return ""
    power = np.sort(np.abs(np.fft.rfft(samples[:RATE], RATE)) ** 2)
    kind = "a steady tone" if power[-3:].sum() > _TONAL * power.sum() else "noise, speech or another sound"
    return f"no heart sound found: it seems to be {kind}"


def quality_measures(samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
    """How sure the segmenter is, how far the sounds stand out, and how alike the beats are.

    None depends on length or gain.
    """
    confidence, cycles = segmentation.beat_confidence(), chosen_cycles(segmentation)
    log_power = np.log(band_power(samples).reshape(-1, 4, 4).mean(axis=2) + 1e-4)
    states = bin_means(log_power, cycles * FRAME_RATE)  # (beat, state, band)
    contrast = np.median(states[:, [0, 2]] - states[:, 3:], axis=0)
    lengths = np.log(np.diff(cycles))
    doubt = np.log(1.01 - np.r_[confidence.mean(), np.quantile(confidence, [0.1, 0.5, 0.9])])
    return np.r_[
        doubt,
        segmentation.usable_share,
        contrast.ravel(),
        states.std(axis=0).mean(axis=1),
        np.log(lengths.std(axis=0) + 0.03),
    ]
