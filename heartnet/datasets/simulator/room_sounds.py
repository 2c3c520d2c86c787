"""Sounds from outside the body. Each function takes the sample times, the rate and a random generator."""

from collections.abc import Callable

import numpy as np

from heartnet.audio.filtering import band_pass
from heartnet.datasets.simulator.interference import add_at, events, harmonics, log_uniform, ping, steady_noise


def tone(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A hum, a sweep or a beeping monitor."""
    ends = np.exp(rng.uniform(np.log(20), np.log(900), 2))
    hz = np.geomspace(ends[0], ends[1], len(time)) if rng.random() < 0.3 else np.full(len(time), ends[0])
    tone = harmonics(hz, rate, rng.choice([1.0, 3.0, 20.0]))
    if rng.random() < 0.4 and ends.min() > 150:  # a beeping monitor
        tone *= (time * rng.uniform(0.5, 4)) % 1 < rng.uniform(0.15, 0.7)
    return tone


def speech(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Syllables of a gliding voice through a moving first formant."""
    syllable, position = events(time, 0.08, rng.uniform(0.2, 0.45), rng)
    count = syllable[-1] + 1
    voice = log_uniform(75, 280, rng)
    hz = voice * np.exp(np.interp(syllable + position, np.arange(count), rng.normal(0, rng.uniform(0.02, 0.15), count)))
    formant = np.interp(syllable + position, np.arange(count), rng.uniform(250, 850, count))
    phase = 2 * np.pi * np.cumsum(hz) / rate
    tilt = rng.uniform(0, 1.5)
    voiced = sum(
        np.sin(k * phase) * (k * hz < 0.48 * rate) / k**tilt / (0.15 + ((k * hz - formant) / 300) ** 2)
        for k in range(1, 12)
    )
    sounding = np.minimum(position / rng.uniform(0.55, 1.0, count)[syllable], 1)
    levels = rng.uniform(0.3, 1, count) * (rng.random(count) > rng.uniform(0.05, 0.35))
    return voiced * np.abs(np.sin(np.pi * sounding)) ** rng.uniform(0.2, 1) * levels[syllable]


def music(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Plucked notes on a beat, at times over a drum."""
    beat = rng.uniform(0.15, 0.7)
    note, position = events(time, beat, beat * rng.choice([1.0, 2.0]), rng)
    hz = rng.uniform(80, 300) * 2 ** (rng.integers(0, 13, note[-1] + 1) / 12)
    sound = harmonics(hz[note], rate, rng.uniform(0.7, 2)) * np.exp(-rng.uniform(0.5, 4) * position)
    drum = ping(rng.uniform(45, 110), rng.uniform(0.03, 0.12), rate, -0.4) * log_uniform(1, 8, rng) * rng.integers(2)
    for start in np.flatnonzero(np.diff(note)):
        add_at(sound, drum * (rng.random() < 0.7), start)
    return sound


def handling(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Rubs and bumps of a stethoscope being moved."""
    bump, position = events(time, 0.03, rng.uniform(0.3, 2), rng)
    levels = np.exp(rng.normal(0, 1.3, bump[-1] + 1))
    return steady_noise(time, rate, rng) * levels[bump] * np.exp(-position * rng.uniform(1, 12, len(levels))[bump])


def knocks(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Taps and thuds at no steady interval, alone or in bursts."""
    sound, strike = np.zeros(len(time)), _striker(log_uniform(25, 300, rng), log_uniform(0.006, 0.06, rng), rate, rng)
    mean_gap, raps, at = log_uniform(0.4, 4, rng), rng.choice([0, 0.7]), rng.uniform(0, 1)
    while at < time[-1]:
        level, spacing = rng.lognormal(0, 0.6), rng.uniform(0.11, 0.3)
        for knock in range(rng.integers(3, 8) if rng.random() < raps else 1):
            at += spacing * rng.normal(1, 0.05) * (knock > 0)
            add_at(sound, strike() * level, round(at * rate))
        at += rng.uniform(0.12, 0.5) if rng.random() < 0.3 else 0.1 + rng.exponential(mean_gap)
    return sound


def ticking(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A clock, a metronome, drips or footsteps: evenly spaced strokes, where a heart has a short and a long gap."""
    sound, thudding = np.zeros(len(time)), rng.random() < 0.15
    hz = log_uniform(35, 150, rng) if thudding else log_uniform(150, 900, rng)
    decay = log_uniform(0.008, 0.035, rng) if thudding else log_uniform(0.002, 0.02, rng)
    # A dull thump that swells and fades is what a heart with an inaudible S2 sounds like, so a thud is a sharp ping.
    tick = _striker(hz, decay, rate, rng, sharp=thudding)
    tock = tick if thudding or rng.random() < 0.5 else _striker(hz * rng.uniform(0.7, 1), decay, rate, rng)
    gap = log_uniform(0.45, 1.6, rng) if thudding else log_uniform(0.12, 1.3, rng)
    tock_level = 1 if thudding else log_uniform(0.4, 1, rng)
    unevenness = rng.uniform(0, 0.05) if thudding else 0
    at = np.cumsum(gap * rng.normal(1, unevenness, int(time[-1] / gap) + 4)) - rng.uniform(1, 2) * gap
    for number, start in enumerate(at):
        add_at(sound, tock() * tock_level if number % 2 else tick(), round(start * rate))
    return sound


def footsteps(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Heel and toe, closer together than S1 and S2 and less alike from one step to the next, in a room that echoes."""
    sound, strike = np.zeros(len(time)), _striker(log_uniform(50, 400, rng), log_uniform(0.008, 0.04, rng), rate, rng)
    gap, toe, at = rng.uniform(0.35, 0.9), log_uniform(0.05, 1, rng), -rng.uniform(0, 0.5)
    while at < time[-1]:
        add_at(sound, strike() * rng.lognormal(0, 0.4), round(at * rate))
        add_at(sound, strike() * toe * rng.lognormal(0, 0.5), round((at + rng.uniform(0.04, 0.14)) * rate))
        at += gap * rng.lognormal(0, 0.06)
    echo = rng.normal(size=rate // 2) * np.exp(-np.arange(rate // 2) / (rate * rng.uniform(0.03, 0.15)))
    echo[0] = np.linalg.norm(echo) * rng.uniform(0.5, 3)
    return np.convolve(sound, echo)[: len(time)]


def machine(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A motor's hum and noise, which throb together. Noise that throbs at a heart's rate would be a murmur."""
    hz = log_uniform(0.7, 14, rng)
    lowest_hum, most_noise = (20, 1.5) if hz > 3.7 else (90, 0.2)
    throb = np.abs(np.sin(np.pi * hz * time)) ** rng.uniform(1, 6) + log_uniform(0.1, 2, rng)
    hum = harmonics(log_uniform(lowest_hum, 200, rng) * (1 + rng.uniform(0, 0.03) * throb), rate, rng.uniform(0.3, 2))
    noise = steady_noise(time, rate, rng)
    return (hum / hum.std() + noise / noise.std() * log_uniform(0.05, most_noise, rng)) * throb


def _striker(
    hz: float, decay: float, rate: int, rng: np.random.Generator, sharp: bool = False
) -> Callable[[], np.ndarray]:
    """One object, which sounds much the same each time it is struck: ringing, or as a burst of noise."""
    ringing = ping(hz, decay, rate) + rng.uniform(0, 1) * ping(min(hz * rng.uniform(1.3, 3), 0.45 * rate), decay, rate)
    if rng.random() < 0.5 or sharp:
        return lambda: ringing * rng.uniform(0.85, 1.15)
    low, high = hz / rng.uniform(1, 3), min(hz * rng.uniform(1.5, 8), 0.45 * rate)
    noise = band_pass(rng.normal(size=2 * rate), low, high, rate)
    progress = np.linspace(0, 6, len(ringing))
    outline = np.exp(-progress) if rng.random() < 0.6 else np.exp(-0.5 * (progress - 3) ** 2)
    return lambda: outline * noise[rng.integers(rate) :][: len(outline)]
