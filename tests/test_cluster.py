"""Jobs on a real SLURM cluster. `make test-cluster` runs these, and needs Debian's munge and SLURM."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import HEARTNET, ROOT, read_rows, spawn
from slurm_cluster import PROGRAMS, cancel_everything, running_cluster, slurm, wait_for

import heartnet

pytestmark = pytest.mark.cluster
LAUNCHER = ["-m", "hydra/launcher=slurm"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("slurm")
        patch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]))
        if missing := [name for name in PROGRAMS if not shutil.which(name)]:
            pytest.fail(f"{', '.join(missing)} not found; install munge, slurmctld, slurmd and slurm-client")
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PYTHONPATH", str(ROOT / "tests"))
        patch.setenv("MASTER_ADDR", "127.0.0.1")  # the nodes' names do not resolve
        patch.setenv("GLOO_SOCKET_IFNAME", "lo")
        with running_cluster(folder):
            yield


@pytest.fixture(autouse=True)
def empty_queue(cluster):
    yield
    cancel_everything()


@pytest.fixture(scope="module")
def steered(quick):
    """A run whose fits obey `Obstacle`. One that crawls would take over three minutes."""
    obstacle = "+callbacks.obstacle._target_=slurm_callbacks.Obstacle"
    return [*quick, "split.folds=2", "model.optimiser.epochs=100", "trainer.checkpoint_seconds=1", obstacle]


@pytest.fixture(scope="module")
def expected(steered, tmp_path_factory):
    return predictions(heartnet.train(*steered, run_dir=tmp_path_factory.mktemp("whole")).folder)


@pytest.fixture
def script():
    """The batch script of the manual."""
    page = (ROOT / "docs/how-to/clusters.md").read_text(encoding="utf-8")
    [text] = re.findall(r"```bash\n(#!/bin/bash\n.*?)```", page, re.DOTALL)
    Path("folds.sbatch").write_text(text, encoding="utf-8")
    return "folds.sbatch"


def predictions(folder):
    return Path(folder, "predictions.csv").read_bytes()


def logs(pattern):
    return "".join(path.read_text(encoding="utf-8") for path in Path().glob(pattern))


def crawling_job(fit):
    """Wait until the job of a slow `fit` has a checkpoint, and return its id."""
    wait_for(lambda: any(Path("run/progress/checkpoints", fit).glob("*.ckpt")), f"a checkpoint of {fit}")
    return wait_for(lambda: logs(f"job-{fit}"), f"{fit} to crawl")


def run_out_of_time(job):
    """Leave the `job` less time than the two minutes' notice that it asked for. SLURM then warns it by itself."""
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=2")


def submit(*words):
    return subprocess.Popen([*HEARTNET, "train", *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_sweep_is_one_job_array(quick, quick_run):
    outcome = spawn("train", *LAUNCHER, *quick, "seed=0,1", "run_dir=sweep")
    assert outcome.status == 0 and "sacct" not in outcome.err, outcome.err
    tasks = sorted(path.name.split("_") for path in Path("sweep/slurm").glob("[0-9]*_?"))
    assert [task for _, task in tasks] == ["0", "1"] and tasks[0][0] == tasks[1][0]
    runs = {row["overrides"]: Path("sweep", row["run"]) for row in read_rows("sweep/sweep.csv")}
    assert predictions(runs["seed=0"]) == predictions(quick_run.folder) != predictions(runs["seed=1"])


def test_two_nodes_train_one_network(quick, quick_run):
    outcome = spawn("train", *LAUNCHER, *quick, "fold=all", "trainer.num_nodes=2", "split.folds=3", "run_dir=run")
    assert outcome.status == 0, outcome.err + logs("run/slurm/*/*.err")
    jobs = slurm("squeue", "--noheader", "--states=all", "--name=heartnet", "--sort=-i", "--format=%N").split()
    assert jobs.count("n[1-2]") == 4 and "unused" not in logs("run/slurm/*/*.err")
    found, alone = ([row.probabilities for row in run.rows] for run in (heartnet.load_run("run"), quick_run))
    np.testing.assert_allclose(found, alone, atol=1e-3)


def test_the_manuals_batch_script_makes_one_run_of_six_jobs(script, quick):
    words = [*quick, "split.folds=5", "cache_dir=fresh"]
    slurm("sbatch", "--wait", script, *words, "run_dir=run")
    assert logs("slurm-*.out").count("is unfinished") <= 5 and "Results are in run" in logs("slurm-*.out")
    assert heartnet.load_run("run").costs["features_computed"] == 36
    assert predictions("run") == predictions(heartnet.train(*words, run_dir="whole").folder)


def test_a_job_that_times_out_is_requeued_and_resumes(steered, expected):
    Path("slow-fold_1").touch()
    with submit(*LAUNCHER, "fold=all", *steered, "run_dir=run") as process:
        run_out_of_time(crawling_job("fold_1"))
        said = process.communicate(timeout=400)[1]
    assert process.returncode == 0, said
    assert "Requeued job" in logs("run/slurm/*/*.out") and "continuing from the checkpoint" in logs("run/slurm/*/*.err")
    assert predictions("run") == expected


def test_the_batch_script_requeues_at_a_time_out_but_not_when_cancelled(script, steered, expected):
    for fit in "fold_0", "fold_1":
        Path(f"slow-{fit}").touch()
    slurm("sbatch", "--array=0,1", script, *steered, "final_model=false", "run_dir=run")
    timed_out, cancelled = crawling_job("fold_0"), crawling_job("fold_1")
    run_out_of_time(timed_out)
    slurm("scancel", cancelled)
    wait_for(lambda: not slurm("squeue", "--noheader"), "both jobs to end")
    assert "continuing from the checkpoint" in logs("slurm-*_0.out") and "still needs fold=1" in logs("slurm-*_0.out")
    assert "stopped by SIGTERM" in logs("slurm-*_1.out") and "continuing" not in logs("slurm-*_1.out")
    Path("slow-fold_1").unlink()
    assert predictions(heartnet.train(*steered, final_model=False, run_dir="run").folder) == expected


def test_the_other_jobs_finish_when_one_is_cancelled_and_one_fails(steered, expected):
    words = [*LAUNCHER, "fold=all", *steered, "run_dir=run"]
    for name in "slow-fold_0", "broken-fold_1", "slow-final":
        Path(name).touch()
    with submit(*words) as process:
        slurm("scancel", crawling_job("fold_0"))
        assert any("waiting for the" in line for line in process.stderr)
        Path("slow-final").unlink()
        said = process.stderr.read()
    assert process.returncode == 1 and "still needs fold=0,1;" in said and not Path("run/metrics.json").exists()
    assert "the node caught fire" in logs("run/slurm/*_1/*.err")
    for name in "slow-fold_0", "broken-fold_1":
        Path(name).unlink()
    outcome = spawn("train", *words)
    assert outcome.status == 0 and "launching 2 job" in outcome.err and predictions("run") == expected


TASK = """
import os, types, heartnet, torch
from heartnet.trainer import distributed, machine
from heartnet.trainer.context import Hardware

visible = os.environ["CUDA_VISIBLE_DEVICES"].split(",")
torch.cuda.device_count, machine.device_fault = lambda: len(visible), lambda device: ""
torch.cuda.get_device_properties = lambda device: types.SimpleNamespace(uuid=visible[torch.device(device).index])
torch.cuda.set_device = lambda device: None
join = torch.distributed.init_process_group
torch.distributed.init_process_group = lambda backend, **more: join("gloo", **more)

def work(hardware):
    gpu = torch.cuda.get_device_properties(hardware.device).uuid
    print(f"rank {torch.distributed.get_rank()}: GPU {gpu}, {torch.get_num_threads()} thread")
    torch.distributed.barrier()

distributed.run_on_all(work, Hardware("gpu", devices=2))
"""


@pytest.mark.parametrize("gpus", ["--gpus-per-task=1", "--gpus-per-node=2", "--gpus-per-node=1"])
def test_each_task_takes_its_own_gpu_and_only_its_own_cores(gpus, monkeypatch):
    """CUDA itself is a mock, which shows the GPUs that SLURM names."""
    monkeypatch.delenv("OMP_NUM_THREADS")
    srun = ["srun", "--nodes=1", "--ntasks=2", "--cpus-per-task=1", gpus, sys.executable, "-c", TASK]
    done = subprocess.run(srun, capture_output=True, text=True, timeout=200)
    if gpus == "--gpus-per-node=1":
        assert done.stderr.count("only 1 GPU(s) between them; ask SLURM for --ntasks-per-node=2") == 2
    else:
        assert sorted(done.stdout.splitlines()) == ["rank 0: GPU 0, 1 thread", "rank 1: GPU 1, 1 thread"], done.stderr
