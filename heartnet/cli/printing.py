"""The output formats that `analyse` and `predict` share, printed or written to the file of `--output`."""

import json
import os
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from heartnet.cli.results import Result
from heartnet.core.errors import KeptError, UsageError
from heartnet.core.files import as_bytes
from heartnet.core.outputs import write_output
from heartnet.core.terminal import log
from heartnet.findings.table import csv_with_warnings

Json = dict[str, Any]


class Answers:
    """What a command with these `options` prints: the JSON object of each of its `files`, and of its `people`."""

    def __init__(self, options: Namespace) -> None:
        suffix = options.output.suffix.lower() if options.output else ""
        self.options, self.format = options, options.format or {".csv": "csv", ".json": "json"}.get(suffix, "table")
        self.key = "subject" if options.by_subject else "path"  # the field that names each of the `rows`
        self.files: list[Json] = []
        self.people: list[Json] = []
        self.status = 0  # the exit status, which is 1 once an input has failed or a file has been kept

    def add(self, results: Sequence[Result], joint: Json | None, written: Json | None = None) -> None:
        """Add the `results` of one recording, or of a person with a `joint` result, and the files `written` for it."""
        files = [each.as_dict() for each in results]
        self.files += files
        self.status |= any(each.error or each.kept for each in results)
        if joint:
            subject = {"subject": files[0]["subject"]} if self.options.by_subject else {}
            own = [{name: value for name, value in each.items() if name != "subject"} for each in files]
            failed = [each for each in own if "error" in each]
            read = {"files": [each for each in own if "error" not in each]}
            self.people.append(subject | {"path": None} | joint | read | ({"unreadable": failed} if failed else {}))
        (self.people if joint else self.files)[-1].update(written or {})

    @property
    def rows(self) -> list[Json]:
        """The objects that get a row in a table."""
        if self.options.by_subject:
            return [each | {"error": _errors_of(each)} for each in self.people]
        return self.files + [each | {"path": "together"} for each in self.people]

    @property
    def further_columns(self) -> list[str]:
        """The fields that only some inputs have."""
        return [name for name in ("subject", "location") if name != self.key and any(name in row for row in self.rows)]

    def as_json(self) -> str:
        objects = self.people + [each for each in self.files if "error" in each] if self.people else self.files
        return json.dumps(self.people if self.options.by_subject else objects, indent=1) + "\n"

    def as_csv(self, columns: Sequence[str], cells: Callable[[Json], Iterable[object]]) -> str:
        """The `rows` as CSV: each one's name, its `cells` in these `columns`, its further fields and any warnings."""
        further = self.further_columns
        rows = ([row[self.key], *cells(row), *map(row.get, further)] for row in self.rows)
        warnings = list(map(_warnings_of, self.rows))
        return as_bytes(csv_with_warnings([self.key, *columns, *further], rows, warnings)).decode()

    def emit(self, text: str, kind: str) -> None:
        """Print `text` of this `kind`, or write it to the file of `--output`."""
        target = self.options.output
        if target is None:
            print(text, end="")
        elif _is_device(target):
            with target.open("ab") as device:
                device.write(as_bytes(text))
        else:
            try:
                write_output(target.resolve() if target.is_symlink() else target, text, kind, self.options.overwrite)
                log.info("wrote %s", target)
            except KeptError as error:
                print(text, end="")  # so that the work is not lost
                log.error("%s", error)
                self.status = 1


def check_output(options: Namespace, read: Iterable[Path]) -> None:
    """Before any work, refuse an `--output` in `options` that cannot be written, or is a file that is `read`."""
    target = options.output
    if options.out != Path() and not (options.plot or getattr(options, "report", False)):
        hint = "" if target else "; to write the results to a file, use --output FILE"
        log.warning("nothing is written to --out %s, which takes only plots and reports%s", options.out, hint)
    if target is None:
        return
    if target.is_dir():
        raise UsageError(f"--output {target} is a folder; name a file, such as {target / 'results.csv'}")
    if target.exists() and any(path.exists() and target.samefile(path) for path in read):
        raise UsageError(f"--output {target} is also an input; choose another file")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)) and not _is_device(target):
        raise UsageError(f"--output {target} cannot be written, because of {folder}")


def _errors_of(person: Json) -> str:
    return "; ".join(f"{each['path']}: {each['error']}" for each in person.get("unreadable", []))


def _warnings_of(found: Json) -> str:
    """A person's are those of their files."""
    of_files = [f"{each['path']}: {text}" for each in found.get("files", []) for text in each.get("warnings", [])]
    return "; ".join(dict.fromkeys(found.get("warnings", of_files)))


def _is_device(target: Path) -> bool:
    """A pipe, or a link such as /dev/stdout, must be written to and not replaced."""
    return target.exists() and (not target.is_file() or (target.is_symlink() and target.is_relative_to("/dev")))
