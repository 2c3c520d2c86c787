import json
import os
import shutil
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
import transformers
from helpers import spawn, stock_trainer
from huggingface_hub import constants
from scipy import signal
from tiny_backbones import ARCHITECTURES, save_tiny

import heartnet
from heartnet.backbones import loading
from heartnet.backbones.classifiers import LayerHead
from heartnet.backbones.embeddings import Embeddings, WindowsWithStates
from heartnet.backbones.encoder import Encoder, Presentation
from heartnet.backbones.hub import Checkpoint
from heartnet.backbones.loading import ENCODERS, load_encoder
from heartnet.core.errors import ModelError
from heartnet.lightning import BackboneNetwork, NetworkModule
from heartnet.segmentation.states import Segmentation

SHOWN = Presentation(seconds=2, speed=4)
SOUND = signal.resample(np.random.default_rng(0).normal(size=(3, 1, 3000)), 4000, axis=2).astype(np.float32)
STATES = np.broadcast_to(np.repeat([1, 2, 3, 4], 1000), SOUND.shape)
ROWS = torch.tensor(np.concatenate([SOUND, STATES], axis=2), dtype=torch.float32)
AS_SPEECH = 0.1 * signal.resample(SOUND[:, 0], 8000, axis=1)  # two seconds, four times as fast, at 16 kHz


def tiny(architecture, shown=SHOWN):
    original = save_tiny(architecture, architecture)
    return load_encoder(Checkpoint.find(architecture), shown), original


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whisper")
    save_tiny("whisper", folder)
    return folder


@pytest.fixture
def words(quick, whisper):
    return [*quick[:3], "experiment=backbone", f"model.name={whisper}", "model.epochs=2", "model.steps=10"]


def test_every_architecture_has_a_tiny_version():
    assert ENCODERS.keys() == ARCHITECTURES.keys()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_an_encoder_gives_every_layer_and_fine_tunes_only_its_last_block(architecture):
    encoder, _ = tiny(architecture)
    assert len(encoder.layers(ROWS)) == 3
    torch.testing.assert_close(encoder.train()(ROWS)[1:2], encoder(ROWS[1:2]), atol=1e-4, rtol=1e-3)

    for trainable in (1, "all"):
        network = BackboneNetwork(2, architecture, trainable=trainable, seconds=2)
        network.encoder(ROWS).square().sum().backward()
        learning = [each for each in network.encoder.parameters() if each.requires_grad]
        assert all(each.grad is not None for each in learning)  # or DDP would wait for them
        if trainable == 1:
            assert set(learning) == set(network.encoder.blocks()[-1].parameters())
            assert sum(key.startswith("encoder.") for key in network.state_dict()) == len(learning)


def test_whisper_hears_what_its_own_extractor_gives_without_the_padding():
    encoder, original = tiny("whisper")
    extractor, inputs = transformers.WhisperFeatureExtractor(), encoder.front_end(torch.from_numpy(SOUND))
    padded = extractor(list(AS_SPEECH), sampling_rate=16_000, return_tensors="pt").input_features
    assert inputs.shape == (3, 80, 50) and padded.shape == (3, 80, 3000)
    torch.testing.assert_close(inputs[..., :48], padded[..., :48], atol=2e-3, rtol=0)
    ours, theirs = encoder.run_model(inputs), original.encoder(padded, output_hidden_states=True)
    torch.testing.assert_close(ours.hidden_states[0][:, :23], theirs.hidden_states[0][:, :23], atol=5e-3, rtol=0)


def test_wav2vec2_gives_statistics_of_the_original_models_layers():
    encoder, original = tiny("wav2vec2")
    inputs = transformers.Wav2Vec2FeatureExtractor()(list(AS_SPEECH), sampling_rate=16_000, return_tensors="pt")
    layers = original(inputs.input_values, output_hidden_states=True).hidden_states
    expected = []
    for layer in layers:
        by_state = [part.mean(1) - layer.mean(1) for part in layer.unflatten(1, (4, 6)).unbind(1)]
        expected += [layer.mean(1), layer.std(1, correction=0), *by_state]
    torch.testing.assert_close(encoder(ROWS), torch.cat(expected, dim=1), atol=0.03, rtol=0)


@pytest.mark.filterwarnings("ignore:At least one mel filter")
def test_ast_hears_what_its_own_extractor_gives(monkeypatch):
    encoder, original = tiny("audio-spectrogram-transformer")
    monkeypatch.setattr(transformers.utils, "is_speech_available", lambda: False)  # torchaudio may not load
    extractor = transformers.ASTFeatureExtractor(mean=-3.0, std=2.0)
    padded = extractor(list(AS_SPEECH), sampling_rate=16_000, return_tensors="pt").input_values
    inputs = encoder.front_end(torch.from_numpy(SOUND))
    torch.testing.assert_close(inputs, padded[:, :48], atol=0.02, rtol=0)
    ours, theirs = encoder.model.embeddings(padded[:, :48]), original.embeddings(padded)
    torch.testing.assert_close(ours[:, 2:].unflatten(1, (12, 4)), theirs[:, 2:].unflatten(1, (12, -1))[:, :, :4])


def test_an_image_is_a_spectrogram_in_the_models_own_size_and_colours():
    encoder, _ = tiny("vit")
    times = torch.arange(4000) / 2000
    image = encoder.front_end(torch.sin(2 * torch.pi * torch.where(times < 1, 100, 800) * times)[None, None])
    grey = image[0] * torch.tensor([0.5, 1, 2])[:, None, None] + torch.tensor([0.1, 0.2, 0.3])[:, None, None]
    assert grey.shape == (3, 64, 64) and grey.min() > -1e-6 and grey.max() <= 1
    torch.testing.assert_close(grey[0], grey[2])
    heights = 1 - (grey[0, :, [16, 48]].argmax(dim=0) + 1) / 65
    np.testing.assert_allclose(heights, np.log1p(np.array([100, 800]) / 700) / np.log1p(1000 / 700), atol=0.03)


def test_batches_across_recordings_give_each_its_own_mean(whisper):
    features = Embeddings(**vars(Checkpoint.find(str(whisper))), presentation=SHOWN)
    rng = np.random.default_rng(0)
    bags = [
        np.float32(np.c_[rng.normal(size=(count, 4000)) * count, STATES[[0] * count, 0]]) for count in (3, 20, 1, 9)
    ]
    encoder = load_encoder(Checkpoint.find(str(whisper)), SHOWN)
    expected = [encoder(torch.from_numpy(bag)[:, None]).mean(dim=0, keepdim=True) for bag in bags]
    np.testing.assert_allclose(list(features.encode(bags)), expected, atol=1e-4)


def test_the_states_stay_in_step_with_the_sound(whisper):
    states = Segmentation.from_runs(np.r_[0, 2 + np.arange(16) / 4], np.r_[0, np.tile([1, 2, 3, 4], 4)], 6)
    steps = np.r_[np.zeros(4000), np.tile(np.repeat([1, 2, 3, 4], 500), 4)]  # a sound that spells out its states
    for seconds in (1.3, 5):
        sound, stated = np.hsplit(WindowsWithStates(seconds).extract(steps, states), 2)
        np.testing.assert_allclose(4 * sound / sound.max(axis=1, keepdims=True), stated, rtol=1e-5)

    module = NetworkModule(
        BackboneNetwork(2, str(whisper), seconds=2), augment={"noise": 1e-3, "response": 0, "masking": 0}
    )
    module.network.register_forward_pre_hook(lambda _, inputs: given.extend(inputs))
    given, rows = [], ROWS.repeat(4, 1, 1)
    module.shared_step([rows, torch.arange(12) % 2], "train")
    assert torch.equal(given[0][..., 4000:], rows[..., 4000:]) and 1e-5 < (given[0] - rows).abs().max() < 0.01


def test_the_head_finds_the_layer_that_tells_the_classes_apart():
    torch.manual_seed(0)
    y = torch.arange(600) % 2
    x = torch.randn(600, 30) + torch.outer(y, (torch.arange(30) // 10 == 1).float())
    module = NetworkModule(LayerHead(2, [10, 10, 10]), 2, augment=False)
    stock_trainer(max_epochs=8).fit(module, torch.utils.data.DataLoader(list(zip(x[:400], y[:400])), 32))
    assert module.network.layer_logits.argmax() == 1
    assert (module.eval()(x[400:]).argmax(dim=1) == y[400:]).float().mean() > 0.9


def test_a_frozen_encoder_is_loaded_once_and_hears_each_recording_once(words, monkeypatch):
    loads, windows, load, forward = [], [], Checkpoint.load, Encoder.forward
    monkeypatch.setattr(Checkpoint, "load", lambda self: loads.append(self) or load(self))
    monkeypatch.setattr(Encoder, "forward", lambda self, x: windows.append(len(x)) or forward(self, x))
    loading._loaded.cache_clear()
    run = heartnet.train(*words, "features.max_rows=1", cache_dir="cache")
    assert (len(loads), windows) == (1, [16, 16, 4]) and run.metrics["pooled"]["auc"]["value"] > 0.7
    again = heartnet.train(*words, "features.max_rows=1", cache_dir="cache", seed=1, fold_models=True)
    assert (len(loads), sum(windows), again.costs["features_computed"]) == (1, 36, 0)

    row = again.rows[0]
    predicted = heartnet.load(again.folder / f"fold_models/fold_{row.fold}").predict(row.path).probabilities
    np.testing.assert_allclose(list(predicted.values()), row.probabilities, atol=1e-4)
    head = heartnet.load(again.folder).members[0].model.model.weights
    assert {name.partition(".")[0] for name in head} == {"standardise", "classifiers", "layer_logits"}


@pytest.mark.parametrize("trainable", [0, 1])
def test_a_saved_model_notices_another_backbone_and_a_missing_one(trainable, words, cli):
    save_tiny("whisper", "mine")
    brief = "split=holdout", "model.epochs=1", "model.steps=2", f"model.trainable={trainable}"
    run = heartnet.train(*words[:2], *words[3:4], "model.name=mine", *brief, run_dir="run")
    assert cli("predict", "--model", "run", run.rows[0].path).status == 0
    save_tiny("whisper", "mine", seed=1)
    loading._loaded.cache_clear()
    changed = cli("predict", "--model", "run", run.rows[0].path)
    assert changed.status == 1 and "this model was trained" in changed.err and not changed.out
    shutil.rmtree("mine")
    loading._loaded.cache_clear()
    missing = cli("predict", "--model", "run", run.rows[0].path)
    assert missing.status == 1 and str(Path("mine").resolve()) in missing.err and missing.err.count("\n") == 1


def test_fine_tuning_moves_the_encoder_at_its_own_rate_and_saves_what_moved(words, whisper):
    one_step = "model.epochs=1", "model.steps=2", "model.scheduler=null", "model.weight_decay=0"
    rates = "model.learning_rate=0.1", "model.encoder_rate=0.01", "model.trainable=1"
    run = heartnet.train(*words[:2], *words[3:5], "split=holdout", *one_step, *rates)
    saved = heartnet.load(run.folder).members[0].model.model.weights
    before = safetensors.torch.load_file(whisper / "model.safetensors")
    tuned = {name.replace("model.", ""): array for name, array in saved.items() if name.startswith("encoder.")}
    assert tuned.keys() == {name for name in before if name.startswith("encoder.layers.1.")}
    # Adam moves a weight by about the rate in a step. The head starts at 0, so the encoder has only the second step.
    assert 5e-4 < max(np.abs(array - before[name].numpy()).max() for name, array in tuned.items()) < 1.1e-3
    assert 0.1 < np.abs(saved["head.classifiers.0.weight"]).max() < 0.21


def as_pickle(folder):
    torch.save(safetensors.torch.load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()


def restated(**changes):
    def change(folder):
        config = json.loads((folder / "config.json").read_text(encoding="utf-8"))
        (folder / "config.json").write_text(json.dumps(config | changes), encoding="utf-8")

    return change


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (as_pickle, "heartnet loads no pickles"),
        (restated(model_type="bert"), "has the type 'bert'; heartnet supports whisper"),
        (restated(encoder_layers=3), "lacks 15 of its weights"),
        (lambda folder: (folder / "config.json").unlink(), "has no config.json"),
        (lambda folder: (folder / "model.safetensors").write_bytes(b"cut"), "cannot be loaded"),
    ],
)
def test_an_unusable_backbone_gets_one_line_before_any_audio_is_read(damage, message, words, whisper, cli):
    damage(Path(shutil.copytree(whisper, "mine")))
    outcome = cli("train", *words, "model.name=mine", "cache_dir=cache")
    assert outcome.status and message in outcome.err and outcome.err.count("\n") == 1 and not Path("cache").exists()


def test_a_backbones_own_code_is_never_run(whisper):
    folder = Path(shutil.copytree(whisper, "mine"))
    (folder / "custom.py").write_text("open('ran', 'w')", encoding="utf-8")
    restated(auto_map={"AutoConfig": "custom.Config", "AutoModel": "custom.Model"})(folder)
    assert type(load_encoder(Checkpoint.find("mine"), SHOWN).model).__module__.startswith("transformers.models.")
    assert not Path("ran").exists()


def test_a_missing_extra_is_named(words, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    outcome = cli("train", *words)
    assert outcome.status == 1 and "needs the extra `backbones`" in outcome.err and outcome.err.count("\n") == 1


class EmptyHub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_response(404)
        self.send_header("X-Error-Code", "RepoNotFound")
        self.end_headers()

    def log_message(self, *_):
        pass


def test_an_unknown_id_and_an_unreachable_hub_are_told_apart(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), EmptyHub) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/{{repo_id}}/resolve/{{revision}}/{{filename}}"
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", address)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", "hub")
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        with pytest.raises(ModelError, match="nobody/nothing is not a folder, nor a model on the hub"):
            Checkpoint.find("nobody/nothing")
        server.shutdown()
    monkeypatch.setattr(time, "sleep", lambda _: None)  # between the client's retries
    with pytest.raises(ModelError, match="is not cached, and could not be downloaded"):
        Checkpoint.find("nobody/nothing")


@pytest.mark.integration
def test_two_processes_fine_tune_a_backbone(words):
    words += ["split.folds=2", "model.presentation.seconds=2", "model.batch_size=16"]
    outcome = spawn("train", *words, "model.trainable=all", "trainer=ddp", "trainer.accelerator=cpu", "run_dir=run")
    assert outcome.status == 0, outcome.err
    assert heartnet.load_run("run").metrics["pooled"]["auc"]["value"] > 0.7


@pytest.mark.integration
def test_the_real_whisper_learns_and_then_predicts_offline_without_a_plugin():
    murmurs = "data.preset=wavelet_mlp", "classes=[normal,late_systolic]", "data.subjects=24", "data.seconds=5"
    words = "experiment=backbone", "model.name=openai/whisper-tiny", "model.epochs=3", "split=holdout"
    run = heartnet.train(*words, *murmurs, run_dir="run")
    assert run.metrics["pooled"]["auc"]["value"] > 0.85
    assert sum(path.stat().st_size for path in Path("run/model").iterdir()) < 5e6
    pipeline, sound = heartnet.load("run"), run.rows[0].path
    assert len(pipeline.members[0].features.revision) == 40
    outcome = spawn("predict", "--model", "run", sound, "--format", "json", env=os.environ | {"HF_HUB_OFFLINE": "1"})
    assert (outcome.status, outcome.err) == (0, "")
    assert json.loads(outcome.out)[0]["probabilities"] == pytest.approx(pipeline.predict(sound).probabilities, abs=1e-4)
