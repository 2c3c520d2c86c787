"""Duration-dependent Viterbi decoding of a chain of states that repeats in a fixed order."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # nowhere to keep the compiled code, as in a read-only container
        return numba.njit(nogil=True)(function)


def decode(log_emissions: np.ndarray, log_durations: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the first frame and the state of each run on the best path, and that path's log score.

    `log_emissions` is (frame, state). `log_durations[state, d]` is the log probability of lasting d frames,
    and -inf where that is not allowed. A run that the recording's edge cuts to d frames scores the
    probability of lasting at least d.
    """
    log_survival = np.logaddexp.accumulate(log_durations[:, ::-1], axis=1)[:, ::-1]
    allowed = np.isfinite(log_durations)
    shortest = np.maximum(allowed.argmax(axis=1), 1)
    longest = allowed.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1)
    totals = np.zeros((log_emissions.shape[1], len(log_emissions) + 1))
    np.cumsum(log_emissions.T, axis=1, out=totals[:, 1:])
    best, length = np.empty_like(totals), np.empty(totals.shape, np.int64)
    opening = np.empty_like(totals)
    _forward(totals, np.ascontiguousarray(log_durations), log_survival.copy(), shortest, longest, best, length, opening)
    end, state = len(log_emissions), int(best[:, -1].argmax())
    score = float(best[state, -1])
    runs = []
    while end > 0:
        end -= length.item(state, end)
        runs.append((end, state))
        state = (state - 1) % len(totals)
    starts, states = np.array(runs[::-1]).T
    return starts, states, score


@_compiled
def _forward(
    totals: np.ndarray,
    log_durations: np.ndarray,
    log_survival: np.ndarray,
    shortest: np.ndarray,
    longest: np.ndarray,
    best: np.ndarray,
    length: np.ndarray,
    opening: np.ndarray,
) -> None:
    """Fill best[s, t], the score of the best path whose run of s ends at frame t, and that run's length."""
    states, frames = totals.shape[0], totals.shape[1] - 1
    for end in range(1, frames + 1):
        for state in range(states):
            table = log_survival if end == frames else log_durations
            top, top_length = -np.inf, 1
            for duration in range(1 if end == frames else shortest[state], min(longest[state], end - 1) + 1):
                score = opening[state, end - duration] + table[state, duration]
                if score > top:
                    top, top_length = score, duration
            if end <= longest[state] and log_survival[state, end] > top:
                top, top_length = log_survival[state, end], end
            best[state, end] = top + totals[state, end]
            length[state, end] = top_length
            following = (state + 1) % states
            opening[following, end] = best[state, end] - totals[following, end]


def gaussian_durations(means: np.ndarray, deviations: np.ndarray, reach: float = 3.0) -> np.ndarray:
    """Log probabilities as (state, frames): Gaussians cut at `reach` deviations. Arguments are in frames."""
    frames = np.arange(int(np.max(means + reach * deviations)) + 2)
    z = (frames - means[:, None]) / deviations[:, None]
    allowed = (frames >= 1) & ((np.abs(z) <= reach) | (np.abs(frames - means[:, None]) <= 1))
    return normalised(np.where(allowed, -0.5 * z**2, -np.inf))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Each row of `log_weights` as log-probabilities."""
    return log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
