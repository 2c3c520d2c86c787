"""Runs whose folds are separate jobs. A job is an ordinary `heartnet train fold=N` on the run's folder."""

import traceback
from collections.abc import Sequence
from functools import partial
from typing import Literal

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from heartnet.core.errors import HeartnetError, describe, unknown_choice
from heartnet.core.terminal import log
from heartnet.evaluation.runs import Run
from heartnet.experiment.config import explained, key_of, merged, quote_paths
from heartnet.experiment.multirun import LauncherError, Multirun
from heartnet.experiment.training import ALL_FOLDS, build_experiment
from heartnet.folds.cohort import FINAL, Fold
from heartnet.trainer.distributed import run_on_all
from heartnet.workflows.train import Experiment

Folds = list[str] | Literal["all"]  # as the user wrote them


def folds_among(overrides: Sequence[str]) -> tuple[Folds | None, list[str]]:
    """Return the folds that `overrides` ask for, if any, and the other overrides."""
    others = [override for override in overrides if key_of(override) != "fold"]
    given = [override for override in overrides if key_of(override) == "fold"][-1:]
    with explained(given):
        parsed = OverridesParser.create().parse_overrides(given)
    if not parsed or parsed[0].value() is None:
        return None, others
    [own] = parsed
    names = list(own.sweep_string_iterator()) if own.is_discrete_sweep() else [own.get_value_string()]
    return ALL_FOLDS if ALL_FOLDS in names else names, others


def run_fold_jobs(
    multirun: Multirun, experiments: Sequence[Experiment], folds: Folds, validate: bool = False
) -> list[list[str]]:
    """Launch a job for each of the `folds` that each of the `experiments` lacks, all at once, and wait for them.

    Returns each experiment's errors, of the jobs that failed.
    """
    existing = list(dict.fromkeys(str(fold) for experiment in experiments for fold in experiment.folds))
    for name in [] if folds == ALL_FOLDS or not experiments else folds:
        if name not in (*existing, FINAL):
            raise unknown_choice("fold", name, [*existing, ALL_FOLDS])
    errors: list[list[str]] = [[] for _ in experiments]
    jobs = [(each, fold, own) for each, own in zip(experiments, errors) for fold in _to_launch(each, folds)]
    if jobs:
        log.info("launching %d job(s)", len(jobs))
        for (experiment, fold, own), error in zip(jobs, _launched(multirun, [job[:2] for job in jobs], validate)):
            missing = experiment.missing_folds()
            # With none missing, it may have failed to finish the run.
            if fold in missing or not (missing or experiment.folder.is_finished):
                own.append(f"fold {fold}: {error or 'its job did not finish'}")
    return errors


def finished_run(experiment: Experiment, errors: Sequence[str]) -> Run:
    """The run that the jobs of an `experiment` have finished. Raises, with their `errors`, if they have not."""
    if run := experiment.claim():
        return run
    raise HeartnetError("; ".join([*errors, what_is_missing(experiment)]))


def what_is_missing(experiment: Experiment) -> str:
    """Say what the unfinished run of an `experiment` still needs."""
    missing = ",".join(map(str, experiment.missing_folds()))
    need = f"still needs fold={missing}" if missing else "has all its folds, and any of its jobs would finish it"
    return f"{experiment.folder.path} is unfinished, and {need}"


def _to_launch(experiment: Experiment, folds: Folds) -> list[Fold]:
    """With no fold missing from an unfinished run, one job is still needed to write the results."""
    if experiment.claim():
        return []
    asked = [fold for fold in experiment.folds if folds == ALL_FOLDS or str(fold) in folds]
    missing = experiment.missing_folds()
    return [fold for fold in asked if fold in missing] if missing else asked[-1:]


def _launched(multirun: Multirun, jobs: Sequence[tuple[Experiment, Fold]], validate: bool) -> list[str]:
    """Run the `jobs`, and return the error of each, where it is known."""
    overrides = [
        merged(each.overrides, [quote_paths(f"run_dir={each.folder.path}"), "overwrite=false", f"fold={fold}"])
        for each, fold in jobs
    ]
    try:
        return multirun.launch(partial(_run_fold, validate=validate), overrides)
    except LauncherError as error:
        log.error("%s", error)
        return [""] * len(jobs)


def _run_fold(config: DictConfig, validate: bool) -> str:
    """Do one fold. A failure is returned, not raised, so that it costs no other job."""
    fold = config.fold
    try:
        experiment = build_experiment(config, validate=validate)
        run_on_all(experiment.train, experiment.hardware)
    except Exception as error:
        if not isinstance(error, HeartnetError | OSError):
            traceback.print_exc()
        log.error("fold %s failed: %s", fold, describe(error))
        return " ".join(describe(error).split())
    return ""
