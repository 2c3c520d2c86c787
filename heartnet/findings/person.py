"""Combines the findings of one person's recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heartnet.datasets.base import ExtraSound
from heartnet.findings.results import Evidence, Findings, Murmur, typical_durations
from heartnet.murmurs.description import extra_sounds_of, murmur_of
from heartnet.murmurs.detector import verdict
from heartnet.murmurs.extra_sounds import ExtraSoundResult
from heartnet.murmurs.pooling import pooled
from heartnet.segmentation.rhythm import rhythm_of


def of_one_person(files: Sequence[Findings], unreadable: int = 0) -> Findings:
    """Combine the findings of a person's `files`. `unreadable` counts further files, which are treated as unsure."""
    evidence = [each.evidence for each in files if each.evidence]
    states = [each.segmentation for each in evidence]
    rated = [each for each in files if each.heart_rate]
    beats = sum(each.beats for each in files)
    murmur = _murmur(files, unreadable)
    advice = [f"{each.path}: {advice}" for each in files for advice in each.advice]
    if murmur.answer != "present":
        faint = [each.path for each in files if each.murmur.answer == "present"]
        advice += [f"{path}: There may be a faint murmur: record that place again." for path in faint]
    return Findings(
        path=None,
        heart_rate=round(beats / sum(each.beats / (each.heart_rate or 1) for each in rated), 1) if rated else None,
        beats=beats,
        rhythm=rhythm_of([run for each in states for run in each.clear_beat_intervals()]),
        usable_share=round(float(np.average([s.usable_share for s in states], weights=[s.seconds for s in states])), 3),
        murmur=murmur,
        durations_ms=typical_durations(np.vstack([each.cycles() for each in states])),
        stretches=[replace(stretch, path=each.path) for each in files for stretch in each.stretches],
        advice=advice,
        files=list(files),
        extra_sounds=_extra_sounds(evidence, len(files) + unreadable),
    )


def _murmur(files: Sequence[Findings], unreadable: int) -> Murmur:
    reasons = [each.murmur.reason for each in files] + ["a file cannot be read"] * unreadable
    doubts = [reason for reason in reasons if reason]
    doubt = doubts[0] if doubts else ""
    if len(reasons) > 1 and doubts:
        doubt = f"{len(doubts)} of the {len(reasons)} recordings cannot be judged ({doubts[0]})"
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
