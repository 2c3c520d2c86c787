"""Turns the murmur network's outputs for S3, S4 and systolic clicks into results.

A result's log-odds are NaN where the sound cannot be judged, which makes it `unsure`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from heartnet.core.arrays import median
from heartnet.datasets.base import ExtraSound
from heartnet.features.beat_spectrograms import lengths_of
from heartnet.murmurs import labels
from heartnet.murmurs.doubts import loops_its_noise, s2_may_be_an_s3
from heartnet.tasks.odds import pooled_log_odds

NAMES: dict[ExtraSound, str] = {"s3": "S3", "s4": "S4", "click": "click"}
CAUTION = "The detection of S3, S4 and clicks is untested on patients. An S3 is normal in children and young adults."

# Seconds. In a shorter diastole, S3 and S4 merge; in a shorter systole, a click merges with S1 or S2.
_LEAST_DIASTOLE, _LEAST_SYSTOLE = 0.2, 0.1
_FALSE_ALARMS = 0.02  # the most that calibration allows, among held-out recordings without a murmur
_FEWEST_TO_CALIBRATE = 50
_PLAIN_CLICK, _PLAIN_IN_A_LOOP = 1.5, 4.0  # log-odds
_TO_EVEN_ODDS = 2.2  # about one training example in ten has each sound, and log(9) undoes that


@dataclass
class ExtraSoundResult:
    """Whether one extra heart sound is detected.

    Args:
        answer: `present`, `absent` or `unsure`.
        probability: The probability of the sound, if half of all recordings had it. None if the answer is `unsure`.
    """

    answer: Literal["present", "absent", "unsure"] = "unsure"
    probability: float | None = None


def has_room_for(name: ExtraSound, lengths: np.ndarray) -> bool:
    """Whether a beat whose four states last `lengths` seconds is slow enough to tell this sound from the others."""
    return bool(lengths[1] >= _LEAST_SYSTOLE if name == "click" else lengths[3] >= _LEAST_DIASTOLE)


def fit_offsets(logits: np.ndarray) -> np.ndarray | None:
    """What to add to each sound's logit, from the (recording, sound) `logits` of held-out hearts without a murmur.

    Returns None if there are too few recordings to limit the false alarms.
    """
    if len(logits) < _FEWEST_TO_CALIBRATE:
        return None
    return np.minimum(-np.quantile(logits, 1 - _FALSE_ALARMS, axis=0, method="higher") - 1e-6, _TO_EVEN_ODDS)


def judged(outputs: np.ndarray, offsets: np.ndarray, rows: np.ndarray, usual: np.ndarray, murmur: bool) -> np.ndarray:
    """Each sound's log-odds in the beats `rows`, from the network's `outputs` and whether it found a `murmur`.

    `usual` is the (bin, band) log power of their usual beat.
    """
    log_odds, lengths = outputs[labels.EXTRA_SOUNDS] + offsets, median(lengths_of(rows))
    faint = (log_odds >= 0) & (log_odds < _PLAIN_IN_A_LOOP)
    if faint.any() and loops_its_noise(rows):
        log_odds[faint] = np.nan
    if log_odds[labels.SOUNDS.index("click")] >= 0 and not murmur and s2_may_be_an_s3(usual):
        return np.full(len(log_odds), np.nan)
    # A diastolic rumble has the pitch and the place of a gallop. Any murmur can hide a click, or mimic a faint one.
    rumble = murmur and outputs[labels.DIASTOLIC] > min(0, outputs[labels.SYSTOLIC])
    for number, name in enumerate(labels.SOUNDS):
        hidden = (murmur and log_odds[number] < _PLAIN_CLICK) if name == "click" else rumble
        if hidden or not has_room_for(name, lengths):
            log_odds[number] = np.nan
    return log_odds


def results_of(log_odds: Sequence[np.ndarray], beats: Sequence[int]) -> dict[ExtraSound, ExtraSoundResult]:
    """Pool the `log_odds` of several locations, which have these numbers of `beats`, as a murmur's are pooled.

    A sound is `absent` only if it could be judged in half of the beats.
    """
    results = {name: ExtraSoundResult() for name in labels.SOUNDS}
    for name, values in zip(labels.SOUNDS, np.reshape(log_odds, (-1, len(results))).T):
        known = ~np.isnan(values)
        if not known.any():
            continue
        pooled = pooled_log_odds(values[known])
        if pooled >= 0 or np.average(known, weights=beats) >= 0.5:
            results[name] = ExtraSoundResult("present" if pooled >= 0 else "absent", round(float(expit(pooled)), 4))
    return results
