"""Hearts in which a murmur is easily missed, imagined or put in the wrong phase."""

from dataclasses import replace

import numpy as np

from heartnet.datasets.simulator.conditions import Click, Condition, Murmur, Shape
from heartnet.datasets.simulator.hard_hearts import HARD_HEARTS, Traits
from heartnet.datasets.simulator.heart import Subject
from heartnet.datasets.simulator.interference import log_uniform

_LATE_SHAPES: tuple[Shape, ...] = ("plateau", "diamond", "crescendo")


def _exercise(subject: Subject, rng: np.random.Generator) -> None:
    """A forceful S1 that rings on into a short systole, and hard breathing."""
    subject.bpm, subject.systole_scale = rng.uniform(115, 200), rng.uniform(0.75, 1.08)
    subject.s2_level *= log_uniform(0.1, 1, rng)
    subject.s1_decay, subject.s1_ringing = rng.uniform(0.01, 0.045), log_uniform(0.9, 1.8, rng)
    subject.breaths_db = rng.uniform(-30, -4)


def _fast_fibrillation(subject: Subject, rng: np.random.Generator) -> None:
    HARD_HEARTS["fibrillation"](subject, rng)
    subject.bpm, subject.s1_variation = rng.uniform(140, 220), rng.uniform(0.1, 0.6)
    subject.systole_scale = rng.uniform(0.75, 1.05)
    subject.s2_level *= log_uniform(0.02, 1, rng)
    subject.snr_db = min(subject.snr_db, rng.uniform(4, 45))


def _faint_s2(subject: Subject, rng: np.random.Generator) -> None:
    """S2 is faint or lost in the background, as it can be at the apex."""
    subject.bpm, subject.snr_db = log_uniform(50, 125, rng), log_uniform(6, 60, rng)
    subject.condition = replace(subject.condition, s1_level=max(subject.condition.s1_level, 1))
    subject.s2_level, subject.unsteadiness = log_uniform(0.005, 0.1, rng), 1.0


def _loud_s2(subject: Subject, rng: np.random.Generator) -> None:
    """S2 is the longer and the louder sound, as it can be at the base. Only the timing tells it from S1."""
    subject.bpm, subject.s2_level = rng.uniform(48, 95), log_uniform(1.5, 8, rng)
    subject.s1_ringing, subject.s2_ringing = rng.uniform(0.5, 1), rng.uniform(1.2, 2.4)
    subject.s2_pitch = log_uniform(0.6, 1.4, rng)


def _leak_with_s3(subject: Subject, rng: np.random.Generator) -> None:
    """Severe mitral regurgitation: S1 is soft, a murmur fills systole, and the S3 may be louder than S1."""
    low = log_uniform(70, 250, rng)
    murmur = Murmur("systole", (-0.05, 1.05), "plateau", (low, low * rng.uniform(2, 3.5)), log_uniform(0.3, 1.2, rng))
    hz, level, width = rng.uniform(28, 60), log_uniform(0.25, 1.2, rng), rng.uniform(0.01, 0.02)
    third = Click("diastole", hz, level, delay=rng.uniform(0.06, 0.14), width=width, name="s3")
    subject.condition = Condition((murmur,), (third,), s1_level=log_uniform(0.15, 0.9, rng))
    subject.s1_ringing, subject.s2_level = rng.uniform(0.6, 1.1), log_uniform(0.6, 1.5, rng)
    subject.grade = int(rng.integers(2, 5))


def _systolic_click(subject: Subject, rng: np.random.Generator) -> None:
    share, hz, level = rng.uniform(0.03, 0.75), log_uniform(75, 300, rng), log_uniform(0.15, 1.6, rng)
    click = Click("systole", hz, level, share, width=rng.uniform(0.002, 0.008), name="click")
    subject.condition += Condition(clicks=(click,))
    if rng.random() < 0.4:  # the valve leaks once it has prolapsed
        low = log_uniform(70, 300, rng) / subject.pitch
        band, shape = (low, low * rng.uniform(1.3, 3)), _LATE_SHAPES[rng.integers(3)]
        subject.condition += Condition((Murmur("systole", (min(share + 0.05, 0.65), 1.05), shape, band),))


def _breath_sounds(subject: Subject, rng: np.random.Generator) -> None:
    subject.breaths_db = rng.uniform(-5, 22)


def _ringing(subject: Subject, rng: np.random.Generator) -> None:
    """A tube or a loudspeaker that resonates makes each sound a long tone, and the background a hum of that pitch."""
    subject.resonance_hz, subject.ringing = log_uniform(45, 220, rng), rng.uniform(1.2, 2.8)
    subject.pitch, subject.s2_pitch = subject.resonance_hz / 50, rng.uniform(0.66, 0.9)
    subject.overtones, subject.snr_db = rng.uniform(0, 0.2) * rng.integers(2), rng.uniform(3, 22)
    subject.ringing = min(subject.ringing, 250 / subject.bpm)  # or a fast heart would be one steady tone
    subject.s2_ringing *= rng.uniform(1, 1.6)
    subject.systole_scale *= rng.uniform(0.8, 1)
    subject.split *= rng.integers(2)


def _looped(subject: Subject, rng: np.random.Generator) -> None:
    subject.looped, subject.unsteadiness, subject.snr_db = True, 0.0, rng.uniform(8, 35)


SICK_HEARTS: dict[str, Traits] = {
    "exercise": _exercise,
    "fast_fibrillation": _fast_fibrillation,
    "faint_s2": _faint_s2,
    "loud_s2": _loud_s2,
    "leak_with_s3": _leak_with_s3,
    "systolic_click": _systolic_click,
    "breath_sounds": _breath_sounds,
    "ringing": _ringing,
    "looped": _looped,
}
