import itertools
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import torch
from helpers import heart, write_wav
from hypothesis import given
from hypothesis import strategies as st

import heartnet
from heartnet.audio.loading import load_audio
from heartnet.networks.state_network import StateNetwork
from heartnet.networks.weights import seeded
from heartnet.segmentation.api import METHODS, load_segmenter
from heartnet.segmentation.decoding import decode, normalised, stretches_above
from heartnet.segmentation.envelopes import hilbert_envelope, remove_spikes
from heartnet.segmentation.front_end import BANDS, INPUTS, band_power, peak_level
from heartnet.segmentation.scoring import count_events, f1_score
from heartnet.segmentation.shannon import ShannonSegmenter, correct_by_intervals, correct_pulses, otsu_threshold
from heartnet.segmentation.states import Segmentation
from heartnet.segmentation.training_examples import SegmenterExamples
from heartnet.segmentation.unet_numpy import state_logits
from heartnet.workflows import segmenter_recipes
from heartnet.workflows.segmenter_examples import simulated_hearts, simulated_others


def brute_force(emissions, durations):
    frames, states = emissions.shape
    best = (-np.inf,)
    for first, cuts in itertools.product(range(states), itertools.product((False, True), repeat=frames - 1)):
        edges = [0, *(np.flatnonzero(cuts) + 1), frames]
        score = 0.0
        for run, (start, end) in enumerate(itertools.pairwise(edges)):
            state, allowed = (first + run) % states, np.exp(durations[(first + run) % states, end - start :])
            chance = allowed.sum() if start == 0 or end == frames else allowed[:1].sum()
            score += (np.log(chance) if chance else -np.inf) + emissions[start:end, state].sum()
        best = max(best, (score, edges[:-1], first))
    return best


@pytest.mark.parametrize("seed", range(12))
def test_the_decoder_finds_the_best_path(seed):
    rng = np.random.default_rng(seed)
    emissions, durations = 2 * rng.normal(size=(rng.integers(1, 11), 4)), rng.normal(size=(4, 6))
    durations[:, 0] = durations[1, 1] = durations[2, 4:] = -np.inf
    durations = normalised(durations)
    starts, states, score = decode(emissions, durations)
    expected_score, expected_starts, first = brute_force(emissions, durations)
    assert score == pytest.approx(expected_score)
    assert (starts.tolist(), states[0]) == (expected_starts, first)


@pytest.mark.parametrize("seed", range(12))
def test_the_stretches_are_the_best_choice_of_frames(seed):
    rng = np.random.default_rng(seed)
    scores, cost = 2 * rng.normal(size=rng.integers(1, 11)), rng.uniform(0, 3)
    choices = np.array(list(itertools.product((0, 1), repeat=len(scores))))
    best = choices[(choices @ scores - cost * np.abs(np.diff(choices)).sum(axis=1)).argmax()]
    chosen = [frame for start, end in stretches_above(scores, cost) for frame in range(start, end)]
    assert chosen == np.flatnonzero(best).tolist()


def test_the_low_bands_are_scipys_spectrogram():
    samples = np.random.default_rng(0).normal(size=4000).astype(np.float32)
    # Frame 1 is centred on samples 40 to 80, so its window of 96 starts at 12.
    _, _, spectra = scipy.signal.stft(samples[12:], window="hann", nperseg=96, noverlap=56, nfft=128, boundary=None)
    np.testing.assert_allclose(band_power(samples)[1:90, :7], np.abs(48 * spectra.T[:89, :7]) ** 2, 1e-3, 1e-3)


def test_the_level_keeps_a_step_where_it_is_and_ignores_a_bump():
    power = np.full((900, BANDS), 1e-4, np.float32)
    power[:500:40], power[500::10], power[220:223] = 1, 1e4, 500
    level = peak_level(power)
    np.testing.assert_allclose(level[:500], level[0])
    np.testing.assert_allclose(level[500:], 1e4 * level[0], rtol=1e-5)


@pytest.mark.parametrize("method", ["hsmm", "neural"])
@pytest.mark.parametrize("bpm", [30, 45, 75, 130, 180, 220])
def test_every_heart_rate(method, bpm):
    samples, truth = heart(seconds=14, bpm=bpm, seed=bpm)
    found = heartnet.segment(samples, 4000, method)
    assert f1_score(count_events(found, truth)) > 0.92
    assert found.heart_rate == pytest.approx(bpm, rel=0.05)


@pytest.mark.parametrize("method", ["hsmm", "neural"])
@pytest.mark.parametrize("bpm", [50, 72, 110])
def test_a_clip_of_one_cycle(method, bpm):
    samples, truth = heart(bpm=bpm)
    cycle = truth.cycles()[2]
    found = heartnet.segment(samples[round(cycle[0] * 4000) : round(cycle[4] * 4000)], 4000, method)
    np.testing.assert_allclose(found.centres(1)[0], cycle[:2].mean() - cycle[0], atol=0.04)
    np.testing.assert_allclose(found.centres(3), [cycle[2:4].mean() - cycle[0]], atol=0.04)


@pytest.mark.parametrize(
    ("condition", "traits"), [("VSD", {"grade": 6}), ("AR+AS", {"grade": 6}), ("normal", {"rhythm": "fibrillation"})]
)
def test_loud_murmurs_and_irregular_rhythm(condition, traits):
    samples, truth = heart(condition, seconds=15, **traits)
    assert f1_score(count_events(heartnet.segment(samples, 4000), truth)) > 0.93


def test_a_gap_is_unusable_and_the_rest_is_not():
    samples, _ = heart(seconds=20)
    samples[32_000:56_000] = np.random.default_rng(0).normal(0, 0.002, 24_000)
    found = heartnet.segment(samples, 4000)
    assert not found.states_at(np.arange(10, 12, 0.1)).any()
    assert found.states_at(np.r_[1:6:0.1, 16:19:0.1]).all()
    assert np.median(found.beat_confidence()) > 0.85


def speech():
    if not shutil.which("espeak-ng"):
        pytest.skip("needs espeak-ng")
    subprocess.run(
        [
            "espeak-ng",
            "-w",
            "speech.wav",
            "Breathe in slowly, and out again. Now hold still while I listen to your chest.",
        ],
        check=True,
    )
    return ("speech.wav",)


@pytest.mark.parametrize(
    ("sound", "reason"),
    [
        (lambda: (np.zeros(20_000), 2000), "silent"),
        (lambda: (np.full(20_000, 0.3), 8000), "silent"),
        (lambda: (np.random.default_rng(0).normal(size=20_000), 2000), "noise"),
        (lambda: (np.random.default_rng(0).normal(size=20_000).cumsum(), 2000), "no heart sound"),
        (lambda: (np.sin(np.arange(40_000) * 2 * np.pi * 440 / 4000), 4000), "tone"),
        (lambda: (np.sin(np.arange(40_000) * 2 * np.pi * 50 / 4000), 4000), "no heart sound"),
        (speech, "no heart sound"),
    ],
)
def test_what_is_no_heart_gets_no_diagnosis(sound, reason, quick_run):
    source = sound()
    assert heartnet.segment(*source).usable_share == 0
    for model in (heartnet.load(), heartnet.load(quick_run.folder)):
        answer = model.predict(*source)
        assert (answer.label, answer.probabilities, answer.heart_rate) == ("unsure", {}, None)
        assert reason in answer.reason


@pytest.mark.parametrize("method", METHODS)
@given(
    seed=st.integers(0, 10**6), seconds=st.floats(0.26, 6), noise=st.sampled_from([0, 0.02, 1]), sparse=st.booleans()
)
def test_states_run_in_order_and_tile_the_recording(method, seed, seconds, noise, sparse):
    rng = np.random.default_rng(seed)
    samples = heart(seconds=seconds, seed=seed, bpm=rng.uniform(30, 220))[0]
    samples = (samples + noise * rng.normal(size=len(samples))) * (rng.random(len(samples)) < (0.001 if sparse else 1))
    audio = load_audio(samples, 4000)
    found = load_segmenter(method).segment(audio.samples)
    starts, ends, states = found.intervals.T
    assert (starts[0], ends[-1]) == (0, audio.seconds)
    assert (starts[1:] == ends[:-1]).all() and (ends > starts).all()
    assert all(0 in (a, b) or b == a % 4 + 1 for a, b in itertools.pairwise(states))


def test_the_numpy_network_is_the_trained_one():
    with seeded(0):
        network, inputs = StateNetwork(8), torch.randn(3, 96, INPUTS)
    network(inputs)  # moves the normalisations off their starting values
    weights = network.export()
    np.testing.assert_allclose(state_logits(weights, inputs[0].numpy()), network(inputs)[0].T.detach(), atol=5e-3)


def test_a_layer_of_the_wrong_shape_is_an_error():
    model = heartnet.load()
    model.quality.segmenter.weights["beats.0"] = model.quality.segmenter.weights["beats.0"][:, :8]
    with pytest.raises(heartnet.HeartnetError, match="damaged"):
        model.predict(heart()[0], 4000)


def test_hilbert_envelope_is_scipys():
    signal = np.random.default_rng(0).normal(size=1024)
    np.testing.assert_allclose(hilbert_envelope(signal), np.abs(scipy.signal.hilbert(signal)), atol=1e-9)


def test_a_spike_goes_and_the_sounds_stay():
    signal = np.sin(np.arange(8000) * 0.3)
    spiked = signal.copy()
    spiked[3000] *= 40
    cleaned = remove_spikes(spiked)
    assert cleaned[3000] == 0
    assert np.count_nonzero(cleaned != signal) <= 11


def test_otsu_minimises_the_variance_within_groups():
    values = np.random.default_rng(0).gamma(1, size=60)
    cut = min(
        np.sort(values)[:-1], key=lambda t: sum(len(g) * g.var() for g in (values[values <= t], values[values > t]))
    )
    assert ((values > otsu_threshold(values)) == (values > cut)).all()


@pytest.mark.parametrize("correction", [correct_pulses, correct_by_intervals])
def test_correction_inserts_a_missing_pulse_and_drops_a_stray_one(correction):
    true = np.ravel([(0.1 + beat, 0.4 + beat) for beat in range(6)])
    times, labels = correction(np.sort(np.r_[np.delete(true, [4, 7]), 1.55]), 0.3, 0.7, 6.0)
    np.testing.assert_allclose(times, true, atol=1e-9)
    assert labels.tolist() == [1, 3] * 6


@pytest.mark.parametrize(("pulse", "beat"), [(2.55, [2.25, 2.55]), (1.9, [1.9, 2.2])])
def test_the_papers_rule_labels_a_lone_pulse_by_its_intervals(pulse, beat):
    starts = np.array([0.1, 0.4, 1.1, 1.4, pulse, 3.1, 3.4])
    np.testing.assert_allclose(correct_by_intervals(starts, 0.3, 0.7, 4.0)[0], [*starts[:4], *beat, 3.1, 3.4])
    assert pulse not in correct_pulses(starts, 0.3, 0.7, 4.0)[0]


def test_correction_repairs_what_alternation_cannot():
    samples, truth = heart(seconds=12)
    start, end = (truth.cycles()[3, 2:4] * 4000).astype(int)
    samples[start:end] *= 0.02
    audio = load_audio(samples, 4000).samples
    corrected, plain = (
        f1_score(count_events(ShannonSegmenter(correct).segment(audio), truth)) for correct in (True, False)
    )
    assert plain < 0.7 < 0.93 < corrected


def test_event_counts():
    reference = Segmentation(np.array([[0, 0.1, 1], [0.1, 0.3, 2], [0.3, 0.4, 3], [0.4, 1, 4], [1, 2, 0]]))
    predicted = Segmentation(np.array([[0.05, 0.15, 1], [0.4, 0.5, 3], [1.5, 1.6, 1]]))
    assert count_events(predicted, reference).tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "recipe", [["recipe=hsmm"], ["recipe.epochs=2", "recipe.steps=3", "recipe.simulated=3", "recipe.channels=4"]]
)
def test_a_segmenter_can_be_fitted_on_ones_own_annotations(recipe, cli, small_manifest):
    own = ["~sets.circor", "data@sets.physionet2016=manifest", f"sets.physionet2016.root={small_manifest}"]
    fitted = cli("fit-segmenter", *recipe, *own, "run_dir=fit")
    assert fitted.status == 0 and "simulated" in fitted.out
    segmenter = load_segmenter("fit/model")
    samples, truth = heart()
    found = segmenter.segment(load_audio(samples, 4000).samples)
    assert found.seconds == 8
    assert recipe != ["recipe=hsmm"] or f1_score(count_events(found, truth)) > 0.95


def test_a_folder_of_other_sounds_is_learned_from_and_a_fifth_held_out(cli, small_manifest, monkeypatch):
    rng = np.random.default_rng(0)
    for name in [f"my noises/tap{number}-{take}.wav" for number in range(5) for take in "AB"]:
        write_wav(name, 0.1 * rng.normal(size=6000))
    Path("my noises/tap1-C.wav").write_text("not audio", encoding="utf-8")
    read, recorded_others = [], segmenter_recipes.recorded_others
    monkeypatch.setattr(
        segmenter_recipes, "recorded_others", lambda sounds, seed: read.extend(sounds) or recorded_others(sounds, seed)
    )
    own = ["~sets.circor", "data@sets.physionet2016=manifest", f"sets.physionet2016.root={small_manifest}"]
    small = ["recipe.epochs=1", "recipe.steps=3", "recipe.simulated=3", "recipe.channels=4", "run_dir=fit"]
    fitted = cli("fit-segmenter", *own, *small, "recipe.other_sounds=my noises")
    assert fitted.status == 0 and "tap1-C.wav" in fitted.err
    held_out = json.loads(Path("fit/segmentation.json").read_text(encoding="utf-8"))["other_sounds"]["held_out"]
    assert len({sound.subject for sound in read}) == 4 and len(read) + held_out == 11
    missing = cli("fit-segmenter", *own, *small, "recipe.other_sounds=nowhere")
    assert missing.status != 0 and "nowhere: no such folder" in missing.err


def test_takes_put_hearts_and_other_sound_in_sequence_at_very_different_levels():
    hearts, others = simulated_hearts(4, 0), simulated_others(4, 0)
    takes, rng = SegmenterExamples(hearts + others, np.ones(8), 4), np.random.default_rng(0)
    drawn = [takes(index % 8, rng) for index in range(240)]
    assert all(np.isfinite(inputs).all() and (inputs[:, -1] == (states >= 0)).mean() > 0.99 for inputs, states in drawn)
    mixed = [inputs for inputs, states in drawn if (states == 0).any() and (states > 0).any()]
    assert 0.05 < len(mixed) / len(drawn) < 0.4
    assert max(np.abs(inputs[:, -2]).max() for inputs in mixed) > np.tanh(0.4 * np.log(1e4) / 2.5)
