"""The findings as the cells of a CSV table."""

from collections.abc import Iterable, Sequence
from typing import Any

from heartnet.core.text import format_csv
from heartnet.findings.results import DURATION_NAMES
from heartnet.murmurs.description import DESCRIPTION
from heartnet.murmurs.extra_sounds import NAMES

_MEASURES = ("heart_rate", "beats", "rhythm", "usable_share")
COLUMNS = (
    *("murmur", *DESCRIPTION, *_MEASURES, *(f"{name}_ms" for name in DURATION_NAMES), "reason", "advice", "error"),
    *(column for name in NAMES for column in (name, f"{name}_probability")),
)


def cells_of(found: dict[str, Any]) -> list[object]:
    """The cell in each of `COLUMNS`, from the JSON object of what was `found` for a recording or a person."""
    murmur, durations = found.get("murmur", {}), found.get("durations_ms", {})
    return [
        *(murmur.get(name) for name in ("answer", *DESCRIPTION)),
        *(found.get(name) for name in _MEASURES),
        *(durations.get(name) for name in DURATION_NAMES),
        murmur.get("reason"),
        " ".join(found.get("advice", [])),
        found.get("error"),
        *(extra_sound(found, name).get(part) for name in NAMES for part in ("answer", "probability")),
    ]


def csv_with_warnings(header: Sequence[str], rows: Iterable[Sequence[object]], warnings: Sequence[str]) -> str:
    """`header` and `rows` as CSV. If any row has `warnings` about how its files were read, they are a last column."""
    if any(warnings):
        header, rows = [*header, "warnings"], [[*row, text] for row, text in zip(rows, warnings)]
    return format_csv(header, rows)


def extra_sound(found: dict[str, Any], name: str) -> dict[str, Any]:
    """The result for the extra sound `name` in the JSON object `found`. It is empty for an unreadable file."""
    return found.get("extra_sounds", {}).get(name, {})
