"""The one rule for which stretches are ground for an answer. `segment`, `predict` and training all follow it.

A stretch's evidence is the sum of its beats' confidences: a clear beat counts as one, a doubtful beat as a part.
"""

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.segmentation.states import CLIP_SECONDS, UNUSABLE, Segmentation

_LEAST_CONFIDENCE = 0.25  # the mean over a stretch's beats
_STRETCH_EVIDENCE, _RECORDING_EVIDENCE = 2.0, 3.5
_CLIP_SHARE = 0.6
_CLEAR_SHARE, _CLEAR_CONFIDENCE = 0.8, 0.5
_TONAL = 0.5  # share of the power in the three strongest of 1,000 bins


def with_evidence(samples: np.ndarray, found: Segmentation) -> Segmentation:
    """What was `found` in `samples`, with state 0 for the stretches that hold too few or too doubtful beats.

    Where nothing is left, all is state 0 and its `reason` says why.
    """
    stretches = found.stretches()
    stretch_of_beat = np.searchsorted(stretches[:, 0], found.cycles()[:, 0], side="right") - 1
    beats = np.bincount(stretch_of_beat, minlength=len(stretches))
    evidence = np.bincount(stretch_of_beat, found.beat_confidence(), minlength=len(stretches))
    kept = (evidence >= _STRETCH_EVIDENCE) & (evidence >= _LEAST_CONFIDENCE * beats)
    if evidence[kept].sum() >= _RECORDING_EVIDENCE:
        return found if kept.all() else found.within(stretches[kept])
    if _mostly_heart(found):
        return found
    if beats.any() and evidence.sum() >= _CLEAR_CONFIDENCE * beats.sum():
        reason = f"no heart sound found: {beats.sum()} possible beat(s) amid other sound are too few to rely on"
        return Segmentation.unusable(found.seconds, reason)
    return Segmentation.unusable(found.seconds, no_heart_reason(samples))


def no_heart_reason(samples: np.ndarray) -> str:
    """What `samples` without a heart seem to hold."""
    if not samples.any():
        return "the recording is silent"
    power = np.sort(np.abs(np.fft.rfft(samples[:RATE], RATE)) ** 2)
    kind = (
        "a steady tone" if power[-3:].sum() > _TONAL * power.sum() else "noise, speech, breathing, an ECG or the like"
    )
    return f"no heart sound found: it seems to be {kind}"


def _mostly_heart(found: Segmentation) -> bool:
    """It has few beats, but they fill it. A clip of several cycles gets the benefit of the doubt."""
    clip = found.seconds <= CLIP_SECONDS and len(found.cycles()) >= 2
    share, least = (_CLIP_SHARE, _LEAST_CONFIDENCE) if clip else (_CLEAR_SHARE, _CLEAR_CONFIDENCE)
    if found.usable_share < share or len(found.stretches()) > 1:
        return False
    return found.confidence is None or bool(found.confidence[found.states != UNUSABLE].mean() >= least)
