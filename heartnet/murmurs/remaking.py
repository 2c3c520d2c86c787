"""Data augmentation that remakes real beats as a fast heart or a teaching recording would sound."""

import numpy as np

from heartnet.features.beat_spectrograms import BINS
from heartnet.murmurs.average_beat import S1_BINS, STATE_OF_BIN
from heartnet.murmurs.host import Host
from heartnet.segmentation.physiology import state_lengths, usual_systole

FAST_CYCLES = (0.3, 0.5)  # seconds: 200 to 120 bpm
_SHORTEST_GAP = 0.035  # seconds between two sounds
_POINTS = 4  # at which each new bin samples the old beat


def sped_up(host: Host, rng: np.random.Generator) -> Host:
    """The beats at 120 to 200 bpm. Systole and diastole are shortened, while S1 and S2 keep most of their length."""
    cycle = rng.uniform(FAST_CYCLES[0], min(FAST_CYCLES[1], host.lengths.sum()))
    s1_to_s2 = min(usual_systole(cycle) * rng.uniform(0.8, 1.1), 0.54 * cycle)
    sounds = host.lengths[[0, 2]] * (cycle / host.lengths.sum()) ** rng.uniform(0, 0.35)
    lengths = state_lengths(cycle, s1_to_s2, sounds, _SHORTEST_GAP)
    new_knots, old_knots = _knots(lengths, host.lengths, rng)

    # A segmenter gives a fast heart's sounds less time than they last, so their ends lie in systole and diastole.
    trimmed = lengths[[0, 2]] * rng.uniform(0, 0.3, 2)
    early = trimmed * rng.uniform(0, 0.5, 2)
    edges = np.cumsum(np.r_[0, lengths]) + np.array(
        [early[0], early[0] - trimmed[0], early[1], early[1] - trimmed[1], early[0]]
    )
    lengths = np.diff(edges)
    widths = np.repeat(host.features.widths(lengths) / _POINTS, _POINTS)
    old_times = np.interp((edges[0] + np.cumsum(widths) - widths / 2) % cycle, new_knots, old_knots)
    return Host(_sampled_at(host, old_times), lengths)


def _knots(new: np.ndarray, old: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Matching times in a beat with the `new` state lengths, and in one with the `old` lengths.

    Mostly a piece is cut out of each gap, which keeps the sounds' tails at their full length. Otherwise each gap is
    squeezed evenly, as a murmur's outline is.
    """
    new_steps, old_steps = [0.0], [0.0]
    cut = rng.random() < 0.7
    for state, (after, before) in enumerate(zip(new, old)):
        if cut and state % 2 and after < before:
            head, seam = 0.8 * after * rng.uniform(0.45, 1), 0.2 * after
            new_steps += [head, seam, after - head - seam]
            old_steps += [head, seam + before - after, after - head - seam]
        else:
            new_steps.append(after)
            old_steps.append(before)
    return np.cumsum(new_steps), np.cumsum(old_steps)


def _sampled_at(host: Host, times: np.ndarray) -> np.ndarray:
    """New (beat, bin, band) power, interpolated on a log scale from `_POINTS` `times` in the old beat for each bin."""
    bins, cycle = len(host.times), host.lengths.sum()
    around = np.r_[host.times[-1] - cycle, host.times, host.times[0] + cycle]
    places = np.interp(times, around, np.arange(-1, bins + 1))
    distances = np.abs((places[:, None] - np.arange(bins) + bins / 2) % bins - bins / 2)
    weights = np.maximum(1 - distances, 0).reshape(bins, _POINTS, bins).mean(axis=1).astype(np.float32)
    return np.exp(weights @ np.log(host.power + np.float32(1e-30)))


def with_forceful_s1(host: Host, ringing: bool, rng: np.random.Generator) -> Host:
    """The beats with a louder S1. If `ringing`, S1 also dies away slowly, with its own spectrum."""
    in_s1 = np.isin(np.arange(len(host.times)), S1_BINS)
    after = np.maximum(host.times - host.lengths[0], 0)
    share = np.where(in_s1, 1, np.exp(-after / rng.uniform(0.002, 0.015)) * rng.random())
    gain = 1 + (10 ** rng.uniform(0, 1.3) - 1) * share
    louder = Host(host.power * gain.astype(np.float32)[:, None], host.lengths)
    if not ringing:
        return louder
    since_peak = np.maximum(host.times - host.lengths[0] * rng.uniform(0.4, 0.8), 0)
    tail = np.exp(-since_peak / rng.uniform(0.006, 0.024)) * (since_peak > 0)
    return louder.plus(louder.noise(tail, louder.usual[S1_BINS].mean(axis=0), rng))


def looped(host: Host, rng: np.random.Generator) -> Host:
    """One quiet beat repeated, background and all. The copies differ a little, as the segmenter's boundaries do."""
    beats, bins, _ = host.power.shape
    by_noise = np.argsort(np.log(host.power + np.float32(1e-30)).sum(axis=(1, 2)))
    beat = host.power[by_noise[rng.integers((beats + 1) // 2)]]
    shifts = rng.normal(0, rng.uniform(0.0005, 0.005), (beats, len(BINS)))[:, STATE_OF_BIN] / host.widths
    shares = np.minimum(np.abs(shifts), 1).astype(np.float32)[..., None]
    neighbours = beat[(np.arange(bins) + np.sign(shifts).astype(int)) % bins]
    return Host(beat ** (1 - shares) * neighbours**shares, host.lengths)
