"""Training and inference on another device than the CPU. `make test-device` runs these, in processes of their own."""

import json
from functools import partial
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from helpers import heart, read_rows, write_wav
from lightning.pytorch.strategies import SingleDeviceStrategy
from module_contract import MODULES
from own_networks import Small
from tiny_backbones import ARCHITECTURES, save_tiny
from torch.utils.data import DataLoader, TensorDataset

import heartnet
from heartnet.core.devices import device_fault
from heartnet.core.parallel import map_in_order
from heartnet.lightning import ElmModule, NetworkModule
from heartnet.networks.augmentation import Augmentation
from heartnet.networks.least_squares import least_squares
from heartnet.tasks.base import UNLABELLED

pytestmark = pytest.mark.device
DEVICE = "pretend"
ON_DEVICE = f"trainer.accelerator={DEVICE}"
BRIEF = ["model.epochs=2", "model.steps=3"]
EXPERIMENTS = {
    "module": [
        "experiment=module",
        "model.module._target_=own_networks.Lit",
        "model.epochs=1",
        "model.steps=2",
        "callbacks=best_checkpoint",
    ],
    "dropconnect": ["model.optimiser.epochs=3", "model.members=2"],
    "hierarchical_heads": ["experiment=svd_qrcp", "model=hierarchical_heads", "model.optimiser.epochs=3"],
    "conjugate_gradient": ["experiment=svd_qrcp", "model=mlp_scg", "model.search=[]", "model.optimiser.epochs=3"],
    "levenberg_marquardt": ["experiment=svd_qrcp", "model=mlp_lm", "model.search=[]", "model.optimiser.epochs=3"],
    "elm": ["experiment=elm", "model.trials=4", "model.keep=2", "model.hidden=20"],
    "cnn": ["experiment=cnn", "model=cnn", *BRIEF],
    "network": ["experiment=network", "+model.network.channels=2", *BRIEF],
    "murmur": ["experiment=murmur", "model.stem_layers=[1,0]", "model.channels=2", "model.simulated=4", *BRIEF],
    "fine_tune": ["experiment=fine_tune", *BRIEF],
}


@pytest.fixture(autouse=True)
def device():
    import pretend_gpu

    pretend_gpu.register()
    pretend_gpu.log.clear()
    device_fault.cache_clear()
    return pretend_gpu.log


class Steps(lightning.Callback):
    """Notes the transfers in each training step, from the batch's arrival to the end of the optimiser's step."""

    def __init__(self, log):
        self.log_of_device, self.devices, self.to_host, self.to_device = log, set(), [], []

    def on_train_batch_start(self, trainer, module, *_):
        self.devices.add(module.device.type)
        self.before = len(self.log_of_device.to_host), len(self.log_of_device.to_device)

    def on_train_batch_end(self, *_):
        self.to_host += self.log_of_device.to_host[self.before[0] :]
        self.to_device += self.log_of_device.to_device[self.before[1] :]


@pytest.fixture
def steps(device, monkeypatch):
    """Watches every Trainer, heartnet's own included."""
    watcher, original = Steps(device), lightning.Trainer.fit

    def fit(trainer, *arguments, **keywords):
        trainer.callbacks.insert(0, watcher)
        return original(trainer, *arguments, **keywords)

    monkeypatch.setattr(lightning.Trainer, "fit", fit)
    return watcher


def trainer_on_device(**arguments):
    quiet = {"logger": False, "enable_model_summary": False}
    return lightning.Trainer(accelerator=DEVICE, strategy=SingleDeviceStrategy(f"{DEVICE}:0"), **quiet | arguments)


def probabilities(run):
    return np.array([row.probabilities for row in run.rows])


@pytest.fixture(scope="module")
def data(small_manifest):
    return ["data=manifest", f"data.root={small_manifest}", "split.folds=2"]


def test_the_device_refuses_what_a_gpu_would_and_notes_each_wait(device):
    x = torch.arange(3.0, device=DEVICE)
    with pytest.raises(RuntimeError, match="same device"):
        x + torch.ones(3)
    with pytest.raises(TypeError, match="double"):
        x.double()
    with pytest.raises((TypeError, RuntimeError)):
        x.numpy()
    assert (x * 2).device.type == DEVICE and not device.to_host
    assert (x[x > 0].sum().item(), x.cpu().tolist(), bool(x[1])) == (3, [0, 1, 2], True)
    assert len(device.to_host) == 4 and not device.to_device
    assert x.new_tensor([1, 2]).device == x.device and len(device.to_device) == 1


@pytest.mark.parametrize("name", MODULES)
def test_each_module_trains_resumes_and_exports_without_waiting(name, small_manifest, steps):
    features = ["experiment=network", "features=cycles"] if name == "network" else ["experiment=svd_qrcp"]
    data = heartnet.datamodule("data=manifest", f"data.root={small_manifest}", *features, "split.folds=3")
    data.setup("fit")
    first = trainer_on_device(max_epochs=2)
    first.fit(MODULES[name](data.num_features, len(data.classes)), data)
    module, resumed = MODULES[name](data.num_features, len(data.classes)), trainer_on_device(max_epochs=3)
    resumed.fit(module, data, ckpt_path=first.checkpoint_callback.best_model_path, weights_only=True)
    assert resumed.current_epoch == 3 and (steps.devices, steps.to_host) == ({DEVICE}, [])
    assert name == "dropconnect" or steps.to_device == []  # whose masks are drawn on the host
    on_device = torch.cat(resumed.predict(module, data)).cpu()
    x = torch.cat([rows for rows, _ in data.test_dataloader()])
    torch.testing.assert_close(on_device, module.cpu().eval().predict_step(x), atol=1e-4, rtol=0)
    data.to_pipeline(module.to(DEVICE)).save("model")
    assert module.device.type == DEVICE and heartnet.load("model").predict(heart()[0], 4000).probabilities


@pytest.mark.parametrize("kind", ["multilabel", "frames"])
def test_missing_labels_are_left_out_of_the_scores_without_waiting(kind, steps):
    torch.manual_seed(0)
    x = torch.randn(8, 3) if kind == "multilabel" else torch.randn(8, 3, 5)
    layer = torch.nn.Linear(3, 3) if kind == "multilabel" else torch.nn.Conv1d(3, 3, 1)
    logits = layer(x).detach()
    if kind == "multilabel":
        y, settings = torch.rand(8, 3).round(), {"multilabel": True, "label_weights": [1, 2, 3]}
        y[:5, 0] = torch.nan
        expected = ((logits > 0) == (y > 0))[~y.isnan()].float().mean()
    else:
        y, settings = torch.randint(3, (8, 5)), {}
        y[:4] = UNLABELLED
        y[4, :2] = UNLABELLED
        expected = (logits.argmax(dim=1) == y)[y != UNLABELLED].float().mean()
    trainer = trainer_on_device(max_epochs=1)
    trainer.fit(NetworkModule(layer, learning_rate=0, **settings), DataLoader(TensorDataset(x, y), 3))
    assert trainer.callback_metrics["train/accuracy"].item() == pytest.approx(expected.item())
    assert (steps.devices, steps.to_host, steps.to_device) == ({DEVICE}, [], [])


def test_augmentation_stays_on_the_device_and_does_what_it_does_on_the_cpu(device):
    x, results = torch.randn(6, 1, 1000), []
    for batch in x, x.to(DEVICE):
        device.clear()
        torch.manual_seed(0)
        results.append(Augmentation()(batch))
    assert (results[1].device.type, device.to_host, device.to_device) == (DEVICE, [], [])
    torch.testing.assert_close(results[1].cpu(), results[0])


@pytest.mark.parametrize("double", [False, True])
def test_an_elm_is_solved_with_or_without_double_precision_on_the_device(double, device):
    device.double = double
    torch.manual_seed(0)
    batches = DataLoader(TensorDataset(torch.randn(3000, 4), torch.randint(2, (3000,))), 500)
    modules = [ElmModule(4, 2, hidden=6, members=2, seed=0) for _ in range(2)]
    trainer_on_device(max_epochs=1).fit(modules[0], batches)
    lightning.Trainer(accelerator="cpu", max_epochs=1, logger=False).fit(modules[1], batches)
    torch.testing.assert_close(modules[0].output_weights, modules[1].output_weights)
    singular, targets = torch.randn(1, 9, 2).repeat(1, 1, 2), torch.randn(9, 2)
    found = least_squares(singular.to(DEVICE), targets.to(DEVICE), ridge=0).cpu()
    np.testing.assert_allclose(found[0], np.linalg.pinv(singular[0]) @ targets.numpy(), atol=1e-4)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_trains_without_waiting_and_predicts_as_on_the_cpu(name, data, steps):
    run = heartnet.train(*data, *EXPERIMENTS[name], ON_DEVICE, run_dir="device")
    assert DEVICE in steps.devices and steps.to_host == []
    assert name == "dropconnect" or steps.to_device == []
    on_cpu = heartnet.train(*data, *EXPERIMENTS[name], "final_model=false", run_dir="cpu")
    np.testing.assert_allclose(probabilities(run), probabilities(on_cpu), atol=0.02)
    assert heartnet.load("device").predict(heart()[0], 4000).label


def test_the_segmenter_trains_without_waiting(data, steps, cli):
    outcome = cli("fit-segmenter", *data[:2], ON_DEVICE, "recipe.epochs=1", "recipe.steps=2", "run_dir=run")
    assert outcome.status == 0, outcome.err
    assert (steps.devices, steps.to_host, steps.to_device) == ({DEVICE}, [], [])
    assert heartnet.segment(heart()[0], 4000, method="run/model").heart_rate == pytest.approx(72, abs=3)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_each_backbone_is_fine_tuned_on_the_device(architecture, steps):
    from heartnet.backbones.classifiers import BackboneNetwork

    save_tiny(architecture, "tiny")
    network = BackboneNetwork(2, "tiny", trainable=1, seconds=1.0)
    x = torch.cat([torch.randn(4, 1, 2000), torch.randint(1, 5, (4, 1, 2000))], dim=2)
    with torch.no_grad():
        expected = network.encoder(x)
        torch.testing.assert_close(network.to(DEVICE).encoder(x.to(DEVICE)).cpu(), expected, atol=1e-3, rtol=1e-3)
    batches = DataLoader(TensorDataset(x, torch.arange(4) % 2), 2)
    trainer_on_device(max_epochs=1).fit(NetworkModule(network.cpu()), batches)
    assert (steps.devices, steps.to_host) == ({DEVICE}, [])


class Stops(lightning.Callback):
    def on_train_epoch_start(self, trainer, _):
        if trainer.current_epoch == 2 and Path("armed").exists():
            Path("armed").unlink()
            raise MemoryError


def test_a_run_on_the_device_resumes_to_the_same_predictions(data, cli):
    words = ["train", *data, *EXPERIMENTS["network"], "model.epochs=4", ON_DEVICE, "trainer.checkpoint_seconds=0"]
    words += [f"+callbacks.s._target_={__name__}.Stops", "final_model=false"]
    Path("armed").touch()
    assert cli(*words, "run_dir=stopped").status == 1
    assert "after epoch 2" in cli(*words, "run_dir=stopped").err
    cli(*words, "run_dir=whole")
    assert Path("stopped/predictions.csv").read_bytes() == Path("whole/predictions.csv").read_bytes()


@pytest.fixture
def calls(monkeypatch):
    """The device and the size of each batch that a backbone or `Small` takes outside training."""
    from heartnet.backbones.encoder import Encoder

    seen = []
    for owner in Encoder, Small:

        def forward(network, x, original=owner.forward):
            if not torch.is_grad_enabled() and len(x) > 4:  # smaller ones are the checks of a saved model
                seen.append((x.device.type, len(x)))
            return original(network, x)

        monkeypatch.setattr(owner, "forward", forward)
    return seen


@pytest.mark.parametrize("model", ["frozen", "tuned", "own"])
def test_test_folds_and_predictions_run_on_the_device_in_batches(model, data, small_manifest, calls, cli):
    save_tiny("whisper", "tiny")
    words = ["experiment=backbone", "model.name=tiny", f"model.trainable={int(model == 'tuned')}"]
    if model == "own":
        words = ["experiment=network", "model.network._target_=own_networks.Small"]
    heartnet.train(*data, *words, *BRIEF, ON_DEVICE, run_dir="run")
    assert {kind for kind, _ in calls} == {DEVICE} and max(size for _, size in calls) >= 16

    write_wav("odd/silent.wav", np.zeros(20_000))
    write_wav("odd/short.wav", heart()[0][:1000])
    Path("odd/broken.wav").write_bytes(b"not a sound")
    predict = ["predict", "--model", "run", small_manifest.parent, "odd", "--format", "json"]
    expected = cli(*predict)
    calls.clear()
    found = cli(*predict, "--device", DEVICE)
    assert {kind for kind, _ in calls} == {DEVICE} and max(size for _, size in calls) >= 16
    assert (found.status, found.err) == (expected.status, expected.err) and "broken.wav" in found.err
    for ours, theirs in zip(json.loads(found.out), json.loads(expected.out), strict=True):
        assert ours.pop("probabilities", {}) == pytest.approx(theirs.pop("probabilities", {}), abs=1e-4)
        assert ours == theirs


def test_the_shipped_models_run_on_the_device_too(data, device, cli, monkeypatch):
    sound = write_wav("murmur.wav", heart("AS")[0])
    expected = heartnet.embed(sound), heartnet.load().predict(sound), heartnet.evaluate(*data[:2], run_dir="cpu")
    assert not device.operations

    def used(result):
        assert device.operations.pop("roll")  # which only the murmur network does
        return result

    np.testing.assert_allclose(used(heartnet.embed(sound, device=DEVICE)), expected[0], atol=1e-4)
    prediction = used(heartnet.load().predict(sound, device=torch.device(DEVICE)))
    assert prediction.probabilities == pytest.approx(expected[1].probabilities, abs=1e-5)
    monkeypatch.setattr("heartnet.models.inference.map_in_order", partial(map_in_order, workers=2))
    monkeypatch.setattr("heartnet.models.inference._HELD_AT_ONCE", 20)
    for number, option in enumerate([["--device", DEVICE], [ON_DEVICE]]):
        assert used(cli("evaluate", *data[:2], *option, f"run_dir=run{number}")).status == 0
        np.testing.assert_allclose(
            probabilities(heartnet.load_run(f"run{number}")), probabilities(expected[2]), atol=1e-5
        )
    assert len(read_rows("run0/predictions.csv")) == 36
    assert (
        used(cli("predict", sound, "--plot", "--device", DEVICE)).status == 0 and Path("murmur.prediction.png").exists()
    )
