"""Fast hearts, looped recordings and extra sounds: their training examples, and the shipped model's findings."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import soxr
from helpers import EXTRA_SOUNDS, ROOT, heart, write_wav
from scipy.special import expit

import heartnet
from heartnet.datasets.simulator.conditions import CONDITIONS, Condition, Murmur
from heartnet.evaluation.findings_plot import plot_findings
from heartnet.features.beat_spectrograms import lengths_of, spectrograms_of
from heartnet.findings.api import findings_of, load_murmur_model
from heartnet.murmurs import doubts, extra_sounds, labels, placed_sounds, remaking
from heartnet.murmurs.average_beat import (
    DIASTOLE_BINS,
    MURMUR_FEATURES,
    S1_BINS,
    SYSTOLE_BINS,
    average_beat_of,
    usual_of,
)
from heartnet.murmurs.calibration import apply_logistic, fit_poorness
from heartnet.murmurs.host import Host
from heartnet.murmurs.microphones import band_limited
from heartnet.tasks.odds import Verdict, pooled

RATE = 4000


def rows_of(condition="normal", **traits):
    samples, truth = heart(condition, 12, **traits)
    return MURMUR_FEATURES.extract(heartnet.load_audio(samples, RATE).samples, truth).astype(np.float32)


def host_of(condition="normal", **traits):
    rows = rows_of(condition, **traits)
    return Host(np.exp(spectrograms_of(rows)), np.median(lengths_of(rows), axis=0))


def with_sound(name, **traits):
    return heart(Condition(clicks=(EXTRA_SOUNDS[name],)), 12, **traits)[0]


def answers(findings):
    return {name: sound.answer for name, sound in findings.extra_sounds.items()}


def test_fine_bins_tile_the_beat_and_stay_short_at_the_ends_of_diastole():
    cycles = np.array([[1, 1.1, 1.3, 1.4, 2.6], [3, 3.08, 3.2, 3.27, 3.45]])
    edges = MURMUR_FEATURES.edges(cycles)
    np.testing.assert_allclose(edges[:, [0, 4, 16, 20, 32]], cycles)
    slow, fast = np.diff(edges)[:, DIASTOLE_BINS]
    np.testing.assert_allclose(slow[[0, 1, -1]], 0.02)
    np.testing.assert_allclose(fast, 0.18 / 12)


def test_a_sped_up_heart_keeps_its_sounds_and_its_murmur_in_place():
    host, rng = host_of("VSD"), np.random.default_rng(0)
    for _ in range(30):
        fast = remaking.sped_up(host, rng)
        assert 0.3 <= fast.lengths.sum() <= 0.5 and fast.lengths[0] > 0.35 * host.lengths[0]
        assert 0.3 < fast.usual[S1_BINS].sum(axis=1).max() / host.usual[S1_BINS].sum(axis=1).max() <= 1.1
        assert fast.usual[SYSTOLE_BINS[4:-4], 6:10].mean() > 30 * fast.usual[DIASTOLE_BINS[5:-3], 6:10].mean()


def test_a_forceful_s1_changes_nothing_in_diastole():
    host, rng = host_of(), np.random.default_rng(0)
    louder = [remaking.with_forceful_s1(host, True, rng).usual for _ in range(20)]
    assert min(each[S1_BINS].sum() for each in louder) > 0.99 * host.usual[S1_BINS].sum()
    assert max(each[S1_BINS].sum() for each in louder) > 10 * host.usual[S1_BINS].sum()
    np.testing.assert_allclose(np.max(louder, axis=0)[DIASTOLE_BINS[4:]], host.usual[DIASTOLE_BINS[4:]], rtol=0.01)


@pytest.mark.parametrize(("name", "start", "end"), [("click", 0.07, 0.36), ("s3", 0.42, 0.6), ("s4", 0.68, 0.84)])
def test_a_placed_sound_lies_where_hearts_make_it(name, start, end):
    host, rng = host_of(), np.random.default_rng(0)
    for _ in range(30):
        power, target = placed_sounds.extra_sound(host, name, rng)
        assert start < host.times[power.mean(axis=0).sum(axis=1).argmax()] < end and target == 1
    assert np.isnan(placed_sounds.extra_sound(host_of(bpm=180), name, rng)[1])


def test_a_band_limit_imitates_a_low_sample_rate():
    samples, truth = heart("MR", 12, snr_db=15)
    full, low = (
        np.exp(spectrograms_of(MURMUR_FEATURES.extract(heartnet.load_audio(sound, rate).samples, truth)))
        for sound, rate in ((samples, RATE), (soxr.resample(samples, RATE, 1000), 1000))
    )
    imitated = band_limited(full, 480, np.random.default_rng(0)).mean(axis=(0, 1))
    np.testing.assert_allclose(imitated[:13], low.mean(axis=(0, 1))[:13], rtol=0.2)
    assert max(imitated[18:].max(), low.mean(axis=(0, 1))[18:].max()) < 0.01 * full.mean(axis=(0, 1))[18:].min()


def test_only_a_loop_with_audible_noise_is_noticed():
    loop = {"looped": True, "unsteadiness": 0}
    assert doubts.loops_its_noise(rows_of(snr_db=15, **loop))
    assert not doubts.loops_its_noise(rows_of(snr_db=15, unsteadiness=0))
    assert not doubts.loops_its_noise(rows_of(snr_db=90, **loop))


def test_a_click_far_louder_than_s2_may_be_s2_itself():
    def judged(s2_level):
        rows = rows_of(Condition(clicks=(replace(EXTRA_SOUNDS["click"], share=0.7),)), s2_level=s2_level)
        usual = usual_of(average_beat_of(rows))
        return extra_sounds.judged(np.full(labels.OUTPUTS, 3.0), np.zeros(3), rows, usual, murmur=False)

    assert judged(1).tolist() == [3, 3, 3] and np.isnan(judged(0.15)).all()


def test_fast_hearts_are_called_poor_no_more_often_than_slow_ones():
    rng = np.random.default_rng(0)
    poor, fast = (rng.random(40_000) < 0.1).astype(float), (rng.random(40_000) < 0.3).astype(float)
    signs = np.c_[rng.normal(2 * poor + fast), fast]
    refused = apply_logistic(fit_poorness(signs, poor, np.ones(len(poor)), 0.08), signs) > 0
    assert [refused[(poor == 0) & (fast == kind)].mean() for kind in (0, 1)] == pytest.approx([0.08, 0.08], abs=0.01)
    assert refused[poor == 1].mean() > 0.65


def test_extra_sounds_are_calibrated_to_few_false_alarms_or_not_at_all():
    logits = np.random.default_rng(0).normal([-9, 0, 3], 1, (5000, 3))
    alarms = (logits + extra_sounds.fit_offsets(logits) >= 0).mean(axis=0)
    assert alarms == pytest.approx([0, 0.02, 0.02], abs=0.001)
    assert extra_sounds.fit_offsets(logits[:49]) is None


def test_an_extra_sound_is_absent_only_if_most_beats_could_be_judged():
    results = extra_sounds.results_of([[-2, -2, 1], [-2, np.nan, np.nan]], beats=[6, 20])
    assert [(each.answer, each.probability) for each in results.values()] == [
        ("absent", pytest.approx(expit(-2), abs=1e-4)),
        ("unsure", None),
        ("present", pytest.approx(expit(1), abs=1e-4)),
    ]


@pytest.mark.parametrize("name", [*EXTRA_SOUNDS, None])
def test_each_extra_sound_is_named(name):
    findings = heartnet.analyse(with_sound(name) if name else heart(seconds=12)[0], RATE)
    assert answers(findings) == {each: "present" if each == name else "absent" for each in labels.SOUNDS}


def test_what_hides_an_extra_sound_makes_it_unsure():
    assert answers(heartnet.analyse(heart(seconds=12, bpm=140)[0], RATE))["s3"] == "unsure"
    assert answers(heartnet.analyse(heart("MR", 12)[0], RATE)) == {"s3": "absent", "s4": "absent", "click": "unsure"}
    assert answers(heartnet.analyse(heart("MS", 12)[0], RATE))["s3"] == "unsure"
    assert set(answers(heartnet.analyse(np.zeros(9 * RATE), RATE)).values()) == {"unsure"}


def test_one_good_file_of_three_rules_no_extra_sound_out():
    good, silent = write_wav("good.wav", heart(seconds=12)[0]), write_wav("silent.wav", np.zeros(9 * RATE))
    assert set(answers(heartnet.analyse([good, good, silent])).values()) == {"absent"}
    assert set(answers(heartnet.analyse([good, silent, silent])).values()) == {"unsure"}


def test_a_model_saved_without_extra_sounds_is_unsure_of_them():
    findings = heartnet.analyse(with_sound("s3"), RATE, model=ROOT / "tests/fixtures/murmur")
    assert findings.murmur.probability is not None and set(answers(findings).values()) == {"unsure"}


def test_with_s1_in_doubt_there_is_no_phase_and_no_extra_sound():
    audio = heartnet.load_audio(heart(CONDITIONS["MR"] + Condition(clicks=(EXTRA_SOUNDS["s3"],)), 12)[0], RATE)
    result = load_murmur_model().apply(audio)
    clear = findings_of(result, audio)
    assert (clear.murmur.phase, answers(clear)["s3"]) == ("systolic", "present")
    doubtful = findings_of(replace(result, segmentation=replace(result.segmentation, order_in_doubt=True)), audio)
    assert doubtful.murmur == replace(clear.murmur, phase=None, timing=None)
    assert set(answers(doubtful).values()) == {"unsure"}


def test_extra_sounds_reach_every_output_with_their_caution(cli):
    write_wav("d/a.wav", with_sound("s3"))
    write_wav("d/b.wav", heart(seconds=12)[0])
    [person] = json.loads(cli("analyse", "d", "--together", "--format", "json").out)
    assert [each["extra_sounds"]["s3"]["answer"] for each in (person, *person["files"])] == [
        "present",
        "present",
        "absent",
    ]
    first, _ = csv.DictReader(cli("analyse", "d", "--format", "csv").out.splitlines())
    assert (first["s3"], first["s4"]) == ("present", "absent") and float(first["s3_probability"]) > 0.5
    outcome = cli("analyse", "d")
    assert "| S3 " in outcome.out and outcome.out.count("| present") == 1 and "untested on patients" in outcome.err
    assert "untested" not in cli("analyse", "d/b.wav").err


@pytest.mark.parametrize(("name", "milliseconds"), [("click", 215), ("s3", 520), ("s4", 775)])
def test_the_plot_marks_an_extra_sound_in_the_average_beat(name, milliseconds):
    samples = with_sound(name)
    figure = plot_findings(heartnet.load_audio(samples, RATE).samples, heartnet.analyse(samples, RATE))
    [mark] = [text for axes in figure.axes for text in axes.texts if text.get_text().lower().startswith(name)]
    assert mark.get_position()[0] == pytest.approx(milliseconds, abs=45)


@pytest.mark.parametrize("seed", range(3))
def test_a_forceful_s1_at_a_fast_rate_is_no_murmur_but_a_murmur_still_is(seed):
    exercise = {"bpm": 160, "s1_decay": 0.025, "s2_level": 0.3, "roughness": 0.8, "pitch": 1.5, "seed": seed}
    assert heartnet.analyse(heart(seconds=12, **exercise)[0], RATE).murmur.answer == "absent"
    assert heartnet.analyse(heart("VSD", 12, **exercise)[0], RATE).murmur.answer == "present"


def test_a_faint_murmur_in_a_fast_heart_is_unsure_with_advice():
    def with_log_odds(log_odds, bpm):
        model = heartnet.load(ROOT / "heartnet/pretrained/murmur")
        model.members[0].model.model.finding = np.array([0.0, log_odds])
        return heartnet.analyse(heart("MR", 12, bpm=bpm)[0], RATE, model=model)

    results = [with_log_odds(*case).murmur.answer for case in [(1, 72), (-0.1, 150), (0.1, 150), (2, 150), (3, 150)]]
    assert results == ["present", "absent", "unsure", "unsure", "present"]
    faint = with_log_odds(2, 150)
    assert faint.murmur.reason == doubts.FAST and "record again at rest" in faint.advice[0]


def test_a_person_gets_the_same_result_from_stored_probabilities_as_from_the_model():
    for faint, plain in np.random.default_rng(0).uniform((0, 1), (1, 1.1), (200, 2)):
        own = [Verdict.of(faint, -3, withheld=True), Verdict.of(plain, 1)]
        stored = [Verdict.from_probabilities(each.probabilities(3), not each.unsure) for each in own]
        assert [each.unsure for each in own] == [True, False] and not pooled(own).unsure and not pooled(stored).unsure


def test_a_murmur_above_500_hz_is_found_and_a_low_sample_rate_is_no_murmur():
    high = Condition((Murmur("systole", (0, 1), "plateau", (600, 850), 0.4),))
    assert heartnet.analyse(heart(high, 12)[0], RATE).murmur.phase == "systolic"
    assert heartnet.analyse(soxr.resample(heart(seconds=12)[0], RATE, 1000), 1000).murmur.answer == "absent"


def test_a_brief_diastolic_murmur_in_a_slow_heart_is_found():
    brief = Condition((Murmur("diastole", (0, 0.3), "decrescendo", (150, 500), 0.8),))
    assert heartnet.analyse(heart(brief, 12, bpm=58)[0], RATE).murmur.phase == "diastolic"
