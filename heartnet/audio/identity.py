"""The ids by which an output is tied to the recording that it describes."""

import os
from pathlib import Path

import numpy as np

from heartnet.audio.decoders import files_of
from heartnet.core.files import hash_file, hash_values
from heartnet.core.outputs import digest_of

_LENGTH = 16


def recording_ids(samples: np.ndarray, source: object = None) -> list[str]:
    """The id of preprocessed `samples`, and of their `source` if that is a file. Either one proves the recording.

    The first outlasts new tags and a lossless conversion; the second, another channel, decoder or machine.
    """
    return [digest_of(samples.tobytes())[:_LENGTH], *file_ids(source)]


def file_ids(source: object) -> list[str]:
    """The id of the file `source`, in a list. It is empty for samples, and for a pipe."""
    if not (isinstance(source, str | os.PathLike) and Path(source).is_file()):
        return []
    return [hash_values([hash_file(file) for file in files_of(Path(source)) if file.is_file()])[:_LENGTH]]
