"""Data augmentation that adds synthetic murmurs, and noise that is none, to beats. It works on (beat, bin, band) power.

The noise that makes a murmur is also added as a steady background, as breaths, and within S1 and S2. The network must
therefore recognise a murmur by its place in the beat, and not by its texture.
"""

from collections.abc import Sequence

import numpy as np

from heartnet.murmurs import labels
from heartnet.murmurs.average_beat import SYSTOLE_BINS
from heartnet.murmurs.host import Host

_SHORTEST_SECONDS = 0.085  # a shorter murmur could not be told from the end of a heart sound
_FAST_MARGIN = 3.0  # fast hearts have faint systolic flow sounds, which listeners do not call murmurs
_MID, _LATE, _HOLO = map(labels.TIMINGS.index, ("mid", "late", "holo"))


def murmur(
    host: Host, phase: str, donors: Sequence[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The power of a random audible murmur in a `phase` (systolic, diastolic or continuous), and its targets."""
    timing = int(rng.choice(4, p=_TIMING_SHARES[phase]))
    outline = _continuous(host, rng) if phase == "continuous" else _outline(host, phase, timing, rng)
    if host.widths[outline > 0.01].sum() < _SHORTEST_SECONDS:
        timing, outline = _HOLO, _outline(host, phase, _HOLO, rng)
    rumble = phase == "diastolic" and timing > 0 and rng.random() < 0.6
    spectrum = host.random_spectrum(35, 140, rng) if rumble else murmur_spectrum(host, donors, rng)
    fast_systolic = phase == "systolic" and host.is_fast
    # The lowest audible level: clear of the background and of any tail of S1, and not lost beside S1 and S2.
    masking = np.maximum(host.background, host.usual[outline >= 0.3 * outline.max()].min(axis=0) / 2)
    audible = np.maximum(masking * (9 if rumble else 3.5), host.sounds * 0.012)
    level = audible * (_FAST_MARGIN if fast_systolic else 1) / spectrum
    least = max(np.sort(level[spectrum > 0.1])[:2][-1], 2e-4 * host.peak / spectrum.sum())
    most = max(2 * host.peak / spectrum.sum(), 2 * least)
    spectrum = spectrum * least * (most / least) ** rng.random() ** 1.4
    by_beat = np.exp(rng.normal(0, rng.uniform(0.05, 0.4), (len(host.power), 1)))

    targets = labels.unknown_targets()
    targets[[labels.MURMUR, labels.ABNORMAL]] = 1
    targets[[labels.SYSTOLIC, labels.DIASTOLIC]] = phase != "diastolic", phase != "systolic"
    targets[labels.OUTLINE] = np.where(outline > 0.15, 1, np.where(outline < 0.01, 0, np.nan))
    if phase != "continuous":
        targets[labels.SYSTOLIC_TIMING if phase == "systolic" else labels.DIASTOLIC_TIMING] = np.arange(4) == timing
    if spectrum.sum() > 0.5 * host.peak and not rumble:
        targets[labels.LOUD] = 1
    elif spectrum.sum() < 0.005 * host.peak:
        targets[labels.LOUD] = 0
    return host.noise(outline * by_beat, spectrum, rng), targets


_TIMING_SHARES = {
    "systolic": (0.2, 0.2, 0.38, 0.22),
    "diastolic": (0.34, 0.22, 0.3, 0.14),
    "continuous": (0, 0, 0, 1),
}
# By timing, the ranges of the start, the peak and the end, as shares of the phase.
_SPANS = (
    ((-0.15, 0.0), (0.05, 0.25), (0.5, 0.75)),
    ((0.08, 0.3), (0.4, 0.6), (0.75, 0.97)),
    ((0.35, 0.65), (0.75, 0.98), (1.02, 1.15)),
    ((-0.2, -0.05), (0.2, 0.8), (1.03, 1.2)),
)


def _outline(host: Host, phase: str, timing: int, rng: np.random.Generator) -> np.ndarray:
    start, peak, end = (rng.uniform(*span) for span in _SPANS[timing])
    first = 1 if phase == "systolic" else 3
    share = (host.phases - first + 1) % 4 - 1
    share = np.where(share < 0, share / 3, np.where(share > 1, 1 + (share - 1) / 3, share))  # the sounds are shorter
    if phase == "diastolic" and timing == 0 and rng.random() < 0.5:  # mild aortic regurgitation ends early
        peak, end = peak / 3, rng.uniform(0.2, 0.5)
    if phase == "diastolic" and timing == _MID and rng.random() < 0.5:  # a mild stenosis ends its rumble early
        start, peak, end = np.cumsum(rng.uniform((0.03, 0.03, 0.17), (0.08, 0.08, 0.28))) / max(host.lengths[3], 0.44)
    if phase == "diastolic" and timing == _LATE and rng.random() < 0.7:  # a presystolic murmur lasts as the atria beat
        start, peak = max(1 - rng.uniform(0.11, 0.3) / host.lengths[3], start), rng.uniform(0.92, 1)
    if timing == _HOLO:
        edges = rng.uniform(0.5, 1, 2)
        middle = rng.uniform(0.25, 1) if phase == "diastolic" else 1.0  # mitral stenosis swells again before S1
        amplitude = np.interp(share, [start, 0.05, peak, 0.95, end], [0, edges[0], middle, edges[1], 0])
        return (amplitude / amplitude.max()) ** 2
    flattest = 0.3 if phase == "diastolic" and timing > 0 else 1  # a rumble may start and stop abruptly
    return np.interp(share, [start, peak, end], [0, 1, 0]) ** rng.uniform(flattest, 2.2)


def _continuous(host: Host, rng: np.random.Generator) -> np.ndarray:
    """The outline of a continuous murmur, which swells towards S2 and runs on through diastole."""
    distance = (host.phases - rng.uniform(1.9, 2.9) + 1.7) % 4 - 1.7
    swell = np.exp(-0.5 * (distance / np.where(distance < 0, rng.uniform(0.5, 1), rng.uniform(0.6, 1.2))) ** 2)
    floor = rng.uniform(0.03, 0.3)
    return ((swell + floor) / (1 + floor)) ** 2


def murmur_spectrum(host: Host, donors: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """A murmur's spectrum, with a peak of 1: either one of the real spectra in `donors`, or a random one."""
    if donors and rng.random() < 0.35:
        return donors[int(rng.integers(len(donors)))]
    return host.random_spectrum(60, 400, rng) if rng.random() < 0.85 else host.random_spectrum(350, 800, rng)


def donated_spectrum(host: Host) -> np.ndarray | None:
    """The spectrum of the real systolic murmur in `host`, above its background and with a peak of 1; None if faint."""
    systole = host.usual[SYSTOLE_BINS[3:-3]].mean(axis=0)
    excess = np.maximum(systole - 2 * host.background, 0.02 * systole)
    return excess / excess.max() if np.count_nonzero(systole > 8 * host.background) >= 4 else None


def background_noise(host: Host, donors: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The power of a random noise that is unrelated to the heartbeat: steady, in breaths, or in bursts."""
    spectrum = murmur_spectrum(host, donors, rng) if rng.random() < 0.6 else host.hz ** -rng.uniform(0, 3)
    times = np.arange(len(host.power))[:, None] * host.lengths.sum() + host.times
    kind = rng.random()
    if kind < 0.3:
        outline, most = np.ones(len(host.times)), -0.7
    elif kind < 0.78:  # from panting to slow breaths, which over the windpipe are far louder than the heart
        breaths = np.sin(np.pi * times / np.exp(rng.uniform(-0.9, 1)) + rng.uniform(0, 7)) ** 2
        outline, most = breaths ** rng.uniform(0.5, 4), 0.8
    else:
        knots = np.arange(0, times.max() + 0.5, rng.uniform(0.05, 0.3))
        outline, most = np.exp(np.interp(times, knots, rng.normal(-2.5, 2, len(knots)))), -0.5
    return host.noise(outline, spectrum / spectrum.sum() * host.peak * 10 ** rng.uniform(-4, most), rng)
