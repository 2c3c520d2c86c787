import importlib
import json
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import own_networks
import pytest
import torch
from helpers import ROOT, blobs, examples, read_rows, spawn
from scipy import signal

import heartnet
from heartnet.audio.spectra import mel_filters, torchaudio_transforms
from heartnet.core.errors import ModelError
from heartnet.core.storage import load_stage, save_stage
from heartnet.features.waveforms import Cycles, Windows
from heartnet.models.base import Model
from heartnet.models.network import Network
from heartnet.networks import log_mel
from heartnet.networks.augmentation import Augmentation
from heartnet.segmentation.states import Segmentation
from heartnet.trainer.context import Context

NONE = {"noise": 0, "response": 0, "tempo": 0, "masking": 0}
TONE = torch.sin(2 * torch.pi * 100 / 2000 * torch.arange(4000)).expand(64, 1, -1)


def test_a_network_of_ones_own_from_training_to_prediction(monkeypatch):
    shutil.copy(own_networks.__file__, "mine.py")
    words = ["data.subjects=24", "data.seconds=6", "split=holdout", "experiment=network", "features=cycles"]
    words += ["data.preset=wavelet_mlp", "classes=[normal,late_systolic]"]
    words += ["model.network._target_=mine.Small", "run_dir=run"]
    words += ["+model.network.width=6", "model.epochs=4", "model.steps=20", "trainer=ddp", "trainer.accelerator=cpu"]
    outcome = spawn("train", *words, "callbacks=early_stopping")
    assert outcome.status == 0, outcome.err
    assert heartnet.load_run("run").metrics["pooled"]["auc"]["value"] > 0.8 and Path("run/report.html").exists()
    with pytest.raises(ModelError, match=r"unknown network 'mine.Small'.*--plugin"):
        heartnet.load("run")
    assert "mine" not in sys.modules
    sound = heartnet.load_run("run").rows[0].path
    outcome = spawn("predict", "--model", "run/model", "--plugin", "mine.py", sound, "--format", "json")
    monkeypatch.syspath_prepend(Path.cwd())
    import_module("mine")
    expected = heartnet.load("run").predict(sound).probabilities
    assert json.loads(outcome.out)[0]["probabilities"] == pytest.approx(expected, abs=1e-6)


def test_the_network_on_the_manuals_page(quick, cli):
    [code] = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/how-to/own_network.md").read_text(encoding="utf-8"), re.DOTALL
    )
    Path("my.py").write_text(code, encoding="utf-8")
    words = ["experiment=network", "model.network._target_=my.Net", "+model.network.width=4", "model.epochs=1"]
    assert cli("train", *quick[:3], *words, "run_dir=run").status == 0
    assert heartnet.load("run").members[0].model.model.weights["0.weight"].shape == (4, 1, 15)
    words = ["experiment=module", "model.module._target_=my.Lit", "+model.module.lr=0.003", "model.epochs=1"]
    assert cli("train", *quick[:3], *words, "run_dir=lit").status == 0
    assert heartnet.load("lit").members[0].model.model.trained.lr == 0.003


def test_a_sweep_over_networks(quick, cli):
    words = [*quick[:3], "experiment=network", "model.epochs=1", "model.steps=2", "run_dir=sweep", "final_model=false"]
    outcome = cli("train", "-m", *words, "model.network._target_=own_networks.lazy,own_networks.Small")
    assert outcome.status == 0, outcome.err
    assert [row["rank"] for row in read_rows("sweep/sweep.csv")] == ["1", "2"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("stereo", "must take (batch, 1, 5000) and return (batch, 2) logits, but on that input it failed"),
        ("unflattened", "return (batch, 2) logits, but for a batch of 3 it returned (3, 2, 1)"),
        ("one_logit", "it returned (3, 1)"),
        ("Squeezed", "for a batch of 1 it returned (2,)"),
        ("no_classes", "with an argument num_classes"),
        ("missing", "own_networks.missing"),
    ],
)
def test_a_wrong_network_is_refused_before_any_feature_is_extracted(name, message, quick, cli):
    outcome = cli(
        "train", *quick[:3], "experiment=network", f"model.network._target_=own_networks.{name}", "cache_dir=c"
    )
    assert outcome.status == 2 and message in outcome.err and not Path("c").exists()


@pytest.fixture
def saved():
    rows, labels = blobs(width=800, classes=2)
    model = Network(network=own_networks.Small, epochs=1, steps=3)
    model.fit(examples(rows, labels), Context())
    save_stage(model, Path("model"))
    return Path("model/model.json"), [rows[:3].astype(np.float32)]


@pytest.mark.parametrize("arguments", ['"stride": 1', '"width": 3'])
def test_a_network_whose_code_has_changed_gives_no_answer(arguments, saved):
    description, bags = saved
    assert load_stage(Path("model"), Model).predict(bags).shape == (1, 2)
    description.write_text(
        description.read_text(encoding="utf-8").replace('"mapping": {}', f'"mapping": {{{arguments}}}', 1)
    )
    with pytest.raises(ModelError, match="not the one that this model was trained with"):
        load_stage(Path("model"), Model).predict(bags)


@pytest.mark.parametrize("name", ["os.system", "shutil.rmtree", "torch.nn.Sequential", "this.Zen"])
def test_a_saved_model_can_name_nothing_but_a_network(name, saved):
    saved[0].write_text(saved[0].read_text(encoding="utf-8").replace("own_networks.Small", name))
    with pytest.raises(ModelError, match="unknown network"):
        load_stage(Path("model"), Model)
    assert "this" not in sys.modules


def test_an_edited_network_is_another_experiment(quick):
    words = [*quick[:3], "experiment=network", "model.network._target_=edited.Small", "trainer.fast_dev_run=true"]
    source = Path(own_networks.__file__).read_text(encoding="utf-8")
    Path("edited.py").write_text(source, encoding="utf-8")
    heartnet.train(*words, run_dir="run")
    Path("edited.py").write_text(source.replace("nn.ReLU()", "nn.Tanhshrink()"), encoding="utf-8")
    with pytest.raises(heartnet.HeartnetError, match="was edited after Python imported it"):
        heartnet.train(*words, run_dir="run")
    importlib.reload(sys.modules["edited"])
    with pytest.raises(heartnet.HeartnetError, match="different experiment"):
        heartnet.train(*words, run_dir="run")


@pytest.mark.parametrize("loads", [True, False])
def test_the_log_mel_front_end_is_scipys_spectrogram(loads, monkeypatch):
    if loads and torchaudio_transforms() is None:
        pytest.skip("torchaudio does not load")
    if not loads:
        monkeypatch.setattr(log_mel, "torchaudio_transforms", lambda: None)
    sound, front_end = np.random.default_rng(0).normal(size=2000), log_mel.LogMel(20)
    window = signal.get_window("hann", 128)
    power = np.abs(signal.ShortTimeFFT(window, 40, 2000).stft(sound, p0=0, p1=51, padding="even")) ** 2
    pictures = front_end(torch.tensor(sound, dtype=torch.float32)[None, None])
    np.testing.assert_allclose(pictures[0, 0], np.log(mel_filters(20, 128).T @ power + 1e-5), atol=1e-3)
    assert not front_end.state_dict()


def changed(**settings):
    torch.manual_seed(0)
    return Augmentation(**NONE | settings)(TONE)[:, 0]


def test_augmentation_that_is_off_changes_nothing():
    torch.testing.assert_close(changed(), TONE[:, 0], atol=1e-5, rtol=0)


def test_noise_reaches_half_of_the_rows_up_to_its_level():
    added = (changed(noise=0.2) - TONE[:, 0]).std(dim=1) / TONE.std()
    assert 20 < (added > 1e-3).sum() < 44 and 0.12 < added.max() < 0.22


def test_tempo_moves_a_tone_within_its_range():
    torch.manual_seed(0)
    rows = torch.cat([Augmentation(**NONE | {"tempo": 0.2})(TONE[:2])[:, 0] for _ in range(40)])
    hz = torch.fft.rfft(rows).abs().argmax(dim=1) / 2
    assert 82 <= hz.min() < 90 and 112 < hz.max() <= 121 and (hz[1::2] == 100).all()


def test_the_response_is_smooth_and_of_its_stated_size():
    torch.manual_seed(0)
    click = torch.zeros(400, 1, 4000).index_fill(2, torch.tensor(2000), 1)
    decibels = 20 * torch.fft.rfft(Augmentation(**NONE | {"response": 3})(click)[:, 0]).abs().log10()
    tilts = decibels[:, 1000] - decibels[:, 250]
    assert tilts[tilts.abs() > 1e-3].std() == pytest.approx(3 * 2**0.5, rel=0.15)
    assert decibels.diff(dim=1).abs().max() < 1


def test_masking_quietens_one_stretch():
    quiet = (changed(masking=0.3).view(64, -1, 20).std(dim=2) < 0.1).float().mean(dim=1)
    partly = quiet[quiet > 0]
    assert 20 < len(partly) < 44 and 0.2 < partly.max() <= 0.3


def test_waveforms_are_the_sound_of_the_usable_stretches():
    samples = np.random.default_rng(0).normal(size=12_000).astype(np.float32)
    starts = np.r_[0, 2 + np.arange(16) / 4]
    states = Segmentation.from_runs(starts, np.r_[0, np.tile([1, 2, 3, 4], 4)], 6)

    def scaled(first, last):
        return samples[first:last] / np.sqrt(np.mean(samples[first:last] ** 2))

    np.testing.assert_allclose(Windows(3).extract(samples, states), [scaled(4000, 10_000), scaled(6000, 12_000)], 1e-5)
    np.testing.assert_allclose(Windows(8).extract(samples, states), [np.tile(scaled(4000, 12_000), 2)], 1e-5)
    np.testing.assert_allclose(Cycles(1.5).extract(samples, states)[1], np.r_[scaled(6000, 8000), np.zeros(1000)], 1e-5)
