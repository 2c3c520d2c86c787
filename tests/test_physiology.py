"""What the segmenter knows of hearts: how long systole lasts, which sound is S1, and when a rate cannot be given."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.stats
from helpers import heart, rates_right_and_wrong

import heartnet
from heartnet.core.storage import fingerprint, load_stage, save_stage
from heartnet.datasets.simulator.hard_hearts import heart_with
from heartnet.datasets.simulator.sick_hearts import SICK_HEARTS
from heartnet.pretrained import PRETRAINED
from heartnet.segmentation.api import detect_heart, load_segmenter
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.evidence import is_clockwork
from heartnet.segmentation.front_end import band_power
from heartnet.segmentation.physiology import longest_systole, systole_log_likelihood, usual_systole
from heartnet.segmentation.rate_check import TOO_FAST, TOO_SLOW, UNCOUNTABLE, rate_fault
from heartnet.segmentation.retiming import cycle_frames, retimed
from heartnet.segmentation.sound_order import exchanged, in_likelier_order
from heartnet.segmentation.states import Segmentation
from heartnet.segmentation.training_examples import SegmenterExamples


def beats(lengths, confidence=1.0):
    starts = np.r_[0, np.cumsum(lengths)]
    edges = (starts[:-1, None] + np.outer(np.minimum(lengths, 0.8), [0, 0.15, 0.4, 0.5])).ravel()
    states = np.tile([1, 2, 3, 4], len(lengths))
    return Segmentation.from_runs(edges, states, starts[-1], np.full(len(states), confidence))


def noise(found):
    return np.random.default_rng(0).normal(size=round(2000 * found.seconds))


def swapped(found):
    return replace(found, intervals=np.c_[found.intervals[:, :2], exchanged(found.states)])


def as_the_network_saw(found, frames, certainty):
    states = found.states_at((np.arange(frames) + 0.5) / 50)
    return certainty * np.eye(5)[states] + (1 - certainty) * np.eye(5)[exchanged(states)]


def test_the_likelihood_of_a_systole_is_students_t():
    systoles = np.array([0.2, 0.3, 0.48])
    density = scipy.stats.t(4, scale=0.1).logpdf
    expected = density(np.log(systoles / (0.32 * 0.9))) - density(0)
    np.testing.assert_allclose([systole_log_likelihood(each, 0.81) for each in systoles], expected)


@pytest.mark.parametrize("bpm", [55, 74, 90])
def test_a_confident_swap_is_undone_by_the_timing(bpm):
    samples, truth = heart(seconds=12, bpm=bpm)
    power = band_power(heartnet.load_audio(samples, 4000).samples)
    for found in truth, swapped(truth):
        ordered = in_likelier_order(found, as_the_network_saw(found, len(power), 0.98), power)
        np.testing.assert_array_equal(ordered.intervals, truth.intervals)
        assert not ordered.order_in_doubt


def test_two_like_sounds_at_even_intervals_leave_the_order_in_doubt():
    edges = (0.4 * np.arange(30)[:, None] + [0, 0.08, 0.2, 0.28]).ravel()
    found = Segmentation.from_runs(edges, np.tile([1, 2, 3, 4], 30), 12)
    power = np.outer(np.isin(np.arange(600) % 10, [1, 2]) + 1e-3, np.ones(20))
    doubtful = in_likelier_order(found, as_the_network_saw(found, 600, 0.6), power)
    assert doubtful.order_in_doubt and doubtful.within(np.array([[1.0, 9.0]])).order_in_doubt
    assert not in_likelier_order(found, as_the_network_saw(found, 600, 0.99), power).order_in_doubt


@pytest.mark.parametrize(
    ("lengths", "confidence", "fault"),
    [
        ([60 / 220] * 30, 0.9, ""),
        ([2.0] * 10, 0.9, ""),
        ([60 / 260] * 30, 0.9, TOO_FAST),
        ([2.5] * 10, 0.9, TOO_SLOW),
        ([0.3] * 30, 0.5, UNCOUNTABLE),
        ([0.5] * 30, 0.5, ""),
        ([0.45, 0.7, 0.55] * 8, 0.6, UNCOUNTABLE),
        ([0.45, 0.7, 0.55] * 8, 0.9, ""),
    ],
)
def test_a_rate_is_refused_beyond_the_range_or_where_the_count_is_unsafe(lengths, confidence, fault):
    found = beats(np.array(lengths), confidence)
    assert rate_fault(noise(found), found) == fault


def test_silent_beats_between_real_ones_mean_a_heart_below_the_range():
    found = beats(np.full(12, 1.7))
    audible = np.where(np.arange(round(2000 * found.seconds)) // 3400 % 2, 0.02, 1)
    assert rate_fault(noise(found) * audible, found) == TOO_SLOW


def test_beats_between_knocks_on_the_stethoscope_are_not_silent():
    samples, truth = heart(seconds=14, bpm=55)
    samples = heartnet.load_audio(samples, 4000).samples
    samples[(truth.cycles()[::2, 3:].mean(axis=1) * 2000).astype(int)] = 20 * samples.max()
    assert rate_fault(samples, truth) == ""


@pytest.mark.parametrize("name", ["murmur", "screening"])
def test_the_shipped_classifiers_hold_the_shipped_segmenter(name):
    pipeline = heartnet.load(PRETRAINED / name)
    held = pipeline.quality.segmenter, pipeline.members[0].segmenter
    assert {fingerprint(each, source=False) for each in held} == {fingerprint(load_segmenter("neural"), source=False)}


@pytest.mark.parametrize(("plain_share", "fewest", "most"), [(1, 30, 30), (0, 5, 26)])
def test_plain_examples_keep_their_own_rate(plain_share, fewest, most):
    samples, truth = heart(seconds=25, bpm=70)
    power = band_power(heartnet.load_audio(samples, 4000).samples)
    states, rng = truth.states_at((np.arange(len(power)) + 0.5) / 50), np.random.default_rng(0)
    sounds = [(power, states), (rng.random(power.shape), 0 * states)]
    examples = SegmenterExamples(sounds, np.ones(2), 1, plain_share)
    cycles = np.array([cycle_frames(examples._piece(0, 512, rng)[1]) for _ in range(30)])
    assert fewest <= np.count_nonzero(np.abs(cycles / cycle_frames(states) - 1) < 0.1) <= most


@pytest.mark.parametrize(("drift", "confidence", "refused"), [(0, 0.5, True), (0, 0.9, False), (0.05, 0.5, False)])
def test_only_doubtful_beats_that_never_drift_are_taken_for_clockwork(drift, confidence, refused):
    found = beats(0.8 * np.random.default_rng(0).lognormal(0, drift, 20), confidence)
    time = np.arange(round(2000 * found.seconds)) / 2000
    thuds = np.sin(2 * np.pi * 60 * time) * (found.states_at(time) == 1)
    assert is_clockwork(thuds + 0.01 * noise(found), found) == refused


@pytest.mark.parametrize("kind", SICK_HEARTS)
def test_a_simulated_sick_heart_gets_its_rate_or_none(kind):
    right, wrong = rates_right_and_wrong(partial(heart_with, SICK_HEARTS[kind]), 12)
    assert right >= 8 and wrong <= 1


@pytest.mark.parametrize("bpm", [245, 280, 340])
def test_a_rate_above_the_range_is_not_halved(bpm):
    found = heartnet.segment(heart(seconds=10, bpm=bpm)[0], 4000)
    assert (found.heart_rate, found.reason) == (None, TOO_FAST)


def test_the_checks_belong_to_the_segmenter_that_was_saved_with_them(tmp_path):
    samples = heartnet.load_audio(heart(seconds=30, bpm=25, snr_db=40)[0], 4000).samples
    for physiology, reason in (False, ""), (True, TOO_SLOW):
        segmenter = replace(load_segmenter("neural"), physiology=physiology)
        segmenter.weights = load_segmenter("neural").weights
        save_stage(segmenter, tmp_path / "saved")
        found = detect_heart(load_stage(tmp_path / "saved", Segmenter), samples)
        assert (found.reason, found.heart_rate is None) == (reason, physiology)


def test_retimed_hearts_keep_their_order_and_a_plausible_systole():
    samples, truth = heart(seconds=25, bpm=70)
    power = band_power(heartnet.load_audio(samples, 4000).samples)
    states, rng, cycles = truth.states_at((np.arange(len(power)) + 0.5) / 50), np.random.default_rng(0), []
    for _ in range(150):
        new_power, new_states, _ = retimed(power, states, 512, rng)
        assert set(np.diff(new_states) % 4) == {0, 1}
        loudness = new_power.sum(axis=1)
        assert loudness[np.isin(new_states, [1, 3])].mean() > 3 * loudness[np.isin(new_states, [2, 4])].mean()
        found = Segmentation.from_runs(np.arange(len(new_states)) / 50, new_states, len(new_states) / 50).cycles()
        cycle = np.ptp(found, axis=1).mean()
        systole = np.mean(found[:, 2:4].mean(axis=1) - found[:, :2].mean(axis=1))
        assert 0.5 * usual_systole(cycle) < systole < 1.1 * longest_systole(cycle)
        cycles.append(cycle)
    assert min(cycles) < 60 / 220 and max(cycles) > 60 / 45
