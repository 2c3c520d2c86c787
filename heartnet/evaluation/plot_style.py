"""What figures share. They use no pyplot state, so they need no display and leave the user's own figures alone."""

import io
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure

from heartnet.core.terminal import printable

# Class and file names are text: a $ in one must not start a formula.
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
}

P = ParamSpec("P")


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """`draw`, in the house style."""

    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return in_style


def render(figure: Figure, image_format: str = "png", dpi: int = 120) -> bytes:
    """The bytes of `figure` in this `image_format`, at so many `dpi`."""
    import warnings

    content = io.BytesIO()
    with (
        matplotlib.rc_context(_STYLE),
        warnings.catch_warnings(action="ignore"),
    ):  # a glyph may be missing from the font
        figure.savefig(content, format=image_format, dpi=dpi)
    return content.getvalue()


def short_label(text: str) -> str:
    """`text`, short enough for an axis, and not hidden by a leading underscore."""
    text = printable(text)
    return (" " if text.startswith("_") else "") + (text if len(text) <= 26 else text[:25] + "…")
