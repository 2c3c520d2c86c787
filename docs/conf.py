"""Sphinx's settings. `make docs` builds from the repository's root, so a link that works there works on the site."""

import os
import re
from pathlib import Path

from hydra.utils import get_object
from sphinx.application import Sphinx

import heartnet

project = "heartnet"
copyright = "The heartnet authors"
release = heartnet.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "CHANGELOG.md",
    "docs/**.md",
    "notebooks/*.ipynb",
    "heartnet/pretrained/*/*.md",
]
exclude_patterns = ["build", ".*"]
myst_heading_anchors = 4
smartquotes = False  # they would turn --flag into a dash

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # progress bars and logs

default_role = "code"  # docstrings mark code with single backticks, as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_inherit_docstrings = False
python_maximum_signature_line_length = 100
python_use_unqualified_type_names = True

html_theme = "furo"
html_title = f"heartnet {release}"
html_copy_source = False

_CONFIGS = Path(__file__).parent.parent / "conf"
_LISTED_PAGE = re.compile(r"^- \[([^\]]+)\]\(([^)#]+)\.(?:md|ipynb)\)", re.MULTILINE)
_LISTED_NAME = re.compile(r"^- `(heartnet\.[\w.]+)`.*(?:\n  .*)*", re.MULTILINE)
_COMMANDS = """
```{eval-rst}
.. argparse::
   :module: heartnet.cli.main
   :func: build_parser
   :prog: heartnet
   :nodefault:
```
"""


def _navigation(index: str) -> str:
    """A hidden table of contents for each section of the index, from the pages that the section lists."""
    trees = []
    for section in index.split("\n## ")[1:]:
        entries = "\n".join(f"{title} <{page}>" for title, page in _LISTED_PAGE.findall(section))
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}\n```\n")
    return "\n".join(trees)


def _documented(name: str, members: bool = True) -> str:
    """The directive that shows the docstring of a function or class, and those of its `members`."""
    lines = [f".. autofunction:: {name}"]
    if isinstance(get_object(name), type):
        lines = [f".. autoclass:: {name}", "   :show-inheritance:", "   :members:" if members else ""]
    return "\n".join(["```{eval-rst}", *lines, "```\n"])


def _configured(listed: list[str]) -> str:
    """A section for each config group, with the targets that are neither `listed` nor in an earlier section."""
    shown, parts = {get_object(name) for name in listed}, []
    groups = [folder for folder in sorted(_CONFIGS.iterdir()) if folder.is_dir()]
    for group in sorted(groups, key=lambda folder: folder.name in ("model", "experiment")):  # these borrow from others
        configs = "".join(path.read_text(encoding="utf-8") for path in group.glob("*.yaml"))
        names = sorted({name for name in re.findall(r"heartnet\.[\w.]+", configs) if get_object(name) not in shown})
        shown |= set(map(get_object, names))
        if names:
            parts += [f"\n### `{group.name}`\n", *(_documented(name, members=False) for name in names)]
    return "\n".join(parts)


def _generate(app: Sphinx, page: str, source: list[str]) -> None:
    """The pages stay plain Markdown in the repository, and get their generated parts here."""
    if page == root_doc:
        source[0] += "\n" + _navigation(source[0])
    elif page == "docs/reference/api":
        configured = _configured(_LISTED_NAME.findall(source[0]))
        source[0] = _LISTED_NAME.sub(lambda line: _documented(line[1]), source[0]) + configured
    elif page == "docs/reference/commands":
        source[0] += _COMMANDS


def _redirect_to_index(app: Sphinx, error: Exception | None) -> None:
    redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(redirect, encoding="utf-8")


def setup(app: Sphinx) -> None:
    os.environ["HEARTNET_CACHE"] = str(Path(app.doctreedir, "cache"))  # the notebooks leave the user's cache alone
    app.connect("source-read", _generate)
    app.connect("build-finished", _redirect_to_index)
