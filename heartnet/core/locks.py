"""Locks between processes, which may be on several hosts that share a file system."""

import errno
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from heartnet.core.terminal import log

LEASE_SECONDS = 30.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)
_POLL_SECONDS = 0.05
_QUIET_SECONDS = 2.0  # a shorter wait is not worth a message
_LONGEST_NAME = 200
# The holder's name is written into the file, so a link that someone planted must not be followed.
_OPEN_FLAGS = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)


@contextmanager
def locked(path: Path, what: str) -> Iterator[None]:
    """Hold the lock file `path`. Whoever must wait says that it waits for `what`, and who has it.

    Where the file system has no `flock`, the lock is a lease that its holder keeps renewing. A killed job's lease runs
    out, whereas the marker that `filelock.FileLock` falls back to would block other hosts for ever.
    """
    import filelock

    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        file = os.open(path, _OPEN_FLAGS, 0o666)
        stack.callback(os.close, file)
        try:
            _wait(partial(filelock.lock_descriptor, file, blocking=False), path, what)
            stack.callback(filelock.unlock_descriptor, file)  # a forked DataLoader worker would keep it otherwise
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            stack.enter_context(_leased(path, what))
        _sign(file, _own_name())
        stack.callback(_sign, file, "")
        yield


@contextmanager
def _leased(path: Path, what: str) -> Iterator[None]:
    import filelock

    def lost(_: object) -> None:
        log.warning("this process no longer holds the lock on %s; it may have been suspended", what)

    def try_lease() -> bool:
        try:
            return bool(lease.acquire(blocking=False))
        except filelock.Timeout:
            return False

    lease = filelock.SoftFileLease(f"{path}.lease", lease_duration=LEASE_SECONDS, on_compromise=lost)
    _wait(try_lease, path, what, f"; if it has died, this one takes over within {LEASE_SECONDS:.0f} s")
    try:
        yield
    finally:
        lease.release()


def _wait(try_lock: Callable[[], bool], path: Path, what: str, advice: str = "") -> None:
    quiet_until, announced = time.monotonic() + _QUIET_SECONDS, None
    while not try_lock():
        if time.monotonic() > quiet_until:
            quiet_until, holder = time.monotonic() + _QUIET_SECONDS, _holder(path)
            # A holder clears its name just before it lets go, which is no news.
            if announced is None or holder not in ("", announced):
                log.warning("waiting for %s, which is held by %s%s", what, holder or "another process", advice)
                announced = holder
        time.sleep(_POLL_SECONDS)


def _sign(file: int, name: str) -> None:
    with suppress(OSError):  # a full disk
        os.ftruncate(file, os.write(file, name.encode()))


def _own_name() -> str:
    job = os.environ.get("SLURM_JOB_ID")
    return f"process {os.getpid()} on {socket.gethostname()}" + (f" (SLURM job {job})" if job else "")


def _holder(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")[:_LONGEST_NAME]
    except OSError:
        return ""
