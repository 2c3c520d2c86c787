"""What could not be heard, what only resembles a murmur, its timing, and hearts that are hard to count."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import heart, write_wav
from scipy.signal import butter, get_window, sosfiltfilt

import heartnet
from heartnet.audio.filtering import band_pass
from heartnet.datasets.simulator.conditions import Condition, Murmur
from heartnet.findings.illustration import decisive_beat, murmur_spans
from heartnet.murmurs import audibility, doubts, labels, timing
from heartnet.murmurs.average_beat import DIASTOLE_BINS, S1_BINS, S2_BINS, SYSTOLE_BINS, band_hz
from heartnet.segmentation.rate_check import TOO_SLOW, TWINS
from heartnet.tasks.odds import Verdict, pooled, pooled_log_odds

RATE = 4000


def filtered(samples, hz, kind="lowpass"):
    return sosfiltfilt(butter(8, hz, kind, fs=RATE, output="sos"), samples)


def hiss(length, low, high, seed=0):
    noise = band_pass(np.random.default_rng(seed).normal(size=length), low, high, RATE)
    return noise / noise.std()


def enveloped(starts, seconds, delay, outline, low, high):
    """Noise in a band, which follows an `outline` of (seconds, amplitudes) from `delay` after each of the `starts`."""
    time = np.arange(round(seconds * RATE)) / RATE
    level = sum(np.interp(time - start - delay, *outline, left=0, right=0) for start in starts)
    return level * hiss(len(time), low, high, seed=low)


def thuds(starts, seconds, systole=0.32):
    s1, s2 = ([0, 0.03, 0.1], [0, 1, 0]), ([0, 0.02, 0.07], [0, 0.8, 0])
    sounds = enveloped(starts, seconds, 0, s1, 30, 110) + enveloped(starts, seconds, systole, s2, 45, 150)
    return sounds + 0.002 * hiss(len(sounds), 20, 900)


@pytest.mark.parametrize("hz", [80, 110])
def test_a_murmur_that_a_filter_removes_is_not_cleared(hz):
    high = Condition((Murmur("systole", (0, 1), "plateau", (250, 600), 0.3),))
    samples = heart(high, 12)[0]
    assert heartnet.analyse(samples, RATE).murmur.answer == "present"
    muffled = filtered(samples, hz)
    findings = heartnet.analyse(muffled, RATE)
    assert (findings.murmur.reason, findings.extra_sounds["click"].answer) == (doubts.INAUDIBLE, "unsure")
    assert "without a filter" in findings.advice[0] and findings.heart_rate == pytest.approx(72, abs=3)
    assert heartnet.load().predict(muffled, RATE).reason == doubts.INAUDIBLE


def test_a_murmur_that_noise_buries_is_not_cleared():
    samples = heart("MR", 12, grade=1)[0]
    assert heartnet.analyse(samples, RATE).murmur.answer == "present"
    noisy = samples + 2 * samples.std() * hiss(len(samples), 140, 900)
    assert heartnet.analyse(noisy, RATE).murmur.answer == heartnet.load().predict(noisy, RATE).label == "unsure"


def test_a_gallop_is_not_cleared_without_the_low_pitches():
    starts = np.arange(0.3, 12, 0.83)
    gallop = thuds(starts, 12) + enveloped(starts, 12, 0.46, ([0, 0.03, 0.07], [0, 0.4, 0]), 25, 50)
    assert heartnet.analyse(gallop, RATE).sounds_present == ["s3"]
    findings = heartnet.analyse(filtered(gallop, 130, "highpass") + 0.002 * hiss(len(gallop), 20, 900), RATE)
    assert findings.murmur.answer == "absent" and findings.extra_sounds["s3"].answer == "unsure"


def test_a_muffled_heart_keeps_a_murmur_that_is_still_heard():
    assert heartnet.analyse(filtered(heart("VSD", 12)[0], 150), RATE).murmur.answer == "present"


def test_audibility_is_the_mean_share_of_signal_in_each_band():
    usual, inside = np.full((32, 24), 1e-6), (band_hz(24) > 150) & (band_hz(24) < 500)
    usual[:, np.flatnonzero(inside)[::2]] = 5e-4  # as loud as the typical murmur, in six bands of the eleven
    usual[np.r_[S1_BINS, S2_BINS]] = 1 / 24
    assert audibility.audibility(np.log(usual), 0.2)[0] == pytest.approx(8 / 11, abs=0.002)
    assert audibility.audibility(np.log(usual), 0.145 / 4)[0] == pytest.approx(1 / 11, abs=0.002)


def test_the_leakage_is_the_envelope_of_the_windows_side_lobes():
    response = np.abs(np.fft.rfft(get_window("hann", 80), 2000) / 40) ** 2  # a value for each hertz
    for band in range(4, 12):
        apart = round(band_hz(24)[band] - band_hz(24)[0])
        assert response[apart + 13 : apart + 38].max() < audibility._leakage(24)[0, band] < response[apart - 37 :].max()


def test_doubt_never_turns_a_finding_into_absent():
    rng = np.random.default_rng(0)
    for _ in range(500):
        log_odds, poorness = rng.normal(-1, 3, (2, rng.integers(1, 6)))
        verdicts = [Verdict.of(*each, withheld=rng.random() < 0.4) for each in zip(log_odds, poorness)]
        whole, sure = pooled(verdicts), [each for each in verdicts if not each.unsure]
        assert whole.log_odds == pytest.approx(pooled_log_odds(log_odds))
        if not whole.unsure:
            assert any(each.log_odds >= 0 for each in sure) if whole.log_odds >= 0 else 2 * len(sure) > len(verdicts)


def test_a_withheld_murmur_at_one_location_leaves_the_person_unsure():
    quiet, plain = [Verdict.of(-3, -2)] * 3, Verdict.of(3, -2)
    assert pooled([*quiet, Verdict.of(3, -2, withheld=True)]).unsure and not pooled([*quiet, plain]).unsure


@pytest.mark.parametrize("level", [0.05, 0.4])
@pytest.mark.parametrize(
    ("name", "amplitudes"),
    [("early", [1, 0.4, 0.05]), ("mid", [0.05, 1, 0.05]), ("late", [0.05, 0.3, 1]), ("holo", [1, 1, 1])],
)
def test_the_timing_is_the_murmurs_shape_and_the_plot_shows_it(name, amplitudes, level):
    starts = np.arange(0.3, 12, 0.83)
    murmur = enveloped(starts, 12, 0.08, ([0, 0.125, 0.25], amplitudes), 180, 450)
    findings = heartnet.analyse(thuds(starts, 12) + level * murmur, RATE)
    assert (findings.murmur.phase, findings.murmur.timing) == ("systolic", name)
    painted = decisive_beat(findings).murmur
    assert painted[SYSTOLE_BINS[[0, -1]]].tolist() == [name in ("early", "holo"), name in ("late", "holo")]


def test_the_plot_paints_no_phase_that_the_words_leave_out():
    findings = heartnet.analyse(heart("AR+AS", 12)[0], RATE)
    for phase, states in ("both", {2, 4}), ("systolic", {2}), ("diastolic", {4}):
        worded = replace(findings, murmur=replace(findings.murmur, phase=phase))
        inside = murmur_spans(worded) + np.array([0.001, -0.001])
        assert set(findings.evidence.segmentation.states_at(inside.ravel())) == states


def test_real_labels_outweigh_the_textbook_and_it_supplies_the_rest():
    def beat(levels):
        usual = np.zeros((32, 24))
        usual[SYSTOLE_BINS] = np.interp(np.arange(12), [0, 5.5, 11], levels)[:, None]
        return usual

    def told(rule, levels):
        outputs = timing.with_timing(np.zeros(labels.OUTPUTS), rule, beat(levels))
        return labels.TIMINGS[outputs[labels.SYSTOLIC_TIMING].argmax()]

    dome, flat = [4, 5, 4], [5, 5, 5]
    textbook = timing.fit_timing([], np.zeros((0, 4)), np.zeros(0))
    taught = timing.fit_timing([beat(dome)] * 10 + [beat(flat)] * 10, np.eye(4)[[1] * 10 + [3] * 10], np.ones(20))
    assert [told(rule, dome) for rule in (textbook, taught)] == ["holo", "mid"]
    assert [told(taught, levels) for levels in (flat, [1, 3, 6], [6, 3, 1])] == ["holo", "late", "early"]


@pytest.mark.parametrize("end", [0.55, 0.8])
def test_a_murmur_that_swells_to_s2_and_runs_on_is_in_both_phases(end):
    starts = np.arange(0.3, 12, 0.83)
    roar = enveloped(starts, 12, 0, ([0, 0.33, end, 0.83], [0.3, 1, 0.3, 0.3]), 140, 350)
    findings = heartnet.analyse(thuds(starts, 12) + 0.2 * roar, RATE)
    assert findings.murmur.phase == "both" and decisive_beat(findings).murmur[DIASTOLE_BINS].any()


@pytest.mark.parametrize(("step", "answer"), [(0.612, "unsure"), (0.6, "present")])
def test_a_rustle_is_a_murmur_only_if_it_keeps_its_place(step, answer):
    rustle = enveloped(np.arange(0.3, 40, step), 40, 0.08, ([0, 0.09, 0.18], [0, 0.15, 0]), 100, 400)
    findings = heartnet.analyse(thuds(np.arange(0.3, 40, 0.6), 40, 0.26) + rustle, RATE)
    assert (findings.murmur.answer, findings.murmur.reason) == (answer, doubts.WANDERING * (answer == "unsure") or None)


def test_two_murmurs_at_two_locations_are_not_one_that_wanders():
    take = np.concatenate([heart(condition, 12)[0] for condition in ("AS", "AR", "normal")])
    assert heartnet.analyse(take, RATE).murmur.answer == "present"


def test_a_background_that_is_cut_out_of_systole_is_no_murmur():
    starts = np.arange(0.3, 12, 1.0)
    background = enveloped(starts, 12, 0.36, ([0, 0.01, 0.67, 0.68], [0, 0.02, 0.02, 0]), 25, 200)
    findings = heartnet.analyse(thuds(starts, 12) + background, RATE)
    assert findings.murmur.reason == doubts.SILENCED and "noise reduction" in findings.advice[0]


def test_a_low_diastolic_rumble_over_a_silent_systole_is_a_murmur():
    starts = np.arange(0.3, 12, 1.0)
    rumble = enveloped(starts, 12, 0.4, ([0, 0.05, 0.35, 0.58, 0.6], [0, 0.15, 0.03, 0.15, 0]), 30, 60)
    assert heartnet.analyse(thuds(starts, 12) + filtered(rumble, 60), RATE).murmur.phase == "diastolic"


def test_predict_and_analyse_agree_on_a_person_with_a_muffled_location(cli):
    for name, hz in ("a", 80), ("b", 1500):
        write_wav(f"d/{name}.wav", filtered(heart(seconds=12)[0], hz))
    for command in "analyse", "predict":
        assert "1 of the 2 recordings cannot be judged" in cli(command, "d", "--together").out


@pytest.mark.parametrize(("bpm", "every", "rate"), [(33, 3, None), (38, 5, 38 * 4 / 5)])
def test_a_slow_heart_that_drops_beats_is_heard(bpm, every, rate):
    starts = [start for number, start in enumerate(np.arange(0.4, 40, 60 / bpm), 1) if number % every]
    found = heartnet.segment(thuds(starts, 40, 0.5), RATE)
    if rate:
        assert found.heart_rate == pytest.approx(rate, rel=0.05) and found.rhythm == "irregular"
        assert np.abs(found.centres(1)[:, None] - starts).min(axis=1).max() < 0.1
    else:
        assert found.reason == TOO_SLOW


def test_a_long_silence_is_no_dropped_beat():
    starts = np.r_[np.arange(0.4, 8, 0.9), np.arange(30, 38, 0.9)]
    assert heartnet.segment(thuds(starts, 38), RATE).heart_rate == pytest.approx(60 / 0.9, rel=0.03)


@pytest.mark.parametrize(("second", "reason"), [((60, 600), TWINS), ((250, 700), "")])
def test_two_like_sounds_with_like_murmurs_get_no_rate(second, reason):
    starts, thud, murmur = np.arange(0.3, 20, 1.1), ([0, 0.03, 0.07], [0, 1, 0]), ([0, 0.005, 0.2], [0, 0.3, 0])
    parts = [enveloped(starts, 20, delay, thud, 35, 90) for delay in (0, 0.35)]
    parts += [enveloped(starts, 20, 0, murmur, 60, 600), enveloped(starts, 20, 0.35, murmur, *second)]
    assert heartnet.segment(sum(parts) + 0.01 * hiss(20 * RATE, 20, 900), RATE).reason == reason
