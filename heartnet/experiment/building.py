"""Build plain, typed objects from a composed Hydra config."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from heartnet.audio.signals import SOUND
from heartnet.core.errors import DataError, UsageError, unknown_choice
from heartnet.core.files import hash_values
from heartnet.core.text import fold
from heartnet.core.user_code import user_hash
from heartnet.datasets.base import Dataset
from heartnet.datasets.columns import with_targets
from heartnet.datasets.given_states import find_states
from heartnet.datasets.whole_patients import as_patients
from heartnet.experiment.config import instantiate, refuse_unread
from heartnet.features.base import Features
from heartnet.features.waveforms import Cycles, Windows
from heartnet.folds.splits import Split
from heartnet.quality import QualityCheck
from heartnet.segmentation.base import Segmenter
from heartnet.tasks.base import Task
from heartnet.trainer.context import Context, Hardware
from heartnet.workflows.settings import Settings

METHOD = ("segmenter", "quality", "features", "balance", "reduce", "model")
_OF_EVERY_FIT = ("data", "trainer", "callbacks", "logger")
_OF_A_SEGMENTER = ("seed", "run_dir", "overwrite", "sets", "recipe")
_OF_A_CLASSIFIER = (*METHOD, "task", "recipe", "split", "ensemble.method", "ensemble.size", "ensemble.members")
_HARDWARE_KEYS = ["_target_", *(item.name for item in fields(Hardware))]


def build_settings(config: DictConfig) -> Settings:
    """The top-level keys of `config`. Any key that its command would not read is refused."""
    names = [item.name for item in fields(Settings)]
    read = _OF_A_SEGMENTER if config.hydra.job.config_name == "fit_segmenter" else (*names, *_OF_A_CLASSIFIER)
    overlays = [group for group in config.hydra.runtime.choices if group not in config and "/" not in group]
    given = [str(key) for key in config if key not in ("hydra", "protocol")]
    refuse_unread(config, [*read, *_OF_EVERY_FIT, *overlays], given)
    values: Any = OmegaConf.to_object(OmegaConf.masked_copy(config, names))
    try:
        return Settings(**values)
    except UsageError as error:
        raise UsageError(str(error).removeprefix("Settings.")) from None


def build_dataset(config: DictConfig, features: Sequence[Features] = (), known: Task | None = None) -> Dataset:
    """The dataset of `config`, with its `task` or `targets`, and with only the `classes` that it keeps.

    Args:
        config: The composed config.
        features: Those that are to be extracted, which may need further signals or whole patients.
        known: The task of a saved model, whose targets are read unless the config names others.
    """
    settings, task = build_settings(config), instantiate(config, "task", Task) if config.get("task") else None
    targets = settings.targets or {name: part.kind for name, part in (known.named if known else {}).items()}
    if targets and task:
        raise UsageError("give either targets or task, not both")
    if not (task or known or Task()).labelled or (targets and "label" not in map(fold, targets)):
        _without_labels(config.data, {} if settings.classes else targets)
    dataset = _with_signals(instantiate(config, "data", Dataset), {name for each in features for name in each.inputs})
    if settings.states:
        dataset = _with_states(dataset, settings.states)
    if settings.classes is not None:
        wanted, labels = list(map(str, settings.classes)), {recording.label for recording in dataset.recordings}
        for name in sorted(set(wanted) - labels):
            raise unknown_choice("class", name, sorted(labels))
        kept = [recording for recording in dataset.recordings if recording.label in wanted]
        note = f"{len(dataset.recordings) - len(kept)} recordings of other classes are left out"
        dataset = replace(dataset, recordings=kept, task=dataset.task.keeping(wanted), notes=[*dataset.notes, note])
    if task:
        dataset.task = task.read([each.label for each in dataset.recordings], dataset.task)
    dataset = with_targets(dataset, targets) if targets else dataset
    for columns in (each.patient_columns for each in features if each.patient_columns is not None):
        dataset = as_patients(dataset, columns)
    dataset.task = replace(dataset.task, pooling=settings.pooling or dataset.task.pooling)
    return dataset


def _without_labels(data: DictConfig, targets: Mapping[str, str]) -> None:
    """Let the reader in `data` do without labels. One of any `targets` stands in, as it helps to tell who is who."""
    if data.get("unlabelled", "") is None:
        data.unlabelled = "unlabelled"
    if targets and data.get("label_column", "") is None:
        data.label_column = min(targets, key=lambda name: targets[name] != "class")


def _with_signals(dataset: Dataset, signals: set[str | int]) -> Dataset:
    """Keep the recordings that have these `signals`, if the dataset itself says that some were made without them."""
    wanted = {fold(str(name)) for name in signals - {SOUND}}
    kept = [each for each in dataset.recordings if each.signals is None or wanted <= set(each.signals)]
    if not kept:
        raise DataError(f"{dataset.name}: no recording has the signal {' and '.join(sorted(wanted))}")
    lacking = len(dataset.recordings) - len(kept)
    notes = [f"{lacking} recordings have no {' or '.join(sorted(wanted))}, and are left out"] * bool(lacking)
    return replace(dataset, recordings=kept, notes=dataset.notes + notes)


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


def build_stages(config: DictConfig) -> dict[str, Any]:
    """What `train` and `HeartSoundDataModule` both take from `config`, by the names of the latter's arguments."""
    kinds = {"features": Features, "segmenter": Segmenter, "reduce": dict, "split": Split, "quality": QualityCheck}
    stages: dict[str, Any] = {key: instantiate(config, key, kind) for key, kind in kinds.items()}
    balance = instantiate(config, "balance", object)  # may be null; the chain checks it
    features = _for_inputs(stages["features"], build_settings(config))
    return stages | {"balance": balance, "features": features, "dataset": build_dataset(config, [features])}


def _for_inputs(features: Features, settings: Settings) -> Features:
    """The `features` with the `signals` of these `settings`. Those that cannot honour them are refused."""
    signals = settings.signals
    if settings.metadata and settings.metadata != features.patient_columns:
        raise UsageError("metadata is for experiment=patient")
    if signals in ([SOUND], list(features.inputs)):
        return features
    if not isinstance(features, Windows | Cycles) or features.row_length != features.samples:
        raise UsageError("signals is for features=windows and cycles, as in experiment=network, module and patient")
    return replace(features, signals=signals)


def build_context(config: DictConfig) -> Context:
    """Build the hardware from its keys in `config.trainer`, with Lightning's other keys, callbacks and loggers."""
    trainer = _resolved(config, "trainer")
    hardware = _built("trainer", {key: value for key, value in trainer.items() if key in _HARDWARE_KEYS}, Hardware)
    arguments = {key: value for key, value in trainer.items() if key not in _HARDWARE_KEYS and value is not None}
    callbacks, loggers = _listed(config, "callbacks"), _listed(config, "logger")
    if not (arguments or callbacks or loggers):
        return Context(hardware)
    from heartnet.trainer.fit import check_context

    built = [_built("callbacks", node, object) for node in callbacks]
    context = Context(
        hardware,
        callbacks=built,
        loggers=[_built("logger", node | {"_partial_": True}, partial) for node in loggers],
        arguments=_built("trainer", arguments, dict),
        identity=hash_values(arguments, callbacks, loggers, *filter(None, (user_hash(type(each)) for each in built))),
    )
    check_context(context)
    return context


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
