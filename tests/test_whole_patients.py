"""`experiment=patient`: attention, metadata, and a module of the user's that takes the whole patient."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import read_rows, stock_trainer
from own_networks import Levels, LitPatient
from test_targets import rewritten

import heartnet
from heartnet.audio.filtering import RATE, band_pass
from heartnet.core.errors import DataError, UsageError
from heartnet.datasets.manifest import read_manifest
from heartnet.datasets.whole_patients import PatientEncoding, Take
from heartnet.features.waveforms import Windows
from heartnet.lightning import HeartSoundDataModule
from heartnet.networks.attention import Attention
from heartnet.trainer.rows import patient_batch

PATIENT = ["experiment=patient", "model.network._target_=own_networks.Levels", "split.folds=2"]


def test_metadata_is_encoded_and_imputed_by_the_training_patients():
    def take(patient, age, sex, location="AV"):
        return Take(np.zeros((1, 4)), patient, location, {"Age": age, "Sex": sex})

    known = [take(0, "10", "F"), take(0, "10.0", ""), take(0, "", "f"), take(1, "20", "M", "mv"), take(2, "60", "M")]
    encoding, deviation = PatientEncoding.of(known, ["age", "sex"]), np.std([10, 20, 60])
    assert encoding.metadata([take(5, "30", "m")]) == pytest.approx([10 / deviation, 0, 0, 1])
    assert encoding.metadata([take(5, "n/a", "other")]).tolist() == [0, 1, 0, 0]
    assert [encoding.location(take(5, "", "", place)) for place in ("av", "MV", "Phc", "")] == [1, 2, 0, 0]
    with pytest.raises(DataError, match="plain numbers"):
        encoding.metadata([take(5, "ten", "m")])


def test_a_patient_is_judged_alike_in_any_order_and_beside_any_other():
    rng, encoding = np.random.default_rng(0), PatientEncoding(["av"], {}, {})
    takes = [Take(rng.normal(size=(rows, 500)) * rows, 0, place) for rows, place in [(2, "AV"), (300, ""), (1, "AV")]]
    network = Attention(Levels(3), 2, 2, 0).eval()
    logits, shares = network.with_attention(patient_batch([takes, takes[::-1], takes[:1]], encoding, (1, 500)))
    torch.testing.assert_close(logits[0], logits[1])
    outputs = network.network(torch.tensor(takes[0].rows[:, None], dtype=torch.float32))
    torch.testing.assert_close(logits[2], outputs[:, 2].softmax(dim=0) @ outputs[:, :2])
    assert not shares[2, 2:].any()


def test_attention_finds_the_one_location_and_metadata_is_scored_alone(simulated_patients, cli):
    def change(at, row):
        return row | {"referred": "yes" if row["label"] == "abnormal" and at // 4 % 2 else "no"}

    data = rewritten(simulated_patients, change)
    run = heartnet.train(*data, *PATIENT, "metadata=[referred]", "model.epochs=15", run_dir="run")
    assert run.metrics["metadata_alone"]["sensitivity"]["value"] == 0.5
    assert run.metrics["metadata_alone"]["specificity"]["value"] == 1
    assert sum(sum(own.values()) for own in run.metrics["deciding_location"].values()) == 24

    def hiss(row):
        return band_pass(heartnet.load_audio(row.path).samples, RATE / 10, None).std()

    sick = [[row for row in run.rows if row.patient == f"sim{number:04d}"] for number in range(12, 24)]
    assert all(sum(row.attention or 0 for row in own) == pytest.approx(1, abs=1e-5) for own in sick)
    assert sum(max(own, key=hiss) is max(own, key=lambda row: row.attention or 0) for own in sick) >= 9

    first = json.loads(cli("predict", "m.csv", "--model", "run", "--by-subject", "--format", "json").out)[0]
    rows = [row for row in read_rows("m.csv") if row["subject"] == first["subject"]]
    files = {row["location"]: row["path"] for row in rows}
    same = heartnet.predict_patient(heartnet.load("run"), list(files.values()), list(files), {"referred": "no"})
    assert same.probabilities == first["probabilities"] and same.attention == first["attention"]
    other = heartnet.predict_patient(heartnet.load("run"), list(files.values()), list(files), {"referred": "yes"})
    assert other.probabilities["abnormal"] > same.probabilities["abnormal"]
    assert "no manifest gives a column referred" in cli("predict", rows[0]["path"], "--model", "run").err
    with pytest.raises(UsageError, match="takes the metadata referred"):
        heartnet.load("run").predict(rows[0]["path"])


@pytest.mark.parametrize(
    ("column", "cell", "words", "message"),
    [
        ("label", "abnormal", [], "patient sim0000: a patient needs one label"),
        ("age", "200", ["metadata=[age]"], "patient sim0000: one patient has several values of age"),
        ("rhythm", "sinus", ["metadata=[label]"], "what the model is to predict"),
        ("rhythm", "sinus", ["metadata=[age]", "targets={Age:number}"], "what the model is to predict"),
        ("rhythm", "sinus", ["metadata=[weight]"], "column of m 'weight'"),
        ("subject", "", [], "needs the subject of every recording"),
        ("rhythm", "sinus", ["split=random"], "this split divides patients"),
    ],
)
def test_what_would_mislead_is_refused(column, cell, words, message, simulated_patients):
    data = rewritten(simulated_patients, lambda at, row: row | {column: cell} if at == 0 else row)
    with pytest.raises((UsageError, DataError), match=message):
        heartnet.train(*data, *PATIENT, *words)


def test_it_also_trains_where_the_murmur_is_inaudible(simulated_patients):
    dataset = read_manifest(simulated_patients)
    for recording in dataset.recordings:
        recording.trainable = recording.location == "AV"
    apart, whole = (HeartSoundDataModule(dataset, Windows(metadata=each)).part("train") for each in (None, []))
    assert len(whole) == 4 * len(apart)


def test_other_metadata_is_another_experiment(simulated_patients):
    words = [*PATIENT, "metadata=[age]", "model.epochs=1", "final_model=false", "run_dir=run"]
    heartnet.train(*rewritten(simulated_patients, lambda at, row: row), *words)
    with pytest.raises(UsageError, match="overwrite"):
        heartnet.train(*rewritten(simulated_patients, lambda at, row: row | {"age": str(at // 4)}), *words)


def test_a_module_gets_patients_signals_and_targets_as_dictionaries(simulated_patients):
    words = ["experiment=patient", "data=manifest", f"data.root={simulated_patients}", "split.folds=2"]
    words += ["signals=[pcg,ecg]", "metadata=[age,sex]", "targets={label:class,bpm:number}"]
    run = heartnet.train(*words, "model=module", "model.module._target_=own_networks.LitPatient", "model.epochs=4")
    assert run.metrics["targets"]["label"]["pooled"]["auc"]["value"] > 0.9 and "deciding_location" not in run.metrics

    data = heartnet.datamodule(*words, batch_size=4)
    x, y = next(iter(data.train_dataloader()))
    shapes = {name: tuple(each.shape) for name, each in (x | y).items()}
    items = {"sound": (4, 8, 2, 5000), "mask": (4, 8), "location": (4, 8)}
    assert shapes == items | {"metadata": (4, 4), "label": (4,), "bpm": (4,)}
    module, trainer = LitPatient(3, 2, 4), stock_trainer(max_epochs=4, logger=False)
    trainer.fit(module, data)
    outputs = data.task.probabilities(torch.cat(trainer.predict(module, data)).numpy())
    assert data.score(outputs)["label/macc"] > 0.8
    data.to_pipeline(module).save("own")
    own = [each for each in data.dataset.recordings if each.patient == data.recordings()[0].patient]
    answer = heartnet.predict_patient(heartnet.load(Path("own")), [each.path for each in own], metadata=own[0].columns)
    assert answer.targets["bpm"] == pytest.approx(outputs[0, 2], rel=1e-4)
    assert "attention" not in answer.as_dict()
