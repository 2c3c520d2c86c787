"""Data augmentation that imitates other stethoscopes and phones. It works on (beat, bin, band) power."""

import numpy as np

from heartnet.murmurs.average_beat import band_hz

_KNOTS_HZ = (25, 60, 120, 200, 310, 450, 650, 850)


def through_microphone(power: np.ndarray, widths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Alter `power` as a random recording device might. `widths` holds the duration of each bin, in seconds."""
    hz = band_hz(power.shape[2])
    if rng.random() < 0.25:
        power = power @ _transposition(hz, np.exp(rng.uniform(-0.25, 0.7)))
    power = power * np.exp(_response(hz, rng)).astype(np.float32)
    if rng.random() < 0.15:
        power = _ringing(widths, rng) @ power
    loudness = power.sum(axis=2, keepdims=True)
    peak = np.median(loudness.max(axis=1))
    if rng.random() < 0.1:  # clipping spreads the loudest moments over all bands
        over = np.maximum(loudness - peak * np.float32(rng.uniform(0.1, 0.7)), 0)
        power = power + over * (10 ** rng.uniform(-3.5, -1.5) * (hz / 60) ** -rng.uniform(0.5, 2.5)).astype("f4")
    if rng.random() < 0.15:  # gain control turns the loud moments down; a noise gate, the quiet ones
        power = power * (loudness / peak + np.float32(1e-3)) ** np.float32(rng.uniform(-0.35, 0.4))
    return power


def band_limited(power: np.ndarray, highest: float, rng: np.random.Generator) -> np.ndarray:
    """`power` as if sampled at twice `highest` hertz. Above that, only the analysis window's leakage is left."""
    hz = band_hz(power.shape[2])
    kept = 1 / (1 + (hz / highest) ** rng.uniform(30, 80))
    leakage = 10 ** rng.uniform(-10, -7) * (hz / highest) ** -4 * (1 - kept)
    return power * kept.astype(np.float32) + power.sum(axis=2, keepdims=True) * leakage.astype(np.float32)


def _response(hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The log gain of each band."""
    response = np.interp(hz, _KNOTS_HZ, rng.normal(0, rng.uniform(0.1, 1.2), len(_KNOTS_HZ)))
    response += np.log(hz / 100) * rng.normal(0, 0.5)
    if rng.random() < 0.2:  # a diaphragm or a phone passes little of the lowest sounds
        response -= np.log1p((rng.uniform(50, 220) / hz) ** rng.uniform(2, 6))
    if rng.random() < 0.2:  # a bell
        response -= np.log1p((hz / rng.uniform(40, 150)) ** rng.uniform(1.5, 5))
    if rng.random() < 0.1:  # a low sample rate, or a filter for hiss
        response -= np.log1p((hz / rng.uniform(220, 420)) ** rng.uniform(6, 30))
    return response


def _transposition(hz: np.ndarray, factor: float) -> np.ndarray:
    """A (band, band) matrix that multiplies every frequency by `factor`, as manikins do to suit their loudspeakers."""
    bands = np.arange(len(hz))
    source = np.interp(hz / factor, hz, bands)
    return np.maximum(1 - np.abs(bands[:, None] - source), 0).astype(np.float32)


def _ringing(widths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A (bin, bin) matrix that makes every sound die away slowly, as in a tube or behind a steep filter."""
    times = np.cumsum(widths) - widths / 2
    delays = (times[:, None] - times) % widths.sum()
    tail = np.exp(-delays / rng.uniform(0.004, 0.016)) * rng.uniform(0.05, 1)
    return (np.eye(len(widths)) + tail).astype(np.float32)
