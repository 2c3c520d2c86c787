"""Train or evaluate what a config describes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from heartnet.core.cache import Cache
from heartnet.core.errors import UsageError
from heartnet.core.files import PathLike, cache_folder, hash_values
from heartnet.core.terminal import log
from heartnet.evaluation.runs import Run
from heartnet.experiment.building import Options, build_dataset, build_experiment, settings_of
from heartnet.experiment.config import (
    as_overrides,
    compose,
    composing,
    explained,
    instantiate,
    key_of,
    merged,
    resolved_yaml,
)
from heartnet.fitting.context import Hardware
from heartnet.fitting.distributed import is_first, on_first, run_on_all
from heartnet.pipeline import load
from heartnet.training.applying import evaluate_pipeline
from heartnet.training.ensembling import check_request, ensemble_into
from heartnet.training.output import Output, dataset_fingerprint
from heartnet.training.run_folder import claimed
from heartnet.training.running import Experiment, run_experiment

RUNS = Path("runs")


def train(*overrides: str, config_dir: PathLike | None = None, below: PathLike | None = None, **keys: Any) -> Run:
    """As `heartnet train`: `train("model.trials=50", experiment="elm", run_dir="runs/elm")`.

    Without a `run_dir`, the run gets a folder named after its contents, `below` that folder or in `runs`.
    """
    with composing(config_dir) as search_path:
        run = run_config(
            compose([*as_overrides(overrides, keys), *search_path]), None if below is None else Path(below)
        )
    if run is None:
        raise SystemExit(0)  # a further process of a distributed job, whose work is done
    return run


def evaluate(
    *overrides: str,
    model: PathLike | None = None,
    sensitivity: float | None = None,
    config_dir: PathLike | None = None,
    **keys: Any,
) -> Run:
    """As `heartnet evaluate`: a saved model, by default the shipped one, on a dataset."""
    with composing(config_dir) as search_path, explained(overrides):
        config = compose([*as_overrides(overrides, keys), *search_path])
        pipeline, options, dataset = load(model), Options.of(config), build_dataset(config)
        folder = options.run_dir or RUNS / _folder_name(
            "evaluate", dataset.name, hash_values(str(model), dataset_fingerprint(dataset), sensitivity)
        )
        described = resolved_yaml(config, ["data", "classes", "channel"]) + OmegaConf.to_yaml(
            {"model": str(model or "shipped")}
        )
    return evaluate_pipeline(
        pipeline, dataset, Output(Path(folder), described, overwrite=options.overwrite), options.channel, sensitivity
    )


@dataclass
class _Plan:
    """One experiment, or the members of an ensemble."""

    runs: list[tuple[Experiment, Output]]
    output: Output
    method: str | None
    size: int | None
    cache: Cache
    hardware: Hardware
    workers: int | None


def run_config(config: DictConfig, below: Path | None = None, sweeping: bool = False) -> Run | None:
    """Hydra must be running. In a sweep, `run_dir` names the sweep's folder, and inner validation is on."""
    with explained(config.hydra.overrides.task):
        plan = _plan(config, below, sweeping)
    return run_on_all(_carry_out, (plan,), plan.hardware)


def _plan(config: DictConfig, below: Path | None, sweeping: bool) -> _Plan:
    options, hardware = Options.of(config), instantiate(config, "trainer", Hardware)
    method, size = config.ensemble.method, config.ensemble.get("size")
    configs = _member_configs(config) if method else [config]
    if method:
        check_request(len(configs), method, size)
    experiments = [build_experiment(member, sweeping or method == "diverse") for member in configs]
    for experiment in experiments:
        experiment.check()
    identity = hash_values([experiment.fingerprint for experiment in experiments], method, size, hardware.precision)
    name = _folder_name(f"{method}-ensemble" if method else experiments[0].title, experiments[0].dataset.name, identity)
    folder = Path(options.run_dir) if options.run_dir and not sweeping else (below or RUNS) / name
    output = Output(folder.expanduser(), resolved_yaml(config), settings_of(config), options.overwrite, identity)
    outputs = [
        Output(
            output.folder / "members" / _folder_name(e.title, e.dataset.name, e.fingerprint),
            resolved_yaml(c),
            settings_of(c),
            options.overwrite,
        )
        for e, c in zip(experiments, configs)
    ]
    cache = Cache(Path(options.cache_dir or cache_folder()).expanduser() if options.cache else None)
    return _Plan(
        list(zip(experiments, outputs if method else [output])), output, method, size, cache, hardware, options.workers
    )


def _carry_out(plan: _Plan) -> Run | None:
    if plan.method is None:
        return run_experiment(*plan.runs[0], plan.cache, plan.hardware, plan.workers)

    def claim_early() -> None:
        with claimed(plan.output.folder, plan.output.identity, plan.output.overwrite):
            pass

    on_first(claim_early)
    for number, (experiment, output) in enumerate(plan.runs, 1):
        log.info("member %d of %d", number, len(plan.runs))
        run_experiment(experiment, output, plan.cache, plan.hardware, plan.workers)
    folders = [output.folder for _, output in plan.runs]
    return ensemble_into(folders, replace(plan.output, overwrite=False), plan.method, plan.size) if is_first() else None


def _member_configs(config: DictConfig) -> list[DictConfig]:
    members = config.ensemble.members
    if isinstance(members, int):
        members = [f"seed={config.seed + index}" for index in range(members)]
    if not isinstance(members, Sequence) or isinstance(members, str):
        raise UsageError(
            "ensemble.members must be a number of seeds, or a list of experiment names or quoted overrides"
        )
    common = [o for o in config.hydra.overrides.task if key_of(o).split(".")[0] not in ("ensemble", "sweep")]
    search_path = [o for o in config.hydra.overrides.hydra if key_of(o) == "hydra.searchpath"]
    as_member = ["ensemble=none", "final_model=true", f"split.seed={config.split.seed}"]
    own = ([part if "=" in part else f"experiment={part}" for part in str(member).split()] for member in members)
    return [compose(merged(common, overrides, as_member, search_path)) for overrides in own]


def _folder_name(title: str, dataset: str, identity: str) -> str:
    return re.sub(r"[^\w.-]+", "_", f"{title}-{dataset[:40]}-{identity[:8]}")
