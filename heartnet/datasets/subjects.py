"""Which of the user's recordings share a fold: whatever may be one person."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from heartnet.core.text import fold
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.copies import linked_groups, pairs_sharing
from heartnet.datasets.ids import PERSON, id_in, likenesses, words
from heartnet.datasets.tables import MISSING

_PERSON_HEADING = re.compile(rf"({PERSON}|pid|mrn|hospital(?=no|num))(id|no|nr|num|number|code|name)?")
# What strangers share, however it divides the recordings.
_ATTRIBUTE = re.compile(
    r"age|sex|gender|height|weight|bmi|bpm|hr|rate|duration|length|seconds|year|site|clinic|hospital|cent(er|re)|ward"
    r"|device|stethoscope|location|position|diagnosis|condition|grade|type|quality|batch|fold|split|notes?|comments?"
)
_REMEDY = (
    "name them (data.subject_column, data.subject_folders=true, or {subject} in data.pattern), or say that nobody "
    "was recorded twice (data.subject_column=none or data.subject_folders=false)"
)
_FEWEST_SUBJECTS = 5  # fewer are more likely sites or takes, and could not fill the folds
_MOST_OF_ONE_PERSON = 100  # recordings; a larger group is a source, unless there are more groups still
_MOST_OF_ONE_CLASS = 8  # recordings, for a class that may be a single person


@dataclass
class _Clue:
    """Something that may tell the subject: its `origin`, and its `values`, one for each recording.

    Its groups must mostly keep to one label, unless they are `numbered` as people are, or `may_mix` and are many.
    """

    origin: str
    values: Sequence[str]
    may_mix: bool = True
    numbered: bool = False


def with_groups(dataset: Dataset, ids: Sequence[str], columns: Mapping[str, Sequence[str]]) -> Dataset:
    """The `dataset`, with one `group` for all the recordings that may be one person's.

    `ids` are their subjects, empty where none is named, and `columns` their cells in each unused column of a table.
    """
    recordings, pairs, origins = dataset.recordings, _alike(ids), []
    for heading, cells in columns.items():
        own = list(map(id_in, cells)) if _PERSON_HEADING.fullmatch(fold(heading)) else []
        if len(set(own) - {""}) >= (_FEWEST_SUBJECTS if all(ids) else 3):  # and not yes and no, or kinds of patient
            pairs += _alike(own)
            origins.append(f"the column '{heading}'")
    if not origins and not all(ids):
        clues = [_Clue(f"the column '{name}'", own) for name, own in columns.items() if not _is_attribute(name)]
        clues += _in_paths([each.path for each in recordings])
        if clue := _likeliest(clues, [each.label for each in recordings]):
            pairs += [(a, b) for a, b in pairs_sharing([value] for value in clue.values) if not (ids[a] and ids[b])]
            origins.append(clue.origin)
    groups, names = linked_groups(len(ids), pairs).tolist(), dict[int, str]()
    # A group is named by its fullest spelling: 007, and not 7 or 7.0.
    for index in sorted(range(len(ids)), key=lambda index: (-len(ids[index].partition(".")[0]), ids[index])):
        names.setdefault(groups[index], recordings[index].subject)
    joined = [replace(each, alias=names[group]) for each, group in zip(recordings, groups)]
    fate = f"those that share {' or '.join(origins)} stay in one fold" if origins else "each counts as its own"
    notes = [f"subjects are unknown for {ids.count('')} recordings, so {fate}; {_REMEDY}"] * (not all(ids))
    if all(ids) and origins and len(names) < len(set(ids)):
        notes.append(f"some subjects may be one person, so {fate}; data.subject_column makes one column decide")
    return replace(dataset, recordings=joined, subjects_known=all(ids), notes=dataset.notes + notes)


def how_to_settle(recordings: Sequence[Recording]) -> str:
    """What to add to an error about subjects, if those of some `recordings` were only inferred."""
    inferred = any(each.subject == each.name != each.group for each in recordings)
    return f". The subjects were inferred, as `heartnet check` shows; {_REMEDY}" * inferred


def _alike(ids: Sequence[str]) -> list[tuple[int, int]]:
    """Pairs of rows whose ids are alike, or where the id is written once and left blank below."""
    pairs = pairs_sharing(map(likenesses, ids))
    named = [index for index, each in enumerate(ids) if each]
    for first, following in zip(named, [*named[1:], len(ids)]):
        if following - first - 1 <= max(3, len(ids) / 4):  # a longer gap is the part that nobody has filled in
            pairs += [(first, index) for index in range(first + 1, following)]
    return pairs


def _is_attribute(name: str) -> bool:
    return any(_ATTRIBUTE.fullmatch(str(word)) for word in words(name))


def _in_paths(paths: Sequence[Path]) -> Iterator[_Clue]:
    """Each level of folders, each opening of the file names, and each of their words."""
    root = os.path.commonpath([path.absolute().parent for path in paths])
    folders = [path.absolute().parent.relative_to(root).parts for path in paths]
    for depth in range(max(map(len, folders))):
        names = ["".join(parts[depth : depth + 1]) for parts in folders]
        example, numbered = max(names), all(re.search(r"\d|^$", name) for name in names)
        if numbered and len(set(names)) < _FEWEST_SUBJECTS:  # each class counts its people from one
            names = ["/".join(parts[: depth + 1]) * (len(parts) > depth) for parts in folders]
        if not _is_attribute(example):
            yield _Clue(f"a folder such as {example}", names, numbered=numbered)
    parts, stems = [re.split(r"[\W_]+", path.stem) for path in paths], [words(path.stem) for path in paths]
    for end in range(1, max(map(len, stems)) + 1):
        yield _Clue("the start of their name", [" ".join(own[:end]) * (len(own) > end) for own in parts])
        # Files are often numbered from one in each class, which makes no pair of them one person's.
        for start in 0, end - 1:
            yield _Clue("a part of their name", [" ".join(map(str, own[start:end])) for own in stems], may_mix=False)


def _likeliest(clues: Sequence[_Clue], labels: Sequence[str]) -> _Clue | None:
    """The clue with the most evidence or, if its groups lie within another's as visits do in patients, that one."""
    keys = {value: likenesses(value)[0] for value in {value for clue in clues for value in clue.values}}
    keys |= {value: "" for value in keys if value.casefold() in MISSING}
    clues = [replace(clue, values=[keys[value] for value in clue.values]) for clue in clues]
    ranked = [(evidence, clue) for clue in clues if (evidence := _evidence(clue, labels)) is not None]
    best = None
    for _, clue in sorted(ranked, key=lambda each: -each[0]):
        if best is None or len(set(clue.values)) < len(set(best.values)) == len(set(zip(best.values, clue.values))):
            best = clue
    return best


def _evidence(clue: _Clue, labels: Sequence[str]) -> float | None:
    """How much the groups of a `clue` look like people, who are many and mostly keep their label; or None."""
    rows = [(value, label) for value, label in zip(clue.values, labels) if value]
    sizes, by_class = Counter(value for value, _ in rows), defaultdict(list)
    for value, label in rows:
        by_class[label].append(value)
    if 2 * len(rows) < len(labels) or not max(_FEWEST_SUBJECTS - 1, len(by_class)) < len(sizes) < len(rows):
        return None
    small = len(rows) <= len(sizes) ** 2
    # A finer label, such as the lesion, has one value for the healthy, or none.
    lone = [len(own) for own in by_class.values() if len(set(own)) == 1]
    if lone and (max(lone) > _MOST_OF_ONE_CLASS or len(by_class) - len(lone) < 2):
        return None
    if not small and (len(by_class) < len(set(labels)) or max(sizes.values()) > _MOST_OF_ONE_PERSON):
        return None
    chance = _pairs(label for _, label in rows) / _pairs("" for _ in rows)
    agreement = (_pairs(rows) / _pairs(sizes.elements()) - chance) / (1 - chance) if chance < 1 else 0
    many = clue.may_mix and small and 2 * len(sizes) <= len(rows)
    return agreement * sum(size > 1 for size in sizes.values()) if agreement > 0.4 or many or clue.numbered else None


def _pairs(items: Iterable[Hashable]) -> int:
    return sum(count * (count - 1) for count in Counter(items).values())
