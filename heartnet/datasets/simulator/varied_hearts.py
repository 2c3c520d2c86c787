"""The simulated hearts that networks train on. Traits are combined at random, so that none is a clue to another."""

from dataclasses import replace

import numpy as np

from heartnet.datasets.simulator.conditions import CONDITIONS, Click, Condition, Murmur
from heartnet.datasets.simulator.hard_hearts import HARD_HEARTS, any_heart, heart_with
from heartnet.datasets.simulator.heart import Subject
from heartnet.datasets.simulator.interference import log_uniform
from heartnet.datasets.simulator.sick_hearts import SICK_HEARTS

_TRAITS = HARD_HEARTS | SICK_HEARTS
# The kinds that are hardest to learn are listed more than once.
_KINDS = [*_TRAITS, "valve_clicks", "exercise", "faint_s2", "fast_fibrillation", "leak_with_s3"]
_FASTEST_WITH_A_GALLOP = 125  # bpm; above this, diastole has no room for one


def varied_heart(rng: np.random.Generator) -> Subject:
    """Draw a teaching heart, or else a hard heart or any other with its timbre, extra sounds and murmurs varied."""
    if rng.random() < 0.2:
        return _teaching_heart(rng)
    subject = heart_with(_TRAITS[rng.choice(_KINDS)], rng) if rng.random() < 0.75 else any_heart(rng, 0.55)
    if not subject.condition.s1_level:  # a mechanical valve heard from a distance makes no other sound
        return subject
    if rng.random() < 0.06:
        SICK_HEARTS["ringing"](subject, rng)
    if not subject.resonance_hz and rng.random() < 0.6:
        _vary_timbre(subject, rng)
    if not subject.condition.murmurs and rng.random() < 0.25:
        subject.condition += Condition((_any_murmur(subject.pitch, rng),))
        subject.grade = int(rng.integers(2, 6))
    if not subject.condition.clicks and subject.bpm < _FASTEST_WITH_A_GALLOP and rng.random() < 0.2:
        _add_diastolic_sound(subject, rng)
    if rng.random() < 0.15:
        subject.condition = replace(subject.condition, s1_level=subject.condition.s1_level * log_uniform(0.2, 1, rng))
    if subject.rhythm == "sinus" and rng.random() < 0.06:
        SICK_HEARTS["looped"](subject, rng)
    return subject


def _teaching_heart(rng: np.random.Generator) -> Subject:
    """Draw a resting heart as a synthesiser or a manikin plays it: clean, with one finding that is plain to hear."""
    subject = any_heart(rng, diseased=0)
    subject.bpm, subject.rhythm, subject.snr_db = rng.uniform(52, 100), "sinus", rng.uniform(22, 100)
    subject.pitch, subject.ringing = log_uniform(0.9, 2.6, rng), log_uniform(0.6, 1.2, rng)
    subject.overtones, subject.roughness = rng.uniform(0, 0.5), rng.uniform(0.2, 1) * (rng.random() < 0.4)
    subject.systole_scale, subject.split = rng.uniform(0.75, 1.12), subject.split * rng.integers(2)
    level, width, hz = log_uniform(0.15, 1.2, rng), rng.uniform(0.008, 0.017), log_uniform(28, 65, rng)
    sounds = [
        Click("diastole", hz, level, delay=rng.uniform(0.07, 0.15), width=width, name="s3"),
        Click("diastole", hz, level, share=1, delay=-rng.uniform(0.02, 0.1), width=width, name="s4"),
        Click(
            "systole", log_uniform(90, 250, rng), 1.3 * level, rng.uniform(-0.05, 0.92), width=width / 2, name="click"
        ),
        Click("diastole", log_uniform(70, 200, rng), level, delay=rng.uniform(0, 0.04), width=width / 2),  # a snap
    ]
    subject.condition = Condition(clicks=(sounds[rng.integers(len(sounds))],) if rng.random() < 0.8 else ())
    if rng.random() < 0.35:
        stenosis = CONDITIONS["MS"].murmurs[[slice(1), slice(1, 2), slice(2)][rng.integers(3)]]  # either or both
        stenotic = Condition(stenosis, s1_level=log_uniform(1, 4, rng))
        subject.condition += stenotic if rng.random() < 0.4 else Condition((_any_murmur(subject.pitch, rng),))
        subject.grade = int(rng.integers(2, 6))
    return subject


def _vary_timbre(subject: Subject, rng: np.random.Generator) -> None:
    subject.pitch *= log_uniform(0.9, 2.2, rng) if subject.pitch < 1.4 else 1
    subject.roughness = rng.uniform(0.2, 1.3) if rng.random() < 0.75 else 0.0
    subject.s1_ringing *= log_uniform(0.75, 1.4, rng)
    subject.s2_ringing *= log_uniform(0.75, 1.6, rng)
    subject.s2_pitch *= log_uniform(0.7, 1.1, rng)
    subject.split *= rng.random()


def _any_murmur(pitch: float, rng: np.random.Generator) -> Murmur:
    """A murmur that lies anywhere below 900 Hz in a subject of this `pitch`, and is as often diastolic as systolic."""
    low = log_uniform(45, 520, rng)
    band = low / pitch, min(low * rng.uniform(1.3, 3.5), 900) / pitch
    if rng.random() < 0.5:
        start = rng.uniform(-0.1, 0.5) if rng.random() < 0.5 else 0.0
        span = start, min(start + rng.uniform(0.55, 1.2), 1.08)
        return Murmur("systole", span, ("plateau", "diamond")[rng.integers(2)], band)
    start = rng.uniform(-0.06, 0.03) if rng.random() < 0.65 else rng.uniform(0.1, 0.5)
    return Murmur("diastole", (start, min(start + rng.uniform(0.25, 0.9), 1)), "decrescendo", band)


def _add_diastolic_sound(subject: Subject, rng: np.random.Generator) -> None:
    """Add an opening snap or a gallop, which in a sick heart may be louder than S1."""
    if rng.random() < 0.25:
        snap = Click("diastole", log_uniform(90, 250, rng), log_uniform(0.2, 1.2, rng), delay=rng.uniform(0.01, 0.06))
        subject.condition += Condition(clicks=(snap,))
        return
    HARD_HEARTS["gallop"](subject, rng)
    clicks = tuple(replace(click, level=click.level * log_uniform(1, 2, rng)) for click in subject.condition.clicks)
    subject.condition = replace(subject.condition, clicks=clicks)
