"""Label tables with a row for each patient: with a column for each recording, or with files named after the patient."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise, permutations
from pathlib import Path

from heartnet.audio.discovery import MEDIA_SUFFIXES, SOUND_SUFFIXES
from heartnet.audio.signals import NO_SOUND
from heartnet.core.text import fold
from heartnet.datasets.file_finder import FileFinder
from heartnet.datasets.ids import PERSON, WORD, Words, words
from heartnet.datasets.manifest_columns import COLUMN_NAMES, place_of
from heartnet.datasets.people import AUSCULTATION_WORD
from heartnet.datasets.tables import MISSING, Table

Matches = dict[str, dict[Path, str]]  # each patient's files, with what else their names say, such as the location
_MARK = re.compile(f"{PERSON}|p|id")
_COUNTER = re.compile(r"visit|v|session|ses|day|week|month|year|take|trial|run|batch|part|fold|site|ch|channel|pos")
_USUAL = re.compile(f"{_MARK.pattern}|{_COUNTER.pattern}|{AUSCULTATION_WORD.pattern}")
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
    found = set(filter(None, map(finder.find, cells)))
    needed = len(cells) / 2 + all(map(str.isdecimal, cells)) / 2
    return found if len(found) >= needed else set()


def files_by_patient(patients: Iterable[str], files: Sequence[Path], root: Path) -> Matches:
    """Give each of the `files` below `root` to the one of these `patients` that it is named after, if any.

    The name is the file's own, or that of a folder at one depth below `root`, whichever finds the most patients.
    """
    spellings = defaultdict(list)
    for patient in dict.fromkeys(patients):
        spellings[words(patient)].append(patient)
    attempts = []
    for depth in *_FOLDER_DEPTHS, None:
        schemes: dict[Words, Matches] = defaultdict(lambda: defaultdict(dict))  # by what stands before the id
        for path in files:
            relative = path.relative_to(root).with_suffix("")
            name = path.stem if depth is None else "".join(relative.parent.parts[depth : depth + 1])
            if (found := _patient_in(name, spellings)) and not _names_another(str(relative), found[1], spellings):
                schemes[found[0]][found[1]][path] = found[2] if depth is None else path.stem
        fitting = {before: own for before, own in schemes.items() if not (before and _fits_later(own, spellings))}
        attempts.append(_without_strays(fitting))
    return max(attempts, key=lambda matches: (len(matches), sum(map(len, matches.values()))))


def _patient_in(name: str, spellings: Mapping[Words, list[str]]) -> tuple[Words, str, str] | None:
    """The other words before a patient's id in `name`, that patient, and the rest of the name. The longest id wins.

    Ids are compared as whole words and numbers, so 101 owns `101_apex` and `p101`, but not `1010_apex` or `7_101`.
    """
    found, own = list(WORD.finditer(name)), words(name)
    numbers = [index for index, word in enumerate(own) if isinstance(word, int)]
    counts = {index for index in numbers if index and _COUNTER.fullmatch(str(own[index - 1]))}
    last = next((index for index in numbers if index not in counts), len(own) - 1)
    spans = [(start, end) for start in range(last + 1) if start not in counts for end in range(start + 1, len(own) + 1)]
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        patients = spellings.get(own[start:end], [])
        if len(patients) > 1:  # such as 007 and 7
            written = fold(name[found[start].start() : found[end - 1].end()])
            patients = [each for each in patients if fold(each) == written]
        if len(patients) == 1:
            other = (word for word in map(str, own[:start]) if word.isalpha() and not _USUAL.fullmatch(word))
            return tuple(other), patients[0], name[found[end - 1].end() :].strip(" _-.")
    return None


def _names_another(path: str, patient: str, spellings: Mapping[Words, list[str]]) -> bool:
    """Whether a `path` says that it is somebody else's, as `1_patient2` and `p2/1_apex` do."""
    marked = [(str(mark), number) for mark, number in pairwise(words(path)) if isinstance(number, int)]
    others = [(mark, number) for mark, number in marked if _MARK.fullmatch(mark) and number not in words(patient)]
    return any(mark != "p" or (number,) in spellings or (mark, number) in spellings for mark, number in others)


def _fits_later(matches: Matches, spellings: Mapping[Words, list[str]]) -> bool:
    """Whether later numbers in the names fit more patients, as in `exam1_7` and `exam1_8`."""
    later = {(word,) for own in matches.values() for rest in own.values() for word in words(rest)}
    return len(later & spellings.keys()) > len(matches)


def _without_strays(schemes: Mapping[Words, Matches]) -> Matches:
    """A study names its files in one way, so `test3` is not patient 3's beside `1_apex`, nor `noise_1` beside `hs_1`.

    Words before the id may differ between patients, as labels do, but not between the files of one.
    """
    ranks = {before: (len(own), not before) for before, own in schemes.items()}
    if ranks and not max(ranks, key=ranks.__getitem__):
        return dict(schemes[()])
    rivals: dict[str, list[Words]] = defaultdict(list)
    for before, own in schemes.items():
        for patient in own:
            rivals[patient].append(before)
    beaten = {a for own in rivals.values() for a, b in permutations(own, 2) if ranks[a] <= ranks[b]}
    return {patient: files for before, own in schemes.items() if before not in beaten for patient, files in own.items()}
