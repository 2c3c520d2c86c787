"""Combines the findings of one person's recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heartnet.datasets.base import ExtraSound
from heartnet.findings.results import Evidence, Findings, Murmur, typical_durations
from heartnet.murmurs.description import extra_sounds_of, murmur_of
from heartnet.murmurs.detector import verdict
from heartnet.murmurs.extra_sounds import ExtraSoundResult
from heartnet.segmentation.rhythm import Rhythm, rhythm_of
from heartnet.segmentation.states import Segmentation
from heartnet.tasks.odds import pooled

UNREADABLE = "a file cannot be read"


def of_one_person(files: Sequence[Findings], unreadable: Sequence[tuple[str, str]] = ()) -> Findings:
    """Combine the findings of a person's `files`. The `unreadable` ones, each a name and a cause, count as unsure."""
    evidence = [each.evidence for each in files if each.evidence]
    states = [each.segmentation for each in evidence]
    heart_rate, rhythm = rate_and_rhythm(states)
    murmur = _murmur(files, len(unreadable))
    advice = [f"{name}: The file cannot be read ({cause})." for name, cause in unreadable]
    advice += [f"{each.name}: {advice}" for each in files for advice in each.advice]
    if murmur.answer != "present":
        faint = [each.name for each in files if each.murmur.answer == "present"]
        advice += [f"{name}: There may be a faint murmur: record that place again." for name in faint]
    usable = np.average([s.usable_share for s in states], weights=[s.seconds for s in states]) if states else 0
    return Findings(
        path=None,
        heart_rate=heart_rate,
        beats=sum(each.beats for each in files),
        rhythm=rhythm,
        usable_share=round(float(usable), 3),
        murmur=murmur,
        durations_ms=typical_durations(np.vstack([np.zeros((0, 5)), *(each.cycles() for each in states)])),
        stretches=[replace(part, path=each.path, location=each.location) for each in files for part in each.stretches],
        advice=advice,
        files=list(files),
        extra_sounds=_extra_sounds(evidence, len(files) + len(unreadable)),
    )


def rate_and_rhythm(states: Sequence[Segmentation]) -> tuple[float | None, Rhythm | None]:
    """The mean heart rate of all the beats in a person's `states`, and their rhythm."""
    rated = [(len(each.cycles()), round(rate, 1)) for each in states if (rate := each.heart_rate)]
    rate = round(sum(beats for beats, _ in rated) / sum(beats / bpm for beats, bpm in rated), 1) if rated else None
    return rate, rhythm_of([run for each in states for run in each.clear_beat_intervals()])


def doubt_about(reasons: Sequence[str | None]) -> str:
    """Why a person's result may be unsure, from the `reasons` of each of their recordings."""
    doubts = [reason for reason in reasons if reason]
    if len(reasons) > 1 and doubts:
        return f"{len(doubts)} of the {len(reasons)} recordings cannot be judged ({doubts[0]})"
    return doubts[0] if doubts else ""


def channel_location(number: int, location: str = "") -> str:
    """The name of the auscultation location that is the channel `number` of a file, which may have a `location`."""
    return f"{location}, channel {number}" if location else f"channel {number}"


def _murmur(files: Sequence[Findings], unreadable: int) -> Murmur:
    reasons = [each.murmur.reason for each in files] + [UNREADABLE] * unreadable
    doubt = doubt_about(reasons)
    judged = [each.evidence.sites for each in files if each.evidence and each.evidence.sites]
    if not judged:
        return Murmur("unsure", reason=doubt)
    whole = pooled([verdict(sites)[0] for sites in judged], unjudged=len(reasons) - len(judged))
    return murmur_of(whole.log_odds, doubt if whole.unsure else "", [site for sites in judged for site in sites])


def _extra_sounds(evidence: Sequence[Evidence], files: int) -> dict[ExtraSound, ExtraSoundResult]:
    """Each of the `files` that could not be judged counts for as many beats as an average one that could."""
    judged = [each for each in evidence if each.sites]
    usual_beats = sum(len(each.cycles) for each in judged) // max(len(judged), 1)
    return extra_sounds_of([site for each in judged for site in each.sites], (files - len(judged)) * usual_beats)
