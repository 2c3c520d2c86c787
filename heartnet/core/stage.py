"""The base class of every segmenter, feature extractor, reducer and model."""

import math
import types
import typing
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Literal

from heartnet.core.errors import UsageError, unknown_choice

STAGE_CLASSES: dict[str, type["Stage"]] = {}
_SAVED_AS = {"BeatSpectrograms": "BeatMaps"}  # a renamed stage keeps the name that saved models know it by


def setting(default: Any, low: float, high: float) -> Any:
    """Declare a stage's numeric argument (or list of numbers) and its range, which saved models must also respect.

    Args:
        default: The value to use when none is given.
        low: The smallest value allowed.
        high: The largest value allowed.
    """
    if isinstance(default, list):
        return field(default_factory=default.copy, metadata={"range": (low, high)})
    return field(default=default, metadata={"range": (low, high)})


def fitted(empty: Any = None) -> Any:
    """Declare a stage's field that fitting learns, and that is saved. `empty` makes its first value, as `dict` does."""
    return field(init=False, repr=False, default_factory=empty or (lambda: None))


def added(default: Any, limits: tuple[float, float] | None = None) -> Any:
    """Declare an argument that a released stage lacked. At its `default` it is not saved, so old runs still match.

    It is keyword-only, or it would shift the positions of a subclass's arguments. `limits` are a number's range.
    """
    return field(default=default, kw_only=True, metadata={"added": True} | ({"range": limits} if limits else {}))


def added_fitted() -> Any:
    """Declare a `fitted` field that a released stage lacked. It is None in older models, and None is not saved."""
    return field(init=False, repr=False, default=None, metadata={"added": True})


class Replaceable:
    """A base that is no dataclass. LightningCLI accepts a `class_path` only for a dataclass that has such a base."""


@dataclass
class Stage(Replaceable):
    """A replaceable step of a pipeline: a dataclass whose arguments are type-checked, and which can be saved."""

    def __init_subclass__(cls) -> None:
        STAGE_CLASSES[cls.stage_name()] = cls

    @classmethod
    def stage_name(cls) -> str:
        name = _SAVED_AS.get(cls.__name__, cls.__name__)
        return name if cls.__module__.startswith("heartnet.") else f"{cls.__module__}.{cls.__name__}"

    def __post_init__(self) -> None:
        for item in fields(self):
            if item.init:
                self.check_field(item.name)
                if "range" in item.metadata:
                    _check_range(
                        f"{type(self).__name__}.{item.name}", getattr(self, item.name), *item.metadata["range"]
                    )

    def check_field(self, name: str) -> None:
        value, hint = getattr(self, name), _hints(type(self))[name]
        if typing.get_origin(hint) is Literal and value not in typing.get_args(hint):
            raise unknown_choice(f"{type(self).__name__}.{name}", value, typing.get_args(hint))
        if not _conforms(value, hint):
            expected = hint.__name__ if isinstance(hint, type) else str(hint)
            raise UsageError(f"{type(self).__name__}.{name} must be {expected}, not {value!r:.60}")


_hints: Callable[[type], dict[str, Any]] = cache(typing.get_type_hints)


def _check_range(name: str, value: Any, low: float, high: float) -> None:
    for number in value if isinstance(value, list) else [value]:
        if isinstance(number, int | float) and not low <= number <= high:
            raise UsageError(f"{name} must be between {low:.12g} and {high:.12g}, not {number}")


def _conforms(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any:
        return True
    if origin in (types.UnionType, typing.Union):
        return any(_conforms(value, option) for option in arguments)
    if origin is Literal:
        return value in arguments
    if origin is list:
        return isinstance(value, list) and all(_conforms(item, arguments[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(
            _conforms(k, arguments[0]) and _conforms(v, arguments[1]) for k, v in value.items()
        )
    if hint is float:
        return _conforms(value, int) or (isinstance(value, float) and math.isfinite(value))
    if hint is int:
        return isinstance(value, int) and not isinstance(value, bool)
    return isinstance(value, origin or hint)
