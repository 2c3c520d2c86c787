"""One simulated subject, and recordings of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from heartnet.audio.filtering import band_pass
from heartnet.datasets.simulator.body_sounds import breaths
from heartnet.datasets.simulator.conditions import Click, Condition, Murmur
from heartnet.datasets.simulator.interference import add_at, coloured_noise, resonating, stethoscope
from heartnet.segmentation.states import Segmentation

SIMULATOR_RATE = 4000
_SHAPES: dict[str, tuple[list[float], list[float]]] = {
    "plateau": ([0, 0.06, 0.94, 1], [0, 1, 1, 0]),
    "diamond": ([0, 0.5, 1], [0, 1, 0]),
    "crescendo": ([0, 0.92, 1], [0.1, 1, 0]),
    "decrescendo": ([0, 0.06, 1], [0, 1, 0]),
    "swell": ([0, 0.2, 0.45, 0.55, 0.8, 1], [0, 0.2, 1, 1, 0.2, 0]),
}
_LEVEL_OF_GRADE = (0.05, 0.09, 0.16, 0.27, 0.45, 0.7)  # murmur RMS over the peak of S1, grades 1 to 6
_SPLIT_WITHIN_S2 = 0.065  # seconds; a wider split lengthens S2
_EARLY_BELOW = 0.82  # of the mean cycle

# The oscillation at a frequency, at each offset in seconds from a sound's middle, where a tone has the given phase.
Timbre = Callable[[float, np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class EarlyBeat:
    """When a premature beat comes, as a share of the mean cycle, and how it scales the normal beat."""

    coupling: float = 0.7
    s1_level: float = 1.0
    s2_level: float = 1.0
    systole: float = 1.0


@dataclass
class Subject:
    """One simulated person, with the stethoscope that records them."""

    condition: Condition
    bpm: float
    rhythm: Literal["sinus", "ectopic", "fibrillation", "bigeminy", "trigeminy"]
    systole_scale: float
    split: float  # seconds, at full inspiration
    grade: int
    pitch: float  # scales every frequency
    s2_level: float
    snr_db: float
    stethoscope_seed: int
    overtones: float = 1.0  # their strength, and that of the fall in pitch; 0 makes each sound a pure tone burst
    ringing: float = 1.0  # scales the length of each sound
    s2_pitch: float = 1.0  # scales the frequencies of S2 alone
    unsteadiness: float = 1.0  # scales the small changes of rate; 0 is a loop of one beat
    early: EarlyBeat = EarlyBeat()
    s1_ringing: float = 1.0  # scales the length of S1 alone
    s2_ringing: float = 1.0
    s1_decay: float = 0.0  # seconds in which a tail of S1 falls to 1/e; 0 is no tail
    s1_variation: float = 0.0  # the standard deviation of S1's log level from beat to beat
    roughness: float = 0.0  # each sound is noise this many octaves to either side of its pitch; 0 is a tone
    resonance_hz: float | None = None  # at which the stethoscope rings, with the valves' sounds and the background
    breaths_db: float | None = None  # the level of breath sounds over that of the heart
    looped: bool = False  # one beat is repeated with its background, as in teaching recordings


def draw_subject(condition: Condition, rng: np.random.Generator) -> Subject:
    """Draw a random subject with this `condition`. Most are adults at rest; a quarter range from 40 to 200 bpm."""
    bpm = rng.uniform(40, 200) if rng.random() < 0.25 else np.clip(rng.normal(76, 14), 45, 120)
    rhythm = rng.random()
    return Subject(
        condition,
        bpm=float(bpm),
        rhythm="sinus" if rhythm < 0.8 else "ectopic" if rhythm < 0.9 else "fibrillation",
        systole_scale=rng.uniform(0.92, 1.08),
        split=rng.uniform(0.005, 0.045),
        grade=int(rng.choice(6, p=[0.1, 0.25, 0.3, 0.2, 0.1, 0.05])) + 1,
        pitch=float(np.exp(rng.normal(0, 0.13))),
        s2_level=float(np.exp(rng.normal(-0.25, 0.35))),
        snr_db=rng.uniform(8, 32),
        stethoscope_seed=int(rng.integers(2**31)),
    )


def record(subject: Subject, seconds: float, rng: np.random.Generator) -> tuple[np.ndarray, Segmentation]:
    """Simulate a recording of `subject`. Returns the samples, at `SIMULATOR_RATE`, and their true segmentation."""
    beats = _beats(subject, seconds, rng)
    time = np.arange(round(seconds * SIMULATOR_RATE)) / SIMULATOR_RATE
    sound = _valve_sounds(subject, beats, time, rng)
    if subject.resonance_hz:
        sound = resonating(sound, subject.resonance_hz, SIMULATOR_RATE)
    for murmur in subject.condition.murmurs:
        sound += _murmur(murmur, subject, beats, time, rng)
    mixture = sound + sound.std() * _background(subject, time, rng)
    if subject.looped:
        cycle = round(60 / subject.bpm * SIMULATOR_RATE)
        mixture = np.resize(mixture[cycle : 2 * cycle], len(time))
    recorded = stethoscope(mixture, SIMULATOR_RATE, np.random.default_rng(subject.stethoscope_seed))
    states = Segmentation.from_runs(beats[:, :4].ravel(), np.tile([1, 2, 3, 4], len(beats)), seconds)
    return recorded * rng.uniform(0.3, 0.9) / (np.abs(recorded).max() or 1), states


def _background(subject: Subject, time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Noise and breath sounds, for a heart whose RMS is 1."""
    swell = 1 + 0.6 * np.sin(2 * np.pi * rng.uniform(0.2, 0.4) * time + rng.uniform(0, 7))
    noise = coloured_noise(len(time), rng.uniform(0.5, 2), SIMULATOR_RATE, rng)
    if subject.roughness and rng.random() < 0.5:  # the background passes through the same chest as the sounds
        noise = band_pass(noise, 20 * subject.pitch, 120 * subject.pitch, SIMULATOR_RATE, int(rng.integers(1, 4)))
    if subject.resonance_hz:
        noise = resonating(noise, subject.resonance_hz, SIMULATOR_RATE) + noise * 10 ** rng.uniform(-1.7, 0)
    noise *= swell
    noise *= 10 ** (-subject.snr_db / 20) / noise.std()
    if subject.breaths_db is not None:
        lungs = breaths(time, SIMULATOR_RATE, rng)
        noise += lungs * 10 ** (subject.breaths_db / 20) / lungs.std()
    return noise


def _beats(subject: Subject, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A (beat, 5) array of times in seconds: the starts of each beat's four states, and its end."""
    cycle = 60 / subject.bpm
    count = int(2 * seconds / cycle) + 6
    # Systole shortens far less than diastole as the rate rises.
    s1_to_s2 = subject.systole_scale * min(0.345 * cycle**0.45, 0.5 * cycle)
    s1, s2 = np.array([0.115, 0.09]) * min(1.0, s1_to_s2 / 0.28)
    breath = np.sin(2 * np.pi * np.arange(count) * cycle / rng.uniform(3, 5) + rng.uniform(0, 7))
    swing, jitter = rng.uniform(0.005, 0.05) * breath, rng.normal(0, 0.01, count)
    lengths = cycle * (1 + subject.unsteadiness * swing + subject.unsteadiness * jitter)
    if subject.rhythm == "fibrillation":
        lengths *= np.exp(rng.normal(0, 0.2, count))
    cut_short = _cut_short(subject.rhythm, count, rng)
    lengths[cut_short] *= subject.early.coupling
    lengths[cut_short + 1] *= 2 - subject.early.coupling
    s2 += _widening(subject.condition)
    lengths = np.maximum(lengths, 1.1 * (s1_to_s2 + s2))
    starts = np.r_[0, np.cumsum(lengths)] - rng.uniform(0, lengths[0])
    offsets = np.tile([0, s1, s1_to_s2, s1_to_s2 + s2], (count, 1))
    offsets[_early(starts[:-1], subject), 2:] -= (1 - subject.early.systole) * s1_to_s2
    beats = np.column_stack([starts[:-1, None] + offsets, starts[1:]])
    return beats[beats[:, 0] < seconds]


def _cut_short(rhythm: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """The indices of the cycles that a premature beat cuts short."""
    if rhythm == "ectopic":
        return np.flatnonzero(rng.random(count - 1) < 0.15)
    every = {"bigeminy": 2, "trigeminy": 3}.get(rhythm)
    return np.arange(rng.integers(every), count - 1, every) if every else np.zeros(0, int)


def _early(starts: np.ndarray, subject: Subject) -> np.ndarray:
    return np.r_[False, np.diff(starts) < _EARLY_BELOW * 60 / subject.bpm]


def _widening(condition: Condition) -> float:
    return max((condition.fixed_split or 0) - _SPLIT_WITHIN_S2, 0)


def _valve_sounds(subject: Subject, beats: np.ndarray, time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sound = np.zeros(len(time))
    condition = subject.condition
    phases = rng.uniform(0, 2 * np.pi, 5)
    timbre = _timbre(subject, rng)

    def add(centre: float, width: float, hz: float, level: float, phase: float) -> None:
        width *= subject.ringing
        near = slice(*np.searchsorted(time, [centre - 4 * width, centre + 4 * width]))
        offset = time[near] - centre
        envelope = np.exp(-0.5 * (offset / width) ** 2) * level * rng.uniform(0.85, 1.15)
        sound[near] += envelope * timbre(hz, offset, phase)

    for beat, early in zip(beats, _early(beats[:, 0], subject)):
        s1, s2 = beat[1] - beat[0], beat[3] - beat[2] - _widening(condition)
        s2_centre = beat[2] + 0.5 * (beat[3] - beat[2])
        split = condition.fixed_split or subject.split * (0.5 + 0.5 * np.sin(1.6 * beat[0] + phases[0]))
        split *= s2 / 0.09
        s1_level = condition.s1_level * (subject.early.s1_level if early else 1)
        s2_level = subject.s2_level * condition.s2_level * (subject.early.s2_level if early else 1)
        if subject.s1_variation:
            s1_level *= rng.lognormal(0, subject.s1_variation)
        s1_width, s2_width = s1 * subject.s1_ringing, s2 * subject.s2_ringing
        add(beat[0] + 0.42 * s1, 0.14 * s1_width, 48, s1_level, phases[0])  # mitral
        add(beat[0] + 0.62 * s1, 0.12 * s1_width, 58, 0.55 * s1_level, phases[1])  # tricuspid
        add(s2_centre - 0.4 * split, 0.12 * s2_width, 72 * subject.s2_pitch, s2_level, phases[2])  # aortic
        add(s2_centre + 0.6 * split, 0.1 * s2_width, 64 * subject.s2_pitch, 0.55 * s2_level, phases[3])  # pulmonary
        if subject.s1_decay:
            tail = 0.7 * s1_level * _tail(subject.s1_decay, timbre)
            add_at(sound, tail, round((beat[0] + 0.42 * s1) * SIMULATOR_RATE))
        for click in condition.clicks:
            start, end = _phase(beat, click.phase)
            centre = start + click.share * (end - start) + click.delay * s1 / 0.115
            if click.metallic:
                _add_metallic(sound, click, centre, rng)
            else:
                add(centre, click.width, click.hz, click.level, phases[4])
    return sound


def _timbre(subject: Subject, rng: np.random.Generator) -> Timbre:
    """A tone with overtones or, with any roughness, band-limited noise that differs from beat to beat."""
    filter_order = int(rng.integers(1, 4)) if subject.roughness else 0

    @cache
    def noise_around(hz: float) -> np.ndarray:
        """Two seconds of noise around `hz`, with the power of a sine."""
        spread, white = 2**subject.roughness, rng.normal(size=2 * SIMULATOR_RATE)
        noise = band_pass(white, hz / spread, min(hz * spread, 0.48 * SIMULATOR_RATE), SIMULATOR_RATE, filter_order)
        return noise / (np.sqrt(2) * noise.std())

    def oscillation(hz: float, offset: np.ndarray, phase: float) -> np.ndarray:
        if subject.roughness:
            noise = noise_around(hz * subject.pitch)
            return noise.take(rng.integers(len(noise)) + np.arange(len(offset)), mode="wrap")
        # The pitch falls as the sound decays.
        angle = 2 * np.pi * hz * subject.pitch * offset * (1 - 2 * subject.overtones * offset) + phase
        return np.sin(angle) + subject.overtones * (0.25 * np.sin(2.1 * angle) + 0.06 * np.sin(3.7 * angle))

    return oscillation


def _tail(decay: float, timbre: Timbre) -> np.ndarray:
    """The chest wall's ringing after a forceful S1."""
    time = np.arange(round(7 * decay * SIMULATOR_RATE)) / SIMULATOR_RATE
    return np.exp(-time / decay) * np.minimum(time / 0.008, 1) * timbre(48, time, 0)


def _add_metallic(sound: np.ndarray, click: Click, onset: float, rng: np.random.Generator) -> None:
    decay = np.exp(-np.arange(round(8 * click.width * SIMULATOR_RATE)) / (click.width * SIMULATOR_RATE))
    burst = band_pass(rng.normal(size=len(decay)), click.hz, None, SIMULATOR_RATE) * decay
    add_at(sound, click.level * burst, round(onset * SIMULATOR_RATE))


def _murmur(
    murmur: Murmur, subject: Subject, beats: np.ndarray, time: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    low, high = np.multiply(murmur.band, min(subject.pitch, 0.48 * SIMULATOR_RATE / murmur.band[1]))
    turbulence = band_pass(rng.normal(size=len(time)), low, high, SIMULATOR_RATE)
    span = np.add(murmur.span, rng.normal(0, 0.03, 2))
    shares, levels = _SHAPES[murmur.shape]
    envelope = np.full(len(time), murmur.floor)
    for beat in beats:
        start, end = _phase(beat, murmur.phase)
        onset, offset = start + span * (end - start)
        near = slice(*np.searchsorted(time, [onset, offset]))
        envelope[near] += np.interp((time[near] - onset) / (offset - onset), shares, levels) * rng.uniform(0.85, 1.15)
    return turbulence / turbulence.std() * envelope * murmur.level * _LEVEL_OF_GRADE[subject.grade - 1]


def _phase(beat: np.ndarray, phase: str) -> tuple[float, float]:
    if phase == "cycle":
        return beat[2], beat[2] + beat[4] - beat[0]
    return (beat[1], beat[2]) if phase == "systole" else (beat[3], beat[4])
