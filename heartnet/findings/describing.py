"""From the network's outputs to words. A part that is too close to call is left out."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from heartnet.datasets.base import Timing
from heartnet.findings.results import Murmur, Phase
from heartnet.models.murmur_detector import Site
from heartnet.murmurs import labels

_PHASE_FROM, _PHASE_LEAD = 0.45, 2.0  # a probability; or else, so many times the other phase's
_TIMING_FROM = 0.4  # its share among the four
_LOUDNESS_MARGIN = 0.1  # log-odds


def murmur_of(log_odds: float, doubt: str, sites: Sequence[Site]) -> Murmur:
    """The answer at these `log_odds`, unless there is `doubt`, described from the `sites` that have a murmur."""
    probability = round(float(expit(log_odds)), 4)
    if doubt:
        return Murmur("unsure", probability, reason=doubt)
    if log_odds < 0:
        return Murmur("absent", probability)
    with_murmur = [site for site in sites if site.log_odds >= 0]
    outputs = np.array([site.outputs for site in with_murmur])
    typical = np.average(expit(outputs), axis=0, weights=[expit(site.log_odds) ** 4 for site in with_murmur])
    murmur = Murmur("present", probability, _phase(typical[labels.SYSTOLIC], typical[labels.DIASTOLIC]))
    if murmur.phase:
        murmur.timing = _timing(
            typical[labels.DIASTOLIC_TIMING if murmur.phase == "diastolic" else labels.SYSTOLIC_TIMING]
        )
    loudest = outputs[:, labels.LOUD].max()  # a murmur is graded where it is heard best
    if abs(loudest) >= _LOUDNESS_MARGIN:
        murmur.loudness = "loud" if loudest > 0 else "soft"
    return murmur


def _phase(systolic: float, diastolic: float) -> Phase | None:
    if min(systolic, diastolic) >= _PHASE_FROM:
        return "both"
    if max(systolic, diastolic) < min(_PHASE_FROM, _PHASE_LEAD * min(systolic, diastolic)):
        return None
    return "systolic" if systolic > diastolic else "diastolic"


def _timing(probabilities: np.ndarray) -> Timing | None:
    clear = probabilities.max() >= _TIMING_FROM * probabilities.sum()
    return labels.TIMINGS[int(probabilities.argmax())] if clear else None
