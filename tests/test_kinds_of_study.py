"""The contract of every kind of study: it has all that classification has, with a network of the user's."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read_rows, spawn
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import heartnet
from heartnet.core.errors import UsageError
from heartnet.core.termination import Terminated
from heartnet.trainer.callbacks import Resumable


@dataclass
class Kind:
    overrides: str
    floor: float  # of the main score, on unseen subjects
    plot: str
    group: str = "model"

    def words(self, data, epochs=8):
        network = "Frames" if self.group == "recipe" else "Levels"
        own = [f"{self.group}.network._target_=own_networks.{network}", f"{self.group}.epochs={epochs}"]
        return [*self.overrides.split(), *data, *own, f"{self.group}.steps=10", "split=grouped", "split.folds=2"]


KINDS = {
    "number": Kind("experiment=network targets={bpm:number}", 0.3, "Bland–Altman"),
    "several": Kind("experiment=network targets={label:class,bpm:number}", 0.4, "Predicted against true"),
    "patient": Kind("experiment=patient metadata=[age,sex]", 0.7, "Which location decided"),
    "signals": Kind("experiment=network signals=[pcg,ecg]", 0.85, "ROC"),
    "segmenter": Kind("experiment=segmenter", 0.8, "F1 of each recording", "recipe"),
    "pretrain": Kind("experiment=pretrain model.batch_size=16", 0.3, "Similarity"),
}
every_kind = pytest.mark.parametrize("name", KINDS)


@pytest.fixture(scope="module")
def data(simulated_patients):
    return ["data=manifest", f"data.root={simulated_patients}"]


@pytest.fixture(scope="module")
def unseen(tmp_path_factory):
    return heartnet.simulate(tmp_path_factory.mktemp("unseen"), "patients", subjects=4, seconds=5, seed=1)


def outputs(run):
    return np.array([row.probabilities for row in run.rows])


@every_kind
def test_it_learns_is_reported_and_is_used_on_new_audio(name, data, unseen, cli):
    kind = KINDS[name]
    run = heartnet.train(*kind.words(data), run_dir="run")
    main = run.metrics["headline"]
    score = run.metrics["pooled"][main]
    assert not run.leaks and len({(row.subject, row.fold) for row in run.rows}) == 24
    assert score["low"] < score["value"] <= score["high"] and score["value"] > kind.floor
    assert name == "segmenter" or run.metrics["source_only"][main] < kind.floor
    assert kind.plot in Path("run/report.html").read_text(encoding="utf-8")
    assert len(EventAccumulator("run/tensorboard/fold_0").Reload().Scalars("train/loss")) == 8
    [logged] = EventAccumulator("run/tensorboard/results").Reload().Scalars("whole_run/test_score")
    assert logged.value == pytest.approx(run.score)
    assert cli("report", "run").status == 0
    assert heartnet.compare([run, "run"]).differences[1][0][2].startswith("+0.000")

    outside = heartnet.evaluate("data=manifest", f"data.root={unseen}", model="run")
    assert outside.score > kind.floor - 0.15
    if name == "segmenter":
        assert cli("segment", unseen, "--method", "run/model", "--out", "states").status == 0
        assert len(list(Path("states").rglob("*.tsv"))) == 32
        return
    with pytest.raises(UsageError, match="none is left to test it on"):
        heartnet.evaluate(*data, model="run")
    together = ["--by-subject"] * (name == "patient")
    found = json.loads(cli("predict", unseen, "--model", "run", "--format", "json", *together).out)
    key = (lambda row: row.patient) if together else (lambda row: row.path)
    assert {each["subject" if together else "path"]: each["label"] for each in found} == {
        key(row): row.predicted for row in outside.rows if row.sure or not together
    }


@pytest.mark.integration
@every_kind
def test_fold_jobs_and_a_resumed_run_end_as_one_job_does(name, data, cli, monkeypatch):
    words = [*KINDS[name].words(data, 3), "final_model=false", "trainer.checkpoint_seconds=0"]
    whole, saving = heartnet.train(*words, run_dir="whole"), Resumable._save
    assert cli("train", "-m", *words, "fold=all", "run_dir=jobs").status == 0

    def save_and_stop(*arguments):
        saving(*arguments)
        raise Terminated

    with monkeypatch.context() as patch, pytest.raises(Terminated):
        patch.setattr(Resumable, "_save", save_and_stop)
        heartnet.train(*words, run_dir="resumed")
    assert "continuing from the checkpoint after epoch 1" in cli("train", *words, "run_dir=resumed").err
    for folder in ("jobs", "resumed"):
        np.testing.assert_allclose(outputs(heartnet.load_run(folder)), outputs(whole), rtol=1e-6)


@pytest.mark.integration
@every_kind
def test_a_sweep_ranks_it_by_inner_validation(name, data, cli):
    kind = KINDS[name]
    rates = f"{kind.group}.learning_rate=0,0.02"
    assert cli("train", "-m", *kind.words(data, 4), rates, "final_model=false", "run_dir=sweep").status == 0
    first, second = rows = read_rows("sweep/sweep.csv")
    assert float(first["validation"]) > float(second["validation"])
    untrained, trained = sorted(rows, key=lambda row: row["overrides"])
    assert float(trained["test"]) > float(untrained["test"])
    assert json.loads(Path("sweep/sweep.json").read_bytes())["nested"][0]["jobs"] == 2


@pytest.mark.integration
@every_kind
def test_it_makes_an_ensemble(name, data, unseen):
    kind, members = KINDS[name], ["ensemble=mean", "ensemble.members=2"]
    if name == "pretrain":  # embeddings cannot be averaged, so its ensembles are of what is fine-tuned from it
        with pytest.raises(UsageError, match="fine-tune first"):
            heartnet.train(*kind.words(data, 1), *members)
        start = heartnet.train(*kind.words(["data=manifest", f"data.root={unseen}"], 2), "signals=[pcg,ecg]").folder
        words = [*data, "experiment=fine_tune", f"model.start={start}", "model.epochs=6"]
        assert heartnet.train(*words, *members, "split.folds=2").score > 0.8
        return
    run = heartnet.train(*kind.words(data), *(["recipe.members=2"] if name == "segmenter" else members))
    assert run.score > kind.floor
    assert heartnet.evaluate("data=manifest", f"data.root={unseen}", model=run.folder).score > kind.floor - 0.15


@pytest.mark.integration
@every_kind
def test_it_trains_in_two_processes(name, data):
    words = [*KINDS[name].words(data), "final_model=false", "trainer.devices=2", "trainer.accelerator=cpu"]
    done = spawn("train", "-cd", ROOT / "tests", *words, "run_dir=run")
    assert done.status == 0, done.err
    assert heartnet.load_run("run").score > KINDS[name].floor - 0.1
