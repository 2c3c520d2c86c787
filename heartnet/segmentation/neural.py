"""The neural segmenter: a small temporal U-Net, whose output is decoded under limits on each state's duration."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import ndimage

from heartnet.audio.filtering import RATE
from heartnet.core.arrays import median, quantile
from heartnet.core.stage import added, fitted, setting
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.cycle_decoding import decode_cycles
from heartnet.segmentation.decoding import stretches_above
from heartnet.segmentation.evidence import CLOCKWORK, is_clockwork
from heartnet.segmentation.front_end import band_power, network_input
from heartnet.segmentation.rate_check import rate_fault
from heartnet.segmentation.sound_order import in_likelier_order
from heartnet.segmentation.states import CLIP_SECONDS, FRAME_RATE, UNUSABLE, Segmentation, true_runs
from heartnet.segmentation.unet_numpy import FRAME_MULTIPLE, Weights, softmax, state_logits

_CLIP_FRAMES = CLIP_SECONDS * FRAME_RATE
_MARGIN_FRAMES, _CLIP_MARGIN_FRAMES = 32, 80  # of zero padding on both sides, as in training
_MOST_LOG_ODDS = 4.0  # the most that one frame can count for or against heart sound
_EDGE_FRAMES, _EDGE_LOG_ODDS = 75, -1.5
_CLEAR_SHORTFALL = 8.0  # probability, summed over frames
_GUARD_FRAMES = 3  # dropped beside other sound: a few milliseconds of loud speech would outweigh a faint heart
_SLIVER_FRAMES = 15  # at the recording's own ends, less than this is not worth a state 0
_UNCLEAR, _CLEAR, _MORE_EVIDENCE = 0.5, 0.78, 1.5
_SLOW = 4 * 55 / 60  # states a second, at 55 bpm
_BESIDE_A_SOUND = 16  # frames; twice this outlasts the slowest systole
_OVERLONG = 75  # frames; with those beside its two sounds, 2.1 s
_LONGEST_PAUSE = 6 * FRAME_RATE  # after that, the stethoscope has more likely been lifted
_SOUND_FROM = 0.6  # of the way from the usual level to the usual peak, in decibels


@dataclass
class UNetSegmenter(Segmenter):
    """The `neural` segmenter. It finds the stretches that hold heart sounds, and then the states within each.

    Args:
        unusable_above: A frame counts as other sound if its probability of not being a heart sound exceeds this value.
        switch_cost: The penalty, in log-odds summed over frames, for each change between heart sound and other sound.
        physiology: Check the decoded beats against what hearts do: which sound is S1, whether long pauses hide a slow
            heart, and whether the rate can be trusted. Segmenters saved without this argument keep their results.
    """

    detects_heart: ClassVar[bool] = True
    unusable_above: float = setting(0.95, 0.01, 0.99)
    switch_cost: float = setting(20.0, 0, 1000)
    physiology: bool = added(False)
    weights: dict[str, np.ndarray] = fitted(dict)

    def segment(self, samples: np.ndarray) -> Segmentation:
        seconds = len(samples) / RATE
        if not samples.any():
            return Segmentation.unusable(seconds)
        power = band_power(samples)
        posteriors = self.posteriors(power)
        found = self.decode_posteriors(posteriors, seconds)
        if not self.physiology:
            return found
        return self._slow_heart(power, found) or in_likelier_order(found, posteriors, power)

    def _slow_heart(self, power: np.ndarray, found: Segmentation) -> Segmentation | None:
        """Listen again without the pauses, which make the network miss a slow heart, and the decoder invent beats.

        The network sees only a few seconds at a time. Returns None unless the result is clearer than what was `found`.
        """
        unclear = _clarity(found) < _UNCLEAR
        slow = len(found.intervals) < _SLOW * found.usable_share * found.seconds
        frames = _sounding_frames(power) if unclear or slow else np.zeros(0, int)
        left_out = np.diff(frames)  # beats are dropped if several pauses outlast the decoder's longest diastole
        overlong = np.sum((left_out > _OVERLONG) & (left_out < _LONGEST_PAUSE)) >= 2
        if len(frames) <= _CLIP_FRAMES or not (unclear or overlong):
            return None
        posteriors = self.posteriors(power[frames])
        again = self.decode_posteriors(posteriors, len(frames) / FRAME_RATE)
        more_beats = again.beat_confidence().sum() >= _MORE_EVIDENCE * found.beat_confidence().sum()
        if _clarity(again) < max(_CLEAR, _clarity(found)) or not (more_beats or overlong):
            return None
        return _with_pauses(in_likelier_order(again, posteriors, power[frames]), frames, found.seconds)

    def refusal(self, samples: np.ndarray, found: Segmentation) -> str:
        if not self.physiology:
            return ""
        return CLOCKWORK if is_clockwork(samples, found) else rate_fault(samples, found)

    def posteriors(self, power: np.ndarray) -> np.ndarray:
        """The network's (frame, state) probabilities for (frame, band) `power`."""
        margin = _CLIP_MARGIN_FRAMES if len(power) <= _CLIP_FRAMES else _MARGIN_FRAMES
        frames = -(-len(power) // FRAME_MULTIPLE) * FRAME_MULTIPLE + 2 * margin
        logits = state_logits(self._single_precision, network_input(power, frames, margin))
        return softmax(logits[margin:][: len(power)])

    def decode_posteriors(self, posteriors: np.ndarray, seconds: float) -> Segmentation:
        """Decode (frame, state) `posteriors` into the segmentation of a recording that lasts `seconds`."""
        runs = [(np.zeros(1), np.zeros(1, int), np.zeros(1))]  # first frames, states and confidences
        for start, end in self._heart_frames(posteriors[:, UNUSABLE]):
            beats = decode_cycles(posteriors[start:end])
            runs.append((start + beats.starts, beats.states, beats.confidence[beats.beat_of_run]))
            runs.append((np.array([end]), np.array([UNUSABLE]), np.zeros(1)))
        frames, states, confidence = (np.concatenate(column) for column in zip(*runs))
        return Segmentation.from_runs(frames / FRAME_RATE, states, seconds, confidence)

    def _heart_frames(self, other: np.ndarray) -> np.ndarray:
        """The (stretch, 2) start and end frames of heart sound, from each frame's probability of `other` sound."""
        log_odds = np.log((1 - other + 1e-9) / (other + 1e-9))
        lenient = log_odds + np.log(self.unusable_above / (1 - self.unusable_above))
        stretches = stretches_above(np.clip(lenient, -_MOST_LOG_ODDS, _MOST_LOG_ODDS), self.switch_cost)
        if len(other) <= _CLIP_FRAMES and stretches.tolist() == [[0, len(other)]]:
            return stretches  # a clip has no beats to spare
        for stretch in stretches:
            inside = log_odds[slice(*stretch)]
            stretch[0] += _frames_to_drop(inside, at_end=stretch[0] == 0)
            stretch[1] -= _frames_to_drop(inside[::-1], at_end=stretch[1] == len(other))
        return stretches[stretches[:, 1] > stretches[:, 0]]

    @cached_property
    def _single_precision(self) -> Weights:
        return {name: layer.astype(np.float32) for name, layer in self.weights.items()}


def _sounding_frames(power: np.ndarray) -> np.ndarray:
    """The frames of (frame, band) `power` that lie near a sound. Alone, they make every diastole equally short."""
    loudness = power[:, 1:].sum(axis=1)
    peak = median(ndimage.maximum_filter1d(loudness, 4 * FRAME_RATE))
    sounds = loudness > median(loudness) ** (1 - _SOUND_FROM) * peak**_SOUND_FROM
    return np.flatnonzero(ndimage.maximum_filter1d(sounds, 2 * _BESIDE_A_SOUND + 1))


def _with_pauses(shortened: Segmentation, frames: np.ndarray, seconds: float) -> Segmentation:
    """Move a segmentation of the `_sounding_frames` alone to the clock of their recording, which lasts `seconds`."""
    starts = np.interp(shortened.intervals[:, 0] * FRAME_RATE, np.arange(len(frames)), frames) / FRAME_RATE
    whole = Segmentation.from_runs(starts, shortened.states, seconds, shortened.confidence)
    whole.order_in_doubt = shortened.order_in_doubt
    return whole.within((frames[true_runs(np.diff(frames) < _LONGEST_PAUSE)] + [0, 1]) / FRAME_RATE)


def _clarity(found: Segmentation) -> float:
    """The mean confidence over the whole recording, in which state 0 has none."""
    return float((found.intervals[:, 1] - found.intervals[:, 0]) @ found.confidence / found.seconds)


def _frames_to_drop(log_odds: np.ndarray, at_end: bool) -> int:
    """How many of a stretch's first frames to drop. Doubtful frames are kept inside a stretch, but not at its edge."""
    # Sound that only half resembles a heart must not be accepted along with a clear heart, however long it lasts.
    heart = 1 / (1 + np.exp(-log_odds))
    surplus = np.cumsum(heart - quantile(heart, 0.75) / 2)
    if surplus.min() > -_CLEAR_SHORTFALL:
        surplus = np.cumsum(log_odds[:_EDGE_FRAMES] - _EDGE_LOG_ODDS)
    doubtful = int(surplus.argmin()) + 1 if surplus.min() < 0 else 0
    return 0 if at_end and doubtful < _SLIVER_FRAMES else doubtful + _GUARD_FRAMES
