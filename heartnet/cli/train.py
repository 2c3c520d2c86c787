"""The `train` command: one run, the folds of a run as jobs, or a sweep, launched through Hydra."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import hydra
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig

from heartnet.cli.commands import show_run
from heartnet.core.errors import HeartnetError
from heartnet.core.files import hash_values
from heartnet.core.terminal import log, printable
from heartnet.experiment.config import CONFIG_FOLDER, allow_plugins, compose, composing, explained, key_of, quote_paths
from heartnet.experiment.fold_jobs import Folds, folds_among, run_fold_jobs, what_is_missing
from heartnet.experiment.multirun import LauncherError, Multirun, in_job
from heartnet.experiment.sweep import begin_sweep, is_seed, run_sweep, swept_keys
from heartnet.experiment.sweep_results import finish_sweep
from heartnet.experiment.training import ALL_FOLDS, RUNS, build_experiment
from heartnet.trainer.distributed import run_on_all
from heartnet.trainer.machine import is_first_task

_FOLDER_KEYS = ("run_dir", "hydra.sweep.dir")


def train(options: Namespace) -> int:
    """Run `heartnet train` with the parsed `options`."""
    allow_plugins(options.config_dir)
    folds, others = folds_among(options.overrides)
    several_folds = folds is not None and (folds == ALL_FOLDS or len(folds) > 1)
    asked = "sweep" in map(key_of, others) or "hydra.mode=MULTIRUN" in others
    multirun = options.multirun or several_folds or asked
    shown = {"--cfg": options.cfg, "--package": options.package, "--info": options.info}
    flags = [f"{flag}={value}" for flag, value in shown.items() if value] + ["--resolve"] * options.resolve
    if multirun and not flags and not any(word.startswith("-") for word in others):  # Hydra's own flags run nothing
        return _run_jobs(others, folds, options)
    outcome: Exception | int = 0

    @hydra.main(str(CONFIG_FOLDER), "config", version_base="1.3")
    def task(config: DictConfig) -> None:
        nonlocal outcome
        try:
            experiment = build_experiment(in_job(config))
            if run := run_on_all(experiment.train, experiment.hardware):
                outcome = show_run(run)
            elif experiment.fold is not None and is_first_task():
                print(printable(f"Fold {experiment.fold} is done. {what_is_missing(experiment)}"))
        except Exception as error:  # it is raised outside Hydra, which would add its own message
            outcome = error

    words = [quote_paths(word, multirun) for word in options.overrides]
    with _as_hydras_arguments(words + flags, options.config_dir):
        task()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _run_jobs(others: list[str], folds: Folds | None, options: Namespace) -> int:
    """Run a sweep, or the `folds` of one experiment, as jobs. `others` are the remaining overrides."""
    words = [quote_paths(word, sweeping=True) for word in others]
    given = [word.partition("=")[2].strip("'\"") for word in others if key_of(word) in _FOLDER_KEYS]
    folder = Path(given[-1]).expanduser() if given else None
    default = RUNS / f"sweep-{hash_values(words)[:8]}"
    words = [word for word in words if key_of(word) not in _FOLDER_KEYS]
    swept = swept_keys(words, options.config_dir)
    if folds is not None and not swept:
        return _run_folds(words, folder, folds, options.config_dir)
    return _run_sweep(words, folder or default, folds, options.config_dir, validate=not all(map(is_seed, swept)))


def _run_folds(words: list[str], folder: Path | None, folds: Folds, config_dir: str | None) -> int:
    """Run one experiment, with a job for each of the `folds`."""
    words = [*words, quote_paths(f"run_dir={folder}")] if folder else words
    with composing(config_dir) as search_path:
        experiment = build_experiment(compose([*words, *search_path]))
        [errors] = run_fold_jobs(Multirun([*words, *search_path], experiment.folder.path), [experiment], folds)
    if run := experiment.claim():
        return show_run(run)
    if errors:
        advice = f"{what_is_missing(experiment)}; the same command does only what is missing"
        raise HeartnetError("\n  ".join([advice, *errors]))
    print(printable(what_is_missing(experiment)))
    return 0


def _run_sweep(words: list[str], folder: Path, folds: Folds | None, config_dir: str | None, validate: bool) -> int:
    words, status = words + begin_sweep(folder, words, config_dir), 0
    try:
        with composing(config_dir) as search_path:
            run_sweep(Multirun([*words, *search_path], folder), folds, validate)
    except LauncherError as error:  # the other jobs' results are still to be shown
        log.error("%s", error)
        status = 1
    table, failures = finish_sweep(folder)
    print(table)
    return int(bool(status or failures))


@contextmanager
def _as_hydras_arguments(words: list[str], config_dir: str | None) -> Iterator[None]:
    """Let `hydra.main` read these `words` within the block, and explain its errors."""
    before = sys.argv
    sys.argv = ["heartnet train", *(["--config-dir", config_dir] if config_dir else []), *words]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and does not print and exit
    try:
        yield
    except Exception:
        GlobalHydra.instance().clear()
        overrides = [word for word in words if not word.startswith("-")]
        with composing(config_dir) as search_path, explained([*overrides, *search_path]):
            raise
    finally:
        sys.argv = before
