"""The output formats that `analyse` and `predict` share, printed or written to the file of `--output`."""

import os
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from heartnet.core.errors import KeptError, UsageError
from heartnet.core.files import as_bytes
from heartnet.core.outputs import write_output
from heartnet.core.terminal import log
from heartnet.findings.table import csv_with_warnings

NOTICE = "Research software, not a diagnosis."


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


def format_of(options: Namespace) -> str:
    """The `--format` in `options`. Without one, the extension of `--output` decides."""
    suffix = options.output.suffix.lower() if options.output else ""
    return options.format or {".csv": "csv", ".json": "json"}.get(suffix, "table")


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]], objects: Sequence[dict[str, Any]]) -> str:
    """`header` and `rows` as CSV, with a last column for any warnings in the rows' JSON `objects`."""
    return as_bytes(csv_with_warnings(header, rows, list(map(_warnings_of, objects)))).decode()


def emit(text: str, options: Namespace, kind: str) -> bool:
    """Print `text` of this `kind`, or write it to the `--output` in `options`. False if that file had to be kept."""
    target = options.output
    if target is None:
        print(text, end="")
    elif _is_device(target):
        with target.open("ab") as device:
            device.write(as_bytes(text))
    else:
        try:
            write_output(target.resolve() if target.is_symlink() else target, text, kind, options.overwrite)
        except KeptError as error:
            print(text, end="")  # so that the work is not lost
            log.error("%s", error)
            return False
        log.info("wrote %s", target)
    return True


def _warnings_of(found: dict[str, Any]) -> str:
    """A person's are those of their files."""
    of_files = [f"{each['path']}: {text}" for each in found.get("files", []) for text in each.get("warnings", [])]
    return "; ".join(dict.fromkeys(found.get("warnings", of_files)))


def _is_device(target: Path) -> bool:
    """A pipe, or a link such as /dev/stdout, must be written to and not replaced."""
    return target.exists() and (not target.is_file() or (target.is_symlink() and target.is_relative_to("/dev")))
