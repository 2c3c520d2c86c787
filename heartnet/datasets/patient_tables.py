"""Label tables with a row for each patient: with a column for each recording, or with files named after the patient."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from heartnet.audio.discovery import MEDIA_SUFFIXES, SOUND_SUFFIXES
from heartnet.audio.signals import NO_SOUND
from heartnet.core.errors import DataError
from heartnet.core.text import fold
from heartnet.datasets.file_finder import FileFinder
from heartnet.datasets.manifest_columns import COLUMN_NAMES, place_of
from heartnet.datasets.tables import MISSING, Table

Words = tuple[str | int, ...]
Matches = dict[str, dict[Path, str]]  # each patient's files, with what else their names say, such as the location
_WORD = re.compile(r"[0-9]{1,100}|[^\W0-9_]+")
_SAMPLED_ROWS = 200
_FOLDER_DEPTHS = range(4)  # at which a folder may be named after a patient


def columns_of_files(table: Table, finder: FileFinder) -> list[int]:
    """The columns of a `table` that hold further recordings like those of its `path` column, and that column too."""
    first, header = table.columns["path"], table.header[1]
    others = [i for i, name in enumerate(header) if i not in table.columns.values() and not NO_SOUND.search(name)]
    if place_of(table.header, COLUMN_NAMES["path"]) is not None:  # then only `file 2` stands beside `file`
        others = [i for i in others if re.fullmatch(rf"{re.escape(fold(header[first]))}\d+", fold(header[i]))]
    places, taken = [first], files_in(table, first, finder) if others else set()
    suffixes = {*SOUND_SUFFIXES, *MEDIA_SUFFIXES, ".hea", *(path.suffix.lower() for path in taken)}
    for place in others:
        found = files_in(table, place, finder)
        if found and found.isdisjoint(taken) and {path.suffix.lower() for path in found} <= suffixes:
            places.append(place)
            taken |= found
    return sorted(places)


def files_in(table: Table, place: int, finder: FileFinder) -> set[Path]:
    """The files that the column `place` of a `table` names. Most cells must name one: an age of 7 is not `7.wav`."""
    cells = {cell for cell in table.column(place)[:_SAMPLED_ROWS] if cell.casefold() not in MISSING}
    found = set()
    for cell in cells:
        with suppress(DataError):
            found.add(finder.find(cell))
    needed = len(cells) / 2 + all(map(str.isdecimal, cells)) / 2
    return found if len(found) >= needed else set()


def files_by_patient(patients: Iterable[str], files: Sequence[Path], root: Path) -> Matches:
    """Give each of the `files` below `root` to the one of these `patients` that it is named after, if any.

    The name is the file's own, or that of a folder at one depth below `root`, whichever finds the most patients.
    """
    spellings = defaultdict(list)
    for patient in dict.fromkeys(patients):
        spellings[_words(patient)].append(patient)
    attempts = []
    for depth in *_FOLDER_DEPTHS, None:
        matches: Matches = defaultdict(dict)
        for path in files:
            folders = path.relative_to(root).parent.parts
            if found := _patient_in(path.stem if depth is None else "".join(folders[depth : depth + 1]), spellings):
                matches[found[0]][path] = found[1] if depth is None else path.stem
        attempts.append(dict(matches))
    return max(attempts, key=lambda matches: (len(matches), sum(map(len, matches.values()))))


def _patient_in(name: str, spellings: Mapping[Words, list[str]]) -> tuple[str, str] | None:
    """The patient whose id opens `name`, or follows only letters, and the rest of the name. The longest id wins.

    Ids are compared as whole words and numbers, so 101 owns `101_apex` and `p101`, but not `1010_apex` or `7_101`.
    """
    found, words = list(_WORD.finditer(name)), _words(name)
    first_number = next((index for index, word in enumerate(words) if isinstance(word, int)), len(words) - 1)
    spans = [(start, end) for start in range(first_number + 1) for end in range(start + 1, len(words) + 1)]
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        patients = spellings.get(words[start:end], [])
        if len(patients) > 1:  # such as 007 and 7
            written = fold(name[found[start].start() : found[end - 1].end()])
            patients = [each for each in patients if fold(each) == written]
        if patients:
            return patients[0], name[found[end - 1].end() :].strip(" _-.")
    return None


def _words(text: str) -> Words:
    """Numbers lose their leading zeros, as they do in a spreadsheet."""
    return tuple(int(word) if word.isascii() and word.isdigit() else word.casefold() for word in _WORD.findall(text))
