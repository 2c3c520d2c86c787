"""What a dataset holds and what is wrong with it, without training."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.audio.other_signals import read_signal
from heartnet.audio.signals import SOUND
from heartnet.audio.stream import Channel
from heartnet.core.errors import AudioError, UsageError
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import format_table, printable
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.columns import notes_on_numbers
from heartnet.datasets.copies import Marks, copied_pairs, sketch
from heartnet.datasets.given_states import given_states
from heartnet.evaluation.summary import format_score, name_of, source_warning
from heartnet.folds.splits import Grouped
from heartnet.tasks.cases import Cases

_LISTED = 20


@dataclass
class Audit:
    """The report's `text`, and the number of `unreadable` recordings."""

    text: str
    unreadable: int


@dataclass
class _Facts:
    """What is kept of a recording that could be read."""

    recording: Recording
    seconds: float
    rate: float
    marks: Marks
    warnings: list[str]


def audit(dataset: Dataset, channel: Channel = None, signals: Sequence[str | int] = ()) -> Audit:
    """Read this `channel` and these `signals` of all of `dataset`, and report counts, copies and unreadable files."""
    recordings = dataset.recordings
    results = list(map_in_order(partial(_read, channel, signals), recordings, "reading"))
    read = [each for each in results if isinstance(each, _Facts)]
    unreadable = [each for each in results if isinstance(each, str)]
    known = "" if dataset.subjects_known else " (not all known)"
    parts = [
        printable(f"{dataset.name}: {len(recordings)} recordings of {_subjects(recordings)} subjects{known}"),
        *_count_tables(dataset),
    ]
    if dataset.matches:
        parts.append(_listing("Patients, with the recordings matched to each", dataset.matches, _LISTED))
    if read:
        seconds = np.array([each.seconds for each in read])
        rates = Counter(each.rate for each in read)
        parts.append(
            f"Durations: {seconds.min():.1f} to {seconds.max():.1f} s, median {np.median(seconds):.1f} s, "
            f"{seconds.sum() / 3600:.2f} h in all\n"
            f"Sample rates: {', '.join(f'{rate:g} Hz ({count})' for rate, count in rates.most_common())}"
        )
    if annotated := sum(bool(each.recording.annotation) for each in read):
        parts.append(f"Annotated with cardiac states: {annotated} recordings")
    rows = [recording.row(0, dataset.task, None, 0.5) for recording in recordings]
    cases = Cases.scored(rows, dataset.task, [0.5])
    main = dataset.task.headline
    if len(dataset.task.classes) > 1 and dataset.task.probabilistic:
        score = format_score(cases.task.baseline(cases)[main])
        parts.append(f"Knowing only the source scores {name_of(main)} {score}")
    copies = [_pair(read[a].recording, read[b].recording) for a, b in copied_pairs([each.marks for each in read])]
    try:
        split_notes = notes_on_numbers(dataset.task) + Grouped().check(recordings, dataset.task)
    except UsageError as error:
        split_notes = [str(error)]
    lists = {
        "Copies (training keeps each pair in one fold)": sorted(copies, key=lambda text: "(different" not in text),
        "Silent": [str(each.recording.path) for each in read if not len(each.marks)],
        "Warnings": [
            *dataset.notes,
            *split_notes,
            *filter(None, [source_warning(cases)]),
            *(warning for each in read for warning in each.warnings),
        ],
    }
    parts += [_listing(title, lines, _LISTED) for title, lines in lists.items()]
    return Audit("\n\n".join([*parts, _listing("Unreadable", unreadable, len(unreadable))]), len(unreadable))


def _read(channel: Channel, signals: Sequence[str | int], recording: Recording) -> _Facts | str:
    """Returns the cause if the recording cannot be read."""
    try:
        audio = recording.load(channel)
        for name in (name for name in signals if name != SOUND):
            read_signal(audio, name)
    except AudioError as error:
        return f"{recording.path}: {error}"
    warnings = [f"{recording.path}: {warning}" for warning in audio.warnings]
    if recording.annotation and (fault := _annotation_fault(recording, audio)):
        warnings.append(fault)
    return _Facts(recording, audio.seconds, audio.original_rate, sketch(audio.samples), warnings)


def _annotation_fault(recording: Recording, audio: Audio) -> str:
    try:
        states = given_states(recording.annotation, audio, recording.path)
    except AudioError as error:
        return f"{recording.path}: {error}"
    usable = recording.poor or (states and len(states.cycles()))
    return "" if usable else f"{recording.annotation}: holds no whole cardiac cycle"


def _subjects(recordings: list[Recording]) -> int:
    return len({recording.group for recording in recordings})


def _count_tables(dataset: Dataset) -> list[str]:
    recordings = dataset.recordings
    labels, sources = sorted({r.label for r in recordings}), sorted({r.source for r in recordings})

    def counts(group: list[Recording], labels: Sequence[str] = ()) -> list[int]:
        return [len(group), _subjects(group), *(sum(r.label == label for r in group) for label in labels)]

    by_class = [[label, *counts([r for r in recordings if r.label == label])] for label in labels]
    if not dataset.task.probabilistic:  # a row for each number would fill the screen
        members, labels = dataset.task.members(dataset.task.targets([r.label for r in recordings])), []
        by_class = [[name, *counts(list(compress(recordings, has)))] for name, has in members.items()]
    by_source = [[source, *counts([r for r in recordings if r.source == source], labels)] for source in sources]
    return [
        format_table(["class", "recordings", "subjects"], by_class),
        format_table(["source", "recordings", "subjects", *labels], by_source),
    ]


def _pair(first: Recording, second: Recording) -> str:
    differing = [f"{name}s" for name in ("subject", "label") if getattr(first, name) != getattr(second, name)]
    return f"{first.name} and {second.name}" + (f" (different {' and '.join(differing)})" if differing else "")


def _listing(title: str, lines: list[str], most: int) -> str:
    more = [f"and {len(lines) - most} more"] if len(lines) > most else []
    return "\n  ".join([f"{title}: {len(lines) or 'none'}", *map(printable, lines[:most]), *more])
