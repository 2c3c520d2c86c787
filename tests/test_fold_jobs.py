"""The folds of a run as separate jobs."""

import json
import threading
from pathlib import Path

import pytest
from helpers import read_rows, spawn

import heartnet
from heartnet.core import locks
from heartnet.core.errors import DataError
from heartnet.models.chain import Chain
from heartnet.workflows.run_folder import RunFolder

RESULTS = ("predictions.csv", "validation.csv", "folds.csv", "metrics.json", "model/weights.safetensors")
TREES = ["experiment=cnn", "model=trees", "model.trees=5"]
CNN = ["experiment=cnn", "model=cnn", "model.epochs=2", "model.steps=2"]


def results(folder):
    return {name: Path(folder, name).read_bytes() for name in RESULTS if Path(folder, name).exists()}


def listing(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def costs(folder):
    return json.loads(Path(folder, "run.json").read_bytes())["costs"]


@pytest.fixture
def fitted(monkeypatch):
    """The names of the fits that are trained. One that is named in `failing` raises instead."""

    class Names(list):
        failing = ()

    names, original = Names(), Chain.fit_all

    def fit_all(chain, sets, context):
        names.extend(data.name[0] for data in sets)
        if sets[0].name[0] in names.failing:
            raise DataError("the node caught fire")
        return original(chain, sets, context)

    monkeypatch.setattr(Chain, "fit_all", fit_all)
    return names


def test_fold_jobs_end_as_the_run_that_one_job_makes(quick, quick_run, cli):
    outcome = cli("train", "-m", "fold=0,1,2,final", *quick, "run_dir=jobs")
    assert outcome.status == 0 and outcome.out.count("Results are in jobs") == 1
    assert results("jobs") == results(quick_run.folder) and listing("jobs") == listing(quick_run.folder)
    assert "fold: null" in Path("jobs/config.yaml").read_text(encoding="utf-8")
    assert listing("jobs/tensorboard") == ["final", "fold_0", "fold_1", "fold_2", "results"]
    assert "launching" not in cli("train", "fold=all", *quick, "run_dir=jobs").err


def test_validation_parts_and_fold_models_come_with_their_folds(quick, cli, fitted):
    words = ["train", *quick[:2], "split.folds=2", *CNN, "validation=true", "fold_models=true"]
    assert cli(*words, "fold=1", "run_dir=jobs").status == 0 and fitted == ["fold_1", "validation_1"]
    assert cli(*words, "fold=all", "run_dir=jobs").status == cli(*words, "run_dir=whole").status == 0
    assert results("jobs") == results("whole") and len(results("jobs")) == len(RESULTS)
    weights = [Path(run, "fold_models/fold_1/weights.safetensors").read_bytes() for run in ("jobs", "whole")]
    assert weights[0] == weights[1]


def test_murmur_jobs_simulate_their_hearts_once(quick, cli, monkeypatch):
    words = ["train", *quick[:2], "split.folds=2", "experiment=murmur", "model.stem_layers=[0,0]", "model.channels=2"]
    words += ["model.simulated=6", *CNN[2:], "final_model=false"]
    assert cli(*words, "run_dir=whole").status == cli(*words, "fold=0", "run_dir=jobs").status == 0
    monkeypatch.setattr("heartnet.murmurs.simulated.simulated_hearts", None)
    assert cli(*words, "fold=1", "run_dir=jobs").status == 0 and results("jobs") == results("whole")


def test_jobs_without_a_launcher_leave_the_run_unfinished_until_the_last(quick, quick_run, cli):
    assert heartnet.train(*quick, fold="final", run_dir="run") is None
    outcome = cli("train", *quick, "fold=1", "run_dir=run")
    assert outcome.status == 0 and "still needs fold=0,2" in outcome.out
    outcome = cli("train", "-m", *quick, "fold=1,2", "run_dir=run")
    assert outcome.status == 0 and "launching 1 job" in outcome.err and "still needs fold=0" in outcome.out
    assert results("run") == {} and "not a finished run" in cli("report", "run").err
    assert heartnet.train(*quick, fold=0, run_dir="run").score == quick_run.score


def test_a_failed_job_costs_no_other_and_the_same_command_does_only_that_one(quick, quick_run, cli, fitted):
    words, fitted.failing = ["train", "-m", "fold=all", *quick, "run_dir=run"], ["fold_1"]
    outcome = cli(*words)
    assert outcome.status == 1 and "fold 1: the node caught fire" in outcome.err and results("run") == {}
    fitted.failing = []
    assert cli(*words).status == 0 and fitted == ["fold_0", "fold_1", "fold_2", "final", "fold_1"]
    assert results("run") == results(quick_run.folder)


def test_a_job_that_fails_to_write_the_results_is_launched_again(quick, quick_run, cli, fitted, monkeypatch):
    words = ["train", "fold=all", *quick, "run_dir=run"]
    with monkeypatch.context() as patch:
        patch.setattr("heartnet.evaluation.runs.write_in_run", lambda *_: 1 / 0)
        outcome = cli(*words)
    assert outcome.status == 1 and "ZeroDivisionError" in outcome.err and not Path("run/metrics.json").exists()
    assert cli(*words).status == 0 and len(fitted) == 4 and results("run") == results(quick_run.folder)


@pytest.mark.parametrize("damaged", ["fold_0.json", "final/weights.safetensors"])
def test_damaged_progress_is_done_again(damaged, quick, quick_run, cli):
    cli("train", "-m", *quick, "fold=0,1,final", "run_dir=run")
    Path("run/progress", damaged).write_bytes(b"{")
    assert "still needs" in cli("train", *quick, "fold=2", "run_dir=run").out
    assert "launching 1 job" in cli("train", *quick, "fold=all", "run_dir=run").err
    assert results("run") == results(quick_run.folder)


def test_a_fold_that_missed_a_recording_is_not_mixed_with_the_others(quick, quick_run, cli, monkeypatch):
    original = heartnet.folds.extraction.FeatureExtractor.extract_all

    def one_is_missed(*arguments):
        extracted = original(*arguments)
        extracted[0].rows, extracted[0].problem = None, "cannot be read (Stale file handle)"
        return extracted

    with monkeypatch.context() as patch:
        patch.setattr(heartnet.folds.extraction.FeatureExtractor, "extract_all", one_is_missed)
        cli("train", *quick, "fold=1", "run_dir=run")
    assert "other recordings" in cli("train", *quick, "fold=all", "run_dir=run").err and results("run") == {}
    assert cli("train", *quick, "fold=all", "run_dir=run").status == 0 and results("run") == results(quick_run.folder)


@pytest.mark.integration
def test_parallel_jobs_extract_each_feature_once_even_without_a_cache(quick, quick_run):
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    outcome = spawn("train", "-m", "fold=all", *launcher, *quick, "cache=false", "run_dir=run")
    assert outcome.status == 0, outcome.err
    assert costs("run")["features_computed"] == 36 and listing("run") == listing(quick_run.folder)
    assert results("run") == results(quick_run.folder)


def test_overwriting_keeps_the_old_results_aside_until_the_last_job(quick, cli, fitted):
    words = ["train", *quick[:3], *TREES, "run_dir=run"]
    cli(*words)
    old = results("run")
    assert cli(*words, "fold=all", "seed=1").status == 2
    cli(*words, "fold=0,1", "seed=1", "overwrite=true")
    assert results("run") == {} and results("run/.replaced") == old
    assert cli(*words, "fold=all", "seed=1", "overwrite=true").status == 0 and len(fitted) == 8
    assert results("run") != old and not Path("run/.replaced").exists()


def test_overwriting_waits_for_a_running_fold_and_stops_the_later_ones(quick, cli, monkeypatch):
    monkeypatch.setattr(locks, "_QUIET_SECONDS", 0)
    words = ["train", *quick[:3], *TREES, "run_dir=run"]
    cli(*words, "fold=0")
    old_job = RunFolder(Path("run"), Path("run/experiment.sha256").read_text(encoding="utf-8").strip())
    began, may_end, untouched = threading.Event(), threading.Event(), []

    def fit():
        with old_job.working_on("fold_1"):
            began.set()
            may_end.wait()
            untouched.append(Path("run/progress/fold_0.json").exists())

    threading.Thread(target=fit, daemon=True).start()
    began.wait()
    monkeypatch.setattr(locks, "_holder", lambda path: may_end.set() or "the old job")
    assert "waiting for fold_1 of run" in cli(*words, "seed=1", "overwrite=true").err and untouched == [True]
    with pytest.raises(heartnet.HeartnetError, match="overwritten"), old_job.working_on("fold_2"):
        pass


def test_a_sweep_in_folds_gives_the_same_table(quick, cli):
    words = ["train", "-m", *quick[:2], *TREES[:2], "model.trees=3,-1,5", "split.folds=2,3", "final_model=false"]
    outcomes = [cli(*words, "run_dir=whole"), cli(*words, "fold=all", "run_dir=jobs")]
    assert [outcome.status for outcome in outcomes] == [1, 1] and "launching 10 job" in outcomes[1].err
    assert read_rows("jobs/sweep.csv") == read_rows("whole/sweep.csv") and len(read_rows("jobs/sweep.csv")) == 6
    assert Path("jobs/sweep.json").read_bytes() == Path("whole/sweep.json").read_bytes()


def test_optuna_gets_the_score_of_all_a_trials_folds(quick, cli):
    words = ["sweep=optuna", "hydra.sweeper.n_trials=2", "fold=all", *quick, "split.folds=2", "final_model=false"]
    outcome = cli("train", *words, "run_dir=sweep")
    assert outcome.status == 0 and outcome.err.count("launching 2 job") == 2
    best = float(read_rows("sweep/sweep.csv")[0]["validation"])
    assert f"best_value: {best}" in Path("sweep/optimization_results.yaml").read_text(encoding="utf-8")


def test_an_ensembles_job_does_its_fold_of_every_member(quick, cli, fitted):
    words = ["train", *quick[:2], "split.folds=2", *TREES, "ensemble=mean", "ensemble.members=2"]
    assert "still needs fold=1,final" in cli(*words, "fold=0", "run_dir=jobs").out and fitted == ["fold_0"] * 2
    assert cli(*words, "fold=all", "run_dir=jobs").status == 0 and len(fitted) == 6
    cli(*words, "run_dir=whole")
    assert results("jobs")["predictions.csv"] == results("whole")["predictions.csv"]
    assert "launching" not in cli(*words, "fold=all", "run_dir=jobs").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["train", "fold=3"], "unknown fold '3'; choose from: 0, 1, 2, final, all"),
        (["train", "-m", "fold=0,last"], "unknown fold 'last'"),
        (["train", "fold=final", "final_model=false"], "unknown fold 'final'"),
        (["evaluate", "fold=0"], "nothing in this command reads fold"),
        (["reproduce", "elm", "fold=0"], "leave out fold"),
    ],
)
def test_a_wrong_fold_is_refused_before_any_work(words, message, quick, cli):
    outcome = cli(*words, *quick[:3], "run_dir=run")
    assert outcome.status == 2 and message in outcome.err and not Path("run").exists()
