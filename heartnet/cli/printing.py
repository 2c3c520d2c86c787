"""The output formats that `analyse` and `predict` share."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from heartnet.core.csv_text import format_csv

NOTICE = "Research software, not a diagnosis."


def print_json(answers: list[dict[str, Any]]) -> None:
    """A list of `answers`."""
    print(json.dumps(answers, indent=1))


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """`rows` below a `header`. A file name that is not valid text is escaped."""
    print(format_csv(header, rows).encode(errors="backslashreplace").decode(), end="")
