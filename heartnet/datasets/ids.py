"""Compare the ids and labels in a table, which a spreadsheet may have rewritten."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from heartnet.core.csv_text import as_plain_text

_WHOLE_NUMBER = re.compile(r"(-?)0*([0-9]+)(\.0*)?")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_EXPONENT_OR_DATE = re.compile(rf"\d([.,]\d+)?E\+\d+|\d\d?-{_MONTH}|{_MONTH}-\d\d", re.IGNORECASE)


def tidied(cell: str) -> str:
    """The text of a `cell`, with single spaces and one form of each character."""
    return " ".join(unicodedata.normalize("NFKC", as_plain_text(cell)).split())


def caseless(cell: str) -> str:
    """What is the same for each spelling of a `cell` that differs only in case or spacing."""
    return tidied(cell).casefold()


def plain_id(cell: str) -> str:
    """As `caseless`, and ignoring what a spreadsheet does to a number: 007, 7 and 7.0 are one."""
    text = caseless(cell)
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] + number[2] if number else text


def full_spellings(ids: Iterable[str]) -> dict[str, str]:
    """Map each of the `ids` that seems a spreadsheet's version of another to that other, as 7 to 007."""
    spellings = defaultdict(set)
    for each in ids:
        spellings[plain_id(each)].add(each)
    full = {plain: max(sorted(own), key=lambda each: len(each.partition(".")[0])) for plain, own in spellings.items()}
    return {each: full[plain] for plain, own in spellings.items() for each in sorted(own) if _differ(each, full[plain])}


def looks_converted(cell: str) -> bool:
    """Whether a `cell` looks like an id that a spreadsheet took for a large number or a date: 1.23E+15, or 12-Mar."""
    return bool(_EXPONENT_OR_DATE.fullmatch(cell))


def _differ(one: str, other: str) -> bool:
    return caseless(one) != caseless(other)
