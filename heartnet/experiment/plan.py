"""Turn a composed config into runs and their folders, and carry them out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Final, cast

from omegaconf import DictConfig

from heartnet.core.cache import Cache
from heartnet.core.errors import UsageError, unknown_choice
from heartnet.core.files import hash_values
from heartnet.core.terminal import log
from heartnet.core.user_code import refusing_stale_code
from heartnet.datasets.base import Dataset
from heartnet.evaluation.runs import Run, load_run
from heartnet.experiment.building import Options, build_experiment, build_hardware, settings_of
from heartnet.experiment.config import (
    compose,
    explained,
    key_of,
    merged,
    resolved_yaml,
)
from heartnet.folds.cohort import FINAL, Fold, count_folds, fit_name
from heartnet.trainer.context import Hardware
from heartnet.trainer.distributed import is_first, on_first, run_on_all
from heartnet.workflows.ensemble import check_request, ensemble_into
from heartnet.workflows.output import Output
from heartnet.workflows.ownership import claimed
from heartnet.workflows.train import Experiment, claimed_run, progress_of, run_experiment

RUNS = Path("runs")
ALL_FOLDS: Final = "all"


@dataclass
class Plan:
    """One experiment, or the members of an ensemble, checked and ready to run."""

    runs: list[tuple[Experiment, Output]]
    output: Output
    method: str | None
    size: int | None
    cache: Cache
    hardware: Hardware
    workers: int | None
    overrides: list[str]
    fold: Fold | None = None  # the only one that this job does

    @property
    def dataset(self) -> Dataset:
        return self.runs[0][0].dataset

    @property
    def method_fingerprint(self) -> str:
        """A hash of what decides the predictions, apart from the data and the split."""
        members = [experiment.method_fingerprint for experiment, _ in self.runs]
        return hash_values(members, self.method, self.size, self.hardware.precision)

    @cached_property
    def folds(self) -> list[Fold]:
        """The folds that jobs can do apart: the numbers of the test folds, and any final fit."""
        experiment = self.runs[0][0]
        numbers: list[Fold] = [*range(count_folds(experiment.dataset, experiment.split))]
        return [*numbers, FINAL] if experiment.final_model else numbers

    def claim(self) -> Run | None:
        """Claim the folders for jobs that are to come, overwriting if that was asked. Returns the run if finished."""
        if self.method:
            _claim_ensemble(self)
        finished = []
        for experiment, output in self.runs:
            with claimed_run(experiment, output, self.hardware) as run:
                finished.append(run)
        if not self.method:
            return finished[0]
        folder = self.output.folder
        return load_run(folder) if all(finished) and _is_finished(folder) else None

    def without_overwriting(self) -> "Plan":
        """A copy for use once the folders are claimed, when overwriting again would lose the jobs' work."""
        runs = [(experiment, replace(output, overwrite=False)) for experiment, output in self.runs]
        return replace(self, runs=runs, output=replace(self.output, overwrite=False))

    def missing_folds(self) -> list[Fold]:
        """The folds that no job has done yet."""
        unfinished = [
            (progress, experiment.validate)
            for experiment, output in self.runs
            if (progress := progress_of(experiment, output, self.hardware)).folder.exists()
        ]
        return [
            fold
            for fold in self.folds
            if not all(progress.result(fit_name(fold), validated) for progress, validated in unfinished)
        ]

    def carry_out(self) -> Run | None:
        """Run the plan. Returns None while other folds are missing, and in all but the first of several processes."""
        tiny = all(experiment.stages.model.is_tiny for experiment, _ in self.runs)
        return run_on_all(partial(_carry_out, self), self.hardware.for_tiny_models() if tiny else self.hardware)


def make_plan(
    config: DictConfig, below: Path | None = None, ignore_run_dir: bool = False, validate: bool = False
) -> Plan:
    """Build and check what `config` describes. Hydra must be active.

    Args:
        config: The composed config, with its `hydra` node.
        below: The folder in which a run without a `run_dir` is created.
        ignore_run_dir: Create the run `below` in any case, as when `run_dir` is the folder of a whole sweep.
        validate: Turn inner validation on, whatever `config` says.
    """
    with explained(config.hydra.overrides.task), refusing_stale_code():
        return _plan(config, below, ignore_run_dir, validate)


def _plan(config: DictConfig, below: Path | None, ignore_run_dir: bool, validate: bool) -> Plan:
    options, hardware = Options.of(config), build_hardware(config)
    config.fold = None  # the run's own config is that of the whole
    overrides = [override for override in config.hydra.overrides.task if key_of(override) != "fold"]
    method, size = config.ensemble.method, config.ensemble.get("size")
    configs = _member_configs(config) if method else [config]
    if method:
        check_request(len(configs), method, size)
    experiments = [build_experiment(member, validate or method == "diverse") for member in configs]
    for experiment in experiments:
        experiment.check()
    identity = hash_values([experiment.fingerprint for experiment in experiments], method, size, hardware.precision)
    name = folder_name(f"{method}-ensemble" if method else experiments[0].title, experiments[0].dataset.name, identity)
    folder = Path(options.run_dir) if options.run_dir and not ignore_run_dir else (below or RUNS) / name
    output = Output(folder.expanduser(), resolved_yaml(config), settings_of(config), options.overwrite, identity)
    runs = [(experiments[0], output)]
    if method:
        runs = [(each, _member_output(each, member, output)) for each, member in zip(experiments, configs)]
    cache = Cache.at(options.cache_place)
    plan = Plan(runs, output, method, size, cache, hardware, options.workers, overrides)
    if options.fold in (None, ALL_FOLDS):
        return plan
    if options.fold not in plan.folds:
        raise unknown_choice("fold", options.fold, [*plan.folds, ALL_FOLDS])
    return replace(plan, fold=cast(Fold, options.fold))


def _member_output(experiment: Experiment, config: DictConfig, ensemble: Output) -> Output:
    name = folder_name(experiment.title, experiment.dataset.name, experiment.fingerprint)
    return Output(ensemble.folder / "members" / name, resolved_yaml(config), settings_of(config), ensemble.overwrite)


def _carry_out(plan: Plan, hardware: Hardware) -> Run | None:
    if plan.method is None:
        return run_experiment(*plan.runs[0], plan.cache, hardware, plan.workers, plan.fold)
    on_first(partial(_claim_ensemble, plan))
    members = []
    for number, (experiment, output) in enumerate(plan.runs, 1):
        log.info("member %d of %d", number, len(plan.runs))
        members.append(run_experiment(experiment, output, plan.cache, hardware, plan.workers, plan.fold))
    folders = [output.folder for _, output in plan.runs]
    # An earlier member may have been finished by another job since.
    if not is_first() or not all(run or _is_finished(folder) for run, folder in zip(members, folders)):
        return None
    return ensemble_into(folders, replace(plan.output, overwrite=False), plan.method, plan.size)


def _claim_ensemble(plan: Plan) -> None:
    with claimed(plan.output.folder, plan.output.identity, plan.output.overwrite):
        pass


def _is_finished(folder: Path) -> bool:
    return (folder / "metrics.json").exists()


def _member_configs(config: DictConfig) -> list[DictConfig]:
    members = config.ensemble.members
    if isinstance(members, int):
        members = [f"seed={config.seed + index}" for index in range(members)]
    if not isinstance(members, Sequence) or isinstance(members, str):
        raise UsageError(
            "ensemble.members must be a number of seeds, or a list of experiment names or quoted overrides"
        )
    common = [o for o in config.hydra.overrides.task if key_of(o).split(".")[0] not in ("ensemble", "sweep", "fold")]
    search_path = [o for o in config.hydra.overrides.hydra if key_of(o) == "hydra.searchpath"]
    as_member = ["ensemble=none", "final_model=true", f"split.seed={config.split.seed}"]
    own = ([part if "=" in part else f"experiment={part}" for part in str(member).split()] for member in members)
    return [compose(merged(common, overrides, as_member, search_path)) for overrides in own]


def folder_name(title: str, dataset: str, identity: str) -> str:
    """The default name of a run: the first word of its `title`, its `dataset`, and the start of its `identity`."""
    return re.sub(r"[^\w.-]+", "_", f"{title.split()[0]}-{dataset[:40]}-{identity[:8]}")
