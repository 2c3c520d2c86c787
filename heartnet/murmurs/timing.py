"""Tells a systolic murmur's timing from its shape, by a logistic regression on its level in each quarter of systole."""

import numpy as np
from scipy.special import logit, softmax

from heartnet.core.arrays import median
from heartnet.murmurs import labels
from heartnet.murmurs.average_beat import SYSTOLE_BINS, background, murmur_bands
from heartnet.segmentation.unet_numpy import affine

_SPAN = 3.5  # log power: 15 dB. A deeper fall, or a cleaner recording, says no more about the shape
# By timing, the ranges of where a textbook murmur peaks in systole, and of how far its log power then falls.
_TEXTBOOK = ((0, 0.12), (2.5, 9)), ((0.3, 0.65), (2.5, 9)), ((0.8, 1), (2.5, 9)), ((0, 1), (0, 1.4))
_DRAWN, _REAL_SHARE, _ENOUGH_REAL = 100, 0.85, 10  # for each timing
_SWELL, _ODDS_OF_RUNNING_ON = 0.4, 1.5  # log power; log-odds


def fit_timing(usual: list[np.ndarray], timings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit a rule to the `usual` beats of real murmurs, with their one-hot `timings`, and to textbook shapes.

    Every timing weighs the same. The textbook makes up for those that are rare or missing, as `late` is in CirCor.
    """
    from sklearn.linear_model import LogisticRegression

    rng, real = np.random.default_rng(0), _REAL_SHARE * np.minimum(timings.sum(axis=0) / _ENOUGH_REAL, 1)
    levels = [_systolic_level(each) for each in usual]
    levels += [_textbook_level(peaks, falls, rng) for peaks, falls in _TEXTBOOK for _ in range(_DRAWN)]
    kinds = np.r_[timings.argmax(axis=1), np.repeat(range(len(_TEXTBOOK)), _DRAWN)]
    shares = weights * (timings @ (real / (weights @ timings + 1e-12)))
    regression = LogisticRegression(max_iter=500)
    regression.fit([_shape(each) for each in levels], kinds, np.r_[_DRAWN * shares, np.repeat(1 - real, _DRAWN)])
    return np.vstack([regression.coef_.T, regression.intercept_])


def with_timing(outputs: np.ndarray, rule: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The networks' `outputs` for a murmur, with the timing that its shape in the `usual` (bin, band) log power has."""
    outputs, level = outputs.copy(), _systolic_level(usual)
    outputs[labels.SYSTOLIC_TIMING] = logit(softmax(affine(rule, _shape(level))))
    # A continuous murmur swells towards S2. Its quieter part hides in the background, which is measured beneath it.
    if outputs[labels.SYSTOLIC] > 0 and level[-3:].mean() - level[:3].mean() > _SWELL:
        outputs[labels.DIASTOLIC] += _ODDS_OF_RUNNING_ON
    return outputs


def _systolic_level(usual: np.ndarray) -> np.ndarray:
    """The log power over the background in each bin of systole, in the murmur's own bands."""
    return (usual - background(usual))[SYSTOLE_BINS] @ murmur_bands(usual, SYSTOLE_BINS[1:-1])


def _shape(level: np.ndarray) -> np.ndarray:
    quarters = median(level.reshape(4, -1).T)  # a median, so that a click does not count
    return np.r_[np.maximum(quarters - quarters.max(), -_SPAN), np.log(np.clip(quarters.max(), 0.3, _SPAN))]


def _textbook_level(peaks: tuple[float, float], falls: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    peak, times = rng.uniform(*peaks), (np.arange(len(SYSTOLE_BINS)) + 0.5) / len(SYSTOLE_BINS)
    fall = rng.uniform(*falls) * (np.abs(times - peak) / max(peak, 1 - peak)) ** rng.uniform(0.8, 2)
    return np.logaddexp(0, rng.uniform(1.5, 10) - fall) + rng.normal(0, 0.15, len(times))
