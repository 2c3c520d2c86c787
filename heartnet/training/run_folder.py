"""Who owns a run directory, and the finished fits that a killed run continues from."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from heartnet.core.errors import UsageError
from heartnet.core.files import remove, write_whole

PROGRESS = "progress"
_OWNER, _LOCK = "experiment.sha256", ".lock"
# metrics.json is first, so that a run never looks finished while it is being replaced.
_OURS = (
    "metrics.json",
    "run.json",
    "predictions.csv",
    "validation.csv",
    "report.html",
    "config.yaml",
    "model",
    "tensorboard",
    PROGRESS,
)


@contextmanager
def claimed(folder: Path, experiment: str, overwrite: bool = False) -> Iterator[None]:
    """Hold `folder` for the experiment with this fingerprint. A second process on the same folder waits."""
    if folder.is_file():
        raise UsageError(f"{folder} is a file; a run needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with suppress(NotImplementedError):  # some cluster file systems have no locks
            stack.enter_context(FileLock(folder / _LOCK))
        owner = folder / _OWNER
        same = owner.exists() and owner.read_text(errors="replace").strip() == experiment
        if not same and not overwrite and any((folder / name).exists() for name in _OURS):
            raise UsageError(
                f"{folder} holds a different experiment; choose another folder, or ask to overwrite (overwrite=true)"
            )
        for name in _OURS if overwrite else ():
            remove(folder / name)
        for leftover in folder.glob(".partial-*"):
            remove(leftover)
        if not same:
            write_whole(owner, experiment + "\n")
        yield
