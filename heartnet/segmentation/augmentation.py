"""Data augmentation for the neural segmenter. It works on (frame, band) power, which is far cheaper than audio."""

import numpy as np
from scipy import ndimage

from heartnet.segmentation.front_end import BAND_HZ, BANDS
from heartnet.segmentation.retiming import cycle_frames, resampled, retimed
from heartnet.segmentation.states import DIASTOLE, FRAME_RATE, S1, S2, SYSTOLE

Labelled = tuple[np.ndarray, np.ndarray]  # (frame, band) power, and each frame's state

_BAND = np.arange(BANDS)
_SHORTEST_WITHOUT_S2 = 25  # frames; faster single sounds at even intervals are far likelier to be S1 and S2
_RESPONSE_HZ = (0, 30, 70, 150, 280, 430)


def altered_heart(power: np.ndarray, states: np.ndarray, frames: int, rng: np.random.Generator) -> Labelled:
    """Crop a heart recording to at most `frames`, and randomly alter its rhythm and sounds. Mean power is near 1."""
    power, states, early = retimed(power, states, frames, rng)
    power = power / (power.mean() + 1e-12)
    if early.any():  # a premature beat ejects little blood, so its S2 is faint, and its S1 is unlike the others
        power = _softened(power, _widened(early & (states == S2)), 10 ** rng.uniform(-3, 0))
        power = _softened(power, early & (states == S1), 10 ** rng.uniform(-1.2, 0.4))
    power = _rebalanced(power, states, rng)
    if rng.random() < 0.08:  # teaching recordings are gated to silence between the sounds
        power = power * np.where((states == SYSTOLE) | (states == DIASTOLE), 10 ** rng.uniform(-5, -1), 1.0)[:, None]
    for added, chance in (_gallop, 0.13), (_split_or_snap, 0.06), (_systolic_click, 0.07):
        if rng.random() < chance:
            power = power + added(power, states, rng)
    if rng.random() < 0.07:
        power = _with_valve_clicks(power, states, rng)
    if rng.random() < 0.27:
        murmur = _murmur(power, states, rng)
        if murmur.mean() > 0.5 and rng.random() < 0.4:  # in severe disease, S1 and S2 may be inaudible
            power = _softened(power, states > 0, 10 ** rng.uniform(-3, -0.5))
        power = power + murmur
    if rng.random() < 0.05:
        power = _through_resonator(power, states, rng)
    if rng.random() < 0.07:
        power = power + _breaths(power, rng)
    if rng.random() < 0.15:  # manikins and teaching recordings are pitched for loudspeakers
        power = transposed(power, np.exp(rng.uniform(-0.25, 1.3)))
    return power, states


def transposed(power: np.ndarray, factor: float) -> np.ndarray:
    """Shift the pitch of (frame, band) `power`, by multiplying every frequency by `factor`."""
    return resampled(power.T, np.interp(BAND_HZ / factor, BAND_HZ, _BAND)).T


def through_stethoscope(power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give `power` a random frequency response, and a slowly varying gain that imitates uneven skin contact."""
    response = np.interp(BAND_HZ, _RESPONSE_HZ, rng.normal(0, rng.uniform(0.3, 1.3), len(_RESPONSE_HZ)))
    if rng.random() < 0.15:  # a diaphragm or a phone, which passes little below 100 Hz
        response -= np.maximum(rng.uniform(50, 150) - BAND_HZ, 0) * rng.uniform(0.02, 0.09)
    if rng.random() < 0.12:  # a bell, or a low sample rate
        response -= np.maximum(BAND_HZ - rng.uniform(70, 350), 0) * rng.uniform(0.02, 0.15)
    if rng.random() < 0.06:  # a tube or a loudspeaker that resonates
        response -= np.log1p(((BAND_HZ - rng.uniform(50, 250)) / rng.uniform(15, 50)) ** 2) * rng.uniform(0.5, 1.5)
    knots = np.arange(0, len(power) + 64, 64)
    contact = np.interp(np.arange(len(power)), knots, rng.normal(0, rng.uniform(0, 0.7), len(knots)))
    return power * np.outer(np.exp(contact), np.exp(response)).astype(np.float32)


def _rebalanced(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """At times, make S1 or S2 soft or inaudible, or let S1 vary from beat to beat as it does in fibrillation."""
    kind = rng.random()
    if kind < 0.2:
        return _softened(power, _widened(states == (S1 if rng.random() < 0.5 else S2)), 10 ** rng.uniform(-1.5, 0))
    if kind < 0.25 and cycle_frames(states) >= _SHORTEST_WITHOUT_S2:
        return _softened(power, _widened(states == S2), 10 ** rng.uniform(-3.5, -1.5))
    if kind < 0.3:
        beat = np.cumsum(np.diff(states == S1, prepend=False) & (states == S1))
        return _softened(power, states == S1, rng.lognormal(0, rng.uniform(0.3, 1.2), beat[-1] + 1)[beat, None])
    return power


def _widened(where: np.ndarray) -> np.ndarray:
    """A sound reaches a frame beyond its annotation on each side."""
    return where | np.roll(where, 1) | np.roll(where, -1)


def _softened(power: np.ndarray, where: np.ndarray, gain: float | np.ndarray) -> np.ndarray:
    background = np.minimum(power, np.median(power[::4], axis=0))
    return np.where(where[:, None], np.maximum(power * gain, background), power)


def _echo(power: np.ndarray, states: np.ndarray, state: int, delay: int | np.integer) -> np.ndarray:
    """A copy of the heart sound `state`, delayed by `delay` frames, and kept only where it falls in S2 or diastole."""
    return np.roll(power * (states == state)[:, None], delay, axis=0) * (states >= S2)[:, None]


def _gallop(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    dull = np.exp(-BAND_HZ / rng.uniform(25, 200))
    third = _echo(power, states, S2, rng.integers(6, 11)) * 10 ** rng.uniform(-1, 0.7)
    fourth = _echo(power, states, S1, -rng.integers(4, 9)) * 10 ** rng.uniform(-1.2, 0.3)
    return [third, third, fourth, third + fourth][rng.integers(4)] * dull


def _split_or_snap(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    bright = (1 + BAND_HZ / 100) ** rng.uniform(0, 1.5)
    return _echo(power, states, S2, rng.integers(2, 7)) * bright * 10 ** rng.uniform(-1, 0)


def _systolic_click(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    reached = _phase(states) >= SYSTOLE + rng.uniform(0.05, 0.75)
    onsets = reached & ~np.roll(reached, 1) & (states == SYSTOLE)
    outline = onsets + rng.uniform(0.05, 0.7) * np.roll(onsets, 1) + rng.uniform(0.02, 0.3) * np.roll(onsets, -1)
    pitch = np.exp(-np.abs(BAND_HZ - rng.uniform(70, 320)) / rng.uniform(25, 110))
    return np.outer(outline, pitch) * rng.gamma(4.0, 0.25, power.shape) * 10 ** rng.uniform(0, 2)


def _through_resonator(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A narrow filter draws every sound out into a tone, and the background hums at the same pitch."""
    offsets = (BAND_HZ - rng.uniform(45, 200)) / rng.uniform(12, 30)
    tone = np.exp(-0.5 * offsets**2) + 10 ** rng.uniform(-5, -2.5)
    level = ndimage.gaussian_filter1d(power.sum(axis=1), rng.uniform(0.7, 2.2) * min(cycle_frames(states) / 45, 1))
    hum = (tone + 1 / (1 + offsets**2) * 10 ** rng.uniform(-2, 0)) * rng.gamma(1.5, 1 / 1.5, power.shape)
    rung = np.outer(level / np.quantile(level, 0.95), tone) + hum * 10 ** rng.uniform(-3, -1.3)
    return rung / rung.mean()


def _breaths(power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Breath sounds, from panting to slow, which may hide the heart except in the pauses between them."""
    period = np.exp(rng.uniform(0, 1.6)) * FRAME_RATE
    wave = np.sin(2 * np.pi * (np.arange(len(power)) / period + rng.random()))
    outline = np.maximum(wave + rng.uniform(-0.3, 0.8), 0) ** rng.uniform(1, 3)
    pitch = np.exp(-np.abs(BAND_HZ - rng.uniform(90, 400)) / rng.uniform(30, 200))
    return (
        np.outer(outline / (outline.max() + 1e-9), pitch) * rng.gamma(2.0, 0.5, power.shape) * 10 ** rng.uniform(0, 3)
    )


def _phase(states: np.ndarray) -> np.ndarray:
    """Each frame's state, plus the share of its run that has passed."""
    starts = np.flatnonzero(np.diff(states, prepend=-2))
    lengths = np.diff(np.r_[starts, len(states)])
    return states + (np.arange(len(states)) - np.repeat(starts, lengths) + 0.5) / np.repeat(lengths, lengths)


def _with_valve_clicks(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    valves = [(S1,), (S2,), (S1, S2), (S1, S2), (S1, S2)][rng.integers(5)]
    if len(valves) == 2 and rng.random() < 0.6:  # the clicks may be the only audible sound
        power = _softened(power, states > 0, 10 ** rng.uniform(-4, -1)) * 10 ** rng.uniform(-2, -0.5)
    closing = np.isin(states, valves)
    onsets = np.roll(closing & ~np.roll(closing, 1), rng.integers(1, 3))
    outline = onsets + rng.uniform(0.02, 0.6) * np.roll(onsets, 1) + 0.05 * np.roll(onsets, -1)
    spectrum = np.exp((BAND_HZ - 430) * rng.uniform(-0.003, 0.008)) * 10 ** rng.uniform(0, 1.7)
    return power + np.outer(outline, spectrum) * rng.gamma(2.0, 0.5, power.shape)


def _murmur(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Noise in one part of every cycle or through all of it, from faint to far louder than S1 and S2."""
    phase, kind, floor = _phase(states), rng.random(), 0.0
    if kind < 0.58:
        onset, end = SYSTOLE + rng.uniform(-0.7, 0.5), S2 + rng.uniform(-0.3, 0.7)
    elif kind < 0.89:
        onset = DIASTOLE + rng.uniform(-0.5, 0.5)
        end = min(max(onset, DIASTOLE) + rng.uniform(0.25, 1.2), DIASTOLE + 1.05)
    else:
        onset, end, floor = SYSTOLE + rng.uniform(-0.5, 0.3), DIASTOLE + rng.uniform(0.4, 1), rng.uniform(0.01, 0.2)
    peak = S2 + rng.uniform(-0.3, 0.7) if floor else onset + rng.uniform(0.1, 0.9) * (end - onset)
    outline = floor + np.interp(phase, [onset, peak, end], [0, 1, 0]) ** rng.uniform(0.5, 2)
    pitch = np.exp(-np.abs(BAND_HZ - rng.uniform(40, 270)) / rng.uniform(18, 90))
    return np.outer(outline, pitch) * rng.gamma(2.0, 0.5, power.shape) * 10 ** rng.uniform(-1, 1.8)
