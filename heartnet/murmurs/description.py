"""Turns the murmur network's outputs into a description. A property that is too close to call is left as None."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from heartnet.datasets.base import ExtraSound, Timing
from heartnet.murmurs import labels
from heartnet.murmurs.detector import Site
from heartnet.murmurs.extra_sounds import ExtraSoundResult, results_of

Phase = Literal["systolic", "diastolic", "both"]
_PHASE_FROM, _PHASE_LEAD = 0.45, 2.0  # a phase needs this probability, or this multiple of the other phase's
_TIMING_FROM = 0.4  # a timing needs this share of the four timings' total probability
_LOUDNESS_MARGIN = 0.1  # log-odds


@dataclass
class Murmur:
    """Whether a murmur is detected, and its description. A field that is unclear, or does not apply, is None.

    Args:
        answer: `present`, `absent` or `unsure`.
        probability: The probability of a murmur, if half of all recordings had one. None if no beat could be analysed.
        phase: `systolic`, `diastolic` or `both`.
        timing: `early`, `mid`, `late` or `holo`, within its phase; with both phases, within systole.
        loudness: `soft` (grades I and II) or `loud`.
        reason: Why the result is `unsure`.
    """

    answer: Literal["present", "absent", "unsure"]
    probability: float | None = None
    phase: Phase | None = None
    timing: Timing | None = None
    loudness: Literal["soft", "loud"] | None = None
    reason: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "reason" or value}

    def __str__(self) -> str:
        if self.answer != "present":
            return "no murmur heard" if self.answer == "absent" else "unsure"
        if self.phase == "both":
            kind = "systolic and diastolic"
        elif self.timing == "holo":
            kind = f"holo{self.phase or ''}"
        else:
            kind = " ".join(filter(None, [self.timing, self.phase]))
        return " ".join(filter(None, [self.loudness, kind, "murmur"]))


# The fields between `answer` and `reason`, which are also the columns of `heartnet analyse`.
DESCRIPTION = tuple(item.name for item in fields(Murmur) if item.name not in ("answer", "reason"))


def murmur_of(log_odds: float, doubt: str, sites: Sequence[Site]) -> Murmur:
    """The result for these `log_odds`, described from the `sites` with a murmur. Any `doubt` makes it `unsure`."""
    probability = round(float(expit(log_odds)), 4)
    if doubt:
        return Murmur("unsure", probability, reason=doubt)
    if log_odds < 0:
        return Murmur("absent", probability)
    with_murmur = [site for site in sites if site.log_odds >= 0]
    placed = [site for site in with_murmur if not site.order_in_doubt]
    described = placed or with_murmur
    weights = [expit(site.log_odds) ** 4 for site in described]
    typical = np.average(expit([site.outputs for site in described]), axis=0, weights=weights)
    phase = _phase(typical[labels.SYSTOLIC], typical[labels.DIASTOLIC])
    murmur = Murmur("present", probability, phase if placed or phase == "both" else None)
    if murmur.phase and placed:
        murmur.timing = _timing(typical[labels.DIASTOLIC_TIMING if phase == "diastolic" else labels.SYSTOLIC_TIMING])
    loudest = max(site.outputs[labels.LOUD] for site in with_murmur)  # a murmur is graded where it is loudest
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


def extra_sounds_of(sites: Sequence[Site], unjudged: int = 0) -> dict[ExtraSound, ExtraSoundResult]:
    """The results for S3, S4 and a click at these `sites`. `unjudged` counts the beats of files that have no site."""
    # With S1 and S2 exchanged, a gallop would be taken for a click, and a click for a gallop.
    log_odds = [np.where(site.order_in_doubt, np.nan, site.extra_sounds) for site in sites]
    beats = [site.beats.stop - site.beats.start for site in sites]
    return results_of([*log_odds, np.full(len(labels.SOUNDS), np.nan)], [*beats, unjudged])
