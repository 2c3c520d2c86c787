"""The acceptance rule, which decides which stretches hold heart sounds. Inference and training both apply it.

A stretch's evidence is the sum of its beats' confidences, so a clear beat adds about 1 and a doubtful beat adds less.
"""

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.gaps import LONG_GAP_SECONDS
from heartnet.segmentation.front_end import band_power
from heartnet.segmentation.states import CLIP_SECONDS, FRAME_RATE, UNUSABLE, Segmentation, true_runs

_LEAST_CONFIDENCE = 0.25  # the mean over a stretch's beats
_STRETCH_EVIDENCE, _RECORDING_EVIDENCE = 2.0, 3.5
_CLIP_SHARE = 0.6
_CLEAR_SHARE, _CLEAR_CONFIDENCE = 0.8, 0.5
_TONAL = 0.5  # share of the power in the three strongest of 1,000 bins
_CLOCKWORK_SECONDS, _CLOCKWORK_CONFIDENCE = 7, 0.6
_CLOCKWORK_LAGS, _CLOCKWORK_MATCH = range(3 * FRAME_RATE, 5 * FRAME_RATE), 0.9  # frames; autocorrelation
CLOCKWORK = "no heart sound found: it repeats as exactly as a clock or a machine"


def outside_gaps(samples: np.ndarray, found: Segmentation) -> Segmentation:
    """Give state 0 to the gaps in `samples`, which are zeros. A segmenter would count a gap as part of a beat."""
    runs, silent = true_runs(samples == 0), np.zeros(len(samples), bool)
    for start, end in runs[np.diff(runs)[:, 0] >= LONG_GAP_SECONDS * RATE]:
        silent[start:end] = True
    return found.within(true_runs(~silent) / RATE) if silent.any() and not silent.all() else found


def with_evidence(samples: np.ndarray, found: Segmentation) -> Segmentation:
    """Apply the acceptance rule to the segmentation `found`: stretches with too little evidence get state 0.

    If no stretch is accepted, the result is all state 0, and its `reason` says what the `samples` seem to hold.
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
    """The reason to report for `samples` without heart sounds: silence, a steady tone, or other sound."""
    if not samples.any():
        return "the recording is silent"
    power = np.sort(np.abs(np.fft.rfft(samples[:RATE], RATE)) ** 2)
    kind = (
        "a steady tone" if power[-3:].sum() > _TONAL * power.sum() else "noise, speech, breathing, an ECG or the like"
    )
    return f"no heart sound found: it seems to be {kind}"


def is_clockwork(samples: np.ndarray, found: Segmentation) -> bool:
    """Whether doubtful beats recur more exactly than a living heart's, whose rate drifts within a few seconds."""
    confidence = found.beat_confidence()  # teaching recordings are exact too, but their beats are clear
    if found.seconds < _CLOCKWORK_SECONDS or not len(confidence) or confidence.mean() >= _CLOCKWORK_CONFIDENCE:
        return False
    level = np.sqrt(band_power(samples).sum(axis=1))
    level -= level.mean()
    return bool(max(np.mean(level[lag:] * level[:-lag]) for lag in _CLOCKWORK_LAGS) > _CLOCKWORK_MATCH * level.var())


def _mostly_heart(found: Segmentation) -> bool:
    """Whether one confident stretch fills most of the recording. A clip of two or more cycles has lower limits."""
    clip = found.seconds <= CLIP_SECONDS and len(found.cycles()) >= 2
    share, least = (_CLIP_SHARE, _LEAST_CONFIDENCE) if clip else (_CLEAR_SHARE, _CLEAR_CONFIDENCE)
    if found.usable_share < share or len(found.stretches()) > 1:
        return False
    return found.confidence is None or bool(found.confidence[found.states != UNUSABLE].mean() >= least)
