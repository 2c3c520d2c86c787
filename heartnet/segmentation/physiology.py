"""How long systole lasts at each heart rate. Here, systole is timed from the middle of S1 to the middle of S2."""

import numpy as np

# The annotations of CirCor's children and of PhysioNet's adults follow this one curve, to within about a tenth.
_SYSTOLE_AT_60_BPM = 0.32  # seconds
_USUAL_MOST = 0.47  # of the cycle, which takes over from about 130 bpm
SYSTOLE_SPREAD = 0.1  # the standard deviation of the logarithm
_FREEDOM = 4  # the degrees of freedom of that scatter


def usual_systole(cycle: float) -> float:
    """The usual seconds from S1 to S2, in a cardiac `cycle` of this many seconds."""
    return min(_SYSTOLE_AT_60_BPM * float(np.sqrt(cycle)), _USUAL_MOST * cycle)


def longest_systole(cycle: float) -> float:
    """The most seconds from S1 to S2 that a heart plausibly takes. Only in a fast heart is that over half the cycle."""
    return max(1.15 * usual_systole(cycle), min(1.45 * usual_systole(cycle), 0.48 * cycle))


def systole_log_likelihood(systole: float, cycle: float) -> float:
    """How well `systole` suits a `cycle`, both in seconds; 0 at best. Student's t lets a sick heart break the rule."""
    deviations = np.log(max(systole, 1e-3) / usual_systole(cycle)) / SYSTOLE_SPREAD
    return float(-(_FREEDOM + 1) / 2 * np.log1p(deviations**2 / _FREEDOM))


def state_lengths(cycle: float, s1_to_s2: float, sounds: np.ndarray, shortest_gap: float) -> np.ndarray:
    """The four states' lengths, in any one unit. The two `sounds` shrink to leave at least `shortest_gap`."""
    sounds = sounds * min((min(s1_to_s2, cycle - s1_to_s2) - shortest_gap) / sounds.mean(), 1)
    return np.array([sounds[0], s1_to_s2 - sounds.mean(), sounds[1], cycle - s1_to_s2 - sounds.mean()])
