"""Logistic rules on the network's outputs, fitted on recordings that it did not learn from."""

import numpy as np

_FEWEST_OF_EACH = 10


def fit_logistic(values: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Slopes for the columns of `values` and then an intercept, for log-odds where both `targets` are equally common.

    NaN targets are passed over. None where either kind is too rare to learn from.
    """
    from sklearn.linear_model import LogisticRegression

    kinds = [(targets == kind) & (weights > 0) for kind in (0, 1)]
    if min(kind.sum() for kind in kinds) < _FEWEST_OF_EACH:
        return None
    known = kinds[0] | kinds[1]
    balanced = sum(kind * weights / weights[kind].sum() for kind in kinds) * min(kind.sum() for kind in kinds)
    regression = LogisticRegression().fit(values[known], targets[known], np.asarray(balanced)[known])
    return np.r_[regression.coef_[0], regression.intercept_]


def apply_logistic(rule: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Log-odds from (..., column) `values`. Without a `rule`, they are the first column as it stands."""
    return values[..., 0] if rule is None else values @ rule[:-1] + rule[-1]
