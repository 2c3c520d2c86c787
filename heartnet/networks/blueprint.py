"""A user's code as names and arguments, which a saved model can hold."""

import inspect
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from torch import nn

from heartnet.core.errors import UnknownStageError, UsageError, describe
from heartnet.core.stage import Stage
from heartnet.core.user_code import user_hash

Factory = Callable[..., nn.Module]
_GIVEN: dict[str, Factory] = {}  # those passed to `Blueprint.of`, which may be local to a function


@dataclass
class Blueprint(Stage):
    """A network's name and arguments. The name is looked up only in imported modules, so a saved model imports no code.

    Args:
        name: The dotted path of a LightningModule, or of what builds an `nn.Module` from `num_classes`.
        arguments: The other arguments of that class or function.
        source: A hash of the user's code and files behind the network, so that an edit makes a new experiment.
    """

    name: str
    arguments: dict[str, Any] = field(default_factory=dict)
    source: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.factory = _defined(self.name)  # held, so that unpickling imports it in a worker process

    @classmethod
    def of(cls, factory: Factory, arguments: Mapping[str, Any] | None = None) -> "Blueprint":
        """Describe `factory`, which is a class, a function or a `functools.partial`, with any further `arguments`."""
        if isinstance(factory, partial) and not factory.args:
            return cls.of(factory.func, {**factory.keywords, **(arguments or {})})
        if not _builds_networks(factory):
            given = type(factory) if isinstance(factory, nn.Module) else getattr(factory, "func", factory)
            raise UsageError(
                "the network must be an nn.Module class, or a function that returns an nn.Module, with an argument "
                f"num_classes; {getattr(given, '__qualname__', given)!s:.60} is not, or was already built"
            )
        name = f"{_module_name(sys.modules.get(factory.__module__)) or factory.__module__}.{factory.__qualname__}"
        try:
            plain = json.loads(json.dumps(dict(arguments or {}), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise UsageError(f"the arguments of {name} are saved, so they must be plain values ({error})") from None
        _GIVEN[name] = factory
        return cls(name, plain, user_hash(factory, plain))

    def build(self, num_classes: int, row_shape: Sequence[int] = ()) -> nn.Module:
        """Build a network with `num_classes` outputs. If it requires `num_features`, that follows from `row_shape`."""
        taken, arguments = inspect.signature(self.factory).parameters, dict(self.arguments)
        if "num_classes" in taken:
            arguments["num_classes"] = num_classes
        if row_shape and "num_features" in taken and taken["num_features"].default is inspect.Parameter.empty:
            arguments.setdefault("num_features", row_shape[-1])
        try:
            network = self.factory(**arguments)
            if hasattr(network, "configure_model"):  # where a LightningModule may make its layers
                network.configure_model()  # type: ignore[operator]
        except Exception as error:  # the user's code
            raise UsageError(f"{self.name}(num_classes={num_classes}) failed: {describe(error)}") from error
        if not isinstance(network, nn.Module):
            raise UsageError(f"{self.name} must give an nn.Module, not {network!r:.60}")
        return network

    def build_checked(self, num_classes: int, row_shape: Sequence[int]) -> nn.Module:
        """Build a network and test it on rows of `row_shape`, which also gives lazy layers their sizes."""
        network = self.build(num_classes, row_shape)
        # A transposed output shows where the batch differs from the classes, and a squeezed one in a batch of one.
        for batch in (num_classes + 1, 1):
            self._check_shapes(network.eval(), batch, num_classes, row_shape)
        if not any(parameter.requires_grad for parameter in network.parameters()):
            raise UsageError(f"{self.name} has no weights to train")
        for name, value in network.state_dict().items():
            if not isinstance(value, torch.Tensor) or not value.isfinite().all():
                raise UsageError(f"{self.name} cannot be saved: its state '{name}' is not a tensor of finite numbers")
        return network.train()

    def _check_shapes(self, network: nn.Module, batch: int, num_classes: int, row_shape: Sequence[int]) -> None:
        contract = f"{self.name} must take (batch, {', '.join(map(str, row_shape))}) and return (batch, {num_classes})"
        try:
            with torch.no_grad():
                logits = network(trial_rows(batch, row_shape))
        except Exception as error:  # the user's code
            raise UsageError(f"{contract} logits, but on that input it failed: {describe(error)}") from error
        found = tuple(logits.shape) if isinstance(logits, torch.Tensor) else f"a {type(logits).__name__}"
        if found != (batch, num_classes):
            raise UsageError(f"{contract} logits, but for a batch of {batch} it returned {found}")


def trial_rows(count: int, row_shape: Sequence[int]) -> torch.Tensor:
    """`count` chirps of `row_shape`, which are the same on every machine and in every release."""
    times = torch.arange(count * torch.Size(row_shape).numel(), dtype=torch.float64)
    return torch.sin(1e-3 * times**2 + times).float().view(count, *row_shape)


def _defined(name: str) -> Factory:
    module_name, _, attribute = name.rpartition(".")
    main = sys.modules["__main__"]
    module = sys.modules.get(module_name) or (main if _module_name(main) == module_name else None)
    found = vars(module).get(attribute) if module else None
    if found is not None and _builds_networks(found):
        return found
    if name not in _GIVEN:
        raise UnknownStageError(
            f"needs the unknown network {name!r:.80}; if you trust its code, import it first (--plugin)"
        )
    return _GIVEN[name]


def _module_name(module: ModuleType | None) -> str:
    """Return the module's name. A script gets the name that `--plugin` would give it."""
    name, file = getattr(module, "__name__", ""), getattr(module, "__file__", None)
    return Path(file).stem if name in ("__main__", "__mp_main__") and file else name


def _builds_networks(candidate: Any) -> bool:
    """A saved model can name anything, so only a LightningModule, or what takes `num_classes`, is ever called."""
    is_class = isinstance(candidate, type) and issubclass(candidate, nn.Module)
    if is_class and hasattr(candidate, "training_step"):
        return True
    return (is_class or inspect.isfunction(candidate)) and "num_classes" in inspect.signature(candidate).parameters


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
