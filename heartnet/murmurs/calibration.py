"""Calibrates the murmur network's outputs by logistic regression, fitted on held-out recordings."""

import numpy as np

_FEWEST_OF_EACH = 10
_LEAST_VARIANCE = 0.005  # damps a trend that rests on a few fast hearts


def fit_logistic(values: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Fit a class-balanced logistic regression. Returns a slope for each column of `values`, and then the intercept.

    `targets` are 0, 1 or NaN, and NaN is skipped. Returns None if either class has fewer than 10 examples.
    """
    from sklearn.linear_model import LogisticRegression

    kinds = [(targets == kind) & (weights > 0) for kind in (0, 1)]
    if min(kind.sum() for kind in kinds) < _FEWEST_OF_EACH:
        return None
    known = kinds[0] | kinds[1]
    balanced = sum(kind * weights / weights[kind].sum() for kind in kinds) * min(kind.sum() for kind in kinds)
    regression = LogisticRegression().fit(values[known], targets[known], np.asarray(balanced)[known])
    return np.r_[regression.coef_[0], regression.intercept_]


def fit_poorness(signs: np.ndarray, poor: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray | None:
    """Fit a rule that scores above 0 for `poor` recordings, and for only this `share` of the good ones.

    The last of the `signs` measures the heart rate. Its slope cancels the others' trend among the good recordings, so
    that a fast heart is not refused more often than a slow one. Returns None as `fit_logistic` does.
    """
    rule = fit_logistic(signs[:, :-1], poor, weights)
    if rule is None:
        return None
    good = poor == 0
    scores, rate = apply_logistic(rule, signs[good, :-1]), signs[good, -1]
    covariance = np.cov(scores, rate, aweights=weights[good])
    trend = covariance[0, 1] / (covariance[1, 1] + _LEAST_VARIANCE)
    limit = np.quantile(scores - trend * rate, 1 - share, weights=weights[good], method="inverted_cdf")
    return np.r_[rule[:-1], -trend, rule[-1] - limit]


def apply_logistic(rule: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Apply a `rule` from `fit_logistic` to (..., column) `values`, for log-odds. None gives the first column."""
    return values[..., 0] if rule is None else values @ rule[:-1] + rule[-1]
