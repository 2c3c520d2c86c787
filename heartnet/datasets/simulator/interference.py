"""What simulated sounds are built from: noise, tones, events in time, and stethoscope responses."""

import numpy as np
from scipy import fft

from heartnet.audio.filtering import band_pass

_RESONANCE_Q = 7


def coloured_noise(length: int, slope: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Unit-variance noise whose power falls as `frequency ** -slope` above 20 Hz."""
    hz = np.maximum(fft.rfftfreq(length, 1 / rate), 20)
    noise = fft.irfft(fft.rfft(rng.normal(size=length)) * hz ** (-slope / 2), length)
    return noise / noise.std()


def stethoscope(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Filter `samples` with a random stethoscope response: a pass band with a few decibels of ripple."""
    hz = np.maximum(fft.rfftfreq(len(samples), 1 / rate), 1)
    ripple_db = np.interp(np.log(hz), np.log(np.geomspace(20, 1000, 7)), rng.normal(0, 3, 7))
    rippled = fft.irfft(fft.rfft(samples) * 10 ** (ripple_db / 20), len(samples))
    return band_pass(rippled, rng.uniform(12, 50), rng.uniform(350, 900), rate, order=1)


def resonating(samples: np.ndarray, hz: float, rate: int) -> np.ndarray:
    """Pass `samples` through a tube that rings at `hz`, and keep their RMS."""
    ratio = fft.rfftfreq(len(samples), 1 / rate) / hz
    response = 1j * ratio / (1 - ratio**2 + 1j * ratio / _RESONANCE_Q)
    rung = fft.irfft(fft.rfft(samples) * response, len(samples))
    return rung * samples.std() / (rung.std() + 1e-12)


def steady_noise(time: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Noise of any colour, or in one band."""
    noise = coloured_noise(len(time), rng.uniform(-0.5, 4), rate, rng)
    low = rng.uniform(15, 150)
    return band_pass(noise, low, low * rng.uniform(1.5, 6), rate) if rng.random() < 0.4 else noise


def events(
    time: np.ndarray, shortest: float, longest: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the number of the event it falls in, and how far through that event it is."""
    edges = np.r_[0, np.cumsum(rng.uniform(shortest, longest, int(time[-1] / shortest) + 2))]
    progress = np.interp(time, edges, np.arange(len(edges)))
    return progress.astype(int), progress % 1


def harmonics(hz: np.ndarray, rate: int, decay: float) -> np.ndarray:
    """A tone that follows `hz`, whose harmonic k has the amplitude `k ** -decay`."""
    phase = 2 * np.pi * np.cumsum(hz) / rate
    return np.sum([np.sin(k * phase) * (k * hz < 0.48 * rate) / float(k) ** decay for k in range(1, 7)], axis=0)


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    """Draw a number between `low` and `high` whose logarithm is uniformly distributed."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def add_at(sound: np.ndarray, part: np.ndarray, start: int | np.integer) -> None:
    """Add `part` to `sound` from the sample `start`, as far as it fits."""
    first, last = max(int(start), 0), min(int(start) + len(part), len(sound))
    if first < last:
        sound[first:last] += part[first - start : last - start]


def ping(hz: float, decay: float, rate: int, glide: float = 0.0) -> np.ndarray:
    """A struck tone that dies in `decay` seconds, while its pitch moves by the share `glide`."""
    time = np.arange(round(6 * decay * rate) + 2) / rate
    phase = 2 * np.pi * hz * time * (1 + glide * time / (12 * decay))
    return np.sin(phase) * np.exp(-time / decay) * (1 - np.exp(-4 * time / decay))
