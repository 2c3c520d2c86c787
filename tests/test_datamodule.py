import csv
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, blobs, examples, stock_trainer, write_wav
from lightning import LightningModule
from own_networks import Small, lazy

import heartnet
from heartnet.core.errors import DataError, UsageError
from heartnet.datasets.manifest import read_manifest
from heartnet.features.dwt_energy import DwtEnergy
from heartnet.features.waveforms import Windows
from heartnet.lightning import HeartSoundDataModule, MlpModule, NetworkModule
from heartnet.selection.balancing import Weighted
from heartnet.selection.standardise import Standardise
from heartnet.trainer.batches import Batches, augmented, side_by_side
from heartnet.trainer.datamodule import ExamplesDataModule


@pytest.fixture(scope="module")
def dataset(small_manifest):
    return read_manifest(small_manifest)


def stacked(loader):
    return [torch.cat(part) for part in zip(*loader)]


class Predictor(LightningModule):
    """Notes the first inputs of every epoch."""

    def __init__(self):
        super().__init__()
        self.weight, self.firsts = torch.nn.Parameter(torch.zeros(())), []

    def training_step(self, batch, index):
        self.firsts += [batch[0].numpy().tobytes()] * (index == 0)
        return self.weight * 0

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters())


def test_the_parts_are_heartnet_trains_and_share_no_subject(quick):
    run = heartnet.train(*quick, validation=True, final_model=False)
    for fold in range(3):
        data = heartnet.datamodule(*quick, fold=fold)
        train, val, test = ({r.subject for r in data.recordings(part)} for part in ("train", "val", "test"))
        assert test == {row.subject for row in run.rows if row.fold == fold}
        assert val == {row.subject for row in run.validation if row.fold == fold}
        assert val and len(train) + len(val) + len(test) == len(train | val | test) == 18
        stated = {row.record: row.probabilities for row in run.rows}
        scores = data.score(np.array([stated[recording.name] for recording in data.recordings()]))
        assert scores == {name: pytest.approx(run.metrics["folds"][fold][name]) for name in scores}


def test_reducers_see_the_training_part_alone(dataset):
    raw, scaled = (HeartSoundDataModule(dataset, DwtEnergy(), reduce=steps) for steps in ([], Standardise(1e9)))
    train = stacked(raw.train_dataloader())[0]
    expected = (stacked(raw.test_dataloader())[0] - train.mean(dim=0)) / train.std(dim=0, correction=0)
    torch.testing.assert_close(stacked(scaled.test_dataloader())[0], expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("features", [DwtEnergy(), Windows(1)])
def test_only_the_training_part_is_balanced(features, dataset):
    few = [r for r in dataset.recordings if r.label == "abnormal"][:8]
    skewed = replace(dataset, recordings=few + [r for r in dataset.recordings if r.label == "normal"])
    plain, balanced = (HeartSoundDataModule(skewed, features, balance=balance) for balance in (None, Weighted()))
    x, y = stacked(plain.train_dataloader())
    assert (isinstance(features, Windows) or len(x.unique(dim=0)) == len(x)) and y.float().mean() < 0.36
    assert stacked(balanced.train_dataloader())[1].float().mean() == pytest.approx(0.5, abs=0.06)
    for part in ("val_dataloader", "test_dataloader"):
        assert torch.equal(stacked(getattr(plain, part)())[1], stacked(getattr(balanced, part)())[1])


def test_every_datamodule_reshuffles_by_itself(dataset):
    rows, labels = blobs()
    for data in (
        HeartSoundDataModule(dataset, DwtEnergy()),
        HeartSoundDataModule(dataset, Windows(), num_workers=1),
        ExamplesDataModule(side_by_side([examples(rows, labels)], [[0, 1]], 8)),
        ExamplesDataModule(augmented(lambda index, rng: (rows[index],), np.ones(120), 8, 2, 0)),
    ):
        loader = data.train_dataloader()
        by_hand = [next(iter(each))[0].numpy().tobytes() for each in (loader, loader)]
        by_hand.append(next(iter(data.train_dataloader()))[0].numpy().tobytes())
        listener = Predictor()
        stock_trainer(max_epochs=3, logger=False).fit(listener, data)
        assert len(set(listener.firsts)) == 3 and len(set(by_hand)) == (1 if isinstance(loader, Batches) else 3)


def test_prepare_data_fills_the_cache_and_waveforms_stay_in_it(dataset):
    HeartSoundDataModule(dataset, Windows(), cache="cache").prepare_data()
    assert len(list(Path("cache/features").glob("*/[0-9a-f]*"))) == 36
    stored, in_memory = (HeartSoundDataModule(dataset, Windows(), cache=cache) for cache in ("cache", False))
    x, _ = stacked(stored.test_dataloader())
    assert x.shape[1:] == (1, 5000) and torch.equal(x, stacked(in_memory.test_dataloader())[0])
    assert len(pickle.dumps(in_memory)) - len(pickle.dumps(stored)) > 36 * 5000 * 4
    shutil.rmtree("cache")
    with pytest.raises(DataError, match="can no longer be read"):
        stacked(stored.test_dataloader())


def test_a_recording_without_a_heart_gives_no_row_and_counts_as_unsure(dataset):
    silent = [replace(r, name=f"{r.name}_silent", path=write_wav("a.wav", np.zeros(9000))) for r in dataset.recordings]
    data = HeartSoundDataModule(replace(dataset, recordings=dataset.recordings + silent), DwtEnergy())
    scores = data.score(np.eye(2)[stacked(data.test_dataloader())[1]])
    assert scores["accuracy"] == scores["unsure"] == 0.5


def test_patients_are_scored_where_the_dataset_says_so(dataset):
    data = HeartSoundDataModule(replace(dataset, task=replace(dataset.task, by_patient=True)), DwtEnergy())
    right = np.eye(2)[stacked(data.test_dataloader())[1]]
    first_take = np.array([recording.name.endswith("_0") for recording in data.recordings()])[:, None]
    assert data.score(np.where(first_take, right, 0.6 - 0.2 * right))["accuracy"] == 1


def test_wrong_calls_are_refused(dataset):
    data = HeartSoundDataModule(dataset, DwtEnergy())
    module = MlpModule(data.num_features, 2)
    stock_trainer(max_epochs=1).fit(module, data)
    x = stacked(data.test_dataloader())[0]

    class Changed(MlpModule):
        def forward(self, x):
            return super().forward(-x)

    for call, message in (
        (lambda: data.score(module(x)), "takes probabilities"),
        (lambda: data.score(module.predict_step(x[1:])), "of the shape"),
        (lambda: HeartSoundDataModule(dataset, DwtEnergy(), fold=5).setup(), "choose from: 0, 1"),
        (lambda: HeartSoundDataModule(dataset, DwtEnergy(), fold=None).test_dataloader(), "no test part"),
        (lambda: HeartSoundDataModule(dataset, Windows(), reduce=Standardise()), "not waveforms"),
        (lambda: HeartSoundDataModule(dataset, DwtEnergy(), fold=1).to_pipeline(module), "another fold"),
        (lambda: data.to_pipeline(MlpModule(data.num_features, 3)), "gives 3 classes"),
        (lambda: data.to_pipeline(Changed(data.num_features, 2)), "predicts differently"),
        (lambda: data.to_pipeline(torch.nn.Identity()), "wrap your network"),
    ):
        with pytest.raises(UsageError, match=message):
            call()


def test_a_network_that_was_built_is_saved_only_if_it_can_be_built_again(dataset):
    data = HeartSoundDataModule(dataset, Windows())
    assert data.to_pipeline(NetworkModule(Small(2))).classes == ["normal", "abnormal"]
    torch.manual_seed(0)
    for network in (Small(2, width=3), Small(2, stride=1), lazy(2)):
        with pytest.raises(UsageError, match=r"cannot be built again|predicts differently"):
            data.to_pipeline(NetworkModule(network))


def test_the_examples_on_the_page_on_lightning(small_manifest, cli):
    scope = {}
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/how-to/lightning.md").read_text(encoding="utf-8"), re.DOTALL
    ):
        own_data = code.replace('"data=physionet2016"', f'"data=manifest", "data.root={small_manifest}"')
        exec(own_data.replace("max_epochs=30", "max_epochs=3"), scope)
    outcome = cli("predict", "--model", "my_model", small_manifest.parent / "normal", "--format", "csv")
    rows, trained = list(csv.DictReader(outcome.out.splitlines())), scope["data"].to_pipeline(scope["module"])
    expected = [trained.predict(row["path"]).probabilities["normal"] for row in rows]
    assert len(set(expected)) == 18 and [float(row["p_normal"]) for row in rows] == pytest.approx(expected, abs=1e-5)
