"""What a dataset holds and what is wrong with it, without training."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.loading import Audio
from heartnet.audio.stream import Channel
from heartnet.core.errors import AudioError, UsageError
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import format_table, printable
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.given_states import given_states
from heartnet.datasets.similarity import COMPARED_SECONDS, similar_pairs
from heartnet.evaluation.metrics import Cases, headline
from heartnet.evaluation.runs import prediction_row
from heartnet.evaluation.summary import NAMES, format_score, source_warning
from heartnet.extraction import audio_digest
from heartnet.folds.splits import Grouped

_LISTED = 20


@dataclass
class Audit:
    """The report's `text`, and the number of `unreadable` recordings."""

    text: str
    unreadable: int


def audit(dataset: Dataset, channel: Channel = None) -> Audit:
    """Read this `channel` of every recording of `dataset`, and report counts, duplicates and unreadable files."""
    recordings = dataset.recordings
    results = list(zip(recordings, map_in_order(partial(_read, channel), recordings, "reading")))
    read = [(recording, *result) for recording, result in results if not isinstance(result, str)]
    unreadable = [f"{recording.path}: {result}" for recording, result in results if isinstance(result, str)]
    known = "" if dataset.subjects_known else " (not all known)"
    parts = [
        printable(f"{dataset.name}: {len(recordings)} recordings of {_subjects(recordings)} subjects{known}"),
        *_count_tables(dataset),
    ]
    if dataset.matches:
        parts.append(_listing("Patients, with the recordings matched to each", dataset.matches, _LISTED))
    if read:
        seconds = np.array([length for _, _, length, _ in read])
        rates = Counter(audio.original_rate for _, audio, _, _ in read)
        parts.append(
            f"Durations: {seconds.min():.1f} to {seconds.max():.1f} s, median {np.median(seconds):.1f} s, "
            f"{seconds.sum() / 3600:.2f} h in all\n"
            f"Sample rates: {', '.join(f'{rate:g} Hz ({count})' for rate, count in rates.most_common())}"
        )
    annotated = [(recording, seconds) for recording, _, seconds, _ in read if recording.annotation]
    if annotated:
        parts.append(f"Annotated with cardiac states: {len(annotated)} recordings")
    cases = Cases.of([prediction_row(recording, 0, dataset.task, None, 0.5) for recording in recordings], dataset.task)
    main = headline(dataset.task)
    if len(dataset.task.classes) > 1:
        score = format_score(cases.source_only().values()[main])
        parts.append(f"Knowing only the source scores {NAMES[main]} {score}")
    pairs = similar_pairs([audio.samples for _, audio, _, _ in read]) if read else []
    duplicates = {(a, b) for a, b in pairs if read[a][3] == read[b][3]}
    try:
        split_notes = Grouped().check(recordings, dataset.task)
    except UsageError as error:
        split_notes = [str(error)]
    lists = {
        "Duplicates": [_pair(read[a][0], read[b][0]) for a, b in sorted(duplicates)],
        f"Near-duplicates (correlation over 0.9 in the first {COMPARED_SECONDS} s)": sorted(
            (_pair(read[a][0], read[b][0]) for a, b in pairs if (a, b) not in duplicates),
            key=lambda text: "different" not in text,
        ),
        "Silent": [str(recording.path) for recording, _, _, digest in read if not digest],
        "Warnings": [
            *dataset.notes,
            *split_notes,
            *filter(None, [source_warning(cases)]),
            *(f"{r.path}: {w}" for r, audio, _, _ in read for w in audio.warnings),
            *filter(None, (_annotation_fault(*each) for each in annotated)),
        ],
    }
    parts += [_listing(title, lines, _LISTED) for title, lines in lists.items()]
    return Audit("\n\n".join([*parts, _listing("Unreadable", unreadable, len(unreadable))]), len(unreadable))


def _read(channel: Channel, recording: Recording) -> tuple[Audio, float, str] | str:
    """The opening seconds, the length and the digest; or the cause of failure."""
    try:
        audio = recording.load(channel)
    except AudioError as error:
        return str(error)
    return (
        Audio(audio.samples[: COMPARED_SECONDS * RATE].copy(), audio.original_rate, audio.warnings),
        audio.seconds,
        audio_digest(audio.samples),
    )


def _annotation_fault(recording: Recording, seconds: float) -> str:
    try:
        states = given_states(recording.annotation, seconds)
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
