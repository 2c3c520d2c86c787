import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import heart

import heartnet
from heartnet.core.errors import UsageError
from heartnet.datasets.base import Task
from heartnet.models.pipeline import combine
from heartnet.tasks.cases import Cases, Row
from heartnet.workflows.ensemble import select_diverse

TASK = Task(["normal", "abnormal"], "normal")


@pytest.fixture(scope="module")
def members(quick, quick_run, tmp_path_factory):
    others = (["experiment=elm", "model.trials=2"], ["experiment=svd_qrcp", "model=trees"])
    return [
        quick_run,
        *(heartnet.train(*quick[:3], *other, run_dir=tmp_path_factory.mktemp("member")) for other in others),
    ]


def test_the_mean_of_different_methods(members, cli):
    assert cli("ensemble", *(run.folder for run in members), "--out", "mean").status == 0
    expected = np.mean([[row.probabilities for row in run.rows] for run in members], axis=0)
    np.testing.assert_allclose([row.probabilities for row in heartnet.load_run("mean").rows], expected)
    sound = heart("MR")[0]
    singly = [heartnet.load(run.folder).predict(sound, 4000).probabilities["abnormal"] for run in members]
    assert heartnet.load("mean/model").predict(sound, 4000).probabilities["abnormal"] == pytest.approx(np.mean(singly))
    compared = cli("report", "mean", members[0].folder, "--out", "both.html")
    assert compared.status == 0 and "difference [95% interval]" in Path("both.html").read_text(encoding="utf-8")


def test_a_majority_beats_one_confident_member():
    answers = np.array([[0.45, 0.55], [0.45, 0.55], [1.0, 0.0]])
    assert [TASK.decide(combine(answers, np.full(3, 0.5), rule, TASK)) for rule in ("vote", "mean")] == [
        "abnormal",
        "normal",
    ]


def test_selection_prefers_different_errors_to_a_copy():
    def member(*wrong):
        labels = [(TASK.classes[i % 2], TASK.classes[(i + (i in wrong)) % 2]) for i in range(40)]
        return Cases.of([Row(str(i), str(i), "s", 0, *pair, np.full(2, 0.5)) for i, pair in enumerate(labels)], TASK)

    assert select_diverse([member(0, 1), member(0, 1), member(2, 3, 4), member(*range(5, 25))], 2) == [0, 2]


def test_diverse_chooses_each_folds_members_on_its_inner_validation_alone(members):
    with pytest.raises(UsageError, match="validation=true"):
        heartnet.ensemble([run.folder for run in members], "refused", "diverse", 1)
    wrong = {"normal": "abnormal", "abnormal": "normal"}
    for index, run in enumerate(members):  # each is perfect in one fold's validation, and in the others' tests

        def answered(rows, right):
            return [replace(r, predicted=r.label if right(r.fold) else wrong[r.label]) for r in rows]

        validation = answered([replace(r, fold=(r.fold + 1) % 3) for r in run.rows], index.__eq__)
        folder = shutil.copytree(run.folder, Path(f"m{index}"))
        replace(run, rows=answered(run.rows, index.__ne__), validation=validation, folder=folder).save(overwrite=True)
    chosen = heartnet.ensemble(["m0", "m1", "m2"], "out", "diverse", 1)
    assert [fold.findings["Members"]["rows"][0][1] for fold in chosen.folds] == ["m0", "m1", "m2"]


@pytest.mark.parametrize(
    ("change", "reason"), [(["seed=1"], "different folds"), (["data.normal=abnormal"], "different classes")]
)
def test_runs_that_do_not_match_are_refused(change, reason, quick, quick_run):
    with pytest.raises(UsageError, match=reason):
        heartnet.ensemble([quick_run.folder, heartnet.train(*quick, *change).folder], "out")


def test_an_ensemble_from_hydra(quick, cli):
    outcome = cli("train", *quick, "ensemble=diverse", "ensemble.members=2", "ensemble.size=1", "run_dir=run")
    assert outcome.status == 0
    assert len(list(Path("run/members").glob("*/validation.csv"))) == 2
    assert len(heartnet.load("run").members) == 1
