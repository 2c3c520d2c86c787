"""`experiment=module`: a stock LightningModule gets everything that heartnet's own models get."""

import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning
import torch
from helpers import HEARTNET, ROOT, read_rows, simulated_manifest, spawn, stock_trainer
from own_networks import Lit
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import heartnet
from heartnet.core.errors import UsageError
from heartnet.models.chain import Chain


class Frozen(Lit):
    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0)


class Validating(Lit):
    def validation_step(self, batch, batch_idx):
        self.log("val/loss", 7.0 - self.current_epoch)
        self.log("val_own", float(self.current_epoch))


class Manual(Lit):
    def __init__(self, num_classes):
        super().__init__(num_classes)
        self.automatic_optimization, self.unused = False, nn.Linear(1, 1)

    def training_step(self, batch, batch_idx):
        self.optimizers().zero_grad()
        self.manual_backward(nn.functional.cross_entropy(self(batch[0]), batch[1]))
        self.optimizers().step()


class WithDictionary(Lit):
    def training_step(self, batch, batch_idx):
        return {"loss": super().training_step(batch, batch_idx), "more": 1}


class Fixed(Lit):
    def __init__(self):
        super().__init__(2)


class Unsaved(Lit):
    def __init__(self, size):
        super().__init__(2, width=size)
        self.hparams.clear()


class Linear(Lit):
    def __init__(self, num_features, num_classes):
        super().__init__(num_classes)
        self.body = nn.Linear(num_features, num_classes)


class OtherLightning(pytorch_lightning.LightningModule):
    pass


class Listening(Lit):
    batches = []  # noqa: RUF012

    def on_train_batch_start(self, batch, batch_idx):
        assert self.trainer.datamodule.classes == ["normal", "abnormal"]
        self.batches.append(batch[0].sum().item())


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    cases = [
        (("normal", "abnormal")[seed // 18], {"condition": ("normal", "AS")[seed // 18], "seed": seed})
        for seed in range(36)
    ]
    data = [*simulated_manifest(tmp_path_factory.mktemp("hearts"), cases), "split.folds=2", "features=cycles"]

    def of(name, *more):
        target = name if "." in name else f"{__name__}.{name}"
        return [*data, "experiment=module", f"model.module._target_={target}", "model.epochs=3", *more]

    return of


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=":")


def curves(folder):
    events = EventAccumulator(str(folder)).Reload()
    return {tag: [event.value for event in events.Scalars(tag)] for tag in events.Tags()["scalars"]}


def stated(run):
    return np.array([row.probabilities for row in run.rows])


def test_it_learns_and_predict_loads_it(words):
    run = heartnet.train(*words("own_networks.Lit", "model.epochs=8"), fold_models=True)
    assert run.metrics["pooled"]["auc"]["value"] > 0.9 and (run.folder / "report.html").exists()
    assert all(len({row.fold for row in run.rows if row.subject == each.subject}) == 1 for each in run.rows)
    logged = curves(run.folder / "tensorboard/fold_0")
    assert set(logged) == {"my_loss", "train/loss"} and logged["train/loss"][-1] < logged["train/loss"][0]
    row = run.rows[0]
    asked = ["predict", "--model", run.folder / f"fold_models/fold_{row.fold}", row.path, "--output", "out.csv"]
    assert "--plugin" in spawn(*asked).err
    assert spawn(*asked, "--plugin", "own_networks").status == 0
    assert float(read_rows("out.csv")[0]["p_abnormal"]) == pytest.approx(row.probabilities[1], abs=1e-5)


def test_its_own_optimiser_is_the_one_that_steps(words):
    run = heartnet.train(*words("Frozen"))
    short = heartnet.train(*words("Frozen", "model.epochs=1"))
    first, second = (heartnet.load(each.folder).members[0].model.model.weights for each in (run, short))
    np.testing.assert_array_equal(first["body.0.weight"], second["body.0.weight"])


def test_a_module_without_validation_can_be_stopped_by_the_tasks_loss(words):
    stopping = ["callbacks=early_stopping", "callbacks.early_stopping.patience=1", "model.epochs=9"]
    run = heartnet.train(*words("Frozen", *stopping, "+callbacks.early_stopping.min_delta=9"), final_model=False)
    logged = curves(run.folder / "tensorboard/fold_0")
    assert len(logged["val/loss"]) == len(logged["val/accuracy"]) == 2


def test_a_module_that_validates_gets_subjects_that_nothing_is_scored_on(words, monkeypatch):
    given, fit_all = {}, Chain.fit_all

    def noting(self, sets, context):
        given[sets[0].name[0]] = set(sets[0].subjects), set(sets[0].validation.subjects)
        return fit_all(self, sets, context)

    monkeypatch.setattr(Chain, "fit_all", noting)
    stopping = ["callbacks=early_stopping", "callbacks.early_stopping.monitor=val_own", "model.epochs=5"]
    run = heartnet.train(*words("Validating", *stopping, "callbacks.early_stopping.patience=2"))
    (first, watched), (second, also_watched) = given["fold_0"], given["fold_1"]
    assert watched and not watched & first and not (first | watched) & (second | also_watched)
    logged = curves(run.folder / "tensorboard/fold_0")
    assert logged["val_own"] == [0, 1, 2] and logged["val/loss"] == [7, 6, 5] and "val/accuracy" in logged


@pytest.mark.parametrize(("name", "more"), [("Fixed", []), ("Linear", ["features=mfcc", "reduce=standardise"])])
def test_it_is_passed_only_the_sizes_that_it_takes(name, more, words):
    run = heartnet.train(*words(name, *more))
    assert sum(heartnet.load(run.folder).predict(run.rows[0].path).probabilities.values()) == pytest.approx(1)


def test_fold_jobs_ensembles_sweeps_and_fine_tuning(words, cli):
    whole = heartnet.train(*words("own_networks.Lit"))
    assert cli("train", "-m", "fold=all", *words("own_networks.Lit"), "run_dir=jobs").status == 0
    np.testing.assert_array_equal(stated(heartnet.load_run("jobs")), stated(whole))
    joined = heartnet.train(*words("own_networks.Lit", "ensemble=mean", "ensemble.members=2"))
    members = [stated(heartnet.load_run(folder)) for folder in (joined.folder / "members").iterdir()]
    np.testing.assert_allclose(stated(joined), np.mean(members, axis=0))
    swept = words("own_networks.Lit", "+model.module.lr=0,0.01", "final_model=false", "run_dir=sweep")
    assert cli("train", "-m", *swept).status == 0 and len(read_rows("sweep/sweep.csv")) == 2
    start = ["experiment=fine_tune", f"model.start={whole.folder}", "data.subjects=5", "data.seed=3", "split.folds=2"]
    tuned = heartnet.train(*start, "model.epochs=1", "model.steps=2")
    before, after = (heartnet.load(each.folder).members[0].model.leaves()[0].weights for each in (whole, tuned))
    assert 0 < np.abs(after["body.0.weight"] - before["body.0.weight"]).max() < 0.03


@pytest.mark.integration
@pytest.mark.parametrize("name", ["WithDictionary", "Manual", "Validating"])
def test_it_trains_in_two_processes(name, words):
    outcome = spawn("train", *words(name, "trainer=ddp", "model.epochs=8", "callbacks=best_checkpoint"), "run_dir=run")
    assert outcome.status == 0, outcome.err
    assert heartnet.load_run("run").metrics["pooled"]["auc"]["value"] > 0.9


def test_a_killed_run_continues_to_the_same_predictions(words, cli):
    asked = ["train", *words("own_networks.Lit", "model.epochs=12", "final_model=false")]
    command = [*HEARTNET, *asked, "trainer.checkpoint_seconds=0", "run_dir=killed"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not any(Path("killed/progress").glob("checkpoints/fold_0/*.ckpt")):
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    assert "continuing from the checkpoint" in cli(*asked, "run_dir=killed").err
    np.testing.assert_array_equal(stated(heartnet.load_run("killed")), stated(heartnet.train(*asked[1:])))


def test_wrong_calls_are_refused(words):
    for overrides, message in (
        (["experiment=module"], "set model.module._target_"),
        (["experiment=network", "model.network._target_=own_networks.Lit"], "experiment=module"),
        (words("own_networks.Small"), "experiment=network"),
        (words("OtherLightning"), "not pytorch_lightning"),
        (words("Fixed", "data.preset=elm")[2:], r"for a batch of \d+ it returned"),
        (words("Validating", "callbacks=early_stopping", "callbacks.early_stopping.monitor=typo"), "val_own"),
    ):
        with pytest.raises(UsageError, match=message):
            heartnet.train(*overrides)


def test_the_public_datamodule_serves_the_batches_of_train(words):
    Listening.batches.clear()
    heartnet.train(*words("Listening", "callbacks=best_checkpoint"), fold=0)
    in_train, data = Listening.batches.copy(), heartnet.datamodule(*words("Listening"), batch_size=32)
    Listening.batches.clear()
    stock_trainer(max_epochs=3, logger=False).fit(Listening(2), data)
    assert Listening.batches == in_train and len(set(in_train)) == 30


def test_a_stock_trainer_predicts_and_the_module_is_exported(words):
    data, module = heartnet.datamodule(*words("Lit")), Lit(2, width=4)
    trainer = stock_trainer(max_epochs=2, logger=False)
    trainer.fit(module, data)
    probabilities = torch.cat(trainer.predict(module, data)).softmax(dim=1)
    data.to_pipeline(module).save("model")
    first = data.recordings()[0]
    expected = probabilities[[each is first for each in data.recordings()]].mean(dim=0)
    assert list(heartnet.load("model").predict(first.path).probabilities.values()) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(UsageError, match="another fold"):
        heartnet.datamodule(*words("Lit"), fold=1).to_pipeline(module)
    with pytest.raises(UsageError, match="save_hyperparameters"):
        data.to_pipeline(Unsaved(4))
