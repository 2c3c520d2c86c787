"""Hydra's multirun mode, driven from here so that heartnet can choose the jobs that a launcher gets."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks  # every launcher needs them, and Hydra exports them nowhere else
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, open_dict

from heartnet.core.cores import without_own_limit
from heartnet.core.errors import HeartnetError, describe
from heartnet.core.terminal import log_to_stderr
from heartnet.experiment.config import explained, inherit_plugins, merged, quote_paths

JobOverrides = Sequence[Sequence[str]]  # the overrides of each job
Task = Callable[[DictConfig], Any]
Launch = Callable[[JobOverrides, int], Sequence[Any]]  # also takes the first job's number, and returns each job's value


class LauncherError(HeartnetError):
    """A launcher gave up, as it does when a job is killed. The other jobs may have finished."""


class Multirun:
    """The launcher and the sweeper that `overrides` choose, which keep their own files in `folder`.

    Hydra must be active.
    """

    def __init__(self, overrides: Sequence[str], folder: Path) -> None:
        self.folder, self.loader = folder, GlobalHydra.instance().config_loader()
        self.overrides = merged(overrides, [quote_paths(f"run_dir={folder}"), "hydra.mode=MULTIRUN"])
        with explained(self.overrides):
            self.config = self.loader.load_configuration("config", self.overrides, RunMode.MULTIRUN)
        self.context = HydraContext(self.loader, Callbacks(self.config))
        self.launched = 0

    def job_config(self, overrides: Sequence[str]) -> DictConfig:
        """The config that a job with these `overrides` would get."""
        with explained(overrides):
            return self.loader.load_sweep_config(self.config, list(overrides))

    def launch(self, task: Task, jobs: JobOverrides) -> list[Any]:
        """Call `task` on the config of each of the `jobs`, through the launcher, and return what each call gave."""
        first, self.launched = self.launched, self.launched + len(jobs)
        with self._launching():
            launcher = Plugins.instance().instantiate_launcher(self.context, partial(_run_task, task), self.config)
            return [job.return_value for job in launcher.launch(jobs, first)]

    def sweep(self, task: Task = print, launch: Launch | None = None) -> None:
        """Let the sweeper propose jobs. The launcher calls `task` for each, unless `launch` takes its place."""
        self.context.callbacks.on_multirun_start(config=self.config, config_name="config")
        with self._launching():
            sweeper: Any = Plugins.instance().instantiate_sweeper(
                hydra_context=self.context, task_function=partial(_run_task, task), config=self.config
            )
            if launch:
                getattr(sweeper, "sweeper", sweeper).launcher = _Launcher(launch)  # Optuna's wraps the real one
            sweeper.sweep(list(self.config.hydra.overrides.task))
        self.context.callbacks.on_multirun_end(config=self.config, config_name="config")

    @contextmanager
    def _launching(self) -> Iterator[None]:
        try:
            with explained(self.overrides), without_own_limit(), ExitStack() as stack:
                if self.config.hydra.launcher._target_.endswith(".SlurmLauncher"):
                    from heartnet.experiment.slurm_queue import watching_the_queue

                    stack.enter_context(watching_the_queue())
                yield
        except HeartnetError:
            raise
        except Exception as error:  # each launcher has its own kinds
            raise LauncherError(f"the launcher failed: {describe(error).splitlines()[0]}") from error


def _run_task(task: Task, config: DictConfig) -> Any:
    return task(in_job(config))


def in_job(config: DictConfig) -> DictConfig:
    """Prepare what may be a new process for a job, and return its `config` with the `hydra` node back in it."""
    log_to_stderr()
    inherit_plugins()
    with open_dict(config):
        config.hydra = HydraConfig.get()
    return config


class _Launcher:
    """What a sweeper needs of a launcher."""

    def __init__(self, launch: Launch) -> None:
        self.function = launch

    def launch(self, job_overrides: JobOverrides, initial_job_idx: int) -> list[JobReturn]:
        values = self.function(job_overrides, initial_job_idx)
        return [JobReturn(status=JobStatus.COMPLETED, _return_value=value) for value in values]
