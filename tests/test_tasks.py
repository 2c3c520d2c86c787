"""Kinds of target: one that the manual adds from outside the package, and multi-label data of a user's own."""

import json
import pickle
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read_rows, simulated_manifest, spawn
from sklearn import metrics

import heartnet
from heartnet.core.errors import UsageError
from heartnet.datasets.base import Task
from heartnet.tasks.classes import Classes
from heartnet.tasks.multilabel import MultiLabel

TREES = ["experiment=elm", "model=trees", "model.trees=30", "segmenter=neural", "features=inter_beat"]


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    folder, page = tmp_path_factory.mktemp("outside"), (ROOT / "docs/how-to/extending.md").read_text(encoding="utf-8")
    files = re.findall(r"`mine/([\w/]*number\.\w+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL)
    assert len(files) == 2
    for name, content in files:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")
    yield folder
    sys.modules.pop("number", None)


def beats_a_second(folder, first, count):
    rates = np.random.default_rng(first).uniform(0.9, 2.2, count).round(2)
    return simulated_manifest(folder, [(rate, {"bpm": 60 * rate, "seed": first + at}) for at, rate in enumerate(rates)])


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    return [*beats_a_second(tmp_path_factory.mktemp("rates"), 0, 40), "task=number", "split.folds=3"]


@pytest.mark.figures
def test_a_kind_from_outside_is_trained_scored_saved_and_used(mine, rates):
    run = heartnet.train(*rates, *TREES, config_dir=mine, run_dir="run")
    true, predicted = (
        [float(row[name]) for row in read_rows("run/predictions.csv")] for name in ("label", "predicted")
    )
    scores = run.metrics["pooled"]
    assert run.score == pytest.approx(metrics.r2_score(true, predicted), abs=1e-5) and run.score > 0.8
    assert scores["mae"]["value"] == pytest.approx(metrics.mean_absolute_error(true, predicted), abs=1e-5)
    assert scores["mae"]["low"] < scores["mae"]["value"] < scores["mae"]["high"] < 2 * scores["mae"]["value"]
    assert run.metrics["source_only"]["r2"] == pytest.approx(0, abs=1e-9) and not run.metrics["warnings"]
    assert "Predicted against true" in Path("run/report.html").read_text(encoding="utf-8")
    assert heartnet.load_run("run").task == run.task

    unseen, plugin = beats_a_second(Path("unseen").resolve(), 100, 8), ["--plugin", mine / "number.py"]
    assert heartnet.evaluate(*unseen, model="run").score > 0.7
    answer = spawn("predict", "--model", "run", *plugin, "unseen/0.wav", "--format", "json", "--plot")
    [found] = json.loads(answer.out)
    assert float(found["label"]) == pytest.approx(float(read_rows("unseen/manifest.csv")[0]["label"]), abs=0.2)
    assert "--plugin" in spawn("report", "run").err and "| R²" in spawn("report", "run", *plugin).out


def test_a_kind_from_outside_trains_networks_in_sweeps_and_ensembles(mine, rates, cli):
    network = [*rates, "experiment=network", "+model.network.channels=4", "final_model=false"]
    assert cli("train", "-cd", mine, "-m", *network, "model.epochs=1,8", "run_dir=sweep").status == 0
    best, worst = read_rows("sweep/sweep.csv")
    assert best["overrides"] == "model.epochs=8" and float(best["test"]) > max(0.3, float(worst["test"]))
    assert heartnet.train(*rates, *TREES, "ensemble=mean", "ensemble.members=2", config_dir=mine).score > 0.8
    for overrides, message in (
        (["experiment=elm"], "one class for each recording"),
        (["experiment=cnn"], "be calibrated"),
    ):
        with pytest.raises(UsageError, match=message):
            heartnet.train(*rates, *overrides, config_dir=mine)


def test_a_manifest_can_be_multi_label():
    spelled = {"normal": "normal", "AS": "systolic", "AR": "diastolic", "MS": "diastolic + rumble"}
    cases = [
        (label, {"condition": name, "seed": 4 * at + i})
        for at in range(8)
        for i, (name, label) in enumerate(spelled.items())
    ]
    data = simulated_manifest(Path.cwd(), cases)
    run = heartnet.train(*data, *TREES[:-1], "features=mfcc", "task=multilabel", "split.folds=2")
    assert run.task == Task(["diastolic", "rumble", "systolic"], "normal", multilabel=True) and run.score > 0.8
    assert [each["cases"] for each in run.metrics["per_class"].values()] == [16, 8, 8]
    assert heartnet.evaluate(*data, model=run.folder, include_seen=True).score > 0.95
    with pytest.raises(UsageError, match="the model knows"):
        heartnet.evaluate(*data, "classes=[normal,systolic]", model=run.folder, include_seen=True)


def test_task_gives_the_kind_that_its_arguments_describe():
    plain, several = Task(("a", "b"), "a"), Task(["a", "b"], None, True)
    assert (type(plain), type(several), plain.classes) == (Classes, MultiLabel, ["a", "b"])
    assert pickle.loads(pickle.dumps(several)) == replace(several) == several
    with pytest.raises(UsageError, match="multilabel=True"):
        replace(plain, multilabel=True)
