"""The murmur network's outputs: their indices, training targets and loss weights. An unknown target is NaN."""

from typing import get_args

import numpy as np

from heartnet.datasets.base import ExtraSound, MurmurLabel, Timing
from heartnet.murmurs.average_beat import DIASTOLE_BINS, STATE_OF_BIN, SYSTOLE_BINS

TIMINGS: tuple[Timing, ...] = get_args(Timing)
MURMUR, SYSTOLIC, DIASTOLIC, LOUD, POOR, ABNORMAL = range(6)
SYSTOLIC_TIMING, DIASTOLIC_TIMING = slice(6, 10), slice(10, 14)
OUTLINE = slice(14, 14 + len(STATE_OF_BIN))  # whether each bin of the beat holds a murmur
SOUNDS: tuple[ExtraSound, ...] = get_args(ExtraSound)
EXTRA_SOUNDS = slice(OUTLINE.stop, OUTLINE.stop + len(SOUNDS))  # last, because older networks lack these outputs
OUTPUTS = EXTRA_SOUNDS.stop

_SURELY_IN = {"early": slice(1, 5), "mid": slice(4, 8), "late": slice(8, 12), "holo": slice(1, 11)}  # of systole's bins


def unknown_targets() -> np.ndarray:
    """A target vector that is all NaN, which the loss ignores."""
    return np.full(OUTPUTS, np.nan, np.float32)


def targets_of(label: MurmurLabel) -> np.ndarray:
    """The target of each output for a recording with this `label`. What the label does not state stays NaN."""
    targets = unknown_targets()
    if label.present is not None:  # no dataset labels extra sounds, so they are assumed to be rare
        targets[EXTRA_SOUNDS] = 0
    if label.present is False:
        targets[[MURMUR, SYSTOLIC, DIASTOLIC]] = targets[OUTLINE] = 0
    elif label.present:
        targets[[MURMUR, SYSTOLIC, DIASTOLIC, LOUD]] = np.array([1, label.systolic, label.diastolic, label.loud], float)
        outline = targets[OUTLINE]
        if label.systolic is False:
            outline[SYSTOLE_BINS[1:-1]] = 0
        if label.diastolic is False:
            outline[DIASTOLE_BINS[2:-1]] = 0
        if label.timing:
            targets[SYSTOLIC_TIMING] = [timing == label.timing for timing in TIMINGS]
            outline[SYSTOLE_BINS[_SURELY_IN[label.timing]]] = 1
    return targets


def outline_of(outputs: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Which bins of the beat hold the murmur, going by the network's `outputs`. It is at least one `among` these."""
    logits, outline = outputs[OUTLINE][among], np.zeros(len(STATE_OF_BIN), bool)
    outline[among] = logits >= min(0, logits.max() - 1)
    return outline


def loss_weights(abnormal: bool) -> np.ndarray:
    """The weight of each output in the loss. The `ABNORMAL` output is trained only if `abnormal` is true."""
    weights = np.full(OUTPUTS, 0.5)
    weights[[MURMUR, ABNORMAL]] = 4, 1.0 * abnormal
    weights[OUTLINE] = 1 / len(STATE_OF_BIN)
    weights[EXTRA_SOUNDS] = 0.8
    return weights
