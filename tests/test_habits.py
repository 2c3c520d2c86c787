"""What users of Hydra, Lightning and PyTorch do without thinking."""

import re
import sys
from functools import partial
from pathlib import Path

import hydra
import numpy as np
import onnxruntime
import pytest
import torch
import yaml
from helpers import ROOT, stock_trainer
from hydra.core.hydra_config import HydraConfig
from lightning.pytorch.cli import LightningCLI
from own_networks import Small

import heartnet
from heartnet.lightning import (
    DropConnectModule,
    ElmModule,
    HeartSoundDataModule,
    HierarchyModule,
    MlpModule,
    NetworkModule,
    ResidualNetwork,
)

PAGE = (ROOT / "docs/how-to/lightning.md").read_text(encoding="utf-8")
MODULES = {
    "mlp": MlpModule,
    "dropconnect": DropConnectModule,
    "hierarchy": HierarchyModule,
    "elm": ElmModule,
    "network": lambda _, classes: NetworkModule(ResidualNetwork, classes, {"channels": 4}),
}


def built(name, quick):
    torch.manual_seed(0)
    features = ["experiment=network", "features.seconds=1"] if name == "network" else ["experiment=svd_qrcp"]
    data = heartnet.datamodule(*quick[:3], *features, batch_size=32)
    return MODULES[name](data.num_features, data.num_classes), data


def assert_exports(module, data, trainer, tolerance):
    rows, recordings = torch.cat(trainer.predict(module, data)).numpy(), data.recordings()
    expected = rows[[recording is recordings[0] for recording in recordings]].mean(axis=0)
    data.to_pipeline(module).save("model")
    predicted = heartnet.load("model").predict(recordings[0].path).probabilities
    np.testing.assert_allclose(list(predicted.values()), expected, atol=tolerance)


def test_heartnet_runs_inside_a_users_hydra_main_and_leaves_it_working(quick, quick_run, monkeypatch):
    Path("mine.yaml").write_text("seed: 0\nname: ${hydra:job.name}", encoding="utf-8")
    monkeypatch.setattr(sys, "argv", ["study.py", "-m", "seed=0,1", "hydra.job.name=study", "hydra/job_logging=none"])
    seen = []

    @hydra.main(str(Path.cwd()), "mine", version_base="1.2")
    def main(config):
        run = heartnet.train(*quick, seed=config.seed, final_model=False)
        classes = heartnet.datamodule(*quick).classes
        seen.append((run.score, classes, config.name, HydraConfig.get().job.num, hydra.compose("mine").seed))

    main()
    assert seen[0][0] == quick_run.score
    assert [each[1:] for each in seen] == [(["normal", "abnormal"], "study", number, 0) for number in (0, 1)]


@pytest.mark.parametrize("flags", [["--cfg", "job"], ["-c", "job", "--resolve"], ["-m", "--cfg=job"]])
def test_cfg_prints_the_config_and_runs_nothing(flags, cli):
    for words in (["experiment=elm", *flags], [*flags, "experiment=elm"]):
        outcome = cli("train", *words)
        assert outcome.status == 0 and yaml.safe_load(outcome.out)["model"]["_target_"].startswith(
            "heartnet.models.elm"
        )
    assert not list(Path().iterdir())


def test_cfg_prints_one_package(cli):
    assert yaml.safe_load(cli("train", "--cfg", "job", "-p", "split", "--resolve", "seed=4").out)["seed"] == 4


@pytest.mark.integration
@pytest.mark.parametrize(("name", "backend"), [*((name, "eager") for name in MODULES), ("network", "inductor")])
def test_a_compiled_module_trains_as_the_plain_one_and_exports(name, backend, quick):
    from torch._inductor import config

    losses = []
    for compiled in (False, True):
        module, data = built(name, quick)
        data.steps = 3  # over many, Adam blows up the kernels' different rounding
        module, trainer = torch.compile(module, backend=backend) if compiled else module, stock_trainer(max_epochs=2)
        with config.patch(fallback_random=True):  # or its dropout draws other numbers
            trainer.fit(module, data)
        losses.append(trainer.callback_metrics["val/loss"].item())
    assert losses[1] == pytest.approx(losses[0], abs=1e-4 if backend == "eager" else 0.02)
    assert_exports(module, data, trainer, 1e-4)


@pytest.mark.parametrize("whole", [False, True])
def test_a_compiled_network_exports_alone_or_with_its_module(whole, quick):
    data, trainer = built("network", quick)[1], stock_trainer(max_steps=2)
    compiled = partial(torch.compile, backend="eager")
    module = compiled(NetworkModule(Small, 2)) if whole else NetworkModule(compiled(Small(2)))
    trainer.fit(module, data)
    assert_exports(module, data, trainer, 1e-4)


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.parametrize(("precision", "dtype"), [("bf16-true", torch.bfloat16), ("64-true", torch.float64)])
def test_true_precisions_train_and_export(name, precision, dtype, quick):
    module, data = built(name, quick)
    x, y = map(torch.cat, zip(*data.train_dataloader()))
    before, trainer = module.shared_step([x, y], "val")[0].item(), stock_trainer(max_epochs=4, precision=precision)
    trainer.fit(module, data)
    assert trainer.validate(module, data.train_dataloader(), verbose=False)[0]["val/loss"] < before
    assert_exports(module, data, trainer, 0.03 if dtype == torch.bfloat16 else 1e-4)
    assert {parameter.dtype for parameter in module.parameters()} == {dtype}


def test_lightning_cli_runs_the_manuals_yaml(monkeypatch):
    [config] = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    Path("study.yaml").write_text(config, encoding="utf-8")
    monkeypatch.setattr(sys, "argv", ["main.py", "fit", "--config", "study.yaml", "--trainer.max_steps=3"])
    ran = LightningCLI(NetworkModule, HeartSoundDataModule)
    assert ran.trainer.global_step == 3 and isinstance(ran.trainer.optimizers[0], torch.optim.RMSprop)
    assert ran.datamodule.stages.features.seconds == 2 and isinstance(ran.model.network, ResidualNetwork)
    assert_exports(ran.model, ran.datamodule, ran.trainer, 1e-4)

    saved = Path(ran.trainer.log_dir, "config.yaml")
    checkpoint = f"--ckpt_path={ran.trainer.checkpoint_callback.best_model_path}"
    monkeypatch.setattr(sys, "argv", ["main.py", "test", "--config", str(saved), checkpoint])
    again = LightningCLI(NetworkModule, HeartSoundDataModule)
    torch.testing.assert_close(again.model.state_dict(), ran.model.state_dict())


@pytest.mark.integration
def test_the_manuals_onnx_network_predicts_as_the_pipeline_does(quick):
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/how-to/onnx.md").read_text(encoding="utf-8"), re.DOTALL)
    data = heartnet.datamodule(*quick[:3], "experiment=network")
    module = NetworkModule(ResidualNetwork, 2)
    stock_trainer(max_epochs=3).fit(module, data)
    names = {"network": module, "waveforms": data, "heartnet": heartnet, "torch": torch}
    exec(code, names)
    expected = data.to_pipeline(module).predict(names["path"]).probabilities
    np.testing.assert_allclose(names["probabilities"], list(expected.values()), atol=1e-4)

    x = next(iter(data.test_dataloader()))[0]
    [logits] = onnxruntime.InferenceSession("network.onnx").run(None, {"sound": x.numpy()})
    np.testing.assert_allclose(logits, module.eval()(x).detach(), atol=1e-3)
