"""Remakes an annotated recording at the heart rate of hard exercise, by cutting its waveform.

Training speeds beats up in their spectrograms, with other code, so a model cannot pass this test by learning its cuts.
"""

from dataclasses import replace

import numpy as np

from heartnet.audio.filtering import RATE, band_pass
from heartnet.datasets.circor_physionet import read_circor_physionet
from heartnet.pretrained import held_out_from_segmenter
from heartnet.segmentation.physiology import usual_systole

RATES = (140, 180)  # bpm
FADE, SHORTEST_GAP = RATE // 200, RATE // 50  # samples


def remade(samples, reference, rng, exercised=False):
    """Keep every S1 and S2 of the `reference`, and cut the middle out of each systole and diastole.

    If `exercised`, S1 is also made 6 to 14 dB louder, and panting is added.
    """
    cycles = np.rint(reference.cycles() * RATE).astype(int)
    cycles = cycles[(cycles[:, 0] >= FADE) & (cycles[:, 4] + FADE <= len(samples))]
    if exercised:
        samples = samples * s1_gain(cycles, len(samples), rng.uniform(2, 5))
    cycle = 60 / rng.uniform(*RATES)
    s1_to_s2 = usual_systole(cycle) * rng.uniform(0.85, 1.05) * RATE
    spans = []
    for s1, systole, s2, diastole, end in cycles:
        sounds = (systole - s1 + diastole - s2) / 2
        gaps = s1_to_s2 - sounds, cycle * RATE * rng.normal(1, 0.01) - s1_to_s2 - sounds
        first, second = (round(max(gap, SHORTEST_GAP) / 2) for gap in gaps)
        first, second = min(first, (s2 - systole) // 2), min(second, (end - diastole) // 2)
        spans += [(s1, systole + first), (s2 - first, diastole + second), (end - second, end)]
    fast = cross_faded(samples, spans)
    return fast + panting(len(fast), rng) * fast.std() if exercised else fast


def s1_gain(cycles, length, gain):
    gains = np.ones(length)
    for start, end in cycles[:, :2]:
        gains[start:end] = gain
    window = np.hanning(RATE // 30)
    return np.convolve(gains, window / window.sum(), "same")


def cross_faded(samples, spans):
    """Join the `spans` of `samples`. The fades are slow enough not to click."""
    joined, at = np.zeros(sum(end - start for start, end in spans) + 2 * FADE), 0
    rise = np.sin(np.pi / 2 * (np.arange(2 * FADE) + 0.5) / (2 * FADE)) ** 2
    for start, end in spans:
        window = np.convolve(np.ones(max(end - start, 1)), np.diff(rise, prepend=0, append=1))[: end - start + 2 * FADE]
        joined[at : at + len(window)] += samples[start - FADE : end + FADE] * window
        at += end - start
    return joined


def panting(length, rng):
    """30 to 50 breaths a minute, 8 to 25 dB below a heart whose RMS is 1."""
    noise = band_pass(rng.normal(size=length), rng.uniform(70, 150), rng.uniform(300, 700))
    swell = np.sin(2 * np.pi * rng.uniform(30, 50) / 60 * np.arange(length) / RATE) ** 2
    return noise / noise.std() * swell * 10 ** (-rng.uniform(8, 25) / 20)


def read_without_held_out_adults(root=None, task="murmur", patients="all"):
    """`data=circor_physionet`, less the fifth of PhysioNet's subjects that the segmenter was not trained on either."""
    dataset, unseen = read_circor_physionet(root, task, patients), held_out_from_segmenter()
    kept = [each for each in dataset.recordings if each.source == "circor" or each.patient not in unseen]
    return replace(dataset, recordings=kept)
