"""The jobs of a Hydra sweep. They report through files, which works under every launcher."""

import json
import math
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from heartnet.core.errors import HeartnetError, UsageError, describe
from heartnet.core.files import remove, write_json, write_whole
from heartnet.core.terminal import log
from heartnet.evaluation.runs import Run
from heartnet.experiment.config import compose, composing, explained, key_of, merged
from heartnet.experiment.fold_jobs import Folds, finished_run, run_fold_jobs
from heartnet.experiment.multirun import JobOverrides, Multirun
from heartnet.experiment.training import build_experiment
from heartnet.trainer.distributed import run_on_all
from heartnet.trainer.machine import is_first_task

_JOBS, _STUDY = "jobs", "heartnet"


@dataclass
class Job:
    """One job of a sweep: its overrides, its run's folder, its scores, or why it has none."""

    number: int
    overrides: list[str]
    folder: str = ""
    validation: float | None = None
    test: dict[str, float | None] | None = None
    error: str = "did not finish"
    leaks: bool = False

    @property
    def objective(self) -> float:
        """What an optimiser is told. A job without a score must not beat one whose score is negative, as R² can be."""
        return -math.inf if self.validation is None else self.validation

    def note(self, run: Run | None) -> None:
        """Take the scores of the job's `run`. A further process of a distributed job has none."""
        if run:
            self.folder, self.validation, self.error = run.folder.name, run.metrics["validation"], ""
            self.test, self.leaks = run.metrics["pooled"][run.metrics["headline"]], run.leaks


def begin_sweep(folder: Path, overrides: Sequence[str], config_dir: str | None) -> list[str]:
    """Forget the list of jobs in `folder`, unless the `overrides` continue a stored study. Run directories stay.

    Returns the further overrides that are needed to continue such an Optuna study.
    """
    sweeper = _sweeper(overrides, config_dir)
    if not isinstance(sweeper.get("storage"), str):
        for record in _records(folder, "json|traceback"):
            remove(record)
        return []
    name = sweeper.study_name or _STUDY  # Optuna would make up a new one each time
    trials, seed = _stored_trials(sweeper.storage, name), sweeper.sampler.get("seed")
    for record in _records(folder):
        if not trials or _read_job(record).error == Job.error:
            remove(record)
        elif record.stem.isdecimal():  # the new jobs are numbered from 0 again
            record.replace(record.with_stem(f"before-{trials}-{record.stem}"))
    # With the seed as it was, the sampler would draw the stored trials again.
    reseeded = [] if seed is None else [f"hydra.sweeper.sampler.seed={seed + trials}"]
    return reseeded + ([] if sweeper.study_name else [f"hydra.sweeper.study_name={name}"])


def is_seed(override: str) -> bool:
    """Whether an `override` sets a seed. Jobs that differ only in seeds are repeats of one setting, and not rivals."""
    return key_of(override).rpartition(".")[2] == "seed"


def swept_keys(overrides: Sequence[str], config_dir: str | None) -> list[str]:
    """The keys that the sweep of these `overrides` varies. An optimiser, which chooses its own, gives `sweep`."""
    sweeper = _sweeper(overrides, config_dir)
    if not sweeper._target_.endswith(".BasicSweeper"):
        return ["sweep"]
    grid = [f"{key}={values}" for key, values in (sweeper.params or {}).items()]
    with explained(overrides):
        parsed = OverridesParser.create().parse_overrides(merged(grid, overrides))
    return [each.key_or_group for each in parsed if each.is_sweep_override()]


def _sweeper(overrides: Sequence[str], config_dir: str | None) -> DictConfig:
    own = [word for word in overrides if key_of(word) == "sweep" or key_of(word).startswith(("hydra.", "hydra/"))]
    with composing(config_dir) as search_path:
        return compose([*own, *search_path]).hydra.sweeper


def _stored_trials(storage: str, name: str) -> int:
    import optuna

    try:
        studies = optuna.get_all_study_summaries(storage)
    except Exception as error:  # each database has its own kinds
        raise UsageError(f"hydra.sweeper.storage cannot be opened ({describe(error).splitlines()[0]})") from None
    trials = sum(study.n_trials for study in studies if study.study_name == name)
    if trials:
        log.info("continuing the study %s after its %d trials", name, trials)
    return trials


def _records(folder: Path, extensions: str = "json") -> list[Path]:
    """The jobs' own files. The user may keep others in a folder of the same name."""
    return [
        path for path in (folder / _JOBS).glob("*") if re.fullmatch(rf"(before-\d+-)?\d+\.({extensions})", path.name)
    ]


def _read_job(record: Path) -> Job:
    return Job(**json.loads(record.read_text(encoding="utf-8")))


def run_sweep(multirun: Multirun, folds: Folds | None, validate: bool) -> None:
    """Run a job for each setting of a sweep, or for each of its `folds`. With `validate`, rank by inner validation."""
    if folds is None:
        multirun.sweep(partial(_run_job, validate=validate))
    else:
        multirun.sweep(launch=partial(_run_in_folds, multirun, folds, validate))


def _run_job(config: DictConfig, validate: bool) -> float:
    """Run one job, and return its inner validation score. A failure is recorded, not raised, and scores worst."""
    folder, job = Path(config.hydra.sweep.dir), Job(config.hydra.job.num, list(config.hydra.overrides.task))
    with _recorded(job, folder):
        experiment = build_experiment(config, folder, ignore_run_dir=True, validate=validate)
        job.note(run_on_all(experiment.train, experiment.hardware))
    return job.objective


def _run_in_folds(multirun: Multirun, folds: Folds, validate: bool, settings: JobOverrides, first: int) -> list[float]:
    """Do what `_run_job` does for each of the `settings`, which are numbered from `first`, with a job for each fold."""
    folder, jobs, built = multirun.folder, [Job(number, list(each)) for number, each in enumerate(settings, first)], []
    for job in jobs:
        with _recorded(job, folder):
            config = multirun.job_config(job.overrides)
            experiment = build_experiment(config, folder, ignore_run_dir=True, validate=validate)
            if experiment.folds:  # a split that cannot be made fails here, and costs no other setting
                built.append((job, experiment))
    for (job, experiment), errors in zip(built, run_fold_jobs(multirun, [each for _, each in built], folds, validate)):
        with _recorded(job, folder):
            job.note(finished_run(experiment, errors))
    return [job.objective for job in jobs]


@contextmanager
def _recorded(job: Job, folder: Path) -> Iterator[None]:
    """Write the record of a `job` before and after the block, whose failure goes into that record."""
    record = folder / _JOBS / f"{job.number}.json"
    if is_first_task():
        write_json(record, asdict(job))
    try:
        yield
    except Exception as error:
        job.error = " ".join(describe(error).split())
        log.error("job %d failed: %s", job.number, job.error)
        if not isinstance(error, HeartnetError | OSError):
            write_whole(record.with_suffix(".traceback"), traceback.format_exc())
    if is_first_task():
        write_json(record, asdict(job))


def read_jobs(folder: Path) -> list[Job]:
    """Read the jobs of the sweep in `folder`, in an order that does not depend on their scores."""
    jobs = [_read_job(path) for path in _records(folder)]
    return sorted(jobs, key=lambda job: (job.number, job.overrides))
