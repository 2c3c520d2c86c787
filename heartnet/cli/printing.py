"""The output formats that `analyse` and `predict` share, printed or written to the file of `--output`."""

import os
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

from heartnet.core.csv_text import format_csv
from heartnet.core.errors import UsageError
from heartnet.core.files import write_whole
from heartnet.core.terminal import log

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


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """`header` and `rows` as CSV. A file name that is not valid text is escaped."""
    return format_csv(header, rows).encode(errors="backslashreplace").decode()


def emit(text: str, target: Path | None) -> None:
    """Print `text`, or write it to the file `target`."""
    if target is None:
        print(text, end="")
    elif _is_device(target):
        target.write_text(text, encoding="utf-8", errors="backslashreplace")
    else:
        write_whole(target, text)
        log.info("wrote %s", target)


def _is_device(target: Path) -> bool:
    """A pipe, or a link such as /dev/stdout, must be written to and not replaced."""
    return target.is_symlink() or (target.exists() and not target.is_file())
