"""The oscillation within the envelope of a simulated heart sound."""

import numpy as np

from heartnet.audio.filtering import band_pass


class Timbre:
    """Makes a tone with overtones or, with any `roughness`, band-limited noise that differs from beat to beat.

    Args:
        pitch: Scales every frequency.
        overtones: The strength of a tone's overtones and of its fall in pitch; 0 is a pure tone.
        roughness: The noise's bandwidth, in octaves to either side of its pitch; 0 makes tones.
        rate: The sample rate, in hertz.
        rng: The source of the noise.
    """

    def __init__(self, pitch: float, overtones: float, roughness: float, rate: int, rng: np.random.Generator) -> None:
        self.pitch, self.overtones, self.roughness, self.rate, self.rng = pitch, overtones, roughness, rate, rng
        self.filter_order = int(rng.integers(1, 4)) if roughness else 0
        self.noises: dict[float, np.ndarray] = {}

    def __call__(self, hz: float, offset: np.ndarray, phase: float) -> np.ndarray:
        """The oscillation at `hz`, at each `offset` in seconds from the sound's middle, where a tone has `phase`."""
        if self.roughness:
            noise = self._noise(hz * self.pitch)
            return noise.take(self.rng.integers(len(noise)) + np.arange(len(offset)), mode="wrap")
        # The pitch falls as the sound decays.
        angle = 2 * np.pi * hz * self.pitch * offset * (1 - 2 * self.overtones * offset) + phase
        return np.sin(angle) + self.overtones * (0.25 * np.sin(2.1 * angle) + 0.06 * np.sin(3.7 * angle))

    def _noise(self, hz: float) -> np.ndarray:
        """Two seconds of noise around `hz`, with the power of a sine."""
        if hz not in self.noises:
            spread, white = 2**self.roughness, self.rng.normal(size=2 * self.rate)
            noise = band_pass(white, hz / spread, min(hz * spread, 0.48 * self.rate), self.rate, self.filter_order)
            self.noises[hz] = noise / (np.sqrt(2) * noise.std())
        return self.noises[hz]
