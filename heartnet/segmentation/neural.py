"""A small temporal network, decoded under duration limits."""

from dataclasses import dataclass

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.core.stage import fitted, setting
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.decoding import decode
from heartnet.segmentation.front_end import band_power, network_input
from heartnet.segmentation.network import STRIDE, state_logits
from heartnet.segmentation.states import FRAME_RATE, S1, UNUSABLE, Segmentation

_FRAME_LIMITS = ((2, 12), (1, 24), (2, 11), (1, 110))  # S1, systole, S2, diastole
_FRAMES = np.arange(_FRAME_LIMITS[-1][1] + 1)
_DURATION_LIMITS = np.array(
    [np.where((low <= _FRAMES) & (high >= _FRAMES), 0.0, -np.inf) for low, high in _FRAME_LIMITS]
)
_RUNS_FOR_A_RHYTHM = 16
_TRUSTED_BEATS, _TRUSTED_CONFIDENCE = 6, 0.8
_MARGIN_FRAMES = 48  # of marked emptiness on both sides, as short clips had in training


@dataclass
class NeuralSegmenter(Segmenter):
    """A beat's confidence is the mean probability that the network gives to the states decoded for it.

    Args:
        unusable_above: A beat whose mean probability of being no heart sound exceeds this gets state 0.
    """

    unusable_above: float = setting(0.5, 0, 1)
    weights: dict[str, np.ndarray] = fitted(dict)

    def segment(self, samples: np.ndarray) -> Segmentation:
        seconds = len(samples) / RATE
        if not samples.any():
            return Segmentation.unusable(seconds)
        return self.decode_posteriors(self.posteriors(band_power(samples)), seconds)

    def posteriors(self, power: np.ndarray) -> np.ndarray:
        """(frame, state)"""
        frames = -(-len(power) // STRIDE) * STRIDE + 2 * _MARGIN_FRAMES
        logits = state_logits(self.weights, network_input(power, frames, _MARGIN_FRAMES))[_MARGIN_FRAMES:][: len(power)]
        odds = np.exp(logits - logits.max(axis=1, keepdims=True), dtype=np.float64)
        return odds / odds.sum(axis=1, keepdims=True)

    def decode_posteriors(self, posteriors: np.ndarray, seconds: float) -> Segmentation:
        cardiac = posteriors[:, S1:] + posteriors[:, :S1] / 4
        emissions = np.log(cardiac + 1e-4)
        starts, states, _ = decode(emissions, _DURATION_LIMITS)
        if len(starts) > _RUNS_FOR_A_RHYTHM:
            starts, states, _ = decode(emissions, _DURATION_LIMITS - _rhythm_penalty(starts, states))
        lengths = np.diff(np.r_[starts, len(posteriors)])
        beat_of_run = np.cumsum(states == 0) - (states[0] == 0)
        beat_of_frame = np.repeat(beat_of_run, lengths)
        on_path = posteriors[np.arange(len(posteriors)), np.repeat(states + S1, lengths)]
        frames_in_beat = np.bincount(beat_of_frame)
        confidence = np.bincount(beat_of_frame, on_path) / frames_in_beat
        unusable = np.bincount(beat_of_frame, posteriors[:, UNUSABLE]) / frames_in_beat > self.unusable_above
        unusable |= _stray_beats(unusable, confidence)
        labels = np.where(unusable[beat_of_run], UNUSABLE, states + S1)
        times = _refine(starts, states, cardiac) / FRAME_RATE
        return Segmentation.from_runs(times, labels, seconds, np.where(unusable, 0, confidence)[beat_of_run])


def _stray_beats(unusable: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """A few doubtful beats amid other sound, as two syllables can make."""
    island = np.cumsum(unusable)
    beats = np.bincount(island, ~unusable)
    typical = np.bincount(island, confidence * ~unusable) / np.maximum(beats, 1)
    return ((beats < _TRUSTED_BEATS) & (typical < _TRUSTED_CONFIDENCE))[island] & (unusable.mean() >= 0.5)


def _rhythm_penalty(starts: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Favours this recording's own durations where the sound is unclear.

    It is capped, so a clear ectopic beat still wins.
    """
    lengths = np.diff(starts)[1:]
    typical = np.array([np.median(lengths[states[1:-1] == state]) for state in range(4)])
    deviation = np.array([1, 1.2, 1, 1 + 0.1 * typical[3]])
    return np.minimum(2 * ((_FRAMES - typical[:, None]) / deviation[:, None]) ** 2, 16)


def _refine(starts: np.ndarray, states: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
    """Move each boundary by under half a frame, so that a small change of input gives a small change of time."""
    before, after, frame = states[:-1], states[1:], starts[1:]
    still_before = [
        (posteriors[at, before] + 1e-6) / (posteriors[at, before] + posteriors[at, after] + 2e-6)
        for at in (frame - 1, frame)
    ]
    crossing = (still_before[0] - 0.5) / np.maximum(still_before[0] - still_before[1], 1e-3)
    return np.r_[0, frame + np.clip(crossing - 0.5, -0.45, 0.45)]
