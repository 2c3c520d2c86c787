"""The neural segmenter's training examples: heart sounds, speech, handling noise and silence, mixed or in sequence."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from heartnet.segmentation.augmentation import Labelled, altered_heart, through_stethoscope, transposed
from heartnet.segmentation.front_end import BAND_HZ, BANDS, network_input
from heartnet.segmentation.retiming import cycle_frames, resampled
from heartnet.segmentation.states import DIASTOLE, S1, S2, UNUSABLE
from heartnet.tasks.base import UNLABELLED

EXAMPLE_FRAMES = 512
_SHORTEST_PIECE = 40
_ECHO_FRAMES = 25
_MOST_APART = 4.5  # powers of ten between the levels of two pieces


class SegmenterExamples:
    """Draws random training examples for the neural segmenter, as network inputs and per-frame targets.

    Args:
        examples: The band power and states of heart recordings, and of other sounds, whose states are all 0.
        weights: The relative probability of drawing each example.
        recorded: How many of the first examples are real hearts. Their diastoles supply realistic background noise.
        plain_share: The share of the hearts that keep their own rhythm and sounds, and of the other sounds that keep
            their speed. Changing the speed smooths a sound, which must not tell the two kinds apart.
    """

    def __init__(
        self, examples: Sequence[Labelled], weights: np.ndarray, recorded: int, plain_share: float = 0.0
    ) -> None:
        self.examples, self.weights, self.plain_share = examples, weights, plain_share
        self.is_heart = np.array([states.max() > UNUSABLE for _, states in examples])
        # The 1e-12 lets a sound be drawn to accompany an example even if all sounds of its kind have weight 0.
        self.cumulative = {heart: np.cumsum((weights + 1e-12) * (self.is_heart == heart)) for heart in (True, False)}
        self.recorded = examples[:recorded]

    def __call__(self, index: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The input and targets of a random recording that is built around the example `index`."""
        power, states = self._recording(index, rng)
        offset = int(rng.integers(EXAMPLE_FRAMES - len(power) + 1)) * int(rng.integers(2))
        targets = np.full(EXAMPLE_FRAMES, UNLABELLED)
        targets[offset : offset + len(states)] = states
        return network_input(power.astype(np.float32), EXAMPLE_FRAMES, offset), targets

    def _recording(self, index: int, rng: np.random.Generator) -> Labelled:
        kind = rng.random()
        if kind < 0.1:  # a clip of a few cycles
            cycle = cycle_frames(self.examples[index][1]) if self.is_heart[index] else 45
            return self._piece(index, int(np.clip(cycle * rng.uniform(1, 4), 14, EXAMPLE_FRAMES)), rng)
        if kind < 0.75:
            return self._piece(index, EXAMPLE_FRAMES, rng)
        pieces = [self._piece(index, int(rng.integers(130, EXAMPLE_FRAMES - _SHORTEST_PIECE)), rng)]
        while (room := EXAMPLE_FRAMES - sum(len(states) for _, states in pieces)) >= _SHORTEST_PIECE:
            frames = room if rng.random() < 0.6 else int(rng.integers(_SHORTEST_PIECE, room + 1))
            heart = len(pieces) > 1 and frames > 130 and rng.random() < 0.5
            power, states = self._piece(self._draw(heart, rng), frames, rng) if heart else self._pause(frames, rng)
            power = power * 10 ** (rng.uniform(-1, 1) * (1 if heart else _MOST_APART))
            pieces.insert(len(pieces) * int(rng.integers(2)), (power, states))
        return _joined(pieces)

    def _draw(self, heart: bool, rng: np.random.Generator) -> int:
        cumulative = self.cumulative[heart]
        return int(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right"))

    def _is_plain(self, rng: np.random.Generator) -> bool:
        return self.plain_share > 0 and rng.random() < self.plain_share

    def _piece(self, index: int, frames: int, rng: np.random.Generator) -> Labelled:
        """At most `frames` of one example, at a mean power near 1."""
        if self.is_heart[index]:
            power, states = (_cropped if self._is_plain(rng) else altered_heart)(*self.examples[index], frames, rng)
            if rng.random() < 0.35:
                over = self._other(self._draw(False, rng), len(power), rng)
                power = power + over * power.mean() * 10 ** rng.uniform(-2.5, 0.3)
            if rng.random() < 0.2:
                power = power + self._room_tone(len(power), rng) * power.mean() * 10 ** rng.uniform(-2.5, 0)
            if rng.random() < 0.04 and len(power) > 200:
                self._drown(power, states, rng)
        else:
            power, states = self._other(index, frames, rng), np.full(frames, UNUSABLE)
            if rng.random() < 0.2:
                power = power + self._other(self._draw(False, rng), frames, rng) * 10 ** rng.uniform(-2, 0)
            if rng.random() < 0.1:
                power = self._stray_sounds(frames, rng) + power * 10 ** rng.uniform(-4, -0.5)
            if rng.random() < 0.4:
                power = power + self._room_tone(frames, rng) * 10 ** rng.uniform(-3, 0.7)
        power = _levelled(through_stethoscope(power, rng))
        if rng.random() < 0.15:  # the hand that holds the stethoscope rumbles
            rumble = _levelled(self._room_tone(len(power), rng) / (1 + (BAND_HZ / rng.uniform(25, 80)) ** 8))
            power = _levelled(power + rumble * 10 ** rng.uniform(-1.5, 0.9))
        return power, states

    def _pause(self, frames: int, rng: np.random.Generator) -> Labelled:
        """What comes before or after a heart: other sound, an idle recorder, or digital silence."""
        kind = rng.random()
        if kind < 0.7:
            return self._piece(self._draw(False, rng), frames, rng)
        power = self._room_tone(frames, rng) if kind < 0.93 else np.zeros((frames, BANDS))
        return power * 10 ** rng.uniform(-3, -1), np.full(frames, UNUSABLE)

    def _drown(self, power: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> None:
        """Add, in place, a cough or a bump that hides the heart for a moment."""
        frames = int(rng.integers(25, 100))
        start = int(rng.integers(len(power) - frames))
        loud = self._other(self._draw(False, rng), frames, rng) + self._room_tone(frames, rng) * rng.uniform(0.1, 1)
        power[start : start + frames] += loud * power.mean() * 10 ** rng.uniform(1.8, 3.5)
        states[start : start + frames] = UNUSABLE

    def _other(self, index: int, frames: int, rng: np.random.Generator) -> np.ndarray:
        """Exactly `frames` of another sound, which repeats if it is too short."""
        sound = self.examples[index][0]
        position = rng.uniform(0, len(sound)) + np.arange(frames) * rng.uniform(0.8, 1.15)
        plain = self._is_plain(rng)
        if plain:
            position = position[0] + np.arange(frames)
        if len(sound) > frames:
            position -= np.clip(position[-1] - len(sound) + 1, 0, position[0])
        power = sound[position.astype(int) % len(sound)] if plain else resampled(sound, position % (len(sound) - 1))
        if rng.random() < 0.2:
            power = transposed(power, rng.uniform(0.5, 1.3))
        if rng.random() < 0.1:  # a room's echo
            tail = rng.uniform(0.05, 0.5) * np.exp(-np.arange(1, _ECHO_FRAMES) / rng.uniform(1.5, 6))
            power = ndimage.convolve1d(power, np.r_[1, tail], axis=0, origin=-(_ECHO_FRAMES // 2))
        if rng.random() < 0.25:  # muffled by the body
            power = power / (1 + (BAND_HZ / rng.uniform(60, 250)) ** rng.uniform(2, 8))
        return _levelled(power)

    def _room_tone(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        """Shuffled fragments of real diastoles, so that the network cannot take a stethoscope's noise for a heart."""
        power, states = self.recorded[int(rng.integers(len(self.recorded)))]
        quiet = states == DIASTOLE
        starts = np.flatnonzero(quiet[:-7] & quiet[7:] & quiet[3:-4]) + 2
        if len(starts) < 8:
            return _levelled(rng.gamma(1.5, 1, (frames, BANDS)))
        scraps = rng.choice(starts, frames // 4 + 1)[:, None] + np.arange(4)
        return _levelled(power[scraps.ravel()[:frames]])

    def _stray_sounds(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        """Real S1 and S2 sounds at random times, to teach that thuds without a rhythm are not a heart."""
        power, states = self.recorded[int(rng.integers(len(self.recorded)))]
        onsets = np.flatnonzero((np.diff(states[:-7]) != 0) & np.isin(states[1:-7], (S1, S2)))
        sound = np.zeros((frames + 7, BANDS))
        for onset in rng.choice(onsets, rng.poisson(frames * rng.uniform(0.004, 0.035))) if len(onsets) else ():
            at = rng.integers(frames)
            sound[at : at + 7] += power[onset : onset + 7] * rng.lognormal(0, 1.2)
        return _levelled(sound[:frames])


def _cropped(power: np.ndarray, states: np.ndarray, frames: int, rng: np.random.Generator) -> Labelled:
    """At most `frames` around a random annotated one, as they were recorded."""
    anchor = rng.choice(np.flatnonzero(states != UNLABELLED))
    start = int(np.clip(anchor - rng.integers(frames), 0, max(len(states) - frames, 0)))
    return _levelled(power[start : start + frames]), states[start : start + frames].copy()


def _levelled(power: np.ndarray) -> np.ndarray:
    return power / (power.mean() + 1e-20)


def _joined(pieces: Sequence[Labelled]) -> Labelled:
    """Concatenate `pieces`. Analysis windows overlap, so each piece leaks into its neighbour's nearest frame."""
    power, states = (np.concatenate(parts) for parts in zip(*pieces))
    for seam in np.cumsum([len(piece) for piece, _ in pieces[:-1]], dtype=int):
        power[seam - 1 : seam + 1] += 0.05 * power[[seam, seam - 1]]
    return power, states
