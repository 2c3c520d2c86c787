"""Where a process stands among those that a launcher started, and whether the machine has the hardware asked for."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace

import torch
from torch.distributed import Store

from heartnet.core.devices import device_fault
from heartnet.core.errors import UsageError
from heartnet.core.terminal import log
from heartnet.trainer.context import Hardware

# The variables for our rank, our rank on this node, and the number of processes.
_SLURM = ("SLURM_PROCID", "SLURM_LOCALID", "SLURM_STEP_NUM_TASKS")
_LAUNCHERS = (
    ("RANK", "LOCAL_RANK", "WORLD_SIZE"),
    ("SUBMITIT_LOCAL_GLOBALID", "SUBMITIT_LOCAL_LOCALID", "SUBMITIT_LOCAL_NTASKS"),
    _SLURM,
)
_SHELL_JOBS = ("bash", "interactive", "sh", "zsh", "fish", "tcsh", "csh")


def launched_place(environment: Mapping[str, str] = os.environ) -> tuple[int, int, int] | None:
    """Rank, local rank and world size, where the `environment` shows that a launcher started this process."""
    for names in _LAUNCHERS:
        if all(name in environment for name in names) and not (names is _SLURM and _typed_in_a_shell(environment)):
            rank, local, world = (int(environment[name]) for name in names)
            return rank, local, world
    return None


def is_first_task() -> bool:
    """Whether this process is a launcher's first task, or has no launcher. Only that process reports."""
    return (launched_place() or (0,))[0] == 0


def launcher_address(environment: Mapping[str, str] = os.environ) -> tuple[str, int]:
    """Return the first node's host and a port. The port is derived from the job id, so jobs on a node do not clash."""
    job = environment.get("SUBMITIT_LOCAL_JOB_ID") or environment.get("SLURM_JOB_ID", "0")
    host = environment.get("MASTER_ADDR")
    if not host and int(environment.get("SLURM_STEP_NUM_NODES", 1)) > 1:
        # As in gpu[07-09,12],big1. A container has no scontrol to spell it out.
        host = re.sub(r"\[(\d+)[^\]]*\]", r"\1", environment["SLURM_STEP_NODELIST"]).split(",")[0]
    return host or "127.0.0.1", int(environment.get("MASTER_PORT", 15_000 + int(job) % 15_000))


def _typed_in_a_shell(environment: Mapping[str, str]) -> bool:
    """In `srun --pty bash`, the variables describe the shell. A further srun from there makes this the task."""
    interactive = environment.get("SLURM_JOB_NAME") in _SHELL_JOBS or "SLURM_PTY_PORT" in environment
    return interactive and environment.get("SLURM_TASK_PID") != str(os.getpid())


def settle(hardware: Hardware, place: tuple[int, int, int] | None) -> Hardware:
    """Return `hardware` with `auto` resolved. Raises if this machine, or the launcher's `place`, does not match it."""
    wanted, tasks = hardware.processes, place[2] if place else None
    if (tasks is not None and tasks != wanted) or (tasks is None and hardware.num_nodes > 1):
        raise UsageError(
            f"{tasks or 1} task(s) were started, "
            f"but trainer.devices={hardware.devices} on trainer.num_nodes={hardware.num_nodes} "
            f"needs {wanted}; start one task per device"
        )
    if not hardware.uses_gpu:
        return replace(hardware, accelerator="cpu")
    visible = torch.get_device_module(hardware.device_type).device_count()
    if visible < (1 if place else hardware.devices):  # SLURM may show each task only its own
        raise UsageError(
            f"trainer.devices={hardware.devices} GPU(s) are asked for, and torch sees {visible}; "
            "lower trainer.devices, or set trainer.accelerator=cpu"
        )
    fault = device_fault(hardware.device_of(place[1] if place else 0))
    if not fault:
        return replace(hardware, accelerator="gpu") if hardware.accelerator == "auto" else hardware
    cause = f"this torch cannot run on the GPU ({fault}); one as old as a V100 needs a build for CUDA 12.6"
    if hardware.accelerator != "auto":
        raise UsageError(cause)
    log.warning("%s. Training on the CPU", cause)
    return replace(hardware, accelerator="cpu")


def require_own_gpu(hardware: Hardware, rank: int, local: int, store: Store) -> None:
    """Raise in every task if two of them would share a GPU, which NCCL cannot do.

    A task that sees fewer GPUs than its node has tasks either has its own, or shares them with the others. SLURM's
    variables do not always tell which, so the tasks compare the identities of their GPUs through the `store`.
    """
    if hardware.device_type != "cuda":
        return
    sees_enough = torch.cuda.device_count() >= hardware.devices
    identity = f"task {rank}" if sees_enough else str(torch.cuda.get_device_properties(hardware.device_of(local)).uuid)
    store.set(f"gpu/{rank}", identity)
    world = hardware.processes
    gpus = len({store.get(f"gpu/{other}") for other in range(world)})
    store.set(f"compared/{rank}", "")
    if rank == 0:  # its store ends with it
        store.wait([f"compared/{other}" for other in range(world)])
    if gpus < world:
        raise UsageError(
            f"the {world} tasks have only {gpus} GPU(s) between them; ask SLURM for --ntasks-per-node="
            f"{hardware.devices} with either --gpus-per-node={hardware.devices} or --gpus-per-task=1"
        )
