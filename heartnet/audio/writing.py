"""Samples as an audio file."""

import io

import numpy as np
import soundfile


def as_wav(samples: np.ndarray, rate: int) -> bytes:
    """A 16-bit WAV file of `samples` from -1 to 1, at this `rate` in hertz."""
    content = io.BytesIO()
    soundfile.write(content, samples, rate, "PCM_16", format="WAV")
    return content.getvalue()
