"""`heartnet analyse`, with the shipped models."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, heart, write_wav

import heartnet
from heartnet.audio.filtering import band_pass
from heartnet.core.errors import AudioError, ModelError, UsageError
from heartnet.datasets.simulator.conditions import Click, Condition
from heartnet.evaluation.explanation import explain
from heartnet.evaluation.findings_plot import plot_findings
from heartnet.murmurs import labels
from heartnet.murmurs.description import murmur_of
from heartnet.murmurs.detector import Site
from heartnet.tasks.odds import Verdict

RATE = 4000
MEASURES = ["path", "heart_rate", "beats", "rhythm", "usable_share"]
KEYS = [*MEASURES, "murmur", "extra_sounds", "durations_ms", "stretches", "advice"]


def murmur_in(samples):
    return heartnet.analyse(samples, RATE).murmur


def four_sites(third="normal"):
    return np.concatenate([heart(third if site == 2 else "normal", 12, seed=site)[0] for site in range(4)])


def test_the_findings_keep_their_contract(cli):
    samples, truth = heart("pansystolic", 12)
    write_wav("a.wav", samples)
    outcome = cli("analyze", "a.wav", "--format", "json")
    [found] = json.loads(outcome.out)
    assert outcome.status == 0 and found == heartnet.analyse("a.wav").as_dict()
    assert list(found) == KEYS and list(found["murmur"]) == ["answer", "probability", "phase", "timing", "loudness"]
    assert (found["path"], found["rhythm"], found["advice"]) == ("a.wav", "regular", [])
    assert found["heart_rate"] == pytest.approx(truth.heart_rate, abs=1)
    assert abs(found["beats"] - len(truth.cycles())) <= 1
    expected = dict(zip(["s1", "systole", "s2", "diastole"], 1000 * np.median(np.diff(truth.cycles()), axis=0)))
    assert found["durations_ms"] == pytest.approx(expected, abs=20)
    [stretch] = found["stretches"]
    assert stretch["start"] < 1 and stretch["end"] > 11 and stretch["murmur"] == found["murmur"]


@pytest.mark.parametrize(
    ("condition", "phase", "timing"),
    [
        ("early_systolic", "systolic", "early"),
        ("late_systolic", "systolic", "late"),
        ("MR", "systolic", "holo"),
        ("AR", "diastolic", "early"),
        ("presystolic", "diastolic", "late"),
    ],
)
def test_a_murmur_is_placed_in_the_beat(condition, phase, timing):
    murmur = murmur_in(heart(condition, 12)[0])
    assert (murmur.answer, murmur.phase, murmur.timing) == ("present", phase, timing)


def test_two_murmurs_and_loudness():
    assert murmur_in(heart("AR+AS", 12)[0]).phase == "both"
    assert [murmur_in(heart("MR", 12, grade=grade)[0]).loudness for grade in (1, 6)] == ["soft", "loud"]


@pytest.mark.parametrize("seed", range(3))
def test_a_continuous_murmur_that_hides_the_sounds_is_no_noise(seed):
    time, rng = np.arange(12 * RATE) / RATE, np.random.default_rng(seed)
    samples, truth = heart(seconds=12, bpm=62, unsteadiness=0, seed=seed)
    from_s2 = ((time - truth.centres(3)[1]) * 62 / 60 + 0.5) % 1 - 0.5
    roar = (0.25 + np.exp(-0.5 * (from_s2 / 0.15) ** 2)) * band_pass(rng.normal(size=len(time)), 60, 500, RATE)
    take = 0.05 * samples + 0.4 * roar / roar.std()
    assert (murmur_in(take).phase, heartnet.load().predict(take, RATE).label) == ("both", "abnormal")


@pytest.mark.parametrize(
    "sounds",
    [
        Condition(),
        Condition(clicks=(Click("diastole", 40, 0.5, delay=0.1, width=0.014),)),
        Condition(clicks=(Click("diastole", 40, 0.4, share=1, delay=-0.05, width=0.014),)),
        Condition(clicks=(Click("systole", 210, 0.75, 0.5),)),
        Condition(fixed_split=0.07),
    ],
    ids=["normal", "S3", "S4", "click", "split"],
)
def test_other_heart_sounds_are_no_murmur(sounds):
    murmur = murmur_in(heart(sounds, 12)[0])
    assert replace(murmur, probability=None) == type(murmur)("absent")


def test_breaths_are_no_murmur():
    samples, time = heart(seconds=20)[0], np.arange(20 * RATE) / RATE
    breaths = band_pass(np.random.default_rng(0).normal(size=len(time)), 100, 400, RATE) * np.sin(time * 1.7) ** 4
    assert murmur_in(samples + 0.1 * breaths).answer == "absent"


def test_a_part_that_is_too_close_to_call_is_null():
    def described(**logits):
        outputs = np.full(labels.OUTPUTS, -2.0)
        for name, logit in logits.items():
            outputs[getattr(labels, name)] = logit
        murmur = murmur_of(3, "", [Site(slice(0, 9), outputs, Verdict(3, -1), "")])
        return murmur.phase, murmur.timing, murmur.loudness

    assert described(SYSTOLIC=2, SYSTOLIC_TIMING=[-3, -3, 1, -3], LOUD=1) == ("systolic", "late", "loud")
    assert described(SYSTOLIC=2, LOUD=0) == ("systolic", None, None)
    assert described(SYSTOLIC=-0.6, DIASTOLIC=-0.8, SYSTOLIC_TIMING=[-3, -3, 1, -3]) == (None, None, "soft")


def test_a_murmur_at_one_site_of_four_decides_and_is_placed_on_the_recordings_clock():
    take = np.r_[np.zeros(20 * RATE), four_sites("MR")]
    findings = heartnet.analyse(take, RATE)
    [heard] = [stretch for stretch in findings.stretches if stretch.murmur.answer == "present"]
    assert findings.murmur.answer == "present" and heartnet.load().predict(take, RATE).label == "abnormal"
    assert (heard.start, heard.end) == pytest.approx((44, 56), abs=1.5)


def test_a_long_healthy_take_is_no_more_suspect_than_its_parts():
    findings = heartnet.analyse(np.tile(four_sites(), 5), RATE)
    stated = [stretch.murmur.probability for stretch in findings.stretches]
    assert findings.murmur.answer == "absent" and len(stated) >= 10
    assert min(stated) < findings.murmur.probability < max(stated)


def test_a_pause_ends_a_stretch():
    samples = heart(seconds=10)[0]
    first, second = heartnet.analyse(np.r_[samples, np.zeros(8 * RATE), samples], RATE).stretches
    assert first.end < 10.1 and second.start > 17.9


def test_together_gives_one_answer_and_names_a_broken_file(cli):
    paths = [write_wav(f"d/{n}.wav", heart("MR" if n == 2 else "normal", seed=n)[0]) for n in range(4)]
    [person] = json.loads(cli("analyse", "d", "--together", "--format", "json").out)
    assert person == heartnet.analyse(paths).as_dict()
    assert (person["path"], person["murmur"]["answer"], person["murmur"]["timing"]) == (None, "present", "holo")
    assert [each["murmur"]["answer"] for each in person["files"]] == ["absent", "absent", "present", "absent"]
    assert person["beats"] == sum(each["beats"] for each in person["files"])
    assert {each["path"] for each in person["stretches"]} == set(map(str, paths))

    Path("empty.wav").touch()
    outcome = cli("analyse", paths[0], "empty.wav", "gone.wav", "--together", "--format", "json")
    person, empty, _ = json.loads(outcome.out)
    assert outcome.status == 1 and empty == {"path": "empty.wav", "error": "the file is empty"}
    assert person["murmur"]["answer"] == "unsure" and "2 of the 3" in person["murmur"]["reason"]
    with pytest.raises(AudioError, match=r"empty\.wav: the file is empty"):
        heartnet.analyse([paths[0], "empty.wav"])


@pytest.mark.parametrize(
    ("spoil", "advice", "answer"),
    [
        (lambda x: np.clip(6 * x, -1, 1), "clipped", None),
        (lambda x: x + 0.2 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / RATE), "hum", "absent"),
        (lambda x: x[: 3 * RATE], "too short", "absent"),
        (lambda x: x[: RATE // 2], "too short", "unsure"),
        (lambda x: 0 * x, "silent", "unsure"),
        (lambda x: np.random.default_rng(0).normal(size=len(x)), "No heart", "unsure"),
        (
            lambda x: x + 0.2 * band_pass(np.random.default_rng(0).normal(size=len(x)), 20, 400, RATE) / 0.4,
            "noisy",
            "unsure",
        ),
    ],
)
def test_advice_names_the_fault(spoil, advice, answer):
    findings = heartnet.analyse(spoil(heart(seconds=12)[0]), RATE)
    [given] = findings.advice
    assert advice in given and answer in (None, findings.murmur.answer)
    assert ("reason" in findings.as_dict()["murmur"]) == (findings.murmur.answer == "unsure")


def test_tables_and_plots(cli):
    write_wav("=a.wav", four_sites("AS"))
    write_wav("quiet.wav", np.zeros(9 * RATE))
    outcome = cli("analyse", "=a.wav", "quiet.wav", "--plot", "--out", "out")
    assert outcome.out.count("| present") == 2 and "quiet.wav: The recording is silent" in outcome.out
    assert "does not mean a healthy heart" in outcome.err
    assert [path.read_bytes()[:4] for path in Path("out").glob("*.findings.png")] == [b"\x89PNG"] * 2
    rows = list(csv.DictReader(cli("analyse", "=a.wav", "quiet.wav", "gone", "--format", "csv").out.splitlines()))
    assert [(row["path"], row["murmur"], row["error"]) for row in rows] == [
        ("'=a.wav", "present", ""),
        ("quiet.wav", "unsure", ""),
        ("gone", "", "no such file"),
    ]


def test_the_plot_zooms_in_on_the_murmur_and_marks_its_phase():
    take = four_sites("AR")
    findings = heartnet.analyse(take, RATE)
    wave = plot_findings(heartnet.load_audio(take, RATE).samples, findings).axes[0]
    assert 23 < wave.get_xlim()[0] < wave.get_xlim()[1] < 37
    marked = np.array([path.vertices[:4, 0].mean() for path in wave.collections[-1].get_paths()])
    assert np.mean(findings.evidence.segmentation.states_at(marked) == 4) > 0.8


def test_a_list_of_arrays_is_no_person():
    with pytest.raises(UsageError, match="different lengths"):
        heartnet.analyse([heart(seconds=3)[0], heart(seconds=4)[0]], RATE)


def test_a_model_of_another_kind_is_refused():
    with pytest.raises(ModelError, match="experiment=murmur"):
        heartnet.analyse(heart()[0], RATE, model=ROOT / "heartnet/pretrained/screening")


def test_the_threshold_is_not_worded_as_a_verdict(cli):
    outcome = cli("predict", write_wav("a.wav", heart()[0]), "--sensitivity", "0.5")
    assert "| normal" in outcome.out and "threshold on p(abnormal)" in outcome.err and "answer is" not in outcome.err


@pytest.mark.parametrize(
    ("condition", "state"), [("early_systolic", "systole"), ("VSD", "systole"), ("AR", "diastole")]
)
def test_the_screening_models_explanation_names_the_murmurs_phase(condition, state):
    model, audio = heartnet.load(), heartnet.load_audio(heart(condition)[0], RATE)
    sentence = explain(model, audio, model.predict_preprocessed(audio)).sentence()
    assert sentence.startswith(f"Most influential: {state},") and sentence.endswith("speaks for 'abnormal'")
