import ast
import inspect
import re
from pathlib import Path

from helpers import ROOT
from hydra.utils import get_object

import heartnet
import heartnet.lightning

RELEASED = (Path(__file__).parent / "released_names.txt").read_text(encoding="utf-8").split()
TARGETS = [
    name
    for path in (ROOT / "conf").rglob("*.yaml")
    for name in re.findall(r"heartnet\.[\w.]+", path.read_text(encoding="utf-8"))
]
OFFERED = [f"{package.__name__}.{name}" for package in (heartnet, heartnet.lightning) for name in package.__all__]


def test_the_api_reference_lists_what_is_offered():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert [name for name in OFFERED if f"- `{name}`" not in page] == []


def test_what_is_offered_explains_each_of_its_arguments():
    unexplained = {}
    for name in {*RELEASED, *TARGETS, *OFFERED}:
        offered = get_object(name)
        if not callable(offered) or (isinstance(offered, type) and issubclass(offered, Exception)):
            continue
        text = (offered.__doc__ or "").removeprefix(f"{offered.__name__}{inspect.signature(offered)}")
        named_bases = [base for base in getattr(offered, "__mro__", [])[1:] if f"`{base.__name__}`" in text]
        explained = text + "".join(base.__doc__ or "" for base in named_bases)
        missing = [key for key in inspect.signature(offered).parameters if not re.search(rf"\b{key}[:`]", explained)]
        if missing or not text:
            unexplained[name] = missing
    assert unexplained == {}


def test_every_public_function_and_class_has_a_docstring():
    bare = [
        f"{path.name}: {node.name}"
        for path in (ROOT / "heartnet").rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name[0] != "_" and not ast.get_docstring(node)
    ]
    assert bare == []


def test_every_text_file_is_opened_with_its_encoding():
    """ruff's rule sees only the calls on what it knows to be a path."""
    unnamed = []
    for path in [*(ROOT / "heartnet").rglob("*.py"), *(ROOT / "benchmarks").glob("*.py")]:
        for call in (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call)):
            text = ast.unparse(call)
            reads = getattr(call.func, "attr", "") in ("read_text", "write_text", "open") or text.endswith(
                " text=True)"
            )
            if reads and not re.search(r"encoding=|'[rwa]b'|^(os|av)\.open", text):
                unnamed.append(f"{path.name}:{call.lineno}")
    assert unnamed == []


def test_the_citation_names_this_version():
    assert f"\nversion: {heartnet.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
