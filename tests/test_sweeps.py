import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read_rows, spawn
from sklearn.metrics import balanced_accuracy_score

import heartnet
from heartnet.experiment.config import compose, composing
from heartnet.experiment.training import build_experiment


def test_a_failed_job_is_listed_and_costs_no_other(quick, cli):
    outcome = cli("train", "-m", *quick, "reduce.pca.components=2,-1,9", "run_dir=sweep")
    rows = read_rows("sweep/sweep.csv")
    assert outcome.status == 1 and "Failed: reduce.pca.components=-1: Pca.components must be between" in outcome.out
    assert [row["rank"] for row in rows] == ["1", "2", ""]
    assert float(rows[0]["validation"]) >= float(rows[1]["validation"])
    assert heartnet.load_run(Path("sweep", rows[0]["run"])).metrics["validation"] == float(rows[0]["validation"])


def test_a_sweeps_result_is_chosen_within_each_fold(quick, cli):
    outcome = cli("train", "-m", *quick, "reduce.pca.components=1,9", "seed=0,1", "final_model=false", "run_dir=sweep")
    results = json.loads(Path("sweep/sweep.json").read_text(encoding="utf-8"))["nested"]
    folders = {row["overrides"]: Path("sweep", row["run"]) for row in read_rows("sweep/sweep.csv")}
    assert [(result["overrides"], result["jobs"]) for result in results] == [("seed=0", 2), ("seed=1", 2)]

    def answers(job, table, fold):
        return [(row["label"], row["predicted"]) for row in read_rows(folders[job] / table) if row["fold"] == fold]

    for result in results:
        jobs, tested = [f"reduce.pca.components={count} {result['overrides']}" for count in (1, 9)], []
        for fold in "012":
            best = max(jobs, key=lambda job: balanced_accuracy_score(*zip(*answers(job, "validation.csv", fold))))
            tested += answers(best, "predictions.csv", fold)
        assert result["score"]["value"] == pytest.approx(balanced_accuracy_score(*zip(*tested)))
        assert f"with {result['overrides']}: nested MAcc {result['score']['value']:.3f}" in outcome.out

    rows = read_rows("sweep/sweep.csv")
    validation = np.array([float(row["validation"]) for row in rows]).reshape(2, 2).mean(axis=1)
    assert [row["rank"] for row in rows] == ["1", "1", "2", "2"] and validation[0] >= validation[1]
    assert (
        rows[0]["overrides"].split()[0] == rows[1]["overrides"].split()[0] and f"{validation[1]:.3f} ±" in outcome.out
    )


def test_seeds_are_repeats_and_not_rivals(quick, cli):
    outcome = cli("train", "-m", *quick, "seed=0,1,2", "final_model=false", "run_dir=sweep")
    rows = read_rows("sweep/sweep.csv")
    scores = [heartnet.load_run(Path("sweep", row["run"])).score for row in rows]
    assert f"{np.mean(scores):.3f} ± {np.std(scores, ddof=1):.3f}" in outcome.out and "rank" not in outcome.out.lower()
    assert [(row["rank"], row["validation"]) for row in rows] == [("1", "")] * 3
    assert not list(Path("sweep").glob("*/tensorboard/validation_*"))


@pytest.mark.integration
def test_joblib_jobs_compute_each_feature_once(quick):
    outcome = spawn(
        "train",
        "-m",
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
        *quick,
        "seed=0,1",
        "cache_dir=fresh",
        "run_dir=sweep",
    )
    assert outcome.status == 0, outcome.err
    computed = [
        json.loads(path.read_text(encoding="utf-8"))["costs"]["features_computed"]
        for path in Path("sweep").glob("*/run.json")
    ]
    assert len(computed) == 2 and sum(computed) == 36


def test_optuna_optimises_inner_validation(quick, cli):
    outcome = cli("train", "-m", "sweep=optuna", "hydra.sweeper.n_trials=2", *quick, "run_dir=sweep")
    assert outcome.status == 0, outcome.err
    best = float(
        re.search(r"best_value: (\S+)", Path("sweep/optimization_results.yaml").read_text(encoding="utf-8"))[1]
    )
    assert best == pytest.approx(float(read_rows("sweep/sweep.csv")[0]["validation"]))


def test_a_stored_study_goes_on_with_new_trials(quick, cli):
    words = ["train", "sweep=optuna", "hydra.sweeper.storage=sqlite:///study.db", *quick, "final_model=false"]
    outcomes = [cli(*words, "hydra.sweeper.n_trials=1", "run_dir=sweep") for _ in range(2)]
    assert [outcome.status for outcome in outcomes] == [0, 0], outcomes
    assert "after its 1 trials" in outcomes[1].err
    assert len({row["overrides"] for row in read_rows("sweep/sweep.csv")}) == 2
    assert "cannot be opened" in cli(*words[:2], "hydra.sweeper.storage=sqlite:///nowhere/study.db").err


@pytest.mark.parametrize(
    ("name", "jobs"), [("kay_agarwal", 36), ("ari_saha", 24), ("lee", 16), ("kwak_kwon", 6), ("suboh", 30)]
)
def test_the_papers_grids_are_valid(name, jobs):
    from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
    from hydra.core.override_parser.overrides_parser import OverridesParser

    with composing():
        grid = [f"{key}={value}" for key, value in compose([f"sweep={name}"]).hydra.sweeper.params.items()]
        [combinations] = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(grid), None)
        assert len(combinations) == jobs
        for overrides in (combinations[0], combinations[-1]):
            assert build_experiment(compose([*overrides, "data.subjects=5"])).check() == []


def test_two_processes_train_the_same_networks_as_one(quick, quick_run):
    outcome = spawn(
        "train", *quick, "trainer=ddp", "trainer.accelerator=cpu", "trainer.checkpoint_seconds=0", "run_dir=run"
    )
    assert outcome.status == 0, outcome.err
    assert outcome.out.count("Results are in") == 1 and len(list(Path("run/tensorboard/fold_0").iterdir())) == 1
    assert "lightning" not in outcome.err.lower() and "distributed_backend" not in outcome.err
    rows = heartnet.load_run("run").rows
    assert [row.record for row in rows] == [row.record for row in quick_run.rows]
    np.testing.assert_allclose(
        [row.probabilities for row in rows], [row.probabilities for row in quick_run.rows], atol=1e-3
    )


@pytest.mark.integration
def test_submitit_runs_the_cnn_on_two_tasks(quick):
    launcher = [
        "hydra/launcher=submitit_local",
        "hydra.launcher.tasks_per_node=2",
        "trainer.devices=2",
        "trainer.accelerator=cpu",
    ]
    outcome = spawn(
        "train",
        "-m",
        *launcher,
        *quick[:3],
        "experiment=cnn",
        "model=cnn",
        "model.epochs=1",
        "model.steps=5",
        "run_dir=sweep",
    )
    assert outcome.status == 0, outcome.err + outcome.out
    [table] = Path("sweep").glob("*/predictions.csv")
    assert len({row["record"] for row in read_rows(table)}) == len(read_rows(table)) == 36


def test_the_gpu_preset_asks_for_a_task_and_a_gpu_per_device():
    with composing():
        launcher = compose(["hydra/launcher=slurm_gpu", "trainer=gpu", "trainer.devices=4"]).hydra.launcher
    assert (launcher.tasks_per_node, launcher.gpus_per_node, launcher.additional_parameters.requeue) == (4, 4, True)


def test_the_example_on_the_page_on_extending():
    files = re.findall(
        r"`(mine/\S+)`:\n\n```\w+\n(.*?)```", (ROOT / "docs/how-to/extending.md").read_text(encoding="utf-8"), re.DOTALL
    )
    for name, content in files:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content, encoding="utf-8")
    [session] = re.findall(
        r"```console\n(.*?)```", (ROOT / "docs/how-to/extending.md").read_text(encoding="utf-8"), re.DOTALL
    )
    outcomes = [spawn(*line.split()[2:]) for line in session.splitlines()]
    assert len(files) == 9 and [outcome.status for outcome in outcomes] == [0, 0, 0], outcomes
    assert heartnet.load_run("runs/mine").score > 0.7
    unplugged = spawn("predict", "--model", "runs/mine/model", "sounds")
    assert unplugged.status == 1 and "--plugin" in unplugged.err
