"""Turn a composed config into an `Experiment`, or an ensemble of them, with its folder."""

import re
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Final

from omegaconf import DictConfig, OmegaConf

from heartnet.core.errors import UsageError, unknown_choice
from heartnet.core.files import hash_values
from heartnet.core.user_code import refusing_stale_code
from heartnet.experiment.building import METHOD, build_context, build_settings, build_stages
from heartnet.experiment.config import compose, explained, instantiate, key_of, merged, refuse_unread, resolved_yaml
from heartnet.models.base import Model
from heartnet.models.chain import Chain
from heartnet.models.pipeline import Member
from heartnet.tasks.events import Events
from heartnet.workflows.ensemble import check_request
from heartnet.workflows.run_folder import RunFolder
from heartnet.workflows.settings import Settings
from heartnet.workflows.train import Experiment

RUNS = Path("runs")
ALL_FOLDS: Final = "all"
_OF_A_SEGMENTER = ("experiment", "recipe", "data", "split", "trainer", "callbacks", "logger", "sweep")
_OF_A_MODEL = ("channel", "signals", "targets", "metadata", "states", "fold_models", "include_seen", "pooling")
_GROUPS = ("experiment", "data", "task", "segmenter", "features", "balance", "reduce", "model", "split", "ensemble")


def build_experiment(
    config: DictConfig, below: Path | None = None, ignore_run_dir: bool = False, validate: bool = False
) -> Experiment:
    """Build and check what `config` describes. Hydra must be active.

    Args:
        config: The composed config, with its `hydra` node.
        below: The folder in which a run without a `run_dir` is created.
        ignore_run_dir: Create the run `below` in any case, as when `run_dir` is the folder of a whole sweep.
        validate: Turn inner validation on, whatever `config` says.
    """
    with explained(config.hydra.overrides.task), refusing_stale_code():
        settings, method, size = build_settings(config), config.ensemble.method, config.ensemble.get("size")
        config.fold = None  # the run's own config is that of the whole
        configs = _member_configs(config) if method else [config]
        if method:
            check_request(len(configs), method, size)
        members = [_checked(each, validate or method == "diverse") for each in configs]
        if method:  # where its members run is for the ensemble to say
            hardware = build_context(config).hardware
            for member in members:
                member.context.hardware, member.workers = hardware, settings.workers
                member.cache, member.cache_dir = settings.cache, settings.cache_dir
        experiment = members[0]
        identity = hash_values([each.fingerprint for each in members], method, size, experiment.hardware.precision)
        name = folder_name(f"{method}-ensemble" if method else experiment.title, experiment.dataset.name, identity)
        path = Path(settings.run_dir) if settings.run_dir and not ignore_run_dir else (below or RUNS) / name
        path = path.expanduser()
        for member, own in zip(members, configs):
            place = path / "members" / folder_name(member.title, member.dataset.name, member.fingerprint)
            owner = hash_values(member.fingerprint, member.hardware.precision)
            member.folder = _folder(place if method else path, owner, own, settings.overwrite)
        if method:
            experiment = replace(experiment, members=members, method=method, size=size, overrides=_overrides(config))
            experiment.folder = _folder(path, identity, config, settings.overwrite)
    if settings.fold not in (None, ALL_FOLDS):
        if settings.fold not in experiment.folds:
            raise unknown_choice("fold", settings.fold, [*experiment.folds, ALL_FOLDS])
        for each in (experiment, *members):
            each.fold = settings.fold
    return experiment


def folder_name(title: str, dataset: str, identity: str) -> str:
    """The default name of a run: the first word of its `title`, its `dataset`, and the start of its `identity`."""
    return re.sub(r"[^\w.-]+", "_", f"{title.split()[0]}-{dataset[:40]}-{identity[:8]}")


def _checked(config: DictConfig, validate: bool) -> Experiment:
    kind, stages = Experiment, build_stages(config)
    reduce, balance, segmenter, features = map(stages.pop, ("reduce", "balance", "segmenter", "features"))
    if "recipe" in config:
        from heartnet.workflows.segmenter_recipes import SegmenterRecipe
        from heartnet.workflows.segmenter_study import SegmenterExperiment, Segmenting, annotated

        refuse_unread(
            config, [*_OF_A_SEGMENTER, *(item.name for item in fields(Settings) if item.name not in _OF_A_MODEL)]
        )
        model: Model = Segmenting(recipe=instantiate(config, "recipe", SegmenterRecipe), seed=config.seed)
        kind, stages["dataset"] = SegmenterExperiment, annotated(stages["dataset"])
    elif isinstance(stages["dataset"].task, Events):
        raise UsageError("task=events belongs to experiment=segmenter")
    else:
        model = Chain(model=instantiate(config, "model", Model), reduce=reduce, balance=balance)
    experiment = kind(
        title=_title(config),
        stages=Member(segmenter, features, model),
        split_name=str(config.hydra.runtime.choices.split),
        context=build_context(config),
        overrides=_overrides(config),
        **stages,
        **vars(build_settings(config)),
    )
    experiment.validation |= validate
    experiment.check()
    return experiment


def _overrides(config: DictConfig) -> list[str]:
    return [override for override in config.hydra.overrides.task if key_of(override) != "fold"]


def _folder(path: Path, owner: str, config: DictConfig, overwrite: bool) -> RunFolder:
    return RunFolder(path, owner, resolved_yaml(config), overwrite, _hyperparameters(config))


def _member_configs(config: DictConfig) -> list[DictConfig]:
    members = config.ensemble.members
    if isinstance(members, int):
        members = [f"seed={config.seed + index}" for index in range(members)]
    if not isinstance(members, Sequence) or isinstance(members, str):
        raise UsageError(
            "ensemble.members must be a number of seeds, or a list of experiment names or quoted overrides"
        )
    common = [o for o in _overrides(config) if key_of(o).split(".")[0] not in ("ensemble", "sweep")]
    search_path = [o for o in config.hydra.overrides.hydra if key_of(o) == "hydra.searchpath"]
    as_member = ["ensemble=none", "final_model=true", f"split.seed={config.split.seed}"]
    own = ([part if "=" in part else f"experiment={part}" for part in str(member).split()] for member in members)
    return [compose(merged(common, overrides, as_member, search_path)) for overrides in own]


def _title(config: DictConfig) -> str:
    """The method's name: the experiment's, or the model's if that was replaced, with the other replaced stages."""
    choices, given = config.hydra.runtime.choices, config.hydra.overrides.task
    values = {key_of(override).removesuffix("._target_"): override.partition("=")[2] for override in given}
    targets = {key_of(override).removesuffix("._target_") for override in given if "._target_=" in override}
    replaced = {key: values[key] for key in values if key in METHOD or (key in targets and key.startswith(METHOD))}
    name = replaced.pop("model", None)
    if name:
        replaced = {"features": choices.features} | replaced
    changes = ", ".join(f"{key}={value}" for key, value in replaced.items())
    return str(name or choices.experiment) + (f" ({changes})" if changes else "")


def _hyperparameters(config: DictConfig) -> dict[str, str | float]:
    """The hyperparameters to log for `config`: its experiment, data and split, and every overridden key."""
    settings: dict[str, Any] = {
        group: str(config.hydra.runtime.choices.get(group)) for group in ("experiment", "data", "split")
    }
    for override in config.hydra.overrides.task:
        key = key_of(override)
        if key not in ("run_dir", "cache_dir", "overwrite", "sweep", "fold") and not key.endswith(".root"):
            value = override.partition("=")[2] if key in _GROUPS or "@" in key else OmegaConf.select(config, key)
            settings[key] = (
                value if isinstance(value, int | float) and not isinstance(value, bool) else override.partition("=")[2]
            )
    return settings
