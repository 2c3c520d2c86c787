"""Compose and instantiate configs, turning Hydra's failures into short messages with the valid choices."""

import json
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

import heartnet
from heartnet.core.errors import HeartnetError, UsageError, unknown_choice
from heartnet.core.files import PathLike

_PACKAGE = Path(heartnet.__file__).parent
# A wheel carries the configs inside the package; a checkout has them beside it.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_PATH_KEY = re.compile(
    r"\+*(.+\.(root|start|pattern|\w+_column)|model\.(name|revision)|split\.file|run_dir|cache_dir"
    r"|(quality\.)?segmenter\.method|recipe\.other_sounds|states)"
)

T = TypeVar("T")


def as_overrides(arguments: Sequence[str], keywords: Mapping[str, Any]) -> list[str]:
    """Join `arguments`, which are `KEY=VALUE` strings, and `keywords`, which hold Python values, as Hydra overrides."""

    def text(value: Any) -> str:
        return os.fspath(value) if isinstance(value, str | os.PathLike) else json.dumps(value)

    return [
        quote_paths(override) for override in (*arguments, *(f"{key}={text(value)}" for key, value in keywords.items()))
    ]


def quote_paths(override: str, sweeping: bool = False) -> str:
    """Quote a path in an `override`. Hydra's grammar trips on accents, brackets and commas, and reads 007 as 7."""
    key, _, value = override.partition("=")
    swept = sweeping and "," in value and key != "run_dir" and not os.path.exists(value)  # noqa: PTH110
    switch = key == "states" and value.lower() in ("true", "false", "true,false", "false,true")
    if not _PATH_KEY.fullmatch(key) or value in ("", "null") or switch or value[0] in "'\"" or swept:
        return override
    return f"{key}={QuotedString(value, Quote.single).with_quotes()}"


def key_of(override: str) -> str:
    """The key of an `override`, without its plus or tilde."""
    return override.partition("=")[0].lstrip("+~")


def merged(*groups: Sequence[str]) -> list[str]:
    """Join `groups` of overrides into one list. A later override replaces an earlier one of the same key."""
    return list({key_of(override): override for group in groups for override in group}.values())


def allow_plugins(config_dir: PathLike | None) -> None:
    """Let `_target_` name modules in the working directory and beside the user's configs, in worker processes too."""
    if config_dir is not None and not Path(config_dir).is_dir():
        raise UsageError(f"the config folder {config_dir} does not exist")
    beside = [] if config_dir is None else [Path(config_dir).resolve(), Path(config_dir).resolve().parent]
    for folder in map(str, [*beside, Path.cwd()]):
        if folder not in sys.path:
            sys.path.append(folder)
            os.environ["HEARTNET_PLUGIN_PATH"] = os.pathsep.join(
                filter(None, [os.environ.get("HEARTNET_PLUGIN_PATH"), folder])
            )


def inherit_plugins() -> None:
    """Add the folders of `allow_plugins` to `sys.path`, in a job that a launcher started as a new process."""
    sys.path += [
        folder
        for folder in os.environ.get("HEARTNET_PLUGIN_PATH", "").split(os.pathsep)
        if folder and folder not in sys.path
    ]


@contextmanager
def composing(config_dir: PathLike | None = None) -> Iterator[list[str]]:
    """Start Hydra, and yield the overrides that add the user's config folder."""
    allow_plugins(config_dir)
    with _callers_hydra_set_aside(), hydra.initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        yield [] if config_dir is None else [f"hydra.searchpath=['file://{Path(config_dir).resolve()}']"]


@contextmanager
def _callers_hydra_set_aside() -> Iterator[None]:
    """Hydra's state is global, and the caller may be inside a `@hydra.main` of its own."""
    callers, job, base = GlobalHydra.instance().hydra, JobRuntime().conf.copy(), VersionBase.instance().getbase()
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra, JobRuntime().conf = callers, job
        VersionBase.instance().version_base = base


def compose(overrides: Sequence[str], name: str = "config") -> DictConfig:
    """Compose the config `name` with `overrides`. Its `hydra` node is kept, as it records the choices and overrides."""
    with explained(overrides, name):
        return hydra.compose(name, list(overrides), return_hydra_config=True)


@contextmanager
def explained(overrides: Sequence[str], name: str = "config") -> Iterator[None]:
    """Turn Hydra's failures with these `overrides` of the config `name` into usage errors."""
    try:
        yield
    except MissingConfigException as error:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise UsageError(_first_line(error)) from None
        hint = "; more come with the sweeps and cluster extras" if group.startswith("hydra") else ""
        raise UsageError(f"{unknown_choice(group, option, error.options)}{hint}") from None
    except MissingMandatoryValue as error:
        raise UsageError(f"set {error.full_key}") from None
    except (HydraException, OmegaConfBaseException) as error:
        wrong = re.search(r"Could not override '([^']+)'", str(error))
        if wrong:
            raise _unknown_key(wrong[1], overrides, name) from None
        raise UsageError(_syntax_error(overrides) or _first_line(error)) from None


def instantiate(config: DictConfig, key: str, expected: type[T]) -> T:
    """Build `config[key]`, which must give the `expected` type."""
    node = config[key]
    try:
        built = hydra.utils.instantiate(node, _convert_="all") if OmegaConf.is_config(node) else node
    except InstantiationException as error:
        cause = error.__cause__
        if isinstance(cause, HeartnetError | OSError):
            raise cause from None
        raise UsageError(f"{key}: {_first_line(error).rstrip(':')}: {_first_line(cause) if cause else ''}") from None
    if not isinstance(built, expected):
        raise UsageError(
            f"{key} must give a {getattr(expected, '__name__', expected)}, not {built!r:.60}; check its _target_"
        )
    return built


def resolved_yaml(config: DictConfig, keys: Sequence[str] | None = None) -> str:
    """The YAML text of `config`, or of only these `keys`, with every interpolation resolved."""
    own = _without_hydra(config)
    OmegaConf.resolve(own)
    return OmegaConf.to_yaml(OmegaConf.masked_copy(own, list(keys)) if keys else own)


def refuse_unread(config: DictConfig, read: Collection[str], also: Iterable[str] = ()) -> None:
    """Raise if an override of `config`, or a key in `also`, is neither among those `read` nor interpolated."""
    own = _without_hydra(config)
    used = [*read, *re.findall(r"\$\{(?:oc\.select:)?\s*\.*([\w.]+)", str(own))]
    for key in [*(key_of(each).rpartition("@")[2].replace("/", ".") for each in config.hydra.overrides.task), *also]:
        if not any(f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.") for each in used):
            raise UsageError(f"nothing in this command reads {key}; it reads {', '.join(read)}")


def _without_hydra(config: DictConfig) -> DictConfig:
    return OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])


def _unknown_key(key: str, overrides: Sequence[str], name: str) -> UsageError:
    try:
        groups = [
            override for override in overrides if "." not in key_of(override).split("@")[0] and key_of(override) != key
        ]
        node: Any = hydra.compose(
            name, [*groups, *(o for o in overrides if key_of(o) == "hydra.searchpath")], return_hydra_config=True
        )
    except (HydraException, OmegaConfBaseException, AssertionError):
        return UsageError(f"unknown key '{key}'")
    path = []
    for part in key.split("."):
        if not isinstance(node, DictConfig) or part not in node.keys():  # noqa: SIM118 - `in` hides keys that have no value yet
            break
        node = node[part]
        path.append(part)
    names = [str(child) for child in node if child != "_target_"] if isinstance(node, DictConfig) else []
    groups = ["experiment", "sweep"] if not path and name == "config" else []
    return unknown_choice("key", key, [".".join([*path, child]) for child in (*groups, *names)] or [".".join(path)])


def _syntax_error(overrides: Sequence[str]) -> str | None:
    for override in overrides:
        try:
            OverridesParser.create().parse_overrides([override])
        except HydraException:
            return (
                f"cannot read '{override}'; write KEY=VALUE, and put a value with unusual characters in quotes: "
                "\"KEY='VALUE'\""
            )
    return None


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
