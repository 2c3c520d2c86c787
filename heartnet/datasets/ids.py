"""Compare the ids and labels in a table, which a spreadsheet may have rewritten."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from heartnet.core.text import as_plain_text, fold
from heartnet.datasets.tables import MISSING

Words = tuple[str | int, ...]
PERSON = "patient|pat|pt|subject|subj|sub|participant|person|child|infant|volunteer|case"
_DATE = r"\d{4}([-_.])\d\d\1\d\d(?!\d)|\d\d?([-_.])\d\d?\2(?:19|20)\d\d(?!\d)"
WORD = re.compile(rf"{_DATE}|[0-9]{{1,100}}|[^\W0-9_]+")  # a date is one word, so that its day is nobody's number
_NOBODY = re.compile(r"unknown|none|anon|anonymous|missing|n\.a\.?|tbd|ditto|same|#.+[!?]|\W*")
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


def id_in(cell: str) -> str:
    """The id in a `cell`. It is empty if the cell names nobody, as `unknown`, `NA` and a ditto mark do."""
    text = tidied(cell)
    return "" if text.casefold() in MISSING or _NOBODY.fullmatch(text.casefold()) else text


def words(text: str) -> Words:
    """The words and numbers of a `text`. Numbers lose their leading zeros, as they do in a spreadsheet."""
    found = (match[0] for match in WORD.finditer(text))
    return tuple(int(word) if word.isascii() and word.isdigit() else word.casefold() for word in found)


def likenesses(cell: str) -> tuple[str, str]:
    """Two keys, of which all ways to write the id in a `cell` share one: P-007 and 7, or 12-345 and 12345."""
    text = " ".join(reversed(plain_id(cell).split(", ")))  # Smith, Ann
    text = "".join(each for each in unicodedata.normalize("NFD", text) if not unicodedata.combining(each))
    own = "".join(f" {word} " if isinstance(word, int) else word for word in words(text))
    return re.sub(rf"^({PERSON}|p|s)?(id|no|nr)?(?= )", "", own), fold(text)


def full_spellings(ids: Iterable[str]) -> dict[str, str]:
    """Map each of the `ids` that seems a spreadsheet's version of another to that other, as 7 to 007."""
    spellings = defaultdict(set)
    for each in ids:
        spellings[plain_id(each)].add(each)
    full = {plain: max(sorted(own), key=lambda each: len(each.partition(".")[0])) for plain, own in spellings.items()}
    pairs = ((each, full[plain]) for plain, own in spellings.items() for each in sorted(own))
    return {short: whole for short, whole in pairs if caseless(short) != caseless(whole)}


def looks_converted(cell: str) -> bool:
    """Whether a `cell` looks like an id that a spreadsheet took for a large number or a date: 1.23E+15, or 12-Mar."""
    return bool(_EXPONENT_OR_DATE.fullmatch(cell))


def rewritten(ids: Iterable[str]) -> set[str]:
    """Those of the `ids` that a spreadsheet has rounded or made dates of, so that each may stand for several."""
    own = set(ids)
    long = {each for each in own if re.fullmatch(r"\d{12,}", each)}
    kept = 6 if all(each.endswith("0" * 6) for each in long) else 15  # the digits that it shows, and that it stores
    rounded = {each for each in long if each[kept:]} if not any(each[kept:].strip("0") for each in long) else set()
    return rounded | set(filter(looks_converted, own))
