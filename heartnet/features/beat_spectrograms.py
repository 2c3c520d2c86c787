"""A log-mel spectrogram of each beat, on a time axis that follows the cardiac states."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Literal

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.spectra import bin_means, mel_bank, torchaudio_transforms
from heartnet.core.arrays import median, once_per_array
from heartnet.core.errors import UsageError
from heartnet.core.sampling import spread_evenly
from heartnet.core.stage import added, setting
from heartnet.features.base import Features, Kind
from heartnet.features.beats import bin_edges
from heartnet.segmentation.states import Segmentation

BINS = (4, 12, 4, 12)  # S1, systole, S2, diastole
MID_DIASTOLE = slice(21, 30)
_EXTRAS = 5  # the four states' lengths, and the segmenter's confidence
_WINDOW, _HOP, _FFT_SIZE = 80, 20, 160
STATE_OF_BIN = np.repeat(np.arange(4), BINS)
# With `fine_diastole`, the most seconds that each bin of diastole lasts. The two without a limit share the rest.
_LONGEST_BINS = np.array([0.02, 0.02, 0.025, 0.03, 0.035, 0.05, np.inf, np.inf, 0.05, 0.035, 0.025, 0.02])


@dataclass
class BeatSpectrograms(Features):
    """A row for each beat: its log-mel spectrogram, the lengths of its states, and the segmenter's confidence.

    Args:
        bands: The number of mel bands.
        high: The top of the highest band, in hertz. Below 500, audio sampled at 1 kHz gives the same spectrograms.
        max_beats: The maximum number of beats, spread evenly over the recording.
        front_end: The library that computes the mel power; both agree to rounding. `auto` uses torchaudio if it loads.
        floor: A constant added before the logarithm, as a fraction of the median beat's mean power.
        fine_diastole: Keep the bins short at both ends of a long diastole, where S3, S4 and brief murmurs lie.
            Otherwise the bins of a state are equally long.
    """

    kind: ClassVar[Kind] = "maps"
    bands: int = setting(18, 4, 48)
    high: float = setting(460.0, 100, 1000)
    max_beats: int = setting(40, 1, 10_000)
    front_end: Literal["auto", "torchaudio", "numpy"] = "auto"
    floor: float = setting(3e-5, 1e-15, 1)
    fine_diastole: bool = added(False)

    def extract(self, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
        cycles = segmentation.cycles()
        chosen = spread_evenly(len(cycles), self.max_beats)
        power = bin_means(self.mel_power(samples), self.edges(cycles[chosen]) * RATE / _HOP)
        power = power.reshape(len(power), -1)
        log_power = np.log(np.maximum(power, 0) / (median(power.mean(axis=1)) + 1e-20) + self.floor)
        return np.column_stack([log_power, np.diff(cycles[chosen]), segmentation.beat_confidence()[chosen]])

    def edges(self, cycles: np.ndarray) -> np.ndarray:
        """The (beat, bin + 1) edges of the bins, in seconds, for `cycles` as `Segmentation.cycles` gives them."""
        edges = bin_edges(cycles, BINS)
        if self.fine_diastole:
            edges[:, 1:] = cycles[:, :1] + np.cumsum(self.widths(np.diff(cycles)), axis=1)
        return edges

    def widths(self, lengths: np.ndarray) -> np.ndarray:
        """The (..., bin) seconds that the bins last, for the (..., state) `lengths` of the four states."""
        widths = (lengths / BINS)[..., STATE_OF_BIN]
        if self.fine_diastole:
            limited, free = np.minimum(widths[..., -BINS[3] :], _LONGEST_BINS), np.isinf(_LONGEST_BINS)
            rest = lengths[..., 3:] - limited.sum(axis=-1, keepdims=True)
            widths[..., -BINS[3] :] = limited + rest * free / free.sum()
        return widths

    def mel_power(self, samples: np.ndarray) -> np.ndarray:
        """The mel power of `samples` as a (frame, band) array, at 100 frames a second."""
        transform = None if self.front_end == "numpy" else _torchaudio_transform(self.bands, self.high)
        if transform:
            return transform(samples)
        if self.front_end == "torchaudio":
            raise UsageError(
                "torchaudio does not load; install it from the same package index as torch, "
                "or set features.front_end=numpy"
            )
        return mel_bank(_WINDOW, _HOP, _FFT_SIZE, self.bands, 0, self.high).power(samples)


@cache
def _torchaudio_transform(bands: int, high: float) -> Callable[[np.ndarray], np.ndarray] | None:
    import torch

    transforms = torchaudio_transforms()
    if transforms is None:
        return None
    mel = transforms.MelSpectrogram(RATE, _FFT_SIZE, _WINDOW, _HOP, f_max=high, n_mels=bands, center=False)

    def transform(samples: np.ndarray) -> np.ndarray:
        padded = np.pad(samples, ((_FFT_SIZE - _HOP) // 2, _FFT_SIZE), mode="reflect")
        return mel(torch.from_numpy(padded)).T.numpy()[: -(-len(samples) // _HOP)]

    return transform


def spectrograms_of(rows: np.ndarray) -> np.ndarray:
    """The (beat, bin, band) spectrograms in `rows` of `BeatSpectrograms`."""
    return rows[:, :-_EXTRAS].reshape(len(rows), sum(BINS), -1)


def lengths_of(rows: np.ndarray) -> np.ndarray:
    """The (beat, state) lengths, in seconds, in `rows` of `BeatSpectrograms`."""
    return rows[:, -_EXTRAS:-1]


def confidence_of(rows: np.ndarray) -> np.ndarray:
    """The segmenter's confidence in each of the `rows` of `BeatSpectrograms`."""
    return rows[:, -1]


@once_per_array
def rhythm_of(rows: np.ndarray) -> np.ndarray:
    """Twelve rhythm features, as logarithms: median state and cycle lengths, their spreads, and 1 - confidence."""
    lengths = np.log(lengths_of(rows))
    cycle = np.log(lengths_of(rows).sum(axis=1))
    jitter = median(np.abs(np.diff(cycle))) if len(cycle) > 1 else 0.015
    spreads = np.r_[lengths.std(axis=0) + 0.02, cycle.std() + 0.01, jitter + 0.005, 1.01 - confidence_of(rows).mean()]
    return np.r_[median(lengths), median(cycle), np.log(spreads)].astype(np.float32)
