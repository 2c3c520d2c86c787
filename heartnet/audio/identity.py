"""The ids by which an output is tied to the recording that it describes."""

import os
from pathlib import Path

import numpy as np

from heartnet.audio.decoders import files_of
from heartnet.audio.filtering import RATE
from heartnet.core.files import hash_file, hash_values
from heartnet.core.outputs import ID_BITS


def recording_ids(samples: np.ndarray, source: object = None) -> list[str]:
    """The id of preprocessed `samples`, and of their `source` if that is a file. Either one proves the recording.

    The first is the waveform's signs at fixed times. It outlasts another format, rate or gain, but no shift in time,
    after which states would not fit. The second holds for every channel and reading of the file.
    """
    span = min(len(samples), max(RATE, round(len(samples) / RATE) * RATE - RATE // 2))  # encoders pad the end
    signs = samples[np.linspace(0, span, ID_BITS, endpoint=False, dtype=int)] > 0
    return [np.packbits(signs).tobytes().hex(), *file_ids(source)]


def file_ids(source: object) -> list[str]:
    """The id of the file `source`, in a list. It is empty for samples, and for a pipe."""
    if not (isinstance(source, str | os.PathLike) and Path(source).is_file()):
        return []
    return [hash_values([hash_file(file) for file in files_of(Path(source)) if file.is_file()])]
