"""Training crops for the neural segmenter, altered as band powers, which is far cheaper than altering audio."""

from collections.abc import Sequence

import numpy as np

from heartnet.segmentation.front_end import BANDS, network_input
from heartnet.segmentation.states import DIASTOLE, FRAME_RATE, S1, S2, SYSTOLE, UNUSABLE

CROP_FRAMES = 320
UNLABELLED = -1
_BAND = np.arange(BANDS)


def training_crop(
    power: np.ndarray, states: np.ndarray, other_sounds: Sequence[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The network's input and the state of each frame."""
    power, states = _warped_crop(power, states, rng)
    power = power / (power.mean() + 1e-12)
    if states.max() > UNUSABLE:
        if rng.random() < 0.2:
            power = _soften_sound(power, states, rng)
        if rng.random() < 0.12:  # teaching recordings are gated to silence between the sounds
            power = power * np.where(np.isin(states, (SYSTOLE, DIASTOLE)), 10 ** rng.uniform(-5, -1), 1.0)[:, None]
        if rng.random() < 0.15:
            power = _transpose(power, rng.uniform(0.8, 2.2))
        if rng.random() < 0.3:
            power = power + _murmur(states, rng)
        if rng.random() < 0.4:
            power = power + _other(other_sounds, len(power), rng) * power.mean() * 10 ** rng.uniform(-3, -0.2)
        if rng.random() < 0.08:
            _interrupt(power, states, other_sounds, rng)
    power = _stethoscope(power, rng).astype(np.float32)
    offset = int(rng.integers(CROP_FRAMES - len(power) + 1)) * int(rng.integers(2))
    targets = np.full(CROP_FRAMES, UNLABELLED)
    targets[offset : offset + len(states)] = states
    return network_input(power, CROP_FRAMES, offset), targets


def _warped_crop(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Change the tempo, and stretch each diastole by itself for other rates and irregular rhythms."""
    labelled = np.flatnonzero(states != UNLABELLED)
    beat = np.cumsum(np.diff(states, prepend=UNLABELLED) != 0)
    cycle = 4 * len(labelled) / beat[-1] if states.max() > UNUSABLE else FRAME_RATE
    fastest = max(cycle / 14, 1.0)  # 14 frames a cycle is 214 bpm
    tempo = min(np.exp(rng.normal(0, 0.1) if rng.random() < 0.8 else rng.uniform(-0.3, 0.6)), fastest)
    diastole = np.exp(rng.uniform(-0.6, 0.8)) if rng.random() < 0.3 and tempo < 0.6 * fastest else 1.0
    irregularity = rng.uniform(0.1, 0.5) if rng.random() < 0.25 else 0.0
    stretch = diastole * np.exp(rng.normal(0, irregularity, beat[-1] + 1))
    warped_time = np.cumsum(np.where(states == DIASTOLE, stretch[beat], 1.0)) / tempo
    length = CROP_FRAMES if rng.random() < 0.8 else int(np.clip(cycle / tempo * rng.uniform(1, 3.5), 14, CROP_FRAMES))
    length = min(length, int(warped_time[-1]))
    start = np.clip(warped_time[rng.choice(labelled)] - rng.uniform(0, length), 0, warped_time[-1] - length)
    position = np.interp(start + np.arange(length), warped_time, np.arange(len(states)))
    lower = np.minimum(position.astype(int), len(states) - 2)
    share = (position - lower)[:, None]
    return power[lower] ** (1 - share) * power[lower + 1] ** share, states[np.rint(position).astype(int)]


def _soften_sound(power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    gain = np.where(states == (S1 if rng.random() < 0.5 else S2), 10 ** rng.uniform(-1.2, 0), 1.0)
    return np.maximum(power * gain[:, None], np.minimum(power, np.median(power, axis=0)))


def _transpose(power: np.ndarray, factor: float) -> np.ndarray:
    position = np.minimum((_BAND + 1) / factor - 1, BANDS - 1)
    lower = np.clip(position.astype(int), 0, BANDS - 2)
    share = np.maximum(position - lower, 0)
    return power[:, lower] ** (1 - share) * power[:, lower + 1] ** share * np.exp(6 * np.minimum(position, 0))


def _murmur(states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Noise in one part of every cycle, from faint to far louder than S1 and S2."""
    starts = np.flatnonzero(np.diff(states, prepend=-2))
    lengths = np.diff(np.r_[starts, len(states)])
    phase = states + (np.arange(len(states)) - np.repeat(starts, lengths) + 0.5) / np.repeat(lengths, lengths)
    if rng.random() < 0.75:
        onset, end = SYSTOLE + rng.uniform(-0.7, 0.35), S2 + rng.uniform(-0.3, 0.7)
    else:
        onset = DIASTOLE + rng.uniform(-0.5, 0.6)
        end = min(onset + rng.uniform(0.5, 1.5), DIASTOLE + 1.05)
    outline = np.interp(phase, [onset, onset + rng.uniform(0.1, 0.9) * (end - onset), end], [0, 1, 0]) ** rng.uniform(
        0.5, 2
    )
    pitch = np.exp(-np.abs(_BAND - rng.uniform(1, 9)) / rng.uniform(0.7, 3.5))
    return outline[:, None] * pitch * rng.gamma(2.0, 0.5, (len(states), BANDS)) * 10 ** rng.uniform(-1, 1.8)


def _other(other_sounds: Sequence[np.ndarray], length: int, rng: np.random.Generator) -> np.ndarray:
    sound = other_sounds[int(rng.integers(len(other_sounds)))]
    start = rng.integers(len(sound) - length + 1)
    return sound[start : start + length] / (sound.mean() + 1e-12)


def _interrupt(
    power: np.ndarray, states: np.ndarray, other_sounds: Sequence[np.ndarray], rng: np.random.Generator
) -> None:
    """The stethoscope is lifted, or not yet placed."""
    if len(power) == CROP_FRAMES:
        cut = int(rng.integers(100, CROP_FRAMES - 100))
        gap = slice(0, cut) if rng.random() < 0.5 else slice(cut, None)
        power[gap] = _other(other_sounds, len(power[gap]), rng) * 10 ** rng.uniform(-7, 1.5)
        states[gap] = UNUSABLE


def _stethoscope(power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    response = np.interp(_BAND, [0, 2, 5, 10, BANDS - 1], rng.normal(0, 1.0, 5))
    if rng.random() < 0.15:  # a diaphragm or a phone, which passes little below 100 Hz
        response -= np.maximum(rng.uniform(2, 5) - _BAND, 0) * rng.uniform(0.5, 2.5)
    contact = np.interp(np.arange(len(power)), np.linspace(0, CROP_FRAMES, 6), rng.normal(0, rng.uniform(0, 0.7), 6))
    return power * np.exp(response) * np.exp(contact)[:, None]
