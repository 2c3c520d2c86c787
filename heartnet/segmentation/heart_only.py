"""Cuts a recording down to its usable stretches, so that no other sound can affect a prediction."""

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.loading import Audio
from heartnet.audio.preprocessing import preprocess_together
from heartnet.segmentation.states import S1, UNUSABLE, Segmentation

_GAP = RATE // 50  # samples of state 0 between stretches, so that no cycle spans two
_FEWEST_TO_TRIM = 4  # onsets
_FADE = np.hanning(2 * (RATE // 200))[: RATE // 200]  # an abrupt cut would sound like a click


def heart_only(audio: Audio, states: Segmentation) -> tuple[np.ndarray, Segmentation]:
    """Join the usable stretches of `audio`, preprocessed without the rest. Returns those samples and their states."""
    states = states.within(whole_beats(states))
    if states.states.all():
        return audio.samples, states
    raw = audio.samples if audio.raw is None else audio.raw
    bounds = np.rint(states.stretches() * RATE).astype(int)
    places = np.append(0, np.cumsum(bounds[:, 1] - bounds[:, 0] + _GAP))
    joined = np.zeros(places[-1] - _GAP, np.float32)
    for place, part in zip(places, preprocess_together([raw[start:end] for start, end in bounds])):
        part[: len(_FADE)] *= _FADE
        part[-len(_FADE) :] *= _FADE[::-1]
        joined[place : place + len(part)] = part

    # Each stretch takes along the row of state 0 that follows it, which becomes the gap.
    usable = states.states != UNUSABLE
    stretch = np.cumsum(usable & ~np.append(False, usable[:-1])) - 1
    rows = stretch >= 0
    starts = states.intervals[rows, 0] + (places[:-1] - bounds[:, 0])[stretch[rows]] / RATE
    confidence = None if states.confidence is None else states.confidence[rows]
    moved = Segmentation.from_runs(starts, states.states[rows], len(joined) / RATE, confidence)
    return joined, moved


def whole_beats(states: Segmentation) -> np.ndarray:
    """The stretches, trimmed to run from S1 to S1 if they have enough beats. A cut beat would look like arrhythmia."""
    onsets = states.intervals[states.states == S1, 0]
    stretches = states.stretches()
    for stretch in stretches:
        inside = onsets[(onsets > stretch[0]) & (onsets < stretch[1])]
        if len(inside) >= _FEWEST_TO_TRIM:
            stretch[:] = inside[0], inside[-1]
    return stretches
