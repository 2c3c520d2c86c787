"""Only the heart is heard: the rule of evidence, what reaches an answer, and the rate and rhythm of hard hearts."""

import json
import shutil
import subprocess
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from helpers import heart, rates_right_and_wrong, write_wav

import heartnet
from heartnet.core.cache import Cache
from heartnet.datasets.base import Recording
from heartnet.datasets.simulator.hard_hearts import HARD_HEARTS, hard_heart
from heartnet.datasets.simulator.other_sounds import OTHER_SOUNDS, other_sound
from heartnet.datasets.simulator.sick_hearts import SICK_HEARTS
from heartnet.evaluation.plots import plot_recording
from heartnet.folds.extraction import FeatureExtractor
from heartnet.quality import QualityCheck
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.evidence import with_evidence
from heartnet.segmentation.heart_only import heart_only
from heartnet.segmentation.states import Segmentation

RATE = 4000


def clock(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def hiss(seconds, low, high, rng):
    noise = rng.normal(size=round(seconds * RATE))
    noise = scipy.signal.sosfilt(scipy.signal.butter(3, [low, high], "bandpass", fs=RATE, output="sos"), noise)
    return noise / noise.std()


def bump(time, centre, width):
    return np.exp(-(((time - centre) / width) ** 2) / 2)


def sounds_at(starts, pattern, seconds, rng):
    """A heart that owes nothing to the simulator. The pattern's rows are delay, width, pitch and level."""
    time, sound = clock(seconds), 0.005 * hiss(seconds, 20, 400, rng)
    for start in starts:
        for delay, width, hz, level in pattern:
            sound += level * bump(time, start + delay, width) * np.sin(2 * np.pi * hz * (time - start - delay))
    return sound


BEAT = [(0, 0.017, 52, 1), (0.3, 0.012, 78, 0.7)]


def bigeminy(rng):
    early = [(0.5, 0.02, 56, 0.7), (0.73, 0.012, 78, 0.05)]
    return sounds_at(np.arange(0.3, 20, 1.6), BEAT + early, 20, rng), 75


def gallop_with_long_systole(rng):
    pattern = [(0, 0.018, 54, 1), (0.425, 0.012, 70, 0.6), (0.58, 0.013, 52, 0.3), (0.69, 0.011, 52, 0.15)]
    return sounds_at(np.arange(0.3, 12, 60 / 70), pattern, 12, rng), 70


def wide_split(rng):
    return sounds_at(np.arange(0.3, 12, 60 / 64), [*BEAT, (0.4, 0.011, 70, 0.6)], 12, rng), 64


def mechanical_valve(rng):
    since = np.minimum((clock(15) - 0.3) % (60 / 58), (clock(15) - 0.775) % (60 / 58))
    return hiss(15, 60, 900, rng) * np.exp(-since / 0.006) + 0.004 * hiss(15, 20, 400, rng), 58


def continuous_murmur(rng):
    swell = 0.25 + bump((clock(12) - 0.6 + 0.48) % 0.96, 0.48, 0.14)
    return 0.15 * sounds_at(np.arange(0.3, 12, 0.96), BEAT, 12, rng) + swell * hiss(12, 60, 500, rng), 62.5


def ecg_lead(rng):
    time, waves = clock(15), [(-0.17, 0.024, 0.13), (0, 0.01, 1), (0.03, 0.009, -0.3), (0.28, 0.045, 0.3)]
    peaks = np.cumsum(rng.normal(0.86, 0.02, 18))
    lead = sum(height * bump(time, peak + at, width) for peak in peaks for at, width, height in waves)
    return lead + 0.004 * rng.normal(size=len(time))


def breaths_with_crackles(rng):
    def breath():
        crackles = sum(5 * bump(clock(1), at, 0.004) * np.sin(2 * np.pi * 150 * clock(1)) for at in rng.random(4))
        return np.r_[(hiss(1, 90, 330, rng) + crackles) * np.hanning(RATE), np.zeros(rng.integers(200, 2400))]

    return np.concatenate([breath() for _ in range(12)])


def three_knocks(rng):
    outline = sum(level * bump(clock(5), at, 0.03) for at, level in [(0.7, 1), (1.05, 0.3), (2.2, 0.7)])
    return (outline + 0.002) * hiss(5, 60, 500, rng)


def talk(text="Please sit up and breathe normally. I am going to listen now. Ninety nine. Ninety nine. Hold it."):
    if not shutil.which("espeak-ng"):
        pytest.skip("needs espeak-ng")
    subprocess.run(["espeak-ng", "-w", "talk.wav", text], check=True)
    samples = scipy.signal.resample_poly(heartnet.load_audio("talk.wav").raw, 2, 1)
    return samples / np.abs(samples).max()


def beats(lengths, confidence=1.0, before=0.0, after=0.0):
    """A segmentation with cycles of these lengths, between stretches of state 0."""
    starts = before + np.r_[0, np.cumsum(lengths)]
    times = np.r_[0, (starts[:-1, None] + [0, 0.08, 0.2, 0.27]).ravel(), starts[-1]]
    states = np.r_[0, np.tile([1, 2, 3, 4], len(lengths)), 0]
    return Segmentation.from_runs(times, states, starts[-1] + after, confidence * (states > 0))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make", [bigeminy, gallop_with_long_systole, wide_split, mechanical_valve, continuous_murmur])
def test_the_rate_of_a_hard_heart(make, seed):
    samples, bpm = make(np.random.default_rng(seed))
    found = heartnet.segment(samples, RATE)
    assert found.heart_rate == pytest.approx(bpm, rel=0.05)
    assert found.rhythm in (["irregular"] if make is bigeminy else ["regular", None])


@pytest.mark.parametrize("kind", HARD_HEARTS)
def test_the_rates_of_simulated_hard_hearts(kind):
    right, wrong = rates_right_and_wrong(partial(hard_heart, kind), 20)
    assert right >= 18 and wrong <= 2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make", [ecg_lead, breaths_with_crackles, three_knocks])
def test_segment_predict_and_training_all_reject(make, seed, cli, quick_run):
    samples = make(np.random.default_rng(seed))
    path = write_wav("sound.wav", 0.9 * samples / np.abs(samples).max())
    found = heartnet.segment(path)
    assert (found.states.tolist(), found.heart_rate, found.rhythm) == ([0], None, None)
    assert found.reason.startswith("no heart sound found")
    assert found.reason in cli("segment", path, "--out", "states").err
    assert Path("states/sound.tsv").read_text(encoding="utf-8") == f"0.0000\t{found.seconds:.4f}\t0\n"
    for model in heartnet.load(), heartnet.load(quick_run.folder):
        answer, member = model.predict(path), model.members[0]
        assert (answer.label, answer.reason) == ("unsure", found.reason)
        assert (
            FeatureExtractor(model.quality, member.segmenter, member.features, Cache.at(False))(
                Recording("a", Path(path), "")
            ).problem
            == found.reason
        )


def test_simulated_other_sounds_get_no_rate():
    rng = np.random.default_rng(777)
    found = [heartnet.segment(other_sound(12, 2000, rng, kind), 2000) for kind in OTHER_SOUNDS for _ in range(12)]
    assert np.mean([states.heart_rate is not None for states in found]) <= 0.03


@pytest.mark.parametrize("condition", ["normal", "AS"])
@pytest.mark.parametrize("around", ["talk", "idle"])
def test_sound_around_the_heart_changes_no_answer(condition, around, quick_run):
    samples, rng = heart(condition, seconds=12)[0], np.random.default_rng(0)
    before, after = (50 * talk() if around == "talk" else rng.normal(0, 1e-3, 30 * RATE) for _ in range(2))
    take = np.r_[before, samples, after]
    [stretch] = heartnet.segment(take, RATE).stretches()
    np.testing.assert_allclose(stretch, len(before) / RATE + np.array([0, 12]), atol=0.9)
    for model in heartnet.load(), heartnet.load(quick_run.folder):
        alone, amid = model.predict(samples, RATE), model.predict(take, RATE)
        assert amid.label == alone.label != "unsure"
        assert amid.heart_rate == pytest.approx(alone.heart_rate, abs=1)
        assert abs(len(amid.segmentation.cycles()) - len(alone.segmentation.cycles())) <= 2


def test_training_extracts_what_prediction_does(quick_run):
    path = write_wav("take.wav", np.r_[0.9 * talk(), 0.05 * heart("AS")[0], 0.9 * talk(), 0.05 * heart("AS")[0]])
    for model in heartnet.load(), heartnet.load(quick_run.folder):
        member, cache = model.members[0], Cache(Path("cache"))
        answer = model.predict(path)
        assert len(answer.segmentation.stretches()) == 2
        for _ in "computed", "cached":
            rows = FeatureExtractor(model.quality, member.segmenter, member.features, cache)(
                Recording("a", Path(path), "")
            ).rows
            np.testing.assert_allclose(member.model.predict([rows])[0], list(answer.probabilities.values()), atol=1e-6)


def test_gain_hum_and_polarity_come_from_the_heart_alone():
    samples, truth = heart(seconds=6)
    samples = scipy.signal.resample_poly(samples, 1, 2) + 0.05 * np.sin(2 * np.pi * 50 * np.arange(12_000) / 2000)
    onsets = truth.intervals[1:][truth.states[1:] == 1, 0]
    alone = heartnet.load_audio(samples[round(onsets[0] * 2000) : round(onsets[-1] * 2000)], 2000).samples
    states = np.r_[0, truth.states, 0]
    take = Segmentation.from_runs(np.r_[0, truth.intervals[:, 0] + 20, 26], states, 28)
    for sign in 1, -1:  # loud lopsided pops would set the gain and the polarity, and hide the hum from the search
        pops = sign * 300.0 * (np.random.default_rng(0).random(44_000) < 0.01)
        audio = heartnet.load_audio(np.r_[pops[:40_000], samples, pops[40_000:]], 2000)
        heard, moved = heart_only(audio, take)
        np.testing.assert_allclose(heard[10:-10], alone[10:-10], atol=1e-3)
        np.testing.assert_allclose(moved.cycles()[:, 0], onsets[:-1] - onsets[0], atol=1e-3)


def test_only_whole_beats_are_joined_and_no_cycle_spans_two_stretches():
    kept = beats([0.8] * 15).within(np.array([[0.5, 4.3], [7.1, 11.0]]))
    heard, moved = heart_only(heartnet.load_audio(heart(seconds=12)[0], RATE), kept)
    np.testing.assert_allclose(moved.stretches(), [[0, 3.2], [3.22, 6.42]], atol=1e-6)
    np.testing.assert_allclose(np.ptp(moved.cycles(), axis=1), [0.8] * 8)
    assert len(heard) == 12_840


@pytest.mark.parametrize(
    ("found", "accepted"),
    [
        (beats([0.8] * 2, 0.9, before=2, after=2), False),  # two beats amid other sound
        (beats([0.8] * 2, 0.9), True),  # the same two, as a whole clip
        (beats([0.8] * 2, 0.2), False),
        (beats([0.8] * 3, 0.3, after=1), True),
        (beats([0.8] * 6, 0.3), False),
        (beats([1.8] * 3, 0.9), True),
        (beats([0.8], 0.9), True),
        (beats([0.8], 0.4), False),
        (beats([0.8] * 6, 0.9, before=30, after=30), True),
        (beats([0.8] * 5, 0.5, before=30, after=30), False),
        (beats([0.8] * 30, 0.5, before=30), True),
        (beats([0.8] * 30, 0.2), False),
    ],
)
def test_the_rule_of_evidence(found, accepted):
    ruled = with_evidence(np.ones(2000), found)
    assert (ruled.usable_share, bool(ruled.reason)) == ((found.usable_share, False) if accepted else (0, True))


def test_doubtful_sound_is_cut_from_a_clear_heart_but_a_doubtful_heart_is_kept():
    states = np.tile(np.repeat([1, 2, 3, 4], [5, 10, 5, 20]), 20)

    def heard(other):
        posteriors = np.eye(5)[states] * (1 - other[:, None]) + np.outer(other, np.eye(5)[0])
        return load_segmenter("neural").decode_posteriors(posteriors, 16).stretches()

    np.testing.assert_allclose(heard(np.repeat([0.75, 0.01], [240, 560])), [[4.8, 16]], atol=0.1)
    np.testing.assert_allclose(heard(np.full(800, 0.6)), [[0, 16]])


def test_a_stray_beat_is_dropped_beside_a_real_stretch():
    found = beats([0.8] * 20, 0.9).within(np.array([[0, 0.8], [8, 16]]))
    np.testing.assert_allclose(with_evidence(np.ones(2000), found).stretches(), [[8, 16]])


@pytest.mark.parametrize("method", ["hsmm", "shannon"])
def test_segmenters_without_state_0_are_warned_of(method, cli):
    samples, rng = heart(seconds=10)[0], np.random.default_rng(0)
    write_wav("in/clean.wav", samples)
    write_wav("in/ecg.wav", 0.5 * ecg_lead(rng))
    write_wav("in/take.wav", np.r_[samples, 0.05 * breaths_with_crackles(rng)])
    warnings = cli("segment", "in", "--method", method).err
    assert "ecg.wav: no heart sound found" in warnings and "clean.wav" not in warnings
    assert "beats lie where no heart sound is detected" in warnings.split("take.wav")[1]


def test_the_rate_counts_early_beats_and_no_unusable_time():
    assert beats([0.45, 1.15] * 12 + [0.45], before=7, after=9).heart_rate == pytest.approx(75)
    assert beats([0.5] * 9 + [1.5] + [0.5]).heart_rate == pytest.approx(100)


def breathing(bpm, depth, seconds_a_breath):
    lengths = []
    while sum(lengths) < 20:
        lengths.append(60 / bpm * (1 + depth * np.sin(2 * np.pi * sum(lengths) / seconds_a_breath)))
    return lengths


@pytest.mark.parametrize(
    ("lengths", "rhythm"),
    [
        ([0.8] * 12, "regular"),
        (breathing(90, 0.2, 3), "regular"),
        (breathing(70, 0.15, 3), "regular"),
        (breathing(120, 0.12, 2), "regular"),
        ([0.55, 1.05] * 8, "irregular"),
        ([0.8, 0.55, 1.05] * 6, "irregular"),
        (([0.8] * 7 + [0.55, 1.05]) * 3, "irregular"),
        (0.75 * np.random.default_rng(0).lognormal(0, 0.2, 25), "irregular"),
        ([0.55, 1.05] * 2, None),
    ],
)
def test_rhythm(lengths, rhythm):
    assert beats(lengths).rhythm == rhythm


def test_the_commands_report_the_rhythm(cli):
    path = write_wav("take.wav", 0.5 * bigeminy(np.random.default_rng(0))[0])
    assert "irregular" in cli("segment", path, "--out", "states").out
    assert json.loads(cli("predict", path, "--format", "json").out)[0]["rhythm"] == "irregular"


def test_a_long_take_gets_an_overview_and_a_zoom_on_the_heart():
    found = beats([0.8] * 8, before=25, after=30)
    samples = np.random.default_rng(0).normal(size=round(found.seconds * 2000))
    samples[50_000:62_800] *= 0.01
    wave, _, overview = plot_recording(samples, found).axes
    np.testing.assert_allclose(wave.get_xlim(), (25, 31.4), atol=0.4)
    assert wave.get_ylim()[1] < 0.1 and overview.get_xlim() == (0, found.seconds)
    assert len(plot_recording(samples[:12_800], beats([0.8] * 8)).axes) == 2


@dataclass
class LastThirdOnly(Segmenter):
    def segment(self, samples):
        return beats([0.8] * 10, before=len(samples) / 2000 - 8)


def test_a_quality_check_without_heart_only_hears_the_whole_recording():
    audio = heartnet.load_audio(heart(seconds=24)[0], RATE)
    as_saved = QualityCheck(LastThirdOnly())
    assert as_saved.usable_audio(audio, as_saved.detect_heart(audio)).samples is audio.samples
    as_saved.heart_only = True
    assert (
        len(as_saved.usable_audio(audio, as_saved.detect_heart(audio)).samples) == 8 * 1600
    )  # less the beat at each end


@pytest.mark.parametrize(
    ("preset", "classes"), [("hard_hearts", HARD_HEARTS), ("sick_hearts", SICK_HEARTS), ("no_heart", OTHER_SOUNDS)]
)
def test_simulate_writes_the_hard_cases(preset, classes):
    heartnet.simulate("sounds", preset, subjects=1, seconds=3)
    states = {path.parent.name: np.loadtxt(path, ndmin=2)[:, 2] for path in Path("sounds").glob("*/*.tsv")}
    assert set(states) == set(classes)
    assert {bool(rows.any()) for rows in states.values()} == {preset != "no_heart"}
