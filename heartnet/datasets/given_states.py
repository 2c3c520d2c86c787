"""Cardiac states that a person has corrected, to use in place of the segmenter's."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from heartnet.core.errors import AudioError, DataError, UsageError
from heartnet.core.files import PathLike
from heartnet.datasets.annotations import annotation_named, read_annotation
from heartnet.segmentation.states import Segmentation

States = Segmentation | PathLike | None


def given_states(states: States, seconds: float) -> Segmentation | None:
    """Read `states`, if they are a file, for a recording that lasts `seconds`. A faulty file is an `AudioError`."""
    if not isinstance(states, str | os.PathLike):
        return states
    try:
        return read_annotation(Path(states)).given_for(seconds)
    except DataError as error:
        raise AudioError(f"its states cannot be read: {error}") from None
    except UsageError as error:
        raise AudioError(f"its states in {states} do not fit: {error}") from None


def find_states(place: Path, recordings: Sequence[Path]) -> list[Path | None]:
    """The states file of each of the `recordings`, or None. `place` is a folder, or the file of a single recording.

    In a folder, a file has its recording's name, below as many of the recording's own folders as tell it apart.
    """
    if not place.exists():
        raise UsageError(f"the states {place} do not exist")
    if not place.is_dir():
        if len(recordings) != 1:
            raise UsageError(f"the states {place} are one file, for {len(recordings)} recordings; give a folder")
        return [place]
    endings = [_endings(path) for path in recordings]
    shared = Counter(ending for own in endings for ending in own)
    found = [
        next(filter(None, (annotation_named(place / ending) for ending in own if shared[ending] == 1)), None)
        for own in endings
    ]
    if not any(found):
        raise UsageError(f"the folder {place} holds the states of no recording, such as {recordings[0].stem}.tsv")
    return found


def _endings(path: Path) -> list[Path]:
    """The ways that `path` ends, without and with its extension, from the longest to the bare name."""
    parts = path.absolute().parts[1:]
    whole = [Path(*parts[start:]) for start in range(len(parts))]
    return [name for ending in whole for name in (ending.parent / ending.stem, ending) if ".." not in ending.parts]
