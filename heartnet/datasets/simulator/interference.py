"""Stethoscope responses, and sounds that are not hearts."""

import numpy as np
from scipy import fft

from heartnet.audio.filtering import band_pass


def coloured_noise(length: int, slope: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Unit-variance noise whose power falls as frequency ** -slope above 20 Hz."""
    hz = np.maximum(fft.rfftfreq(length, 1 / rate), 20)
    noise = fft.irfft(fft.rfft(rng.normal(size=length)) * hz ** (-slope / 2), length)
    return noise / noise.std()


def stethoscope(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A random pass band with a few decibels of ripple."""
    hz = np.maximum(fft.rfftfreq(len(samples), 1 / rate), 1)
    ripple_db = np.interp(np.log(hz), np.log(np.geomspace(20, 1000, 7)), rng.normal(0, 3, 7))
    rippled = fft.irfft(fft.rfft(samples) * 10 ** (ripple_db / 20), len(samples))
    return band_pass(rippled, rng.uniform(12, 50), rng.uniform(350, 900), rate, order=1)


def other_sound(seconds: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Noise, a tone, speech, music, breathing or handling: what a segmenter must call unusable."""
    time = np.arange(round(seconds * rate)) / rate
    kinds = (_steady_noise, _tone, _speech, _speech, _speech, _music, _breathing, _handling)
    sound = kinds[rng.integers(len(kinds))](time, rate, rng)
    floor = coloured_noise(len(time), rng.uniform(0, 2), rate, rng) * 10 ** rng.uniform(-4, -0.7)
    sound = sound / (sound.std() + 1e-9) + floor
    return stethoscope(sound, rate, rng) if rng.random() < 0.5 else sound


def _steady_noise(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    noise = coloured_noise(len(time), rng.uniform(-0.5, 4), rate, rng)
    low = rng.uniform(15, 150)
    return band_pass(noise, low, low * rng.uniform(1.5, 6), rate) if rng.random() < 0.4 else noise


def _tone(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    ends = np.exp(rng.uniform(np.log(20), np.log(900), 2))
    hz = np.geomspace(ends[0], ends[1], len(time)) if rng.random() < 0.3 else np.full(len(time), ends[0])
    tone = _harmonics(hz, rate, rng.choice([1.0, 3.0, 20.0]))
    if rng.random() < 0.4 and ends.min() > 150:  # a beeping monitor
        tone *= (time * rng.uniform(0.5, 4)) % 1 < rng.uniform(0.15, 0.7)
    return tone


def _speech(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Syllables of a gliding voice through a moving first formant."""
    syllable, position = _events(time, 0.08, rng.uniform(0.2, 0.45), rng)
    count = syllable[-1] + 1
    voice = np.exp(rng.uniform(np.log(75), np.log(280)))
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


def _music(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    beat = rng.uniform(0.15, 0.7)
    note, position = _events(time, beat, beat * rng.choice([1.0, 2.0]), rng)
    hz = rng.uniform(80, 300) * 2 ** (rng.integers(0, 13, note[-1] + 1) / 12)
    return _harmonics(hz[note], rate, rng.uniform(0.7, 2)) * np.exp(-rng.uniform(0.5, 4) * position)


def _breathing(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    swell = np.abs(np.sin(np.pi * time / rng.uniform(0.9, 3))) ** rng.uniform(1, 3)
    return _steady_noise(time, rate, rng) * (0.1 + swell)


def _handling(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    bump, position = _events(time, 0.03, rng.uniform(0.3, 2), rng)
    levels = np.exp(rng.normal(0, 1.3, bump[-1] + 1))
    return _steady_noise(time, rate, rng) * levels[bump] * np.exp(-position * rng.uniform(1, 12, len(levels))[bump])


def _events(
    time: np.ndarray, shortest: float, longest: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the number of the event it falls in, and how far through that event it is."""
    edges = np.r_[0, np.cumsum(rng.uniform(shortest, longest, int(time[-1] / shortest) + 2))]
    progress = np.interp(time, edges, np.arange(len(edges)))
    return progress.astype(int), progress % 1


def _harmonics(hz: np.ndarray, rate: int, decay: float) -> np.ndarray:
    phase = 2 * np.pi * np.cumsum(hz) / rate
    return np.sum([np.sin(k * phase) * (k * hz < 0.48 * rate) / float(k) ** decay for k in range(1, 7)], axis=0)
