"""Everything of the user's that a class or function depends on, so that any edit makes a new experiment."""

import ast
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from heartnet.core.errors import UsageError, describe
from heartnet.core.files import hash_file, hash_values

_LIBRARIES = {"heartnet", "torch", "lightning", *sys.stdlib_module_names}  # or each upgrade would be a new experiment
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# Code also names the logs and tables that it writes, so only such files count as its inputs.
_WEIGHTS = (".pt", ".pth", ".ckpt", ".safetensors", ".bin", ".onnx", ".npy", ".npz", ".pkl", ".joblib", ".h5", ".mat")
_INPUTS = (*_WEIGHTS, ".json", ".yaml", ".yml", ".toml")
_AS_IMPORTED: dict[int, tuple[ModuleSpec, str]] = {}
_EDITED_SINCE: set[Path] = set()


def import_plugin(module: str | None, key: str) -> None:
    """Import any `module` that the user has named with this config `key`."""
    try:
        if module:
            import_module(module)
    except Exception as error:  # the user's code
        raise UsageError(f"{key}={module} cannot be imported: {describe(error)}") from None


def user_hash(defined: Any, arguments: Any = None) -> str:
    """A hash of the user's code behind a class or function, and of the files that it or its `arguments` name.

    It is empty for a library's class whose arguments name no file.
    """
    found, package = list(_of_value(defined, set())), str(defined.__module__).partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None)
    if package not in _LIBRARIES and file and _is_installed(file):  # it may be the user's own, and is read whole
        found += map(hash_file, sorted(Path(file).parent.rglob("*.py")) if "__init__" in file else [Path(file)])
    found += [digest for text in _strings(arguments) for digest in _of_path(text)]
    return hash_values(*found)[:16] if found else ""


@contextmanager
def refusing_stale_code() -> Iterator[None]:
    """Raise if the block hashes a module that was edited after its import. A run that is under way just goes on."""
    _EDITED_SINCE.clear()
    yield
    if _EDITED_SINCE:
        raise UsageError(f"{min(_EDITED_SINCE)} was edited after Python imported it; reload it, or restart Python")


def _of_value(value: Any, visited: set[Any]) -> Iterator[str]:
    """A definition in a file counts with its whole module, and one in a notebook with the values that it uses."""
    value = getattr(value, "fget", None) or getattr(value, "__func__", value)  # of a property or a static method
    module = sys.modules.get(getattr(value, "__module__", None) or "builtins")
    if isinstance(value, ModuleType):
        yield from _of_import(value.__name__, visited)
    elif isinstance(value, list | tuple | dict):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _of_value(item, visited)
    elif isinstance(value, str | bytes | int | float | Path):
        yield from [repr(value), *(_of_path(str(value)) if str(value).endswith(_INPUTS) else ())]
    elif not inspect.isclass(value) and hasattr(value, "tolist"):
        yield repr(value.tolist())
    elif module and os.path.isfile(file := getattr(module, "__file__", None) or ""):  # noqa: PTH113
        yield from _of_module(module.__spec__ or ModuleSpec(module.__name__, None, origin=file), visited)
    elif getattr(module, "__name__", "") not in _LIBRARIES and id(value) not in visited:
        visited.add(id(value))
        parts = [getattr(value, "__bases__", type(value)), dict(getattr(value, "__dict__", {}))]
        if inspect.isfunction(value):
            parts += [value.__defaults__, value.__kwdefaults__, *_used_by(value.__code__, value.__globals__)]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
        yield from _of_value(parts, visited)


def _used_by(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    yield from [code.co_code, code.co_names, *map(namespace.get, code.co_names)]
    for constant in code.co_consts:
        yield from _used_by(constant, namespace) if isinstance(constant, CodeType) else [constant]


def _of_module(spec: ModuleSpec, visited: set[Any]) -> Iterator[str]:
    """The text of a module of the user's, the files that it names, and the same of each module that it imports."""
    if not spec.origin or spec.origin in visited or not _is_users(spec):
        return
    visited.add(spec.origin)
    file = Path(spec.origin)
    if file.suffix != ".py":
        yield from _of_path(spec.origin)
        return
    # What runs is the text that was imported, whatever has been saved since. A reload makes a new spec.
    saved = decode_source(file.read_bytes())
    yield (text := _AS_IMPORTED.setdefault(id(spec), (spec, saved))[1])
    if text != saved:
        _EDITED_SINCE.add(file)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value.endswith(_INPUTS):
            yield from _of_path(node.value) or _of_path(str(file.parent / node.value))
        for name in _imported_by(node):
            with suppress(ImportError, ValueError):
                yield from _of_import(resolve_name(name, spec.parent), visited)


def _imported_by(node: ast.AST) -> list[str]:
    match node:
        case ast.Import(names=names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module=module, names=names, level=level):
            return ["." * level + ".".join(filter(None, [module, alias.name])) for alias in names]
        case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]) if "import" in ast.unparse(function):
            return [name]
    return []


def _of_import(name: str, visited: set[Any]) -> Iterator[str]:
    """Follow an import through the user's packages, without running it."""
    top, *parts = name.split(".")
    spec = find_spec(top)
    while spec and _is_users(spec):
        yield from _of_module(spec, visited)
        if not (parts and spec.submodule_search_locations):
            return
        name, folders = f"{spec.name}.{parts.pop(0)}", list(spec.submodule_search_locations)
        spec = getattr(sys.modules.get(name), "__spec__", None) or PathFinder.find_spec(name, folders)


def _is_users(spec: ModuleSpec) -> bool:
    return spec.name.partition(".")[0] not in _LIBRARIES and not _is_installed(spec.origin or "")


def _is_installed(file: str) -> bool:
    return any(map(Path(file).is_relative_to, _INSTALLED))


def _of_path(text: str) -> list[str]:
    """The hash of the file that `text` names, or those of the inputs in that folder. Most text names neither."""
    path = os.path.expanduser(text)  # noqa: PTH111 - pathlib raises on some text
    is_folder = os.path.isdir(path)  # noqa: PTH112
    files = sorted(file for file in Path(path).iterdir() if file.suffix in _INPUTS) if is_folder else [Path(path)]
    return [hash_file(file) for file in files if os.path.isfile(file)]  # noqa: PTH113


def _strings(value: Any) -> list[str]:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return [str(value)] if isinstance(value, str | Path) else [text for item in items for text in _strings(item)]
