"""Several processes on one experiment. All of them train; only the first answers test folds and writes."""

import os
import socket
import subprocess
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as distributed
from joblib.externals.loky.backend import get_context

from heartnet.core.errors import HeartnetError, UsageError
from heartnet.core.parallel import core_count
from heartnet.trainer.context import Hardware, rank_and_world

# Who started us: the variables for our rank, our rank on this node, and the number of processes.
_LAUNCHERS = (
    ("RANK", "LOCAL_RANK", "WORLD_SIZE"),
    ("SUBMITIT_LOCAL_GLOBALID", "SUBMITIT_LOCAL_LOCALID", "SUBMITIT_LOCAL_NTASKS"),
    ("SLURM_PROCID", "SLURM_LOCALID", "SLURM_STEP_NUM_TASKS"),
)
_PATIENCE = timedelta(hours=6)  # the others wait while the first extracts features

T = TypeVar("T")


def is_first() -> bool:
    """Whether this is the process that answers and writes."""
    return rank_and_world()[0] == 0


def shared(value: T | None) -> T:
    """The first process's value, in every process."""
    box: list[Any] = [value]
    if rank_and_world()[1] > 1:
        distributed.broadcast_object_list(box)
    return box[0]


def on_first(function: Callable[[], T]) -> T:
    """Run it in the first process alone. Its result, or its failure, reaches all of them."""
    result, failure = None, None
    try:
        result = function() if is_first() else None
    except (HeartnetError, OSError) as error:
        failure = error
    result, failure = shared((result, failure))
    if failure:
        raise failure
    return result  # type: ignore[return-value]


def launched_place(environment: Mapping[str, str] = os.environ) -> tuple[int, int, int] | None:
    """Rank, local rank and world size, where torchrun, submitit or srun started this process."""
    for names in _LAUNCHERS:
        if all(name in environment for name in names):
            rank, local, world = (int(environment[name]) for name in names)
            return rank, local, world
    return None


def check_hardware(hardware: Hardware, tasks: int | None) -> None:
    """Refuse `hardware` that this machine, or the number of `tasks` that a launcher started, cannot give."""
    wanted = hardware.devices * hardware.num_nodes
    if (tasks is not None and tasks != wanted) or (tasks is None and hardware.num_nodes > 1):
        raise UsageError(
            f"{tasks or 1} task(s) were started, "
            f"but trainer.devices={hardware.devices} on trainer.num_nodes={hardware.num_nodes} "
            f"needs {wanted}; start one task per device"
        )
    if hardware.accelerator == "gpu" and torch.cuda.device_count() < hardware.devices:
        raise UsageError(
            f"trainer.devices={hardware.devices} GPU(s) are asked for, and torch sees {torch.cuda.device_count()}"
        )


def run_on_all(function: Callable[..., T], arguments: tuple[Any, ...], hardware: Hardware) -> T:
    """Call `function` once per device, starting the other processes if no launcher has."""
    place = launched_place()
    check_hardware(hardware, place[2] if place else None)
    if hardware.devices * hardware.num_nodes == 1:
        return function(*arguments)
    if place:
        with _joined(hardware, *place, _launcher_address()):
            return function(*arguments)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    context = get_context(
        "loky"
    )  # unlike "spawn", it works inside a joblib worker and does not run the main script again
    helpers = [
        context.Process(target=_help, args=(function, arguments, hardware, rank, address))
        for rank in range(1, hardware.devices)
    ]
    threads = torch.get_num_threads()
    try:
        for helper in helpers:
            helper.start()
        with _joined(hardware, 0, 0, hardware.devices, address, share_cores=True):
            return function(*arguments)
    finally:
        torch.set_num_threads(threads)
        for helper in (helper for helper in helpers if helper.pid):
            helper.join(timeout=5)
            helper.terminate()


def _help(
    function: Callable[..., Any], arguments: tuple[Any, ...], hardware: Hardware, rank: int, address: tuple[str, int]
) -> None:
    try:
        with _joined(hardware, rank, rank, hardware.devices, address, share_cores=True):
            function(*arguments)
    except HeartnetError:
        pass  # the first process has the same error, and reports it


@contextmanager
def _joined(
    hardware: Hardware, rank: int, local: int, world: int, address: tuple[str, int], share_cores: bool = False
) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(
        LOCAL_RANK=str(local),
        NODE_RANK=str(rank // hardware.devices),
        MASTER_ADDR=address[0],
        MASTER_PORT=str(address[1]),
    )
    if share_cores:
        torch.set_num_threads(max(1, core_count() // world))
    if hardware.uses_gpu:
        torch.cuda.set_device(local)
    distributed.init_process_group(
        "cpu:gloo,cuda:nccl" if hardware.uses_gpu else "gloo", rank=rank, world_size=world, timeout=_PATIENCE
    )
    try:
        yield
    finally:
        distributed.destroy_process_group()
        os.environ.clear()
        os.environ.update(before)


def _launcher_address() -> tuple[str, int]:
    """The first node, on a port that follows from the job, so that jobs which share a node do not meet."""
    job = os.environ.get("SUBMITIT_LOCAL_JOB_ID") or os.environ.get("SLURM_JOB_ID", "0")
    host = "127.0.0.1"
    if int(os.environ.get("SLURM_STEP_NUM_NODES", 1)) > 1:
        host = subprocess.check_output(
            ["scontrol", "show", "hostnames", os.environ["SLURM_STEP_NODELIST"]], text=True
        ).split()[0]
    return os.environ.get("MASTER_ADDR", host), int(os.environ.get("MASTER_PORT", 15_000 + int(job) % 15_000))
