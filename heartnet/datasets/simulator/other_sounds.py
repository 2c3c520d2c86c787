"""Every kind of sound that a segmenter must call unusable."""

from collections.abc import Callable

import numpy as np

from heartnet.datasets.simulator import body_sounds, room_sounds
from heartnet.datasets.simulator.interference import coloured_noise, steady_noise, stethoscope

# How each is made, and how often training draws it.
OTHER_SOUNDS: dict[str, tuple[Callable[[np.ndarray, int, np.random.Generator], np.ndarray], float]] = {
    "noise": (steady_noise, 1),
    "tone": (room_sounds.tone, 0.7),
    "speech": (room_sounds.speech, 1),
    "music": (room_sounds.music, 1),
    "handling": (room_sounds.handling, 1.5),
    "knocks": (room_sounds.knocks, 2),
    "ticking": (room_sounds.ticking, 2),
    "footsteps": (room_sounds.footsteps, 0.8),
    "machine": (room_sounds.machine, 1.3),
    "ecg": (body_sounds.ecg, 4),
    "breaths": (body_sounds.breaths, 5),
    "bowel": (body_sounds.bowel, 3),
}


def other_sound(seconds: float, rate: int, rng: np.random.Generator, kind: str | None = None) -> np.ndarray:
    """Simulate a sound of one `kind` in `OTHER_SOUNDS` (by default a random kind), over background noise."""
    if kind is None:
        shares = np.array([share for _, share in OTHER_SOUNDS.values()])
        kind = str(rng.choice(list(OTHER_SOUNDS), p=shares / shares.sum()))
    time = np.arange(round(seconds * rate)) / rate
    sound = OTHER_SOUNDS[kind][0](time, rate, rng)
    if kind == "ecg":  # it has its own noise, and passes through no stethoscope
        return sound
    floor = coloured_noise(len(time), rng.uniform(0, 4), rate, rng) * 10 ** rng.uniform(-3.5, -0.3)
    sound = sound / (sound.std() + 1e-9) + floor
    return stethoscope(sound, rate, rng) if rng.random() < 0.5 else sound
