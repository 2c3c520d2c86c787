"""A user's optimiser, scheduler or loss, described so that it can be part of a stage."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from heartnet.core.errors import UsageError
from heartnet.core.stage import Stage
from heartnet.core.user_code import user_hash


@dataclass
class NamedCallable(Stage):
    """A class or function that training calls. A saved model keeps only its description, and never calls it.

    Args:
        description: Its name and arguments.
        source: A hash of the user's code and files behind it, so that an edit makes a new experiment.
    """

    description: str
    source: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._given: Callable[..., Any] | None = None

    @classmethod
    def of(cls, given: Callable[..., Any]) -> "NamedCallable":
        """Describe `given`, which may be a `functools.partial` or a callable object."""
        named = cls(_described(given), "".join(_sources(given)))
        named._given = given
        return named

    @property
    def given(self) -> Callable[..., Any]:
        if self._given is None:
            raise UsageError(f"a saved model only describes its {self.description}; give it again to train")
        return self._given


def _sources(value: Any) -> Iterator[str]:
    """The `user_hash` of `value`, and of each callable among its arguments."""
    arguments: list[Any] = []
    if isinstance(value, partial):
        value, arguments = value.func, [*value.args, *value.keywords.values()]
    elif not (inspect.isclass(value) or inspect.isroutine(value)):
        value, arguments = type(value), list(getattr(value, "__dict__", {}).values())
    yield user_hash(value, arguments)
    yield from (each for argument in arguments if callable(argument) for each in _sources(argument))


def _described(value: Any) -> str:
    """Text that is the same in every process, and that changes with any argument."""
    if isinstance(value, partial):
        keywords = [f"{name}={_described(each)}" for name, each in sorted(value.keywords.items())]
        return f"{_described(value.func)}({', '.join([*map(_described, value.args), *keywords])})"
    if inspect.isclass(value) or inspect.isroutine(value):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_described(each)}" for key, each in value.items() if each != {}) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_described, value))}]"
    if hasattr(value, "tolist"):
        return repr(value.tolist())
    return _described(type(value)) + _described(vars(value)) if hasattr(value, "__dict__") else repr(value)
