"""Simulated patients: four locations, of which one has any murmur, with an ECG, an age and a sex."""

from dataclasses import replace

import numpy as np

from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, Subject
from heartnet.segmentation.states import S1, Segmentation

LOCATIONS = ("AV", "PV", "TV", "MV")
_R_BEFORE_S1, _UNITS_A_MILLIVOLT = 0.03, 1000
# P, Q, R, S and T: the time from the R peak and the width in seconds, and the height in millivolts
_WAVES = np.array([(-0.16, 0.025, 0.15), (-0.025, 0.008, -0.1), (0, 0.01, 1), (0.028, 0.009, -0.25), (0.26, 0.05, 0.3)])


def at_each_location(subject: Subject, rng: np.random.Generator) -> list[Subject]:
    """The heart of `subject` as it is heard at each of the `LOCATIONS`."""
    audible, quiet = rng.integers(len(LOCATIONS)), replace(subject, condition=CONDITIONS["normal"])
    return [replace(subject, grade=max(subject.grade, 3)) if at == audible else quiet for at in range(len(LOCATIONS))]


def age_and_sex(subject: Subject, rng: np.random.Generator) -> list[object]:
    """Younger hearts beat faster. Neither says anything about the `subject`'s disease."""
    return [round(np.clip(2.2e5 / subject.bpm**2 * rng.lognormal(0, 0.1), 1, 95)), str(rng.choice(["female", "male"]))]


def ecg_record(
    name: str, subject: Subject, states: Segmentation, frames: int, rng: np.random.Generator
) -> dict[str, bytes]:
    """By suffix, the WFDB files that add an ECG to NAME.wav, which has these `states` and `frames`.

    A sick `subject` has a wide QRS complex.
    """
    time, (centres, widths, heights) = np.arange(frames) / SIMULATOR_RATE, _WAVES.T.copy()
    if subject.condition != CONDITIONS["normal"]:
        centres[1:4], widths[1:4] = 1.8 * centres[1:4], 1.8 * widths[1:4]
    lead = rng.normal(0, 0.01, frames) + 0.1 * np.sin(2 * np.pi * 0.25 * time + rng.uniform(0, 7))
    for peak in states.intervals[1:][states.states[1:] == S1, 0] - _R_BEFORE_S1:
        near = slice(*np.searchsorted(time, [peak - 0.3, peak + 0.5]))
        lead[near] += np.exp(-0.5 * ((time[near, None] - peak - centres) / widths) ** 2) @ heights
    header = (
        f"{name} 2 {SIMULATOR_RATE} {frames}\n{name}.wav 16+44 1 16 0 0 0 0 PCG\n"
        f"{name}.dat 16 {_UNITS_A_MILLIVOLT} 16 0 0 0 0 ECG\n"
    )
    return {".hea": header.encode(), ".dat": np.rint(lead * _UNITS_A_MILLIVOLT).astype("<i2").tobytes()}
