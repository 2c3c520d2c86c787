"""The inputs of `analyse`, `predict` and `segment`: files, folders and manifests."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path

from heartnet.audio.discovery import expand, unique_names
from heartnet.audio.loading import Audio, check_reading, load_audio, load_locations
from heartnet.audio.stream import Reading
from heartnet.core.errors import AudioError, UsageError
from heartnet.core.terminal import log
from heartnet.datasets.given_states import find_states
from heartnet.datasets.manifest_columns import Column
from heartnet.datasets.manifest_rows import read_listing, some_of, stated_rate
from heartnet.datasets.manifest_search import TABLE_SUFFIXES, is_manifest, manifest_of
from heartnet.datasets.people import told_apart
from heartnet.datasets.tables import raise_problems


@dataclass
class Input:
    """One recording.

    Args:
        path: Its file.
        reading: How to read that file.
        stem: Where its own output files go, without their extensions.
        subject: The person, if a manifest says, with whatever tells them from others who have the same id.
        location: The auscultation location, if a manifest says or it is one channel of several.
        states: The file of its corrected states.
        fault: Why a file that a manifest lists was not found.
        in_channels: Whether several channels are so many locations, and not a reason to refuse the file.
        columns: The cells of its row in a manifest, by heading.
    """

    path: Path
    reading: Reading
    stem: Path = Path()
    subject: str = ""
    location: str = ""
    states: Path | None = None
    fault: str = ""
    in_channels: bool = False
    columns: dict[str, str] = field(default_factory=dict)

    def load(self) -> Audio:
        """Read and preprocess the recording. Any failure is an `AudioError`."""
        if self.fault:
            raise AudioError(self.fault)
        load = load_locations if self.in_channels else load_audio
        return load(self.path, self.reading.rate, self.reading.channel, self.reading.pcm)


def inputs_of(options: Namespace) -> list[Input]:
    """The recordings that `options` name, with those of any folders and manifests."""
    reading, also = reading_of(options)
    by_subject = getattr(options, "by_subject", False)
    keys = {role: getattr(options, f"{role}_column", None) for role in ("path", "subject", "source")}
    distinct: dict[object, tuple[Input, str]] = {}  # each with its table
    for path in options.paths:
        table = manifest_of(path) if path.is_dir() and (by_subject or any(keys.values())) else None
        if table or is_manifest(path) or (any(keys.values()) and path.suffix.lower() in TABLE_SUFFIXES):
            found = list(_listed_in(table or path, keys, reading))
        else:
            found = [Input(file, reading) for file in expand([path], also)]
        for each in found:
            key = os.path.abspath(each.path), each.fault and each.subject  # noqa: PTH100
            earlier = distinct.setdefault(key, (each, str(table or path)))[0]
            if by_subject and earlier.subject and each.subject not in ("", earlier.subject):
                raise UsageError(f"{each.path} has the subject {earlier.subject}, but {each.subject} in {path}")
            if each.subject and not earlier.subject:
                distinct[key] = each, str(table or path)
    inputs = [each for each, _ in distinct.values()]
    people = told_apart([each.subject for each in inputs], [[origin for _, origin in distinct.values()]])
    for each, name, person in zip(inputs, unique_names([each.path for each in inputs]), people):
        each.subject = person
        each.stem, each.in_channels = options.out / name, by_subject or getattr(options, "together", False)
    if getattr(options, "states", None):
        _add_states(inputs, options.states)
    return inputs


def _listed_in(manifest: Path, keys: Mapping[str, Column], reading: Reading) -> Iterator[Input]:
    listing = read_listing(manifest, keys, None, labelled=False)
    entries = listing.entries(listing.rows)
    raise_problems(manifest, listing.table.problems)
    if apart := list(dict.fromkeys(row["person"] for _, row in listing.rows if row["person"] != row["subject"])):
        listing.notes.append(
            f"rows with one id may be several people, and are kept apart: {some_of(apart)}. Restore any ids that a "
            "spreadsheet has rewritten; if an id is one person in every source, pass --source-column none"
        )
    for note in listing.notes:
        log.warning("%s: %s", manifest, note)
    for number, row, path, cause in entries:
        fault = cause and f"row {number} of {manifest.name}: {cause}"
        own = replace(reading, rate=stated_rate(row, reading.rate))
        file = path if row["path"] else manifest
        location, columns = row.get("location", ""), listing.cells_of(number)
        yield Input(file, own, subject=row["person"], location=location, fault=fault, columns=columns)


def _add_states(inputs: Sequence[Input], place: Path) -> None:
    for each, states in zip(inputs, find_states(place, [each.path for each in inputs])):
        each.states = states
    if without := [each.path for each in inputs if each.states is None]:
        log.warning(
            "%s has no states for %d recording(s), so the segmenter is used: %s", place, len(without), some_of(without)
        )


def reading_of(options: Namespace) -> tuple[Reading, list[str]]:
    """Return how to read files according to `options`, and the extra extensions to search folders for."""
    if isinstance(options.channel, int) and options.channel < 1:
        raise UsageError("--channel counts from 1")
    check_reading(options.rate, options.pcm)
    also = [kind for kinds in options.also for kind in kinds.split(",")]
    return Reading(options.channel, options.rate, options.pcm), also


def import_plugins(plugins: Sequence[str]) -> None:
    """Import `plugins`: Python files, or the names of modules."""
    for plugin in plugins:
        is_file = plugin.endswith(".py")
        sys.path.append(str(Path(plugin).resolve().parent if is_file else Path.cwd()))
        try:
            import_module(Path(plugin).stem if is_file else plugin)
        except ImportError as error:
            raise UsageError(f"--plugin {plugin}: {error}") from None
