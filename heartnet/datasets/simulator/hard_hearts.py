"""Hearts whose rate is easily halved or doubled, or that hardly sound like hearts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heartnet.datasets.base import ExtraSound
from heartnet.datasets.simulator.conditions import CONDITIONS, Click, Condition, Murmur, Phase, Shape
from heartnet.datasets.simulator.heart import EarlyBeat, Subject, draw_subject
from heartnet.datasets.simulator.interference import log_uniform

_SHAPES: tuple[Shape, ...] = ("plateau", "diamond", "crescendo", "decrescendo")
_S1_CENTRE, _S2_CENTRE = -0.058, -0.045  # seconds from the start of the phase that follows


Traits = Callable[[Subject, np.random.Generator], None]  # changes a subject into one of a kind


def hard_heart(kind: str, rng: np.random.Generator) -> Subject:
    """A subject of one `kind` in `HARD_HEARTS`."""
    return heart_with(HARD_HEARTS[kind], rng)


def heart_with(traits: Traits, rng: np.random.Generator) -> Subject:
    """A subject at rest who is then given these `traits`. A third have a disease as well."""
    subject = any_heart(rng, diseased=0.33)
    subject.bpm, subject.rhythm = rng.uniform(48, 105), "sinus"
    traits(subject, rng)
    return subject


def any_heart(rng: np.random.Generator, diseased: float = 0.75) -> Subject:
    """Draw a subject from a wider range than `draw_subject`, including the clean, looped sounds of manikins."""
    conditions = list(CONDITIONS.values())
    subject = draw_subject(conditions[rng.integers(1, len(conditions)) if rng.random() < diseased else 0], rng)
    subject.snr_db = rng.uniform(8, 70)
    subject.s2_pitch = log_uniform(0.8, 1.5, rng)
    if rng.random() < 0.5 * diseased:
        subject.condition, subject.grade = _severe_disease(rng), 6
    if rng.random() < 0.5:
        subject.pitch, subject.ringing = log_uniform(0.7, 2.6, rng), log_uniform(0.6, 1.7, rng)
        subject.overtones = rng.uniform(0, 0.6)
        subject.split *= rng.integers(2)
    if rng.random() < 0.3:
        subject.unsteadiness = 0.0
    if rng.random() < 0.3:
        subject.bpm = log_uniform(28, 225, rng)
    return subject


def _severe_disease(rng: np.random.Generator) -> Condition:
    """Murmurs of any timing and pitch, beside which S1 or S2 may be lost."""

    def murmur(phase: Phase, start: float, end: float) -> Murmur:
        low = log_uniform(30, 200, rng)
        band = low, min(low * rng.uniform(2, 5), 700)
        return Murmur(phase, (start, end), _SHAPES[rng.integers(len(_SHAPES))], band, log_uniform(0.2, 2, rng))

    systolic = murmur("systole", rng.uniform(-0.3, 0.3), rng.uniform(0.75, 1.3))
    diastolic = murmur("diastole", rng.uniform(-0.05, 0.25), rng.uniform(0.5, 1.15))
    murmurs = [(systolic,), (systolic,), (diastolic,), (systolic, diastolic)][rng.integers(4)]
    s1_level = log_uniform(0.04, 1.5, rng) if systolic in murmurs else log_uniform(0.7, 3, rng)
    return Condition(murmurs, s1_level=s1_level, s2_level=log_uniform(0.04, 1.5, rng))


def _bigeminy(subject: Subject, rng: np.random.Generator) -> None:
    subject.rhythm = "bigeminy" if rng.random() < 0.75 else "trigeminy"
    subject.early = EarlyBeat(
        coupling=rng.uniform(0.55, 0.78),
        s1_level=log_uniform(0.4, 1.6, rng),
        s2_level=log_uniform(0.04, 1, rng),
        systole=rng.uniform(0.72, 1),
    )


def _fibrillation(subject: Subject, rng: np.random.Generator) -> None:
    subject.rhythm, subject.bpm = "fibrillation", rng.uniform(55, 150)
    subject.early = EarlyBeat(s1_level=log_uniform(0.7, 1.8, rng), s2_level=log_uniform(0.3, 1, rng), systole=0.9)


def _gallop(subject: Subject, rng: np.random.Generator) -> None:
    def thud(name: ExtraSound, share: float, delay: float) -> Click:
        level = log_uniform(0.12, 1, rng)
        return Click("diastole", rng.uniform(28, 60), level, share, delay, rng.uniform(0.009, 0.02), name=name)

    third, fourth = thud("s3", 0, rng.uniform(0.07, 0.15)), thud("s4", 1, -rng.uniform(0.015, 0.13))
    subject.condition += Condition(clicks=[(third,), (fourth,), (third, fourth)][rng.integers(3)])


def _wide_split(subject: Subject, rng: np.random.Generator) -> None:
    subject.condition = replace(subject.condition, fixed_split=rng.uniform(0.05, 0.13))
    subject.s2_level *= log_uniform(1, 2, rng)


def _long_systole(subject: Subject, rng: np.random.Generator) -> None:
    subject.bpm, subject.systole_scale = rng.uniform(45, 85), rng.uniform(1.15, 1.42)
    subject.systole_scale = min(subject.systole_scale, _longest_systole(subject))
    if rng.random() < 0.6:
        _gallop(subject, rng)


def _longest_systole(subject: Subject) -> float:
    """The largest `systole_scale` at which systole stays the shorter part of the cycle."""
    return float(np.clip(1.38 * (60 / subject.bpm) ** 0.55, 1, 1.45))


def _valve_clicks(subject: Subject, rng: np.random.Generator) -> None:
    def add_click(phase: Phase, delay: float, level: float) -> None:
        click = Click(phase, lowest, level, delay=delay, width=rng.uniform(0.002, 0.009), metallic=True)
        subject.condition += Condition(clicks=(click,))

    lowest = log_uniform(40, 300, rng)
    mitral, aortic = (True, True) if rng.random() < 0.75 else [(True, False), (False, True)][rng.integers(2)]
    if mitral:
        add_click("systole", _S1_CENTRE, log_uniform(1, 8, rng))
    if aortic:
        add_click("diastole", _S2_CENTRE, log_uniform(1, 8, rng))
    if rng.random() < 0.3:  # the valve's opening is audible too
        add_click("diastole" if mitral else "systole", rng.uniform(0.01, 0.06), log_uniform(0.3, 1.5, rng))
    if mitral and aortic and rng.random() < 0.7:  # nothing but the clicks, as recorded from a distance
        subject.condition = Condition(clicks=subject.condition.clicks, s1_level=0, s2_level=0)
        subject.bpm, subject.snr_db = rng.uniform(48, 90), max(subject.snr_db - 15, 5)
    longest = _longest_systole(subject)  # two clicks at even intervals are a clock
    subject.systole_scale = longest if rng.random() < 0.25 else rng.uniform(0.95, longest)


def _continuous_murmur(subject: Subject, rng: np.random.Generator) -> None:
    low = log_uniform(40, 160, rng)
    span = -rng.uniform(0.25, 0.5), rng.uniform(0.25, 0.65)
    band = low, rng.uniform(max(2.5 * low, 250), 600)
    subject.grade, subject.pitch = 6, min(subject.pitch, 1.5)
    subject.snr_db = max(subject.snr_db, 25)
    subject.bpm = log_uniform(52, 140, rng)
    murmur = Murmur("cycle", span, "swell", band, log_uniform(0.3, 25, rng), rng.uniform(0.05, 0.45))
    subject.condition += Condition((murmur,))


def _fetal(subject: Subject, rng: np.random.Generator) -> None:
    subject.condition, subject.bpm, subject.split = CONDITIONS["normal"], rng.uniform(110, 185), 0.0
    subject.systole_scale, subject.pitch = rng.uniform(0.78, 1), log_uniform(0.7, 1.4, rng)
    subject.s2_level, subject.snr_db = log_uniform(0.25, 1, rng), rng.uniform(0, 25)


HARD_HEARTS: dict[str, Traits] = {
    "bigeminy": _bigeminy,
    "fibrillation": _fibrillation,
    "gallop": _gallop,
    "wide_split": _wide_split,
    "long_systole": _long_systole,
    "valve_clicks": _valve_clicks,
    "continuous_murmur": _continuous_murmur,
    "fetal": _fetal,
}
