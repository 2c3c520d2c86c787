"""Data augmentation that gives an annotated heart another rate and rhythm. It works on (frame, band) power."""

import numpy as np

from heartnet.segmentation.physiology import SYSTOLE_SPREAD, longest_systole, state_lengths, usual_systole
from heartnet.segmentation.sound_order import exchanged
from heartnet.segmentation.states import DIASTOLE, FRAME_RATE, S1, S2, SYSTOLE
from heartnet.tasks.base import UNLABELLED

_SHORTEST_CYCLE = 12  # frames: 250 bpm
_CLEAR_CYCLE = 34  # frames: at 88 bpm or less, systole is plainly the shorter interval
_MOST_SLOWED = 1.7  # a longer stretch would leave the background unnaturally smooth
_SHORTEST_GAP = 1.2  # frames between two sounds
_TEMPO_SHARE, _NEW_RATE_SHARE, _EXCHANGED_SHARE = 0.07, 0.25, 0.06


def cycle_frames(states: np.ndarray) -> float:
    """The mean length, in frames, of the cardiac cycles in these per-frame `states`."""
    changes = int(np.count_nonzero(np.diff(states)))
    return 4 * int(np.count_nonzero(states > 0)) / max(changes, 4)


def resampled(power: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Interpolate (frame, band) `power`, on a log scale, at each `position`, given in fractional frames."""
    lower = np.minimum(position.astype(int), len(power) - 2)
    share = (position - lower)[:, None].astype(np.float32)
    before, after = np.log(power[lower] + 1e-20), np.log(power[lower + 1] + 1e-20)
    return np.exp(before + share * (after - before))


def retimed(
    power: np.ndarray, states: np.ndarray, frames: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The power and states of a crop at a random rate and rhythm, and a mask of the frames in premature beats."""
    anchor = int(rng.choice(np.flatnonzero(states != UNLABELLED)))
    near = slice(max(anchor - 2 * frames, 0), anchor + 2 * frames)
    power, states, anchor = power[near], states[near], anchor - near.start

    starts = np.flatnonzero(np.diff(states, prepend=UNLABELLED - 1))
    lengths = np.diff(starts, append=len(states))
    run_states, new_lengths = _at_another_rate(states[starts], lengths, rng)
    new_lengths, early = _with_another_rhythm(run_states, new_lengths, rng)

    time = np.cumsum(np.repeat(new_lengths / lengths, lengths))
    frames = max(min(frames, int(time[-1])), 2)
    start = np.clip(time[anchor] - rng.uniform(0, frames), 0, time[-1] - frames)
    position = np.interp(start + np.arange(frames), time, np.arange(len(states)))
    run = np.repeat(np.arange(len(starts)), lengths)[np.rint(position).astype(int)]
    return resampled(power, position), run_states[run], early[run]


def _at_another_rate(
    states: np.ndarray, lengths: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """New states and lengths for the runs (consecutive frames in one state) that have these `states` and `lengths`."""
    labelled = states != UNLABELLED
    counts = np.bincount(states[labelled], minlength=DIASTOLE + 1)[S1:]
    if not counts.all():
        return states, lengths.astype(float)
    typical = np.bincount(states[labelled], lengths[labelled])[S1:] / counts
    cycle, kind = typical.sum(), rng.random()
    if kind < _EXCHANGED_SHARE and cycle * _MOST_SLOWED > _CLEAR_CYCLE:
        # The real S2 plays S1, and the real S1 plays S2, to teach that at a slow rate the timing outweighs the timbre.
        states, typical = exchanged(states), np.roll(typical, 2)
        wanted = _state_frames(max(cycle * rng.uniform(1, 1.3), _CLEAR_CYCLE), typical, rng)
        stretched = lengths * np.where(labelled, (wanted / typical)[states - S1], 1)
        return states, np.where(states == SYSTOLE, wanted[SYSTOLE - S1], stretched)  # a real systole hardly varies
    if kind < _EXCHANGED_SHARE + _NEW_RATE_SHARE:
        new_cycle = np.exp(rng.uniform(np.log(_SHORTEST_CYCLE), np.log(max(cycle * _MOST_SLOWED, _SHORTEST_CYCLE))))
        stretch = _state_frames(new_cycle, typical, rng) / typical
        return states, lengths * np.where(labelled, stretch[states - S1], new_cycle / cycle)
    tempo = np.exp(rng.uniform(-0.3, 0.6) if rng.random() < _TEMPO_SHARE else rng.normal(0, 0.08))
    return states, lengths / min(tempo, max(cycle / _SHORTEST_CYCLE, 1))


def _state_frames(cycle: float, typical: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Plausible lengths of the four states in a `cycle`. S1 and S2 keep their `typical` lengths where there is room."""
    seconds = cycle / FRAME_RATE
    systole = min(usual_systole(seconds) * rng.lognormal(0, 1.5 * SYSTOLE_SPREAD), longest_systole(seconds))
    s1_to_s2 = min(systole * FRAME_RATE, rng.uniform(0.46, 0.56) * cycle)
    sounds = typical[[0, 2]] * min(cycle / typical.sum(), 1) ** rng.uniform(0, 0.5)
    return state_lengths(cycle, s1_to_s2, sounds, _SHORTEST_GAP)


def _with_another_rhythm(
    states: np.ndarray, lengths: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The runs' `lengths`, at times as in fibrillation or with premature beats, and a mask of the premature runs."""
    beat = np.cumsum(states == S1)
    beats, kind = beat[-1] + 1, rng.random()
    diastoles, early = np.ones(beats), np.zeros(beats, bool)
    slow = lengths[states > 0].sum() / beats > 2 * _SHORTEST_CYCLE
    if slow and rng.random() < 0.12:
        diastoles *= np.exp(rng.uniform(-0.25, 0.8))
    if kind < 0.15:
        diastoles *= rng.lognormal(0, rng.uniform(0.1, 0.6), beats)
    elif kind < 0.29 and slow:
        every = rng.choice([2, 2, 3, 4, 7])
        early[rng.integers(every) :: every] = True
        coupling = rng.uniform(0.1, 0.6)
        diastoles[:-1][early[1:]] *= coupling
        diastoles[early] *= 2 - coupling
    systoles = np.where(early, rng.uniform(0.65, 1), 1)
    stretch = np.select([states == DIASTOLE, states == SYSTOLE], [diastoles[beat], systoles[beat]], 1.0)
    return np.maximum(lengths * stretch, np.minimum(lengths, _SHORTEST_GAP)), early[beat] & np.isin(states, (S1, S2))
