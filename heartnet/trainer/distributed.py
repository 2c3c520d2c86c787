"""Several processes on one experiment. All of them train; only the first predicts the test folds and writes files."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import Any, TypeVar

import torch
import torch.distributed as distributed

from heartnet.core.cores import core_count
from heartnet.core.errors import HeartnetError
from heartnet.trainer.context import Hardware, rank_and_world
from heartnet.trainer.helpers import HOST, JOIN_TIMEOUT, helpers_running
from heartnet.trainer.machine import launched_place, launcher_address, require_own_gpu, settle

_PATIENCE = timedelta(hours=6)  # the others wait while the first extracts features

T = TypeVar("T")


def is_first() -> bool:
    """Whether this is the first process (rank 0), which predicts and writes files."""
    return rank_and_world()[0] == 0


def shared(value: T | None) -> T:
    """Broadcast the first process's `value`, and return it in every process."""
    box: list[Any] = [value]
    if rank_and_world()[1] > 1:
        distributed.broadcast_object_list(box)
    return box[0]


def on_first(function: Callable[[], T]) -> T:
    """Run `function` in the first process only. Every process gets its result, or raises its error."""
    result, failure = None, None
    try:
        result = function() if is_first() else None
    except (HeartnetError, OSError) as error:
        failure = error
    result, failure = shared((result, failure))
    if failure:
        raise failure
    return result  # type: ignore[return-value]


def run_on_all(function: Callable[[Hardware], T], hardware: Hardware) -> T:
    """Call `function` once per device with the `hardware` that works, starting the processes if no launcher has."""
    place = launched_place()
    hardware = settle(hardware, place)
    if hardware.processes == 1:
        return function(hardware)
    if place:
        rank, local, world = place
        with _environment(hardware, local, launcher_address()):
            store = _meet(rank, world)
            require_own_gpu(hardware, rank, local, store)
            with _joined(hardware, rank, store):
                return function(hardware)
    work = partial(_on_this_machine, function, hardware)
    with helpers_running(work, hardware.devices) as store:
        return work(0, store)


def _on_this_machine(function: Callable[[Hardware], T], hardware: Hardware, rank: int, store: Any) -> T:
    threads = torch.get_num_threads()
    torch.set_num_threads(max(1, core_count() // hardware.devices))
    try:
        with _environment(hardware, rank, (HOST, store.port)), _joined(hardware, rank, store):
            return function(hardware)
    finally:
        torch.set_num_threads(threads)


def _meet(rank: int, world: int) -> distributed.Store:
    """Wait for the other tasks of a launcher, though not for long."""
    try:
        store, _, _ = next(distributed.rendezvous("env://", rank, world, timeout=JOIN_TIMEOUT))
        store.set(f"joined/{rank}", "")
        store.wait([f"joined/{other}" for other in range(world)], JOIN_TIMEOUT)
    except RuntimeError as error:
        address = f"{os.environ['MASTER_ADDR']}:{os.environ['MASTER_PORT']}"
        raise HeartnetError(
            f"the {world} tasks did not meet at {address} ({str(error).splitlines()[0]}); "
            "see the others' logs, or set MASTER_ADDR and MASTER_PORT"
        ) from None
    return store


@contextmanager
def _environment(hardware: Hardware, local: int, address: tuple[str, int]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(LOCAL_RANK=str(local), MASTER_ADDR=address[0], MASTER_PORT=str(address[1]))
    if hardware.device_type == "cuda":
        torch.cuda.set_device(hardware.device_of(local))
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def _joined(hardware: Hardware, rank: int, store: distributed.Store) -> Iterator[None]:
    backend, world = "cpu:gloo,cuda:nccl" if hardware.uses_gpu else "gloo", hardware.processes
    distributed.init_process_group(backend, store=store, rank=rank, world_size=world, timeout=_PATIENCE)
    try:
        yield
    finally:
        distributed.destroy_process_group()
