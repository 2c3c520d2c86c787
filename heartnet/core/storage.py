"""Save and load stages, as JSON plus safetensors.

A file can only name a class that is already defined, and the two file names are fixed, so loading
never unpickles, imports what the file says, or leaves the folder.
"""

import hashlib
import inspect
import json
import pkgutil
import sys
from collections.abc import Iterable
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

import heartnet
from heartnet.core.errors import HeartnetError, ModelError, OtherStageError, UnknownStageError
from heartnet.core.files import hash_values, replacing
from heartnet.core.stage import STAGE_CLASSES, Stage
from heartnet.core.user_code import user_hash

FORMAT_VERSION = 1
DESCRIPTION, WEIGHTS = "model.json", "weights.safetensors"
MAX_BYTES = {DESCRIPTION: 50_000_000, WEIGHTS: 2_000_000_000}

StageT = TypeVar("StageT", bound=Stage)


def save_stage(stage: Stage, folder: Path, overwrite: bool = False) -> None:
    """Save `stage` as `model.json` and `weights.safetensors`. `overwrite` allows a `folder` that is no model's."""
    described = folder / DESCRIPTION
    is_model = described.is_file() and b'"weights_sha256"' in described.read_bytes()  # other programs use the name too
    if folder.exists() and not (overwrite or is_model) and any(folder.iterdir()):
        raise ModelError(f"{folder}: holds other files; save a model to a new folder, or pass overwrite=True")
    arrays: dict[str, np.ndarray] = {}
    content = _encode(stage, arrays, [], identity=False)
    weights = safetensors.numpy.save(arrays)
    description = {
        "format_version": FORMAT_VERSION,
        "heartnet_version": heartnet.__version__,
        "weights_sha256": hashlib.sha256(weights).hexdigest(),
        "content": content,
    }
    with replacing(folder) as scratch:
        scratch.mkdir()
        (scratch / WEIGHTS).write_bytes(weights)
        (scratch / DESCRIPTION).write_text(json.dumps(description, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def load_stage(folder: Path, expected: type[StageT]) -> StageT:
    """Load the stage saved in `folder`, which must be an instance of `expected`."""
    try:
        description = json.loads(_read(folder, DESCRIPTION))
        version = description["format_version"]
        if version > FORMAT_VERSION:
            raise ModelError(
                f"saved in format {version}, and this heartnet reads up to {FORMAT_VERSION}; upgrade heartnet"
            )
        weights = _read(folder, WEIGHTS)
        if hashlib.sha256(weights).hexdigest() != description["weights_sha256"]:
            raise ValueError(f"{WEIGHTS} does not match its checksum")
        stage = _decode(description["content"], safetensors.numpy.load(weights))
    except ModelError as error:
        raise type(error)(f"{folder}: {error}") from None
    except KeyError as error:
        raise ModelError(f"{folder}: damaged model ({DESCRIPTION} lacks {error})") from None
    except (ValueError, TypeError, AttributeError, RecursionError, OSError, SafetensorError, HeartnetError) as error:
        raise ModelError(f"{folder}: damaged model ({error})") from None
    if not isinstance(stage, expected):
        raise OtherStageError(f"{folder}: holds a {type(stage).__name__}, where a {expected.__name__} is needed")
    return stage


def define_stages(packages: Iterable[str]) -> None:
    """Import every module of these heartnet `packages`, so that their stages register themselves for loading."""
    for package in packages:
        for module in pkgutil.iter_modules(import_module(package).__path__):
            import_module(f"{package}.{module.name}")


def fingerprint(stage: Stage, source: bool = True) -> str:
    """Hash the arguments, weights and user's code of `stage`; with `source`, also heartnet's code and version.

    A field with `compare=False` is left out, as one must be that differs between machines.
    """
    arrays: dict[str, np.ndarray] = {}
    stages: list[Stage] = []
    content = _encode(stage, arrays, stages, identity=True)
    weights = hashlib.sha256(safetensors.numpy.save(arrays)).hexdigest()
    own = {sys.modules[type(each).__module__] for each in stages if type(each).__module__.startswith("heartnet.")}
    code = [heartnet.__version__, *sorted(map(inspect.getsource, own))] if source else []
    code += [user_hash(type(each), vars(each)) for each in stages if sys.modules.get(type(each).__module__) not in own]
    return hash_values(json.dumps(content), weights, code)


def as_json(stage: Stage) -> Any:
    """A `stage` that holds no array, as plain values."""
    return _encode(stage, {}, [], identity=False)


def from_json(described: Any) -> Any:
    """The inverse of `as_json`."""
    return _decode(described, {})


def _read(folder: Path, name: str) -> bytes:
    path = folder / name
    if not folder.is_dir():
        raise ModelError("no such model folder")
    if path.is_symlink():
        raise ModelError(f"{name} is a link; a model's files must lie in its folder")
    if not path.is_file():
        raise ModelError(f"{name} is missing; a model folder holds {DESCRIPTION} and {WEIGHTS}")
    if path.stat().st_size > MAX_BYTES[name]:
        raise ModelError(f"{name} is over the limit of {MAX_BYTES[name] // 10**6} MB")
    return path.read_bytes()


def _encode(value: Any, arrays: dict[str, np.ndarray], stages: list[Stage], identity: bool) -> Any:
    if isinstance(value, Stage):
        stages.append(value)
        parts: dict[str, Any] = {"stage": value.stage_name(), "arguments": {}, "state": {}}
        for item in fields(value):
            held = getattr(value, item.name)
            as_released = "added" in item.metadata and (held == item.default if item.init else held is None)
            if (item.compare or not identity) and not as_released:
                parts["arguments" if item.init else "state"][item.name] = _encode(held, arrays, stages, identity)
        return parts
    if isinstance(value, np.ndarray):
        # An array that several stages share, as an ensemble's members do a segmenter's, is stored once.
        name = next((name for name, array in arrays.items() if array is value), str(len(arrays)))
        arrays[name] = np.asarray(value, order="C")
        return {"array": name}
    if isinstance(value, dict):
        return {"mapping": {key: _encode(item, arrays, stages, identity) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays, stages, identity) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        if not np.isfinite(arrays[value["array"]]).all():
            raise ValueError("weights are not finite")
        return arrays[value["array"]]
    if "mapping" in value:
        return {key: _decode(item, arrays) for key, item in value["mapping"].items()}
    if value["stage"] not in STAGE_CLASSES:
        raise UnknownStageError(
            f"needs the unknown stage {value['stage']!r:.80}; if you trust its code, import it first (--plugin)"
        )
    stage = STAGE_CLASSES[value["stage"]](**{key: _decode(item, arrays) for key, item in value["arguments"].items()})
    for item in fields(stage):
        if not item.init and (item.name in value["state"] or "added" not in item.metadata):
            setattr(stage, item.name, _decode(value["state"][item.name], arrays))
            if getattr(stage, item.name) is not None:  # a wrapper also keeps its unfitted template
                stage.check_field(item.name)
    return stage
