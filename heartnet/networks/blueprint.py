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

from heartnet.audio.signals import SOUND
from heartnet.core.errors import UnknownStageError, UsageError, describe
from heartnet.core.stage import Stage
from heartnet.core.user_code import user_hash

Factory = Callable[..., nn.Module]
_GIVEN: dict[str, Factory] = {}  # those passed to `Blueprint.of`, which may be local to a function


@dataclass
class Input:
    """What a network is given as `x`.

    Args:
        shape: That of one row.
        signals: The signals in a row of waveforms.
        locations: For whole patients, whose `x` is a dictionary, the number of locations. Otherwise None.
        metadata: The width of a patient's encoded metadata.
    """

    shape: Sequence[int] = ()
    signals: Sequence[str | int] = (SOUND,)
    locations: int | None = None
    metadata: int = 0

    def __str__(self) -> str:
        row = ", ".join(map(str, self.shape))
        return f"(batch, {row})" if self.locations is None else f"a dictionary whose sound is (batch, items, {row}),"

    def trial(self, count: int) -> Any:
        """A batch of `count` fixed inputs."""
        if self.locations is None:
            return trial_rows(count, self.shape)
        return {
            "sound": trial_rows(count, (2, *self.shape)),
            "mask": torch.ones(count, 2, dtype=torch.bool),
            "location": torch.arange(2 * count).view(count, 2) % self.locations,
            "metadata": trial_rows(count, (self.metadata,)),
        }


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

    def takes(self, argument: str) -> bool:
        """Whether the class or function has this `argument`."""
        return argument in inspect.signature(self.factory).parameters

    def build(self, num_classes: int, given: Input | None = None) -> nn.Module:
        """Build a network with `num_classes` outputs, and with those sizes of the `given` input that it takes."""
        given, required = given or Input(), inspect.signature(self.factory).parameters.get("num_features")
        offered: dict[str, Any] = {"in_channels": len(given.signals)} if len(given.shape) != 1 else {}
        if given.locations is not None:
            offered |= {"num_locations": given.locations, "num_metadata": given.metadata}
        if given.shape and required and required.default is inspect.Parameter.empty:
            offered["num_features"] = given.shape[-1]
        arguments = {name: value for name, value in offered.items() if self.takes(name)} | self.arguments
        try:
            network = self.factory(**arguments | ({"num_classes": num_classes} if self.takes("num_classes") else {}))
            if hasattr(network, "configure_model"):  # where a LightningModule may make its layers
                network.configure_model()  # type: ignore[operator]
        except Exception as error:  # the user's code
            raise UsageError(f"{self.name}(num_classes={num_classes}) failed: {describe(error)}") from error
        if not isinstance(network, nn.Module):
            raise UsageError(f"{self.name} must give an nn.Module, not {network!r:.60}")
        return network

    def checked(self, network: nn.Module, num_classes: int, given: Input, frames: bool = False) -> nn.Module:
        """Test a `network` on the `given` input, which also sizes lazy layers. Its logits may have `frames`."""
        contract = f"{self.name} must take {given} and return (batch, {num_classes}{', frames' * frames}) logits"
        # A transposed output shows where the batch differs from the classes, and a squeezed one in a batch of one.
        for batch in (num_classes + 1, 1):
            try:
                with torch.no_grad():
                    logits = network.eval()(given.trial(batch))
            except Exception as error:  # the user's code
                raise UsageError(f"{contract}, but on that input it failed: {describe(error)}") from error
            found = tuple(logits.shape) if isinstance(logits, torch.Tensor) else f"a {type(logits).__name__}"
            if found[:2] != (batch, num_classes) or len(found) != 2 + frames:
                raise UsageError(f"{contract}, but for a batch of {batch} it returned {found}")
        if not any(parameter.requires_grad for parameter in network.parameters()):
            raise UsageError(f"{self.name} has no weights to train")
        for name, value in network.state_dict().items():
            if not isinstance(value, torch.Tensor) or not value.isfinite().all():
                raise UsageError(f"{self.name} cannot be saved: its state '{name}' is not a tensor of finite numbers")
        return network.train()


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
