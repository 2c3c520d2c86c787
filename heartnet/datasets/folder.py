"""The user's own recordings, labelled by their folders or by their names."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from heartnet.audio.discovery import find_audio_aloud, unique_names
from heartnet.core.errors import UsageError
from heartnet.core.files import PathLike
from heartnet.datasets.annotations import sibling_annotation
from heartnet.datasets.base import Dataset, Recording, infer_task, own_root, wrong_layout
from heartnet.datasets.ids import id_in
from heartnet.datasets.manifest_search import listed_subjects
from heartnet.datasets.people import told_apart
from heartnet.datasets.subjects import with_groups

LAYOUT = "a folder with one subfolder of recordings per class"
_BY_NAME = ", or labels in the names, as with data.pattern='{label}_*'"
_FIELDS = ("{label}", "{subject}", "{source}")


def read_folder(
    root: PathLike | None = None,
    normal: str | int | None = None,
    subject_folders: bool | None = None,
    *,
    pattern: str | None = None,
    also: str | Sequence[str] = (),
    rate: float | None = None,
    pcm: str | None = None,
    unlabelled: str | None = None,
) -> Dataset:
    """Read a dataset from a folder. The labels come from a subfolder for each class, or from the file names.

    Args:
        root: The folder that holds the recordings.
        normal: The class that means healthy, where its name does not say so.
        subject_folders: True if the layout is CLASS/SUBJECT/recording, and False if nobody was recorded twice. By
            default, recordings whose folders or names suggest one person stay in one fold.
        pattern: How each path ends, without its extension, such as `{label}_{subject}_*` or `{subject}/{label}`.
        also: Further file extensions to read, such as `txt`.
        rate: The sample rate in hertz, for files that state none.
        pcm: The sample format of raw files, such as `s16le`.
        unlabelled: The class of all the recordings, if the folder has no class folders; by default that is an error.
    """
    root = own_root(root, LAYOUT)
    found = find_audio_aloud(root, [also] if isinstance(also, str) else also, "data.also={}")
    layout = "{label}/{subject}/" if subject_folders else "{label}/"
    expression = _expression(layout) + ".+" if pattern is None else "(?:.*/)?" + _expression(pattern)
    matches = {path: re.fullmatch(expression, _name(path, root), re.DOTALL) for path in found}
    fields: dict[Path, dict[str, Any]] = {path: match.groupdict() for path, match in matches.items() if match}
    if not fields and found and pattern is not None:
        raise UsageError(f"data.pattern={pattern} fits no name in {root}, such as {_name(found[0], root)}")
    if not fields and unlabelled:
        fields = {path: {"label": unlabelled} for path in found}
    if not fields:
        raise wrong_layout(root, LAYOUT + (", each with one subfolder per subject" if subject_folders else _BY_NAME))
    ids = [id_in(own.get("subject", "")) for own in fields.values()]
    people = told_apart(ids, [[own.get("source", "") for own in fields.values()]])
    for own, subject, person in zip(fields.values(), ids, people):
        own |= {"subject": subject, "patient": person}
    recordings = [
        Recording(name, path, **fields[path], annotation=sibling_annotation(path), rate=rate, pcm=pcm)
        for name, path in zip(unique_names(list(fields)), fields)
    ]
    loose, notes = sorted(set(found) - set(fields)), []
    if loose:
        fault = "lie outside the class folders" if pattern is None else "do not fit the pattern"
        notes.append(f"{len(loose)} recordings {fault} and are left out, such as {loose[0]}")
    dataset = Dataset(root.resolve().name, recordings, infer_task(recordings, normal), notes=notes)
    if subject_folders is False and not any(ids):
        return dataset
    return with_groups(dataset, ids if any(ids) else listed_subjects(list(fields), [root]), {})


def _name(path: Path, root: Path) -> str:
    return path.relative_to(root).with_suffix("").as_posix()


def _expression(pattern: str) -> str:
    """The regex for `pattern`. Fields match lazily; one that touches the next matches a run of letters or digits."""
    parts = re.split(r"(\{[^{}]*\}|\*)", str(pattern))
    fields = [part for part in parts if part.startswith("{")]
    if "{label}" not in fields or len(set(fields)) < len(fields) or not set(fields) <= set(_FIELDS):
        raise UsageError(f"data.pattern={pattern} needs {{label}} once, and may have {{subject}}, {{source}} and *")
    expression = ""
    for index, part in enumerate(parts):
        if part in fields:
            unbounded = not parts[index + 1] and index + 2 < len(parts)
            expression += rf"(?P<{part[1:-1]}>[^\W\d_]+|\d+)" if unbounded else f"(?P<{part[1:-1]}>[^/]+?)"
        else:
            expression += "[^/]*?" if part == "*" else re.escape(part)
    return expression
