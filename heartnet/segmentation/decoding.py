"""Viterbi decoders: of a chain of states that repeats in a fixed order, and of on and off."""

import numpy as np

from heartnet.segmentation.compiling import compiled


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
    last = int(best[:, -1].argmax())
    starts, states = _trace_back(length, last)
    return starts, states, float(best[last, -1])


@compiled
def _trace_back(length: np.ndarray, state: int) -> tuple[np.ndarray, np.ndarray]:
    end = run = length.shape[1] - 1
    starts, states = np.empty(end, np.int64), np.empty(end, np.int64)
    while end > 0:
        end -= length[state, end]
        run -= 1
        starts[run], states[run] = end, state
        state = (state - 1) % len(length)
    return starts[run:], states[run:]


@compiled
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


def stretches_above(scores: np.ndarray, switch_cost: float) -> np.ndarray:
    """(stretch, 2): the starts and ends of the frames whose `scores` have the highest sum.

    Each start or end inside the recording costs `switch_cost`.
    """
    return np.flatnonzero(np.diff(_best_choice(scores, switch_cost), prepend=False, append=False)).reshape(-1, 2)


@compiled
def _best_choice(scores: np.ndarray, switch_cost: float) -> np.ndarray:
    lead = np.empty(len(scores))  # of the best path that is on at this frame over the best that is off
    carried = 0.0
    for frame in range(len(scores)):
        lead[frame] = carried + scores[frame]
        carried = min(max(lead[frame], -switch_cost), switch_cost)
    on = np.empty(len(scores), np.bool_)
    on[-1] = lead[-1] > 0
    for frame in range(len(scores) - 2, -1, -1):
        on[frame] = lead[frame] > (-switch_cost if on[frame + 1] else switch_cost)
    return on


def gaussian_durations(means: np.ndarray, deviations: np.ndarray, reach: float = 3.0) -> np.ndarray:
    """Log probabilities as (state, frames): Gaussians cut at `reach` deviations. Arguments are in frames."""
    frames = np.arange(int(np.max(means + reach * deviations)) + 2)
    z = (frames - means[:, None]) / deviations[:, None]
    allowed = (frames >= 1) & ((np.abs(z) <= reach) | (np.abs(frames - means[:, None]) <= 1))
    return normalised(np.where(allowed, -0.5 * z**2, -np.inf))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Each row of `log_weights` as log-probabilities."""
    return log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
