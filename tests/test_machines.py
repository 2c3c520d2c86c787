"""Signals, devices, schedulers and locales."""

import os
import signal
import subprocess
import time
from datetime import timedelta
from functools import partial
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from helpers import HEARTNET, ROOT, blobs, examples, heart, spawn, stock_trainer, write_wav
from lightning.pytorch.plugins import TorchSyncBatchNorm

import heartnet
from heartnet.core.errors import HeartnetError, UsageError
from heartnet.murmurs.network_torch import MurmurNetwork
from heartnet.networks.state_network import StateNetwork
from heartnet.trainer import callbacks, distributed, helpers, machine
from heartnet.trainer.context import Hardware
from heartnet.trainer.datamodule import ExamplesDataModule
from heartnet.trainer.distributed import is_first, run_on_all, shared
from heartnet.trainer.machine import launched_place, launcher_address, settle
from heartnet.trainer.placement import placement

TASK = {"SLURM_PROCID": "2", "SLURM_LOCALID": "0", "SLURM_STEP_NUM_TASKS": "4"}


class Signals(lightning.Callback):
    """Sends the process a signal in the fifth epoch, while the file `armed` exists."""

    def __init__(self, number):
        self.number = number

    def on_train_batch_start(self, trainer, *_):
        if trainer.current_epoch == 4 and Path("armed").exists():
            Path("armed").unlink()
            signal.raise_signal(self.number)


def signalling(number):
    Path("armed").touch()
    return [f"+callbacks.s._target_={__name__}.Signals", f"+callbacks.s.number={int(number)}", "final_model=false"]


def test_sigterm_saves_the_epoch_and_exits_143_and_the_run_continues(quick, cli):
    words = ["train", *quick, *signalling(signal.SIGTERM)]
    outcome = cli(*words, "run_dir=stopped")
    assert outcome.status == 143 and "stopped by SIGTERM; the same command continues" in outcome.err
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    assert "after epoch 5" in cli(*words, "run_dir=stopped").err
    cli(*words, "run_dir=whole")
    assert Path("stopped/predictions.csv").read_bytes() == Path("whole/predictions.csv").read_bytes()


def test_sigterm_does_not_wait_for_a_long_epoch(quick, monkeypatch):
    monkeypatch.setattr(callbacks, "_SECONDS_TO_END_AN_EPOCH", 0)
    with pytest.raises(SystemExit) as stop:
        heartnet.train(*quick, *signalling(signal.SIGTERM), run_dir="run")
    assert stop.value.code == 143 and not list(Path("run").rglob("*.ckpt"))


def test_an_existing_handler_stays_in_charge(quick, cli):
    received = []
    before = signal.signal(signal.SIGTERM, lambda *_: received.append(1))
    try:
        outcome = cli("train", *quick, *signalling(signal.SIGTERM))
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (outcome.status, received) == (0, [1]) and "Results are in" in outcome.out


def test_ctrl_c_in_a_fit_exits_130(quick, cli):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    assert cli("train", *quick, *signalling(signal.SIGINT)).status == 130
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_sigterm_stops_every_process_of_a_distributed_run(quick):
    words = [*quick, "model.optimiser.epochs=9999", "trainer=ddp", "trainer.checkpoint_seconds=9999", "run_dir=run"]
    with subprocess.Popen([*HEARTNET, "train", *words], stderr=subprocess.PIPE) as process:
        while not any(Path("run/tensorboard").glob("*/events*")):
            assert process.poll() is None
            time.sleep(0.05)
        process.terminate()
        said = process.communicate(timeout=120)[1]  # it ends when the last process that holds the pipe does
    assert process.returncode == 143 and b"Traceback" not in said
    assert list(Path("run/progress").rglob("*.ckpt"))


def fails_in_the_second_process(hardware):
    if not is_first():
        raise MemoryError("out of memory")
    return shared(1), torch.distributed.barrier()


class DiesOnArrival:
    def __reduce__(self):
        return os._exit, (9,)


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (fails_in_the_second_process, "failed: MemoryError: out of memory"),
        (partial(print, DiesOnArrival()), "status 9"),
    ],
)
def test_a_lost_process_is_reported_and_not_waited_for(work, cause):
    with pytest.raises(HeartnetError, match=f"training process 1 .*{cause}"):
        run_on_all(work, Hardware("cpu", devices=2))


def reads_through_a_worker(hardware):
    total = sum(torch.utils.data.DataLoader([1, 2, 3], num_workers=1))
    torch.distributed.all_reduce(total)
    return total.item()


def test_every_process_can_start_loader_workers():
    assert run_on_all(reads_through_a_worker, Hardware("cpu", devices=2)) == 12


def test_a_first_process_that_is_stuck_is_ended(monkeypatch):
    ended, done = [], helpers.threading.Event()
    monkeypatch.setattr(helpers, "_SECONDS_TO_NOTICE", 0)
    monkeypatch.setattr(os, "_exit", lambda status: (ended.append(status), done.set()))
    helpers._watch(lambda: "lost", done)
    assert ended == [1]


def test_a_task_that_never_comes_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(distributed, "JOIN_TIMEOUT", timedelta(seconds=1))
    place = {"RANK": "0", "LOCAL_RANK": "0", "WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "0"}
    for name, value in place.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(HeartnetError, match="2 tasks did not meet"):
        run_on_all(print, Hardware("cpu", devices=2))


@pytest.fixture
def one_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(machine, "device_fault", lambda device: "")


def test_devices_are_counted_under_auto_too(one_gpu, quick, cli):
    assert settle(Hardware(), None).accelerator == "gpu"
    outcome = cli("train", *quick[:2], "experiment=cnn", "trainer=ddp")
    assert outcome.status == 2 and "2 GPU(s) are asked for, and torch sees 1" in outcome.err


@pytest.mark.parametrize(
    ("experiment", "accelerator"), [("dropconnect", "cpu"), ("elm", "cpu"), ("cnn", "gpu"), ("network", "gpu")]
)
def test_auto_keeps_tiny_networks_on_the_cpu(experiment, accelerator, one_gpu, quick, monkeypatch):
    monkeypatch.setattr("heartnet.workflows.train.Experiment.train", lambda experiment, hardware: hardware)
    assert heartnet.train(*quick[:2], experiment=experiment).accelerator == accelerator


def test_a_gpu_without_kernels_is_passed_over(monkeypatch, caplog):
    def no_kernel(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available\nmore")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(machine, "device_fault", machine.device_fault.__wrapped__)
    monkeypatch.setattr(torch, "ones", no_kernel)
    assert settle(Hardware(), None).accelerator == "cpu" and "no kernel image" in caplog.text
    with pytest.raises(UsageError, match="no kernel image"):
        settle(Hardware("gpu"), None)


def test_the_deterministic_mode_holds_during_a_fit_alone(quick, quick_run, monkeypatch):
    during = set()
    monkeypatch.setattr(
        callbacks.Curves, "on_train_epoch_end", lambda *_: during.add(torch.are_deterministic_algorithms_enabled())
    )
    run = heartnet.train(*quick, "trainer.deterministic=true")
    assert during == {True} and not torch.are_deterministic_algorithms_enabled()
    assert (run.folder / "predictions.csv").read_bytes() == (quick_run.folder / "predictions.csv").read_bytes()


def test_a_task_that_sees_only_its_own_gpu_uses_it(one_gpu, monkeypatch):
    second_task = 1, 1, 2
    assert settle(Hardware("gpu", devices=2), second_task).device_of(1) == "cuda:0"
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert settle(Hardware("gpu", devices=2), second_task).device_of(1) == "cuda:1"


def test_lightning_accepts_a_rank_that_sees_one_gpu(one_gpu, monkeypatch):
    monkeypatch.setattr("lightning.pytorch.accelerators.cuda.num_cuda_devices", lambda: 1)
    monkeypatch.setattr("lightning.fabric.accelerators.cuda.num_cuda_devices", lambda: 1)
    for module in "context", "placement":
        monkeypatch.setattr(f"heartnet.trainer.{module}.rank_and_world", lambda: (3, 4))
    monkeypatch.setenv("LOCAL_RANK", "1")
    monkeypatch.setattr(lightning.pytorch.utilities.rank_zero_only, "rank", 0)  # the Trainer sets it for good
    trainer = lightning.Trainer(logger=False, **placement(Hardware("gpu", devices=2, num_nodes=2), by_gradient=True))
    assert (str(trainer.strategy.root_device), trainer.global_rank, trainer.world_size) == ("cuda:0", 3, 4)


@pytest.mark.parametrize("command", ["predict", "evaluate"])
@pytest.mark.parametrize("device", ["cuda:99", "gpus", "meta"])
def test_a_device_that_cannot_be_used_is_named(command, device, cli):
    outcome = cli(command, *["missing.wav"] * (command == "predict"), "--device", device)
    assert outcome.status == 2 and f"the device {device} cannot be used" in outcome.err and outcome.err.count("\n") == 1


def test_an_unknown_accelerator_is_refused(quick, cli):
    outcome = cli("train", *quick, "trainer.accelerator=gpus")
    assert outcome.status == 2 and "did you mean gpu?" in outcome.err


def test_memory_is_not_pinned_for_a_cpu_beside_a_gpu(one_gpu, quick):
    own = heartnet.datamodule(*quick[:3], "experiment=svd_qrcp")
    own.setup("fit")
    data = examples(*blobs())
    ours = ExamplesDataModule(data, data, batch_size=4, steps=1)
    assert own.train_dataloader().pin_memory  # for a loop without a Trainer
    own.trainer = ours.trainer = stock_trainer(logger=False)
    assert not any(each.pin_memory for data in (own, ours) for each in (data.train_dataloader(), data.val_dataloader()))


def test_sync_batchnorm_is_refused_on_several_cpus_and_harmless_on_one(quick, cli):
    words = ["train", *quick[:3], "experiment=cnn", "model=cnn", "model.epochs=1", "model.steps=2"]
    words += ["+trainer.sync_batchnorm=true", "trainer.accelerator=cpu", "final_model=false"]
    assert cli(*words).status == 0
    outcome = cli(*words, "trainer=ddp", "run_dir=refused")
    assert outcome.status == 2 and "sync_batchnorm needs GPUs" in outcome.err and not Path("refused").exists()


@pytest.mark.parametrize("build", [lambda: MurmurNetwork(4, 1), lambda: StateNetwork(4)])
@pytest.mark.parametrize("reverted", [False, True])
def test_a_network_with_synchronised_batch_norm_exports_the_same_weights(build, reverted):
    network = build()
    for name, buffer in network.named_buffers():
        if "running" in name:
            buffer.uniform_(0.5, 2)
    expected, synchronised = network.export(), TorchSyncBatchNorm().apply(network)
    found = (TorchSyncBatchNorm().revert(synchronised) if reverted else synchronised).export()
    assert not any(isinstance(layer, torch.nn.BatchNorm2d) for layer in network.modules())
    np.testing.assert_equal(found, expected)


@pytest.mark.integration
def test_ddp_trains_a_network_that_skips_parameters_and_warns_of_nothing(quick):
    words = ["experiment=network", "model.network._target_=own_networks.Skipping", "model.epochs=2", "model.steps=6"]
    words += ["trainer=ddp", "trainer.accelerator=cpu", "--config-dir", ROOT / "tests"]
    outcome = spawn("train", *quick[:2], "split=holdout", "final_model=false", *words)
    assert outcome.status == 0 and "unused" not in outcome.err and "[rank" not in outcome.err, outcome.err


def test_tasks_must_match_devices():
    assert settle(Hardware("cpu", devices=2, num_nodes=2), launched_place(TASK)).devices == 2
    with pytest.raises(UsageError, match="one task per device"):
        settle(Hardware("cpu", devices=2), launched_place(TASK))


@pytest.mark.parametrize("shell", [{"SLURM_JOB_NAME": "bash"}, {"SLURM_JOB_NAME": "mine", "SLURM_PTY_PORT": "1"}])
def test_a_shell_in_an_allocation_is_no_launcher_but_an_srun_from_it_is(shell):
    assert launched_place(TASK | shell) is None
    assert launched_place(TASK | shell | {"SLURM_TASK_PID": str(os.getpid())}) == (2, 0, 4)


@pytest.mark.parametrize(
    ("nodes", "first"), [("gpu[07-09,12]", "gpu07"), ("a,b", "a"), ("a[7],b[1-2]", "a7"), ("r[1-2]n[03-04]", "r1n03")]
)
def test_the_first_node_is_found_without_scontrol(nodes, first):
    step = {"SLURM_STEP_NUM_NODES": "2", "SLURM_STEP_NODELIST": nodes, "SLURM_JOB_ID": "15007"}
    assert launcher_address(step) == (first, 15_007)
    assert launcher_address(step | {"MASTER_ADDR": "head"})[0] == "head"


def test_a_legacy_locale_costs_no_results(quick):
    """Any text file that is opened without its encoding is an error here."""
    legacy = {"PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
    command = [HEARTNET[0], "-c", "import warnings; warnings.filterwarnings('error', '', EncodingWarning, 'heartnet')"]
    command[-1] += "; from heartnet.cli.main import main; main()"
    write_wav("Łódź.wav", heart()[0])
    for words in ["train", *quick, "run_dir=Łódź"], ["predict", "--model", "Łódź", "Łódź.wav", "--format", "csv"]:
        done = subprocess.run([*command, *words], capture_output=True, env=os.environ | legacy)
        assert done.returncode == 0, done.stderr
        assert "Łódź" in done.stdout.decode("utf-8")


class SignalsEarly(lightning.Callback):
    """Lightning's own handler is in place from `on_fit_start` to `on_train_start`, where the sanity check lies."""

    def on_sanity_check_start(self, *_):
        signal.raise_signal(signal.SIGTERM)


def test_sigterm_before_training_starts_exits_143_too(quick, cli):
    early = f"+callbacks.s._target_={__name__}.SignalsEarly", "+trainer.num_sanity_val_steps=1"
    assert cli("train", *quick, "callbacks=early_stopping", *early).status == 143
