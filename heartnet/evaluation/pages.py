"""What the HTML reports share. Each is one self-contained file that needs no network and runs no script."""

import base64
from typing import Any

import jinja2
import numpy as np
import soxr

import heartnet
from heartnet.audio.filtering import RATE
from heartnet.audio.sound_files import as_wav

_PLAYBACK_RATE = 8000  # browsers refuse 2 kHz
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("heartnet.evaluation"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.filters["base64"] = lambda data: base64.b64encode(data).decode()


def filled_page(template: str, **content: Any) -> str:
    """The HTML of a `template`, filled with `content`."""
    return _TEMPLATES.get_template(template).render(version=heartnet.__version__, **content)


def playable(samples: np.ndarray) -> bytes:
    """A WAV file of the preprocessed `samples`, for a browser."""
    sound = soxr.resample(samples, RATE, _PLAYBACK_RATE)
    return as_wav(0.9 * sound / (np.abs(sound).max() + 1e-9), _PLAYBACK_RATE)
