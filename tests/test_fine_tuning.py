import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import EXTRA_SOUNDS, ROOT, examples, heart, read_rows, write_wav
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import heartnet
from heartnet.core.errors import AudioError, ModelError
from heartnet.datasets.simulator.conditions import Condition
from heartnet.findings.api import load_murmur_model
from heartnet.murmurs.average_beat import average_beats_of
from heartnet.murmurs.labels import MURMUR, OUTLINE
from heartnet.murmurs.network_numpy import embeddings, murmur_outputs
from heartnet.murmurs.network_torch import MurmurNetwork
from heartnet.murmurs.tuned import with_classes
from heartnet.networks import blueprint
from heartnet.networks.state_network import StateNetwork
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.front_end import INPUTS
from heartnet.segmentation.scoring import count_events, f1_score
from heartnet.segmentation.states import Segmentation
from heartnet.segmentation.unet_numpy import state_logits
from heartnet.workflows.fine_tuning import first_network

FIXTURES = ROOT / "tests/fixtures"
KINDS = {"normal": "normal", "AS": "systolic", "early_diastolic": "diastolic"}
STILL = ["split=holdout", "model.learning_rate=0", "model.epochs=1"]


def manifest_of(folder, labels, subjects, first_seed=100):
    lines = ["path,label"]
    for number, (kind, label) in enumerate(list(labels.items()) * subjects):
        write_wav(folder / f"{number}.wav", heart(kind, 5, first_seed + number, bpm=60 + number)[0])
        lines.append(f"{number}.wav,{label}")
    (folder / "manifest.csv").write_text("\n".join(lines), encoding="utf-8")
    return ["data=manifest", f"data.root={folder / 'manifest.csv'}"]


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    return manifest_of(tmp_path_factory.mktemp("own"), KINDS, 10)


@pytest.fixture(scope="module")
def two_classes(tmp_path_factory):
    return manifest_of(tmp_path_factory.mktemp("two"), {"normal": "normal", "AS": "abnormal"}, 5, 500)


@pytest.fixture(scope="module")
def tuned(own, tmp_path_factory):
    return heartnet.train("experiment=fine_tune", *own, "split=holdout", run_dir=tmp_path_factory.mktemp("tuned"))


def test_thirty_recordings_teach_new_classes(tuned):
    assert tuned.score > 0.9 and not any("starting weights" in note for note in tuned.notes)
    model = heartnet.load(tuned.folder)
    networks = first_network(model.members[0].model).model
    for seed, (kind, label) in enumerate(KINDS.items()):
        samples = heart(kind, seed=seed)[0]
        assert model.predict(samples, 4000).label == label
        rows = heartnet.analyse(samples, 4000).evidence.rows
        assert model.classes[networks.predict([rows]).argmax()] == label  # without the forest


def test_before_any_step_the_classes_already_follow_the_murmur(two_classes):
    run = heartnet.train("experiment=fine_tune", *two_classes, *STILL, "model.steps=1", "model.forest=0", run_dir="a")
    model = heartnet.load(run.folder)
    assert model.predict(heart("MR")[0], 4000).probabilities["abnormal"] > 0.9
    assert model.predict(heart()[0], 4000).probabilities["abnormal"] < 0.1


@pytest.mark.parametrize("name", EXTRA_SOUNDS)
def test_before_any_step_the_classes_already_follow_an_extra_sound_without_a_murmur(name):
    extra = Condition(clicks=(EXTRA_SOUNDS[name],))
    data = manifest_of(Path.cwd(), {"normal": "normal", extra: "abnormal"}, 5, 700)
    run = heartnet.train("experiment=fine_tune", *data, *STILL, "model.steps=1", "model.forest=0", run_dir="a")
    model = heartnet.load(run.folder)
    assert model.predict(heart(extra)[0], 4000).probabilities["abnormal"] > 0.9
    assert model.predict(heart()[0], 4000).probabilities["abnormal"] < 0.1


@pytest.mark.parametrize("extra_sounds", [True, False], ids=["shipped", "without extra sounds, as saved by 0.2"])
def test_the_new_last_layer_is_a_ridge_regression_on_the_findings(extra_sounds):
    network = dict(load_murmur_model().members[0].model.leaves()[0].networks[0])
    if not extra_sounds:
        del network["extra_sounds"]
    kinds = [*KINDS, Condition(clicks=(EXTRA_SOUNDS["click"],))]
    bags = [heartnet.analyse(heart(kind, 5, seed)[0], 4000).evidence.rows for seed, kind in enumerate(kinds * 2)]
    data = replace(examples(bags, [0, 1, 2, 3] * 2), repeats=np.linspace(0.5, 2, 8))
    beats, weights = average_beats_of(data.bags), data.repeats / data.repeats.sum()
    outputs = murmur_outputs(network, beats).astype(float)
    findings = np.c_[outputs[:, MURMUR], outputs[:, OUTLINE.stop :]]
    inputs, targets = (StandardScaler().fit_transform(each, sample_weight=weights) for each in (findings, data.targets))
    slopes = Ridge(alpha=1).fit(inputs, targets, weights).coef_.T
    head = with_classes(network, data)["head"]
    expected = 1.2 * (findings - weights @ findings) @ slopes
    np.testing.assert_allclose(embeddings(network, beats) @ head[:-1] + head[-1], expected, atol=1e-3)


def marks_of(model):
    return set(map(tuple, model.seen.tolist()))


def test_data_that_the_start_has_seen_is_reported_and_remembered(tuned, own, two_classes, cli):
    words = ["train", "experiment=fine_tune", *own, *STILL, "model.steps=1", f"model.start={tuned.folder}"]
    refused, again = cli(*words), cli(*words, "include_seen=true")
    assert refused.status == 2 and "include_seen=true" in refused.err
    assert again.status == 0 and "the starting weights were trained on 30 of these recordings" in again.err
    assert "leaks" in again.out
    start = f"model.start={tuned.folder}"
    other = heartnet.train("experiment=fine_tune", *two_classes, *STILL, "model.steps=1", start, run_dir="other")
    assert not any("starting weights" in note for note in other.notes)
    assert "was trained on 30 of these" in " ".join(heartnet.evaluate(*own, model="other", include_seen=True).notes)
    assert marks_of(load_murmur_model()) < marks_of(heartnet.load("other"))


def test_an_ensemble_remembers_what_a_later_members_start_has_seen(tuned, own):
    fresh = heartnet.train("experiment=cnn", "model=cnn", *own, *STILL, "model.steps=1", run_dir="fresh")
    start = f"model.start={tuned.folder}"
    again = heartnet.train("experiment=fine_tune", *own, *STILL, "model.steps=1", start, include_seen=True)
    both = heartnet.ensemble([fresh.folder, again.folder], "both")
    assert "the starting weights were trained on 30 of these" in " ".join(both.notes)
    assert marks_of(load_murmur_model()) < marks_of(heartnet.load("both"))


@pytest.mark.parametrize("index", range(3))
def test_the_shipped_murmur_networks_go_back_into_torch_unchanged(index):
    weights = load_murmur_model().members[0].model.leaves()[0].networks[index]
    pictures = np.random.default_rng(0).normal(size=(3, 32, 24, 7)).astype(np.float32)
    network = MurmurNetwork.from_weights(weights)
    assert all(parameter.requires_grad for parameter in network.parameters())
    outputs = network.eval()(torch.from_numpy(pictures)).detach().numpy()
    np.testing.assert_allclose(outputs, murmur_outputs(weights, pictures), atol=1e-3)
    assert all(np.array_equal(layer, weights[name]) for name, layer in network.export().items())


def test_the_shipped_segmenter_goes_back_into_torch_unchanged():
    weights = load_segmenter("neural").weights
    frames = np.random.default_rng(0).normal(size=(64, INPUTS)).astype(np.float32)
    network = StateNetwork.from_weights(weights)
    expected = state_logits({name: layer.astype(np.float32) for name, layer in weights.items()}, frames)
    np.testing.assert_allclose(network(torch.from_numpy(frames)[None])[0].T.detach(), expected, rtol=1e-3, atol=1e-3)
    assert all(np.array_equal(layer, weights[name]) for name, layer in network.export().items())


def arrays_of(folder):
    network = first_network(heartnet.load(folder).members[0].model).model
    if hasattr(network, "networks"):
        return dict(enumerate(network.networks[0]))
    return {name: array for name, array in network.weights.items() if name.endswith("weight")}


def released(kind, folder="it's here"):
    """One member of a model that the first release saved."""
    every = heartnet.load(FIXTURES / "v1/every_stage")
    member = next(each for each in every.members if type(each.features).__name__ == kind)
    replace(every, members=[member]).save(folder)
    return Path(folder)


@pytest.mark.parametrize("start", ["Concatenated", "DwtEnergy", "DwtApproximation", "BeatSpectrograms", "network"])
def test_any_saved_network_keeps_its_trunk_and_gets_a_last_layer_for_new_classes(start, own, two_classes):
    keys = ["model.steps=1"] if start in ("BeatSpectrograms", "network") else []
    if start == "network":
        small = ["model.network._target_=own_networks.Small", "model.epochs=1", "model.steps=2", "split=holdout"]
        folder = heartnet.train("experiment=network", *two_classes, *small, run_dir="it's here").folder
    else:
        folder = released(start)
    before = arrays_of(folder)
    run = heartnet.train("experiment=fine_tune", *own, *STILL, *keys, f"model.start={folder}", run_dir="tuned")
    shutil.rmtree(folder)
    *trunk, last = sorted(before, key=lambda name: (str(name).startswith("head"), name))
    after = arrays_of(run.folder)
    assert all(np.array_equal(after[name], before[name]) for name in trunk) and 3 in after[last].shape
    assert len(heartnet.load(run.folder).predict(heart()[0], 4000).probabilities) == 3


def test_the_same_classes_keep_the_last_layer_too(quick_run, two_classes):
    heartnet.train("experiment=fine_tune", *two_classes, *STILL, f"model.start={quick_run.folder}", run_dir="same")
    before, after = arrays_of(quick_run.folder), arrays_of("same")
    assert all(np.array_equal(after[layer], before[layer]) for layer in before)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["model.start=elm"], "cannot be trained further"),
        (["model.start=nowhere"], "nowhere: no such model folder"),
        (["features=mfcc"], "leave out features"),
        ([f"model.start={FIXTURES / 'v1/dropconnect'}", "model.steps=3"], "leave out model.steps"),
        (["model.plugin=no_such_module"], "model.plugin=no_such_module cannot be imported"),
    ],
)
def test_what_cannot_be_tuned_is_refused_before_any_work(keys, message, cli, own):
    released("MelEnvelope", "elm")
    refused = cli("train", "experiment=fine_tune", *own, *keys, "run_dir=run")
    assert refused.status != 0 and message in refused.err and not Path("run").exists()


def test_a_network_of_ones_own_is_named_by_a_plugin(two_classes, cli, monkeypatch):
    shutil.copy(ROOT / "tests/own_networks.py", "lab_networks.py")
    monkeypatch.syspath_prepend(Path.cwd())
    small = ["model.network._target_=lab_networks.Small", "model.epochs=1", "model.steps=2", "split=holdout"]
    heartnet.train("experiment=network", *two_classes, *small, run_dir="first")
    del sys.modules["lab_networks"], blueprint._GIVEN["lab_networks.Small"]  # as in a new process
    command = [
        "train",
        "experiment=fine_tune",
        *two_classes,
        *STILL,
        "model.steps=1",
        "model.start=first",
        "include_seen=true",
    ]
    assert "model.plugin=MODULE" in cli(*command).err
    assert cli(*command, "model.plugin=lab_networks").status == 0


def test_embeddings_put_hearts_of_one_kind_together_whatever_the_gain(tuned):
    kinds = [*KINDS] * 3
    vectors = np.array([heartnet.embed(heart(kind, seed=seed)[0], 4000) for seed, kind in enumerate(kinds)])
    assert vectors.shape == (9, 1536) and vectors.dtype == np.float32
    nearest = np.argsort(cdist(vectors, vectors, "cosine"), axis=1)[:, 1]
    assert [kinds[index] for index in nearest] == kinds
    quiet = write_wav("quiet.wav", 0.01 * heart()[0], subtype="FLOAT")
    np.testing.assert_allclose(heartnet.embed(quiet), vectors[0], atol=0.02)
    assert heartnet.embed(quiet, model=tuned.folder).shape == (384,)


def test_there_is_no_embedding_without_a_heart_or_of_another_model(quick_run):
    noise = write_wav("noise.wav", np.random.default_rng(0).normal(0, 0.1, 24_000))
    with pytest.raises(AudioError, match=r"noise\.wav: no heart"):
        heartnet.embed(noise)
    with pytest.raises(ModelError, match="embed needs a model of experiment=murmur"):
        heartnet.embed(noise, model=quick_run.folder)


def later(states, seconds=0.08):
    """As annotators with another habit might mark them."""
    return Segmentation.from_runs(np.r_[0, states.intervals[1:, 0] + seconds], states.states, states.seconds)


def test_the_shipped_segmenter_is_tuned_to_a_manifests_states_and_stays_as_it_was(cli):
    for seed in range(10):
        samples, states = heart(seed=seed, bpm=60 + 3 * seed)
        write_wav(f"own/{seed}.wav", samples)
        later(states).save(Path(f"own/{seed}.tsv"))
    write_wav("own/bare.wav", heart()[0])
    Path("own/manifest.csv").write_text("path,label\n" + "".join(f"{n}.wav,\n" for n in [*range(10), "bare"]), "utf-8")
    quick = ["recipe.epochs=1", "recipe.batch_size=4", "recipe.simulated=2", "recipe.learning_rate=0.001"]
    quick += ["recipe.shares.simulated=0"]
    fitted = cli("fit-segmenter", "data=manifest", "data.root=own/manifest.csv", *quick, "run_dir=fit")
    assert fitted.status == 0 and "10 of 11 recordings have states" in fitted.err and "before tuning" in fitted.err
    scores = json.loads(Path("fit/segmentation.json").read_text(encoding="utf-8"))
    assert scores["start_f1"]["all"] < 0.3 and scores["held_out_f1"]["all"] > 0.9
    samples, states = heart(seed=99)
    assert f1_score(count_events(heartnet.segment(samples, 4000, "fit/model"), later(states))) > 0.9
    assert f1_score(count_events(heartnet.segment(samples, 4000), states)) > 0.9


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([], "0 subject(s) have a NAME.tsv"),
        (["recipe.start=hsmm"], "cannot be trained further"),
        (["~sets.circor"], "either data or sets"),
    ],
)
def test_fit_segmenter_says_what_is_missing(keys, message, cli, own):
    refused = cli("fit-segmenter", *own, *keys, "run_dir=fit")
    assert refused.status != 0 and message in refused.err


def test_public_recordings_under_other_names_are_recognised(real_data, cli):
    lines = ["path,label"]
    for number, sound in enumerate(sorted(real_data("physionet2016").rglob("training-c/*.wav"))[:10]):
        shutil.copy(sound, f"{number}.wav")
        Path(f"{number}.tsv").write_text(heartnet.segment(sound).as_tsv(), encoding="utf-8")
        lines.append(f"{number}.wav,{'ab'[number % 2]}")
    Path("manifest.csv").write_text("\n".join(lines), encoding="utf-8")
    data = ["data=manifest", "data.root=manifest.csv"]
    run = heartnet.train("experiment=fine_tune", *data, *STILL, "model.steps=1", run_dir="run", include_seen=True)
    assert "the starting weights were trained on 10 of these" in " ".join(run.notes)
    assert len(read_rows("run/predictions.csv")) == 4
    quick = ["recipe.epochs=1", "recipe.steps=1", "recipe.simulated=1", "run_dir=fit"]
    assert "2 held-out recordings are from PhysioNet or CirCor" in cli("fit-segmenter", *data, *quick).err
