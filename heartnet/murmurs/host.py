"""The beats that data augmentation works on, as (beat, bin, band) power, and noise to add to them."""

from functools import cache, cached_property

import numpy as np

from heartnet.murmurs.average_beat import FEATURES_BY_BANDS, SOUND_BINS, STATE_OF_BIN, band_hz

_TEXTURES = 2048


class Host:
    """The beats to which sounds are added, with their usual level, background and timing.

    Args:
        power: The beats' spectrograms, as (beat, bin, band) power.
        lengths: The durations of S1, systole, S2 and diastole, in seconds.
    """

    def __init__(self, power: np.ndarray, lengths: np.ndarray) -> None:
        self.power, self.lengths = power, lengths
        self.features, self.hz = FEATURES_BY_BANDS[power.shape[2]], band_hz(power.shape[2])
        self.widths = self.features.widths(lengths)
        self.times = np.cumsum(self.widths) - self.widths / 2

    @cached_property
    def usual(self) -> np.ndarray:
        """The median beat's (bin, band) power."""
        return np.sort(self.power, axis=0)[len(self.power) // 2]

    @cached_property
    def background(self) -> np.ndarray:
        """Each band's power in the quiet part of the beat."""
        return np.sort(self.usual, axis=0)[6] + np.float32(1e-15)

    @cached_property
    def sounds(self) -> np.ndarray:
        """Each band's highest power in S1 or S2."""
        return self.usual[SOUND_BINS].max(axis=0)

    @cached_property
    def peak(self) -> float:
        """The power, over all bands, at the loudest moment of S1 or S2."""
        return float(self.usual[SOUND_BINS].sum(axis=1).max())

    @property
    def is_fast(self) -> bool:
        """Whether the heart beats 120 times a minute or more."""
        return bool(self.lengths.sum() <= 0.5)

    @property
    def phases(self) -> np.ndarray:
        """Each bin's middle on a scale on which S1 is 0 to 1, systole 1 to 2, S2 2 to 3 and diastole 3 to 4."""
        return np.interp(self.times, np.r_[0, np.cumsum(self.lengths)], np.arange(5))

    def plus(self, power: np.ndarray) -> "Host":
        """These beats with more `power` added."""
        return Host(self.power + power, self.lengths)

    def noise(self, outline: np.ndarray, spectrum: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Power that fluctuates as real noise does, with this `spectrum` and a (beat, bin) or (bin,) `outline`."""
        flicker = _flicker(len(self.hz))[rng.integers(_TEXTURES, size=len(self.power))]
        depth = np.sqrt(0.02 / (self.widths + 0.02)).astype(np.float32)[:, None]  # long bins average it away
        return (1 + depth * flicker) * outline.astype(np.float32)[..., None] * spectrum.astype(np.float32)

    def random_spectrum(self, lowest: float, highest: float, rng: np.random.Generator) -> np.ndarray:
        """A random hump-shaped spectrum, whose peak of 1 lies between `lowest` and `highest`, in hertz."""
        octaves = np.log2(self.hz) - rng.uniform(np.log2(lowest), np.log2(min(highest, self.hz[-2])))
        beyond = np.sqrt(octaves**2 + rng.uniform(0.05, 0.8) ** 2)
        slopes = np.where(octaves < 0, rng.uniform(0.5, 4), rng.uniform(2, 7))
        narrowing = rng.uniform(1.5, 4) if rng.random() < 0.15 else 1  # a musical murmur holds little but one pitch
        spectrum = np.convolve(np.exp(-beyond * slopes * narrowing), [0.2, 1, 0.2], "same")
        return spectrum / spectrum.max() + 1e-9


@cache
def _flicker(bands: int) -> np.ndarray:
    """Zero-mean fluctuations that neighbouring bins and bands share, as overlapping windows make them."""
    draws = np.random.default_rng(0).gamma(0.55, 1 / 0.55, (_TEXTURES, len(STATE_OF_BIN) + 1, bands + 1))
    return ((draws[:, 1:, 1:] + draws[:, :-1, 1:] + draws[:, 1:, :-1] + draws[:, :-1, :-1]) / 4 - 1).astype(np.float32)
