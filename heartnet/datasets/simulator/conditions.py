"""Textbook timing, shape and pitch of the sounds of each medical condition."""

from dataclasses import dataclass
from typing import Literal

from heartnet.datasets.base import ExtraSound

Phase = Literal["systole", "diastole", "cycle"]  # `cycle` runs from one S2 to the next
Shape = Literal["plateau", "diamond", "crescendo", "decrescendo", "swell"]


@dataclass(frozen=True)
class Murmur:
    """Band-limited noise over part of a phase."""

    phase: Phase
    span: tuple[float, float]  # shares of the phase; a systolic murmur may run past S2
    shape: Shape
    band: tuple[float, float]  # Hz
    level: float = 1.0
    floor: float = 0.0  # the share of its level that never stops


@dataclass(frozen=True)
class Click:
    """A short extra sound within a phase."""

    phase: Phase
    hz: float
    level: float
    share: float = 0.0  # of the phase
    delay: float = 0.0  # seconds after that
    width: float = 0.005  # seconds
    metallic: bool = False  # a burst of all frequencies above `hz`, and not a tone
    name: ExtraSound | None = None  # None for a snap, or for the click of a mechanical valve


@dataclass(frozen=True)
class Condition:
    """What a disease adds to, and changes in, the normal sounds. Conditions can be combined with `+`."""

    murmurs: tuple[Murmur, ...] = ()
    clicks: tuple[Click, ...] = ()
    s1_level: float = 1.0
    s2_level: float = 1.0
    fixed_split: float | None = None  # seconds between the aortic and pulmonary parts of S2

    def __add__(self, other: "Condition") -> "Condition":
        levels = self.s1_level * other.s1_level, self.s2_level * other.s2_level
        split = self.fixed_split or other.fixed_split
        return Condition(self.murmurs + other.murmurs, self.clicks + other.clicks, *levels, split)


_EJECTION_CLICK = Click("systole", 190, 0.7, delay=0.015, name="click")
_OPENING_SNAP = Click("diastole", 160, 0.55, delay=0.035)
_PRESYSTOLIC = Murmur("diastole", (0.72, 1.0), "crescendo", (40, 150), 0.9)

_VALVES = {
    "AS": Condition((Murmur("systole", (0.08, 0.95), "diamond", (110, 420), 1.4),), s2_level=0.6),
    "AR": Condition((Murmur("diastole", (0.0, 0.65), "decrescendo", (180, 600), 0.7),)),
    "MR": Condition((Murmur("systole", (-0.05, 1.08), "plateau", (160, 550), 0.8),), s1_level=0.65),
    "MS": Condition(
        (Murmur("diastole", (0.15, 0.7), "decrescendo", (35, 130), 0.8), _PRESYSTOLIC), (_OPENING_SNAP,), 1.4
    ),
}

CONDITIONS: dict[str, Condition] = {
    "normal": Condition(),
    **_VALVES,
    "AR+AS": _VALVES["AR"] + _VALVES["AS"],
    "MR+MS": _VALVES["MR"] + _VALVES["MS"],
    "MVP": Condition(
        (Murmur("systole", (0.55, 1.03), "crescendo", (160, 520), 0.8),),
        (Click("systole", 210, 0.75, 0.5, name="click"),),
    ),
    "ASD": Condition((Murmur("systole", (0.1, 0.75), "diamond", (90, 280), 0.7),), fixed_split=0.055),
    "VSD": Condition((Murmur("systole", (-0.05, 1.03), "plateau", (90, 480), 1.5),)),
    "coarctation": Condition((Murmur("systole", (0.35, 1.55), "diamond", (130, 400), 0.8),), s2_level=1.3),
    "PS": Condition((Murmur("systole", (0.15, 1.1), "diamond", (100, 360), 1.2),), (_EJECTION_CLICK,), 1.0, 0.7, 0.065),
    "ejection_click": Condition(clicks=(_EJECTION_CLICK,)),
    "opening_snap": Condition(clicks=(_OPENING_SNAP,)),
    "presystolic": Condition((_PRESYSTOLIC,)),
    "early_systolic": Condition((Murmur("systole", (-0.05, 0.55), "decrescendo", (110, 420)),)),
    "late_systolic": Condition((Murmur("systole", (0.5, 1.03), "crescendo", (130, 460)),)),
    "pansystolic": Condition((Murmur("systole", (-0.05, 1.03), "plateau", (110, 380)),)),
    "early_diastolic": Condition((Murmur("diastole", (0.0, 0.45), "decrescendo", (150, 500), 0.8),)),
}
