"""`heartnet.benchmark`: run one method on the public tasks, and rank it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from heartnet.core.errors import DataError, HeartnetError, UsageError, unknown_choice
from heartnet.core.files import PathLike, data_folder
from heartnet.core.terminal import log
from heartnet.datasets.base import Dataset
from heartnet.datasets.normal_abnormal import READERS
from heartnet.evaluation.runs import Run
from heartnet.experiment.config import as_overrides, compose, composing, key_of, merged
from heartnet.experiment.fold_jobs import finished_run, folds_among, run_fold_jobs
from heartnet.experiment.multirun import Multirun
from heartnet.experiment.training import ALL_FOLDS, RUNS, build_experiment
from heartnet.leaderboard.results import STORED, Results, read_results
from heartnet.leaderboard.standings import Standings, rank
from heartnet.leaderboard.tables import Benchmark
from heartnet.leaderboard.tasks import DATASETS, TASKS, how_to_get
from heartnet.trainer.distributed import run_on_all
from heartnet.workflows.train import Experiment

_FIXED = (
    *("data", "split", "classes", "channel", "states", "include_seen"),
    *("task", "tasks", "targets", "signals", "train_share"),
)
# These say where and how fast a method runs, so they are no part of its name.
_OF_THE_MACHINE = (
    *("run_dir", "overwrite", "cache", "cache_dir", "workers", "logger", "hydra", "hydra/launcher"),
    *("final_model", "fold_models", "validation"),
)
_HARDWARE = ("trainer", "trainer.accelerator", "trainer.devices", "trainer.num_nodes", "trainer.loader_workers")


def benchmark(
    *overrides: str,
    tasks: Sequence[str] | None = None,
    name: str | None = None,
    config_dir: PathLike | None = None,
    **keys: Any,
) -> Benchmark:
    """Score a method on the public tasks, beside heartnet's stored results, as `heartnet benchmark` does.

    For example: `benchmark("experiment=network", "model.network._target_=my.Net", tasks=["yaseen"], name="Ours")`.
    Finished runs are reused, and an interrupted one is resumed.

    Args:
        overrides: As for `train`, but without `data`, `split` and `classes`, which each task fixes. `run_dir` is the
            folder of the tables and runs, by default `runs/benchmark`. The methods of one folder share their tables.
            With `fold=all`, each fold of each task is a job of the launcher that `hydra/launcher` names.
        tasks: The names of the tasks to run. The default is every task whose data is in `$HEARTNET_DATA`.
        name: The method's name in the tables. The default is its overrides.
        config_dir: A folder of your own configs and modules.
        keys: Further overrides, as Python values.

    Raises:
        HeartnetError: No task could be run.
    """
    folds, words = folds_among(as_overrides(overrides, keys))
    if folds is None and "hydra/launcher" in map(key_of, words):
        folds = ALL_FOLDS
    for key in (key_of(word) for word in words if key_of(word).partition(".")[0] in _FIXED):
        raise UsageError(f"the benchmark fixes the data and the folds, so it takes no {key}=; choose with --tasks")
    asked = list(dict.fromkeys([tasks] if isinstance(tasks, str) else tasks or ()))
    for task in (task for task in asked if task not in TASKS):
        raise unknown_choice("task", task, TASKS)
    defining = [w for w in words if key_of(w).partition(".")[0] not in _OF_THE_MACHINE and key_of(w) not in _HARDWARE]
    with composing(config_dir) as search_path:
        config = compose([*words, *search_path])
        method = config.hydra.runtime.choices.experiment
        name = name or " ".join([method, *(word for word in defining if key_of(word) != "experiment")])
        folder = Path(str(config.run_dir or RUNS / "benchmark")).expanduser()
        outcome = Benchmark(name, folder, overwrite=bool(config.overwrite))
        experiments = _experiments(asked or list(TASKS), [*words, *search_path], outcome)
        outcome.failed += [task for task in asked if task in outcome.skipped]
        runners: dict[str, Callable[[], Run | None]]
        runners = {task: partial(run_on_all, each.train, each.hardware) for task, each in experiments.items()}
        if folds is not None:
            multirun = Multirun([*words, *search_path], outcome.folder)
            errors = run_fold_jobs(multirun, list(experiments.values()), folds)
            runners = {task: partial(finished_run, experiments[task], own) for task, own in zip(experiments, errors)}
        _run(experiments, runners, defining, outcome)
    return outcome


def _experiments(tasks: Sequence[str], words: Sequence[str], outcome: Benchmark) -> dict[str, Experiment]:
    """Build them all before any is run, so that a wrong call fails at once. `outcome` notes the tasks to skip."""
    found = [dataset for dataset in DATASETS if (data_folder() / dataset).exists()]
    crossed = list(filter(_has_diagnoses, found)) if any(TASKS[task].across_datasets for task in tasks) else []
    experiments, errors = {}, []
    for name in tasks:
        task = TASKS[name]
        if task.dataset not in found:
            outcome.skipped[name] = how_to_get(task.dataset)
        elif task.across_datasets and not set(crossed) > {task.dataset}:
            outcome.skipped[name] = f"it needs {task.dataset} and one more dataset, both labelled normal or abnormal"
        else:
            try:
                config = compose(merged(["final_model=false"], words, task.overrides_with(crossed)))
                experiments[name] = build_experiment(config, outcome.folder / "runs", ignore_run_dir=True)
            except (UsageError, DataError) as error:
                errors.append(error)
                outcome.skipped[name] = str(error)
                outcome.failed += [name] * isinstance(error, DataError)
    if errors and not experiments:
        raise errors[0]
    if not experiments:
        reasons = dict.fromkeys(outcome.skipped.values())
        raise DataError("\n  ".join(["no task can be run; HEARTNET_DATA names the folder of the datasets", *reasons]))
    return experiments


def _has_diagnoses(dataset: str) -> bool:
    """Whether `dataset` can be read as normal or abnormal. CirCor's first release cannot."""
    try:
        READERS[dataset](None)
    except HeartnetError as error:
        log.warning("%s is left out of the tasks across datasets: %s", dataset, str(error).splitlines()[0])
        return False
    return True


def _run(
    experiments: dict[str, Experiment],
    runners: Mapping[str, Callable[[], Run | None]],
    overrides: list[str],
    outcome: Benchmark,
) -> None:
    """Get each task's run from its runner. The tables are saved after each, so an interruption loses none."""
    stored = read_results(STORED)
    errors = []
    for number, (task, experiment) in enumerate(experiments.items(), 1):
        log.info("task %d of %d: %s", number, len(experiments), task)
        try:
            run = runners[task]()
        except HeartnetError as error:
            log.error("%s: %s", task, error)
            errors.append(error)
            outcome.skipped[task] = str(error)
            outcome.failed.append(task)
            continue
        if run is not None:  # otherwise this is a further process of a distributed job
            data, fresh = experiment.dataset, Results(outcome.name, overrides, experiment.method_fingerprint)
            outcome.standings[task] = _entered(task, run, data, fresh, stored, outcome)
            whose = "" if TASKS[task].across_datasets else f"{data.name}: "  # a joined dataset's notes say so
            outcome.notes += [whose + note for note in data.notes + data.caveats]
            outcome.save()
    if len(errors) == len(experiments):
        raise errors[0]
    if not outcome.standings:
        raise SystemExit(0)
    outcome.save()


def _entered(task: str, run: Run, data: Dataset, fresh: Results, stored: list[Results], into: Benchmark) -> Standings:
    """Add a `run` to its method's results, and rank it. Results from before an edit give way to `fresh`."""
    local = read_results(into.folder / "methods")
    own = next((each for each in local if (each.name, each.identity) == (fresh.name, fresh.identity)), fresh)
    scored = own.add(task, run, data)
    own.save(into.folder / "methods", into.overwrite or own is not fresh)
    return rank(task, scored, own, [each for each in local if each.name != own.name], stored, str(into.folder))
