"""Locking and claiming a run directory, so that an interrupted run can resume and no other run overwrites it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from heartnet.core.errors import UsageError
from heartnet.core.files import remove, write_whole
from heartnet.core.locks import locked
from heartnet.core.outputs import RUN_MARK
from heartnet.core.storage import DESCRIPTION, WEIGHTS
from heartnet.trainer.context import TRAINER_LOGS

PROGRESS, FOLD_MODELS = "progress", "fold_models"
FOLD_LOCKS = "locks"  # within the progress
_LOCK, _REPLACED = ".lock", ".replaced"
_MODEL = (DESCRIPTION, WEIGHTS)
# The files of a run, and so all that overwriting it may delete.
_OURS = (
    "metrics.json",  # first, so that a run never looks finished while it is being replaced
    *("run.json", "predictions.csv", "validation.csv", "folds.csv", "segmentation.json", "report.html", "config.yaml"),
    *(f"{folder}/{name}" for folder in ("model", f"{FOLD_MODELS}/*") for name in _MODEL),
    "tensorboard/**/events.out.tfevents.*",
    f"{TRAINER_LOGS}/*/",
    PROGRESS,
)


@contextmanager
def claimed(folder: Path, experiment: str, overwrite: bool = False) -> Iterator[None]:
    """Lock `folder` for the run whose fingerprint is `experiment`. A second process on the same folder waits."""
    if folder.is_file():
        raise UsageError(f"{folder} is a file; a run needs a folder")
    with locked(folder / _LOCK, str(folder)), ExitStack() as stack:
        same = _is_owner(folder, experiment)
        # A run is marked before anything else is written, so without the mark such names are the user's.
        names = [name for pattern in _OURS if (folder / (name := pattern.partition("/")[0])).exists()]
        if names and not (folder / RUN_MARK).exists():
            raise UsageError(f"{folder} is not a run, and a run would write over its {names[0]}; choose another folder")
        if not same and not overwrite and names:
            raise UsageError(
                f"{folder} holds a different experiment; choose another folder, or ask to overwrite (overwrite=true)"
            )
        for leftover in folder.glob(".partial-*"):
            remove(leftover)
        if overwrite and names and (not same or (folder / _OURS[0]).exists()):
            stack.enter_context(_set_aside(folder))
        if not _is_owner(folder, experiment):
            write_whole(folder / RUN_MARK, experiment + "\n")
        yield
        if not (folder / PROGRESS).exists():  # otherwise further jobs are still to finish the run
            remove(folder / _REPLACED)


def require_owner(folder: Path, experiment: str) -> None:
    """Raise unless `folder` still belongs to the run whose fingerprint is `experiment`."""
    if not _is_owner(folder, experiment):
        raise UsageError(f"{folder} was overwritten by a different experiment after this job began")


def _is_owner(folder: Path, experiment: str) -> bool:
    owner = folder / RUN_MARK
    return owner.exists() and owner.read_text(encoding="utf-8", errors="replace").strip() == experiment


@contextmanager
def _set_aside(folder: Path) -> Iterator[None]:
    """Keep the results that are being overwritten until the new ones are complete, and restore them on a failure."""
    aside = folder / _REPLACED
    with _without_fold_jobs(folder):
        remove(aside)
        # The mark stays in place, in case this process is killed.
        write_whole(aside / RUN_MARK, (folder / RUN_MARK).read_bytes())
        _move_run(folder, aside)
    try:
        yield
    except Exception:
        _move_run(folder, aside / "failed")
        (aside / RUN_MARK).replace(folder / RUN_MARK)
        _move_run(aside, folder, reverse=True)
        remove(aside)
        raise


def _move_run(source: Path, target: Path, reverse: bool = False) -> None:
    """Move a run's own files, and remove the folders that this empties."""
    links = {path.name: path.name for path in source.iterdir() if path.is_symlink()}  # they lead out of the run
    patterns = dict.fromkeys(links.get(pattern.partition("/")[0], pattern) for pattern in _OURS)
    paths = [path for pattern in patterns for path in source.glob(pattern)]
    for path in reversed(paths) if reverse else paths:
        os.renames(path, target / path.relative_to(source))


@contextmanager
def _without_fold_jobs(folder: Path) -> Iterator[None]:
    """Wait for the jobs that are fitting folds here. They would leave their checkpoints for the next run to resume."""
    held: set[Path] = set()
    with ExitStack() as stack:
        while fresh := {path for path in (folder / PROGRESS / FOLD_LOCKS).glob("[!.]*") if not path.suffix} - held:
            for path in sorted(fresh):
                stack.enter_context(locked(path, f"{path.name} of {folder}"))
            held |= fresh
        yield
