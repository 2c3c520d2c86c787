"""Cardiac states that a person has corrected, to use in place of the segmenter's."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from heartnet.audio.identity import file_ids, recording_ids
from heartnet.audio.loading import Audio
from heartnet.core.errors import AudioError, DataError, UsageError
from heartnet.core.files import PathLike
from heartnet.core.outputs import LEDGER, origin_of
from heartnet.datasets.annotations import annotation_named, read_annotation
from heartnet.segmentation.states import FOUND_STATES, Segmentation

States = Segmentation | PathLike | None


def require_own(states: Path, audio: Audio, source: object = None) -> None:
    """Raise `DataError` if heartnet wrote the file `states` for another recording than the `audio` from `source`."""
    origin = origin_of(states)
    if origin and origin.about and not origin.is_about(recording_ids(audio.samples, source)):
        raise DataError(
            f"{states} was written for another recording, or before this one was changed; "
            f"if it does fit, delete its lines from {states.with_name(LEDGER)}"
        )


def given_states(states: States, audio: Audio, source: object = None) -> Segmentation | None:
    """Read `states`, if they are a file, for the `audio` from `source`. A faulty file is an `AudioError`."""
    if not isinstance(states, str | os.PathLike):
        return states
    try:
        require_own(Path(states), audio, source)
        return read_annotation(Path(states)).given_for(audio.seconds)
    except DataError as error:
        raise AudioError(f"its states cannot be read: {error}") from None
    except UsageError as error:
        raise AudioError(f"its states in {states} do not fit: {error}") from None


def find_states(place: Path, recordings: Sequence[Path]) -> list[Path | None]:
    """The states file of each of the `recordings`, or None. `place` is a folder, or the file of a single recording.

    In a folder, a file has its recording's name, below as many of the recording's own folders as tell it apart.
    One that heartnet wrote for that very file needs none of them.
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
        _best_states(recording, {place / ending: shared[ending] == 1 for ending in own})
        for recording, own in zip(recordings, endings)
    ]
    if not any(found):
        raise UsageError(f"the folder {place} holds the states of no recording, such as {recordings[0].stem}.tsv")
    return found


def _best_states(recording: Path, stems: Mapping[Path, bool]) -> Path | None:
    """Choose among the files with these `stems`, each of which says whether no other recording has that name."""
    ranks: dict[Path, int] = {}
    for stem, unshared in stems.items():
        if path := annotation_named(stem):
            origin = origin_of(path)
            if origin and origin.is_about(file_ids(recording)):
                ranks[path] = origin.kind == FOUND_STATES  # corrections come before a later run of the segmenter
            elif unshared:
                ranks[path] = bool(origin and origin.about) * 2
    return min(ranks, key=ranks.__getitem__, default=None)


def _endings(path: Path) -> list[Path]:
    """The ways that `path` ends, without and with its extension, from the longest to the bare name."""
    parts = path.absolute().parts[1:]
    whole = [Path(*parts[start:]) for start in range(len(parts))]
    return [name for ending in whole for name in (ending.parent / ending.stem, ending) if ".." not in ending.parts]
