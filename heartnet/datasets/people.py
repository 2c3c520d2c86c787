"""Which rows of a table share a result: only what is certainly one person."""

import re
from collections import defaultdict
from collections.abc import Sequence

from heartnet.core.text import fold
from heartnet.datasets.ids import caseless, id_in, rewritten, words
from heartnet.datasets.tables import MISSING, Table

# One id with two values in such a column may be two people, as when each clinic numbers its patients from one.
_TELLS_APART = re.compile(
    r"(study)?(source|clinic|hospital|site|cent(er|re)|institution|country|cohort|study|data(set|base))(id|name|code)?"
    r"|(patient)?(sex|gender|dob|dateofbirth|birthdate)"
)
AUSCULTATION_WORD = re.compile(r"apex|apical|base|aortic|pulmon\w*|tricuspid|mitral|erbs?|[aptm]v|[lr][ul]sb")


def people_in(table: Table, source_chosen: bool = False) -> dict[int, str]:
    """The name of the person in each row of a `table` that has one, by the row's number.

    It is the row's id, followed by whatever tells it from other rows with that id, as in `1 (north)`.
    If the user has settled the column of sources (`source_chosen`), no other column does that.
    """
    if "subject" not in table.columns:
        return {}
    numbers, spellings = [number for number, _ in table.lines], dict[str, str]()
    ids = [spellings.setdefault(each.casefold(), each) for each in map(id_in, table.column(table.columns["subject"]))]
    places = [
        place
        for place, heading in enumerate(table.header[1])
        if place == table.columns.get("source") or (not source_chosen and _tells_apart(heading, table.column(place)))
    ]
    lost = rewritten(ids)
    columns = [_filled(table.column(place)) for place in places]
    columns.append([f"row {number}" * (each in lost) for number, each in zip(numbers, ids)])
    return {number: name for number, name in zip(numbers, told_apart(ids, columns)) if name}


def told_apart(ids: Sequence[str], columns: Sequence[Sequence[str]]) -> list[str]:
    """Follow each of the `ids` with its cell in those `columns` that do not have one value for all its rows."""
    remarks: list[list[str]] = [[] for _ in ids]
    for cells in columns:
        values: dict[str, dict[str, str]] = defaultdict(dict)
        for each, cell in zip(ids, cells):
            if cell:
                values[each].setdefault(caseless(cell), cell)
        for own, each, cell in zip(remarks, ids, cells):
            if each and cell and len(values[each]) > 1:
                own.append(values[each][caseless(cell)])
    return [f"{each} ({', '.join(own)})" if own else each for each, own in zip(ids, remarks)]


def _tells_apart(heading: str, cells: Sequence[str]) -> bool:
    """A `site` may also be a place on the chest."""
    own = (str(word) for cell in set(cells) for word in words(cell))
    return bool(_TELLS_APART.fullmatch(fold(heading))) and not any(map(AUSCULTATION_WORD.fullmatch, own))


def _filled(cells: Sequence[str]) -> list[str]:
    """A column that is mostly blank states each value once, for the rows below too."""
    known = ["" if cell.casefold() in MISSING else cell for cell in cells]
    for index in range(1, len(known)) if 2 * known.count("") >= len(known) else ():
        known[index] = known[index] or known[index - 1]
    return known
