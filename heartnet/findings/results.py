"""What `analyse` returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from heartnet.core.arrays import median
from heartnet.datasets.base import ExtraSound
from heartnet.murmurs.description import Murmur, extra_sounds_of
from heartnet.murmurs.detector import Site
from heartnet.murmurs.extra_sounds import ExtraSoundResult
from heartnet.segmentation.rhythm import Rhythm
from heartnet.segmentation.states import Segmentation

DURATION_NAMES = ("s1", "systole", "s2", "diastole")


@dataclass
class Stretch:
    """Consecutive beats that sound alike, as they do at one auscultation location (place on the chest).

    Args:
        start: The start of the first beat, in seconds.
        end: The end of the last beat, in seconds.
        heart_rate: The mean heart rate of these beats, in beats a minute.
        murmur: The murmur result for this stretch.
        path: The stretch's file, in the findings of a person; otherwise None.
        location: That file's auscultation location, if it is known.
    """

    start: float
    end: float
    heart_rate: float
    murmur: Murmur
    path: str | None = None
    location: str | None = None

    def as_dict(self) -> dict[str, Any]:
        place = {name: text for name, text in (("path", self.path), ("location", self.location)) if text}
        return place | {
            "start": self.start,
            "end": self.end,
            "heart_rate": self.heart_rate,
            "murmur": self.murmur.as_dict(),
        }


@dataclass
class Evidence:
    """The intermediate results from which the findings of one recording were computed.

    Args:
        segmentation: The recording's cardiac states.
        cycles: The beats that the network was given, as (beat, 5) seconds in the format of `Segmentation.cycles`.
        rows: The features of those beats, one row for each.
        sites: The division of those beats into auscultation locations, with the network's outputs for each.
    """

    segmentation: Segmentation
    cycles: np.ndarray = field(default_factory=lambda: np.zeros((0, 5)))
    rows: np.ndarray | None = None
    sites: list[Site] = field(default_factory=list)


@dataclass
class Findings:
    """What `analyse` found in one recording, or in all the recordings of one person.

    Args:
        path: The recording's file. None for an array of samples, and for a person.
        heart_rate: The mean heart rate, in beats a minute. None if no beat was found.
        beats: The number of whole cardiac cycles.
        rhythm: `regular` or `irregular`. None if there are too few clear beats.
        usable_share: The share of the duration, from 0 to 1, in which heart sounds were detected.
        murmur: Whether there is a murmur, and its description.
        durations_ms: The median durations of `s1`, `systole`, `s2` and `diastole`, in milliseconds.
        stretches: The stretches of similar beats, each with its own murmur result.
        advice: Sentences that say how to make a better recording.
        files: For a person, the findings of each recording.
        evidence: For one recording, the intermediate results behind these findings.
        extra_sounds: The results for `s3`, `s4` and a systolic `click`. They are untested on patients.
        location: The auscultation location, if a manifest names it, or the channel that stands for one.
    """

    path: str | None
    heart_rate: float | None
    beats: int
    rhythm: Rhythm | None
    usable_share: float
    murmur: Murmur
    durations_ms: dict[str, int | None]
    stretches: list[Stretch]
    advice: list[str]
    files: list["Findings"] = field(default_factory=list, repr=False)
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    extra_sounds: dict[ExtraSound, ExtraSoundResult] = field(default_factory=lambda: extra_sounds_of([]))
    location: str | None = None

    @property
    def corrected(self) -> bool:
        """Whether the cardiac states were given, and are not the segmenter's."""
        return self.evidence is not None and self.evidence.segmentation.given

    @property
    def name(self) -> str:
        """The recording's file and location, for a message."""
        return f"{self.path or 'the samples'}" + (f" ({self.location})" if self.location else "")

    @property
    def sounds_present(self) -> list[ExtraSound]:
        """The names of the extra sounds whose answer is `present`."""
        return [name for name, sound in self.extra_sounds.items() if sound.answer == "present"]

    def as_dict(self) -> dict[str, Any]:
        """The findings as `heartnet analyse --format json` prints them."""
        plain = {name: getattr(self, name) for name in ("path", "heart_rate", "beats", "rhythm", "usable_share")}
        parts: dict[str, Any] = {
            "murmur": self.murmur.as_dict(),
            "extra_sounds": {name: asdict(result) for name, result in self.extra_sounds.items()},
            "durations_ms": dict(self.durations_ms),
            "stretches": [stretch.as_dict() for stretch in self.stretches],
            "advice": list(self.advice),
        }
        parts |= {name: value for name in ("location", "corrected") if (value := getattr(self, name))}
        return plain | parts | ({"files": [each.as_dict() for each in self.files]} if self.files else {})


def typical_durations(cycles: np.ndarray) -> dict[str, int | None]:
    """The median duration of each state, in milliseconds, from `cycles` given as (cycle, 5) seconds."""
    if not len(cycles):
        return dict.fromkeys(DURATION_NAMES)
    return {name: round(1000 * float(length)) for name, length in zip(DURATION_NAMES, median(np.diff(cycles)))}
