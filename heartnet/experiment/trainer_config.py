"""The groups `trainer`, `callbacks` and `logger`, as plain objects."""

from dataclasses import fields
from functools import partial
from typing import Any

from omegaconf import DictConfig, OmegaConf

from heartnet.core.errors import UsageError
from heartnet.core.files import hash_values
from heartnet.core.user_code import user_hash
from heartnet.experiment.config import instantiate
from heartnet.trainer.context import Hardware
from heartnet.trainer.options import TrainerOptions

_HARDWARE_KEYS = ["_target_", *(item.name for item in fields(Hardware))]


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
