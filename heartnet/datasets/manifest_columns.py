"""Find the path, label and other columns of a user's table, from a config key, the header or the cells."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from heartnet.audio.discovery import MEDIA_SUFFIXES, NUMBER_SUFFIXES, SOUND_SUFFIXES
from heartnet.core.text import fold
from heartnet.datasets.file_finder import FileFinder
from heartnet.datasets.tables import TITLE_ROWS, Line, Table, find_header, no_column, read_lines, table_of

Column = str | int | None  # a name, a number counted from 1, NO_COLUMN, or whichever has a usual name
NO_COLUMN = "none"

COLUMN_NAMES = {
    "path": (
        *("path", "file", "filename", "file path", "fname", "audio file", "audio path", "wav file", "wav path"),
        *("record", "record name", "recording", "recording name", "audio", "wav"),
    ),
    "label": ("label", "class"),
    "subject": ("subject", "subject id", "patient", "patient id", "participant", "participant id", "person"),
    "source": ("source",),
    "location": ("location", "auscultation location", "auscultation site", "auscultation point"),
    "rate": ("sample rate", "sampling rate", "sampling frequency", "fs"),
}
# Any one of these is the label, but none outranks another.
_OTHER_LABELS = ("labels", "diagnosis", "category", "target", "outcome", "murmur", "condition", "disease", "y")
ID_NAMES = ("id", "pid", "case", "case id", "name")  # of patients or of recordings
LABEL_NAMES = (*COLUMN_NAMES["label"], *_OTHER_LABELS)


def read_columns(
    path: Path, keys: Mapping[str, Column], finder: FileFinder | None, encoding: str | None, required: Sequence[str]
) -> Table:
    """Read the table at `path`. `keys` maps a role, such as `label`, to the column that the user chose for it.

    A `finder` recognises an unnamed column of files. A missing `required` column is listed in the table's `problems`.
    """
    spellings = {role: heading_of(keys.get(role), names) for role, names in COLUMN_NAMES.items()}
    header, lines = find_header(path, [*spellings.values(), _OTHER_LABELS], encoding)
    files = None
    unnamed = place_of(header, spellings["path"]) is None
    if finder and unnamed and (found := _by_files(path, keys.get("path"), finder, encoding)):
        header, lines, files = found
    columns, problems = {}, []
    for role, names in COLUMN_NAMES.items():
        key = keys.get(role)
        place = chosen_place(header, key) if key else place_of(header, names)
        if not key and place is None:
            place = files if role == "path" else _label_place(header, files) if role == "label" else None
        if place is not None:
            columns[role] = place
        elif (key and key != NO_COLUMN) or role in required:
            problems.append(missing_column(header, role, key))
    table = table_of(header, lines, columns)
    table.problems[:0] = problems
    return table


def heading_of(key: Column, usual: Sequence[str]) -> Sequence[str]:
    """The names by which to find a header. A `key` that is a number is none, since any row may hold that number."""
    return usual if not key or key == NO_COLUMN or str(key).isdecimal() else [str(key)]


def chosen_place(header: Line, key: Column) -> int | None:
    """The index of the column that a `key` gives by its number from 1, or else by its name in the `header`."""
    return int(str(key)) - 1 if str(key) in map(str, range(1, len(header[1]) + 1)) else place_of(header, [str(key)])


def place_of(header: Line, names: Sequence[str]) -> int | None:
    """The index of the column in `header` that has the earliest of these `names`, however it is spelt."""
    folded = [fold(cell) for cell in header[1]]
    return next((folded.index(fold(name)) for name in names if fold(name) in folded), None)


def _label_place(header: Line, files: int | None) -> int | None:
    places = [index for index, cell in enumerate(header[1]) if fold(cell) in _OTHER_LABELS]
    who_or_where = place_of(header, COLUMN_NAMES["subject"] + COLUMN_NAMES["source"])
    if files is not None and len(header[1]) == 2 and who_or_where is None:
        return 1 - files
    return places[0] if len(places) == 1 else None


def missing_column(header: Line, role: str, key: Column) -> str:
    """The message for a `header` without a column for this `role`, where the user chose the column `key`, if any."""
    option = f"data.{role}_column" + f" (--{role}-column in analyse, predict and segment)" * (role != "label")
    if not any(header[1]):
        return f"it has {len(header[1])} column(s) and no header; give the {role}'s number with {option}"
    return f"{no_column(header, str(key or role))}; choose one with {option}" + " or targets" * bool(
        key and role == "label"
    )


def _by_files(path: Path, key: Column, finder: FileFinder, encoding: str | None) -> tuple[Line, list[Line], int] | None:
    """The header, which is blank if there is none; the lines below it; and the column whose cells are files."""
    lines = [line for line in read_lines(path, encoding) if not line[1][0].startswith("#")]
    opening = [cells for _, cells in lines[: 2 * TITLE_ROWS]]
    width = max((index + 1 for cells in opening for index, cell in enumerate(cells) if cell), default=0)
    opening = [(cells + [""] * width)[:width] for cells in opening]
    known = [{cells[place] for cells in opening if finder.find(cells[place])} for place in range(width)]
    if not any(known):
        return None
    chosen = chosen_place((0, [""] * width), key)
    files = known.index(max(known, key=len)) if chosen is None else chosen

    def is_row(index: int) -> bool:
        """Whether a line holds data. Its file may be missing, so an extension or a recurring label also counts."""
        cells = opening[index]
        recurs = any(cell == later[i] for i, cell in enumerate(cells) if cell for later in opening[index + 1 :])
        named = cells[files].lower().endswith((*SOUND_SUFFIXES, *MEDIA_SUFFIXES, *NUMBER_SUFFIXES))
        return cells[files] in known[files] or named or recurs

    first = next(filter(is_row, range(len(opening))), 0)
    has_header = first > 0 and sum(map(bool, opening[first - 1])) >= min(2, width)
    return (lines[first - 1][0], opening[first - 1]) if has_header else (0, [""] * width), lines[first:], files
