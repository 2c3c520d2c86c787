"""The style of all plots. They use no pyplot state, so they need no display and leave the user's own figures alone."""

import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure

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
    """Decorate the plotting function `draw`, so that it uses heartnet's style."""
    return matplotlib.rc_context(_STYLE)(draw)


def render(figure: Figure, image_format: str = "png", dpi: int = 120) -> bytes:
    """Encode `figure` as an image file in this `image_format`, at a resolution of `dpi` dots per inch."""
    content = io.BytesIO()
    # Matplotlib warns of each glyph that the font lacks.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure.savefig(content, format=image_format, dpi=dpi)
    return content.getvalue()
