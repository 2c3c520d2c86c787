"""`Pipeline.apply`, and the callers that are views of it."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, heart, write_wav

import heartnet
from heartnet import Pipeline, Segmentation
from heartnet.app.suggestions import suggest
from heartnet.core.cache import Cache
from heartnet.core.errors import AudioError, UsageError
from heartnet.datasets.base import Recording
from heartnet.evaluation.explanation import explain
from heartnet.features.base import Features
from heartnet.features.beat_spectrograms import lengths_of
from heartnet.findings.api import findings_of, load_murmur_model
from heartnet.folds.extraction import FeatureExtractor
from heartnet.segmentation.hsmm import HsmmSegmenter
from heartnet.segmentation.neural import UNetSegmenter

STEPS = {
    "detection": "segmentation",
    "quality": "usable",
    "segmentation": "member_segmentations",
    "features": "features",
    "classification": "outputs",
}


@pytest.fixture
def audio(murmur):
    return heartnet.load_audio(murmur[0], 4000)


@pytest.mark.parametrize("until", STEPS)
def test_a_result_holds_the_steps_that_ran_and_can_be_resumed(until, audio):
    model = heartnet.load()
    result, ran = model.apply(audio, until=until), list(STEPS).index(until) + 1
    assert [bool(getattr(result, name)) for name in STEPS.values()] == [True] * ran + [False] * (len(STEPS) - ran)
    resumed = model.apply(audio, resume=result)
    assert getattr(resumed, STEPS[until]) is getattr(result, STEPS[until]) or until == "classification"
    assert model.decide(resumed) == model.predict_preprocessed(audio)


def test_a_refusal_stops_the_later_steps():
    model = heartnet.load()
    noise = model.apply(heartnet.load_audio(np.random.default_rng(0).normal(size=16_000), 2000))
    assert noise.reason.startswith("no heart sound") and not (noise.failed or noise.usable or noise.features)
    clip = heartnet.load_audio(heart()[0][:1200], 4000)
    assert model.apply(clip).failed and model.decide(model.apply(clip)).label == "unsure"
    with pytest.raises(AudioError, match="shorter than one cycle"):
        model.predict_preprocessed(clip)


def test_every_caller_is_a_view_of_apply(murmur, audio, monkeypatch):
    """A refusal that is added to `apply` alone must reach them all."""
    path, model, apply = write_wav("a.wav", murmur[0]), load_murmur_model(), Pipeline.apply
    member, prediction = model.members[0], model.predict(path)

    def refusing(self, audio, *_, **__):
        return replace(apply(self, audio, until="detection"), reason="refused here")

    monkeypatch.setattr(Pipeline, "apply", refusing)
    extractor = FeatureExtractor(model.quality, member.segmenter, member.features, Cache(None))
    assert {
        model.predict(path).reason,
        heartnet.analyse(path).murmur.reason,
        suggest(model, audio).found.murmur.reason,
        suggest(heartnet.load(), audio).found.reason,
        extractor(Recording("a", path, "")).problem,
    } == {"refused here"}
    for refused in lambda: heartnet.embed(path), lambda: explain(model, audio, prediction):
        with pytest.raises(AudioError, match="refused here"):
            refused()


def test_giving_a_model_its_own_segmentation_changes_nothing():
    sound = np.pad(heart("AS")[0], 12_000)
    model, audio = heartnet.load(), heartnet.load_audio(sound, 4000)
    own = model.apply(audio)
    np.testing.assert_allclose(model.apply(audio, own.segmentation).probabilities, own.probabilities, atol=1e-9)


def test_a_given_segmentation_replaces_every_segmenter(murmur, audio, quick_run, monkeypatch):
    for segmenter in UNetSegmenter, HsmmSegmenter:
        monkeypatch.setattr(segmenter, "segment", lambda *_: pytest.fail("a segmenter ran"))
    for model in heartnet.load(quick_run.folder), heartnet.load():
        result = model.apply(audio, murmur[1])
        assert model.decide(result).heart_rate == pytest.approx(murmur[1].heart_rate, abs=0.05)
        assert explain(model, audio, model.decide(result)).support.shape == (4, 4)
    true_lengths = np.diff(murmur[1].cycles())
    assert all(np.abs(true_lengths - row).max(axis=1).min() < 1e-3 for row in lengths_of(result.features[0]))


def test_swapping_s1_and_s2_swaps_the_murmurs_phase():
    samples, truth = heart("MR", bpm=100)
    audio, swapped = heartnet.load_audio(samples, 4000), truth.intervals.copy()
    swapped[:, 2] = (swapped[:, 2] + 1) % 4 + 1
    results = [load_murmur_model().apply(audio, states) for states in (truth, Segmentation(swapped))]
    assert [findings_of(result, audio).murmur.phase for result in results] == ["systolic", "diastolic"]


def test_what_a_given_segmentation_leaves_out_reaches_no_prediction(murmur):
    samples, truth = murmur
    part = truth.intervals[(truth.intervals[:, 0] > 2) & (truth.intervals[:, 1] < 7)]
    given = Segmentation(np.vstack([[0.5, 0.502, 1], part]))  # with a scrap that is too short to filter
    noisy = samples + (np.arange(len(samples)) < 6000) * np.random.default_rng(0).normal(size=len(samples))
    clean, spoiled = (heartnet.load().apply(heartnet.load_audio(each, 4000), given) for each in (samples, noisy))
    assert clean.segmentation.seconds == 8 and clean.segmentation.states_at(np.array([1, 7.5])).tolist() == [0, 0]
    np.testing.assert_allclose(spoiled.features[0], clean.features[0], atol=1e-2)


def test_a_given_segmentation_without_a_cycle_is_unsure(audio):
    result = heartnet.load().apply(audio, Segmentation(np.array([[1.0, 1.5, 1], [1.5, 2.0, 2]])))
    assert (result.reason, result.probabilities) == ("the given segmentation holds no complete heart cycle", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"segmentation": Segmentation(np.array([[0, 30.0, 1]]))}, "lasts 30.00 s, but the recording only 8.00 s"),
        ({"segmentation": Segmentation(np.array([[2, 3.0, 1], [0, 1, 2]]))}, "in time order"),
        ({"segmentation": Segmentation(np.array([[0, np.nan, 1]]))}, "in time order"),
        ({"segmentation": Segmentation(np.array([[0, 1.0, 7]]))}, "state 0 to 4"),
        ({"segmentation": Segmentation(np.zeros((0, 3)))}, "array of rows"),
        ({"segmentation": "a.tsv"}, "must be a Segmentation"),
        ({"until": "feature"}, "did you mean features"),
        ({"audio": "a.wav"}, "what load_audio returns"),
    ],
)
def test_a_wrong_call_is_refused(arguments, message, audio):
    with pytest.raises(UsageError, match=message):
        heartnet.load().apply(**{"audio": audio} | arguments)


@dataclass
class Broken(Features):
    def extract(self, samples, segmentation):
        raise KeyError("the user's own mistake")


def test_training_shows_the_error_of_a_users_stage_as_it_is(murmur):
    quality = heartnet.load().quality
    with pytest.raises(KeyError, match="own mistake"):
        FeatureExtractor(quality, quality.segmenter, Broken(), Cache(None))(
            Recording("a", write_wav("a.wav", murmur[0]), "")
        )


def test_other_features_reuse_the_cached_segmentations(murmur, quick_run, monkeypatch):
    model, recording = heartnet.load(quick_run.folder), Recording("a", write_wav("a.wav", murmur[0]), "")
    member, other = model.members[0], heartnet.load().members[0].features

    def rows(features, folder):
        return FeatureExtractor(model.quality, member.segmenter, features, Cache(folder))(recording).rows

    expected = rows(other, None)
    rows(member.features, Path("cache"))
    for segmenter in UNetSegmenter, HsmmSegmenter:
        monkeypatch.setattr(segmenter, "segment", lambda *_: pytest.fail("a segmenter ran"))
    np.testing.assert_array_equal(rows(other, Path("cache")), expected)


def test_the_example_of_the_manual(capsys):
    page = (ROOT / "docs/reference/architecture.md").read_text(encoding="utf-8")
    [code] = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(code, {})
    assert "Prediction(label='abnormal'" in capsys.readouterr().out
