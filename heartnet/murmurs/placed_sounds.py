"""Data augmentation that places a short sound that is no murmur in every beat: S3, S4, a click, a snap or a split."""

from collections.abc import Sequence

import numpy as np

from heartnet.datasets.base import ExtraSound
from heartnet.murmurs.average_beat import S1_BINS, S2_BINS, SOUND_BINS
from heartnet.murmurs.extra_sounds import has_room_for
from heartnet.murmurs.host import Host
from heartnet.murmurs.splicing import murmur_spectrum

_SMEAR_SECONDS = 0.008  # the width of the analysis window, as a standard deviation
_OVER_THE_REST = 5  # the least power of an audible sound, over what its bin held before
_QUIETEST, _LOUDEST = 0.015, 1.5  # of the power of the louder of S1 and S2


def extra_sound(host: Host, name: ExtraSound, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """The power of an audible S3, S4 or systolic click, and its target: 1, or NaN where the rate would hide it."""
    s1_end, systole_end, s2_end, _ = np.cumsum(host.lengths)
    if name == "click":
        centre = rng.uniform(s1_end - 0.035, systole_end + 0.03)
        width, spectrum = rng.uniform(0.001, 0.007), host.random_spectrum(80, 500, rng)
        if not s1_end + 0.01 < centre < systole_end - 0.02:
            # A segmenter takes so near a click for part of S1 or S2. Only its higher pitch tells it from a split.
            pitch = float(host.hz @ host.sounds / host.sounds.sum())
            spectrum = host.random_spectrum(min(max(1.6 * pitch, 140), 400), 550, rng)
    else:
        centre = s2_end + rng.uniform(0.06, 0.16) if name == "s3" else -rng.uniform(0.025, 0.11)
        width, spectrum = rng.uniform(0.007, 0.022 if name == "s3" else 0.016), _dull_spectrum(host, rng)
    outline, spectrum = _pulse(host, centre, width, rng), spectrum / spectrum.sum()
    there = host.usual[outline.mean(axis=0).argmax()] + 1e-20
    least = max(
        _OVER_THE_REST * float(np.min((there / spectrum)[spectrum > 0.3 * spectrum.max()])), _QUIETEST * host.peak
    )
    level = least * max(_LOUDEST * host.peak / least, 1.5) ** rng.random() ** 1.3
    return host.noise(outline, spectrum * level, rng), 1.0 if has_room_for(name, host.lengths) else np.nan


def look_alike(host: Host, donors: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The power of a sound that is neither a murmur nor an extra sound: a snap, a split, or a changed S1 or S2."""
    kind = ("roughened", "snap", "split_s1", "split_s2", "ringing_s2")[rng.integers(5)]
    if kind == "roughened":
        return _roughened(host, donors, rng)
    return _ringing_s2(host, rng) if kind == "ringing_s2" else _brief_sound(host, kind, rng)


def _roughened(host: Host, donors: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """A murmur's spectrum, within S1, S2 or both."""
    bins = (S1_BINS, S2_BINS, SOUND_BINS)[rng.integers(3)]
    spectrum = murmur_spectrum(host, donors, rng)
    outline = np.isin(np.arange(len(host.times)), bins) * host.usual.sum(axis=1)
    return host.noise(outline, spectrum / spectrum.sum() * 10 ** rng.uniform(-2, 0.3), rng)


def _ringing_s2(host: Host, rng: np.random.Generator) -> np.ndarray:
    """S2 rings on, mostly in its lowest pitches."""
    since = host.times - host.lengths[:3].sum() + host.lengths[2] * rng.uniform(0.2, 0.6)
    tail = np.exp(-np.maximum(since, 0) / rng.uniform(0.008, 0.03)) * (since > 0)
    return host.noise(tail, host.usual[S2_BINS].max(axis=0) * np.exp(-host.hz / rng.uniform(40, 300)), rng)


def _brief_sound(host: Host, kind: str, rng: np.random.Generator) -> np.ndarray:
    if kind == "snap":
        centre, width = host.lengths[:3].sum() + rng.uniform(0, 0.06), rng.uniform(0.001, 0.005)
        spectrum = host.random_spectrum(90, 500, rng)
    elif kind == "split_s1":
        centre, width = host.lengths[0] + rng.uniform(-0.03, 0.005), rng.uniform(0.004, 0.01)
        spectrum = host.usual[S1_BINS].max(axis=0)
    else:
        centre, width = host.lengths[:3].sum() + rng.uniform(-0.025, 0.04), rng.uniform(0.004, 0.01)
        spectrum = host.usual[S2_BINS].max(axis=0)
    level = host.peak * 10 ** rng.uniform(-1.7, 0.1)
    return host.noise(_pulse(host, centre, width, rng), spectrum / spectrum.sum() * level, rng)


def _dull_spectrum(host: Host, rng: np.random.Generator) -> np.ndarray:
    """A gallop's spectrum. Half are the heart's own sounds, a little or much duller, so that the timbre is no clue."""
    if rng.random() < 0.5:
        return host.sounds * np.exp(-host.hz / np.exp(rng.uniform(3, 6.5))) + 1e-20
    return host.random_spectrum(28, 140, rng) * (host.sounds + 1e-20) ** rng.uniform(0, 0.4)


def _pulse(host: Host, centre: float, width: float, rng: np.random.Generator) -> np.ndarray:
    """The (beat, bin) outline of a sound at `centre` seconds into each beat, as the spectrogram smears it."""
    cycle = host.lengths.sum()
    jitter = rng.normal(0, rng.uniform(0.002, 0.012), (len(host.power), 1))
    offsets = (host.times - centre - jitter + cycle / 2) % cycle - cycle / 2
    spread = np.sqrt(width**2 + _SMEAR_SECONDS**2 + host.widths**2 / 12)
    return np.exp(-0.5 * (offsets / spread) ** 2) * 0.015 / spread
