"""Build plain, typed objects from a composed Hydra config."""

from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig, OmegaConf

from heartnet.core.errors import UsageError, unknown_choice
from heartnet.core.files import hash_values
from heartnet.core.stage import Stage, setting
from heartnet.core.user_code import user_hash
from heartnet.datasets.base import Dataset, Pooling
from heartnet.datasets.given_states import find_states
from heartnet.experiment.config import instantiate, key_of, refuse_unread
from heartnet.features.base import Features
from heartnet.folds.splits import Split
from heartnet.models.base import Model
from heartnet.models.chain import Chain
from heartnet.models.pipeline import Member
from heartnet.quality import QualityCheck
from heartnet.segmentation.base import Segmenter
from heartnet.trainer.context import Hardware
from heartnet.trainer.options import TrainerOptions
from heartnet.workflows.train import Experiment

if TYPE_CHECKING:
    from heartnet.lightning import HeartSoundDataModule

_GROUPS = ("experiment", "data", "segmenter", "features", "balance", "reduce", "model", "split", "ensemble")
_METHOD = ("segmenter", "quality", "features", "balance", "reduce", "model")
_OF_EVERY_FIT = ("data", "trainer", "callbacks", "logger")
_OF_A_SEGMENTER = ("seed", "run_dir", "overwrite", "sets", "recipe")
_OF_A_CLASSIFIER = (*_METHOD, "split", "ensemble.method", "ensemble.size", "ensemble.members")
_HARDWARE_KEYS = ["_target_", *(item.name for item in fields(Hardware))]


@dataclass
class Options(Stage):
    """The top-level keys of a config, checked for their types and ranges."""

    seed: int = setting(0, 0, 2**32 - 1)
    run_dir: str | None = None
    overwrite: bool = False
    classes: list[str | int] | None = None
    channel: int | str | None = setting(None, 1, 64)
    states: bool | str | None = False
    validation: bool = False
    final_model: bool = True
    fold_models: bool = False
    include_seen: bool = False
    fold: int | str | None = None
    pooling: Pooling | None = None
    cache: bool = True
    cache_dir: str | None = None
    workers: int | None = setting(None, 1, 1024)

    @classmethod
    def of(cls, config: DictConfig) -> "Options":
        names = [item.name for item in fields(cls)]
        read = _OF_A_SEGMENTER if config.hydra.job.config_name == "fit_segmenter" else (*names, *_OF_A_CLASSIFIER)
        overlays = [group for group in config.hydra.runtime.choices if group not in config and "/" not in group]
        given = [str(key) for key in config if key not in ("hydra", "protocol")]
        refuse_unread(config, [*read, *_OF_EVERY_FIT, *overlays], given)
        values: Any = OmegaConf.to_object(OmegaConf.masked_copy(config, names))
        try:
            return cls(**values)
        except UsageError as error:
            raise UsageError(str(error).removeprefix("Options.")) from None

    @property
    def cache_place(self) -> bool | str:
        """The argument for `Cache.at`: a folder, True for the default folder, or False for no cache."""
        return self.cache and (self.cache_dir or True)


def build_dataset(config: DictConfig) -> Dataset:
    """The dataset of `config`, with only the `classes` that it keeps."""
    dataset, options = instantiate(config, "data", Dataset), Options.of(config)
    if options.pooling:
        dataset.task = replace(dataset.task, pooling=options.pooling)
    if options.states:
        dataset = _with_states(dataset, options.states)
    wanted = options.classes
    if wanted is None:
        return dataset
    labels = {recording.label for recording in dataset.recordings}
    for name in sorted(set(map(str, wanted)) - labels):
        raise unknown_choice("class", name, sorted(labels))
    kept = [recording for recording in dataset.recordings if recording.label in map(str, wanted)]
    task = dataset.task
    if not task.multilabel:
        classes = [name for name in task.classes if name in map(str, wanted)]
        task = replace(task, classes=classes, normal=task.normal if task.normal in classes else None, class_weights={})
    note = f"{len(dataset.recordings) - len(kept)} recordings of other classes are left out"
    return replace(dataset, recordings=kept, task=task, notes=[*dataset.notes, note])


def _with_states(dataset: Dataset, place: bool | str) -> Dataset:
    """Use given states in place of the segmenter's: the dataset's annotations if `place` is True, or a folder's."""
    recordings = dataset.recordings
    files = [each.annotation for each in recordings]
    if isinstance(place, str):
        files = find_states(Path(place).expanduser(), [each.path for each in recordings])
    if not any(files):
        raise UsageError("states=true, but no recording has a NAME.tsv or a label track NAME.txt beside it")
    note = (
        f"{sum(map(bool, files))} of the {len(files)} recordings use given states in place of the segmenter's, "
        "so the scores may not hold for new recordings without them"
    )
    given = [replace(recording, states=file) for recording, file in zip(recordings, files)]
    return replace(dataset, recordings=given, notes=[*dataset.notes, note])


def build_experiment(config: DictConfig, validate: bool = False) -> Experiment:
    """Build the experiment that `config` describes. `validate` turns inner validation on, whatever `config` says."""
    options, choices = Options.of(config), config.hydra.runtime.choices
    balance: Any = instantiate(config, "balance", object)  # may be null; the chain checks it
    model = Chain(
        model=instantiate(config, "model", Model), reduce=instantiate(config, "reduce", dict), balance=balance
    )
    stages = Member(instantiate(config, "segmenter", Segmenter), instantiate(config, "features", Features), model)
    quality, split = instantiate(config, "quality", QualityCheck), instantiate(config, "split", Split)
    return Experiment(
        title=_title(config),
        dataset=build_dataset(config),
        stages=stages,
        quality=quality,
        split=split,
        split_name=str(choices.split),
        seed=options.seed,
        channel=options.channel,
        validate=validate or options.validation,
        final_model=options.final_model,
        options=build_trainer_options(config),
        fold_models=options.fold_models,
        include_seen=options.include_seen,
    )


def _title(config: DictConfig) -> str:
    """The method's name: the experiment's, or the model's if that was replaced, with the other replaced stages."""
    choices, given = config.hydra.runtime.choices, config.hydra.overrides.task
    values = {key_of(override).removesuffix("._target_"): override.partition("=")[2] for override in given}
    targets = {key_of(override).removesuffix("._target_") for override in given if "._target_=" in override}
    replaced = {key: values[key] for key in values if key in _METHOD or (key in targets and key.startswith(_METHOD))}
    name = replaced.pop("model", None)
    if name:
        replaced = {"features": choices.features} | replaced
    changes = ", ".join(f"{key}={value}" for key, value in replaced.items())
    return str(name or choices.experiment) + (f" ({changes})" if changes else "")


def build_datamodule(config: DictConfig, fold: int | None, batch_size: int, num_workers: int) -> "HeartSoundDataModule":
    """Build the DataModule for one `fold` of `config`. `batch_size` and `num_workers` go to its DataLoaders."""
    from heartnet.lightning import HeartSoundDataModule

    options = Options.of(config)
    balance: Any = instantiate(config, "balance", object)
    return HeartSoundDataModule(
        dataset=build_dataset(config),
        features=instantiate(config, "features", Features),
        segmenter=instantiate(config, "segmenter", Segmenter),
        reduce=instantiate(config, "reduce", dict),
        balance=balance,
        split=instantiate(config, "split", Split),
        fold=fold,
        batch_size=batch_size,
        num_workers=num_workers,
        quality=instantiate(config, "quality", QualityCheck),
        seed=options.seed,
        channel=options.channel,
        cache=options.cache_place,
        workers=options.workers,
    )


def settings_of(config: DictConfig) -> dict[str, str | float]:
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


def build_hardware(config: DictConfig) -> Hardware:
    """Build the hardware settings, such as devices and precision, from their keys in `config.trainer`."""
    own = {key: value for key, value in _resolved(config, "trainer").items() if key in _HARDWARE_KEYS}
    return _built("trainer", own, Hardware)


def build_trainer_options(config: DictConfig) -> TrainerOptions:
    """Build Lightning's options from the other keys of `config.trainer`, and from the callbacks and loggers."""
    trainer = _resolved(config, "trainer")
    arguments = {key: value for key, value in trainer.items() if key not in _HARDWARE_KEYS and value is not None}
    callbacks, loggers = _listed(config, "callbacks"), _listed(config, "logger")
    if not (arguments or callbacks or loggers):
        return TrainerOptions()
    from heartnet.trainer.fit import check_options

    built = [_built("callbacks", node, object) for node in callbacks]
    options = TrainerOptions(
        callbacks=built,
        loggers=[_built("logger", node | {"_partial_": True}, partial) for node in loggers],
        arguments=_built("trainer", arguments, dict),
        identity=hash_values(arguments, callbacks, loggers, *filter(None, (user_hash(type(each)) for each in built))),
    )
    check_options(options)
    return options


def _listed(config: DictConfig, key: str) -> list[dict[str, Any]]:
    """The group may be one `_target_`, or several by name, of which a null one is left out."""
    node = _resolved(config, key)
    if node.get("_target_"):
        return [node]
    entries = {name: entry for name, entry in node.items() if entry is not None}
    for name, entry in entries.items():
        if not isinstance(entry, dict) or "_target_" not in entry:
            raise UsageError(f"{key}.{name} belongs to nothing; set {key}._target_, or {key}.NAME._target_")
    return list(entries.values())


def _resolved(config: DictConfig, key: str) -> dict[str, Any]:
    node = config.get(key)
    if node is not None and not isinstance(node, DictConfig):
        raise UsageError(f"{key} must be an option of that group, not {node!r:.60}")
    resolved: Any = {} if node is None else OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    return resolved


def _built(key: str, node: dict[str, Any], expected: type) -> Any:
    return instantiate(OmegaConf.create({key: node}), key, expected)
