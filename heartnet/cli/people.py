"""`--together` and `--by-subject`: which recordings are one person's."""

import json
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from heartnet.cli.inputs import Input, inputs_of
from heartnet.cli.printing import check_output
from heartnet.cli.results import Result
from heartnet.core.errors import UsageError
from heartnet.core.terminal import log
from heartnet.datasets.ids import likenesses
from heartnet.datasets.manifest_rows import some_of
from heartnet.datasets.manifest_search import listed_subjects, manifests_in

TOGETHER = "together"
_MOST_OF_ONE_PERSON = 8  # four locations, in two postures
_USE_SUBJECTS = "for one result a subject, use a manifest with --by-subject"


@dataclass
class Answers:
    """What a command prints: the JSON object of each of its `files`, and of each of its `people`."""

    options: Namespace
    files: list[dict[str, Any]]
    people: list[dict[str, Any]]

    @property
    def failed(self) -> list[dict[str, Any]]:
        return [each for each in self.files if "error" in each]

    def as_json(self) -> str:
        objects = self.people + self.failed if self.people else self.files
        return json.dumps(self.people if self.options.by_subject else objects, indent=1) + "\n"

    @property
    def key(self) -> str:
        """The field that names each of the `rows`."""
        return "subject" if self.options.by_subject else "path"

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The objects that get a row in a table."""
        if self.options.by_subject:
            return [each | {"error": _errors_of(each)} for each in self.people]
        return self.files + [each | {"path": TOGETHER} for each in self.people]

    @property
    def further_columns(self) -> list[str]:
        """The fields that only some inputs have."""
        return [name for name in ("subject", "location") if name != self.key and any(name in row for row in self.rows)]


def inputs_by_person(options: Namespace) -> list[Input]:
    """The recordings that `options` name, with each person's next to one another. Checks the options, too."""
    if options.together and options.by_subject:
        raise UsageError("give either --together, for one person, or --by-subject, for a manifest of several")
    inputs = inputs_of(options)
    tables = [table for path in options.paths if options.by_subject and path.is_dir() for table in manifests_in(path)]
    check_output(options, [*options.paths, *tables, *(each.path for each in inputs)])
    if options.together:
        _require_one_person(inputs)
    if not options.by_subject:
        return inputs
    unknown = [each for each in inputs if not each.subject]
    if len(unknown) == len(inputs):
        raise UsageError(
            "--by-subject needs a manifest with a subject column, which --subject-column can name; "
            "for one person's files, use --together"
        )
    if unknown:
        listed = some_of([each.path for each in unknown])
        log.warning("%d recording(s) have no subject, so each counts as its own: %s", len(unknown), listed)
    subjects: dict[str, list[Input]] = {}
    for each in inputs:
        each.subject = each.subject or str(each.path)
        subjects.setdefault(each.subject, []).append(each)
    return [each for own in subjects.values() for each in own]


def by_person(results: Iterable[Result], options: Namespace) -> Iterator[tuple[list[Result], bool]]:
    """Group the `results` of `inputs_by_person` as `options` ask, and say whether each group gets a joint result."""
    if options.by_subject:
        yield from ((list(own), True) for _, own in groupby(results, lambda result: result.source.subject))
    elif options.together:
        everything = list(results)
        yield everything, not all(result.error for result in everything)
    else:
        yield from (([result], False) for result in results)


def person_object(found: dict[str, Any], files: Sequence[dict[str, Any]], options: Namespace) -> dict[str, Any]:
    """The JSON object of a person, from what was `found` and the objects of their `files`, under these `options`."""
    subject = {"subject": files[0]["subject"]} if options.by_subject else {}
    own = [{name: value for name, value in each.items() if name != "subject"} for each in files]
    failed = [each for each in own if "error" in each]
    read = {"files": [each for each in own if "error" not in each]}
    return subject | {"path": None} | found | read | ({"unreadable": failed} if failed else {})


def _errors_of(person: dict[str, Any]) -> str:
    return "; ".join(f"{each['path']}: {each['error']}" for each in person.get("unreadable", []))


def _require_one_person(inputs: Sequence[Input]) -> None:
    """Refuse recordings that their manifest, or one beside them, gives to several people."""
    subjects, paths = [each.subject for each in inputs], [each.path.resolve() for each in inputs]
    if not any(subjects) and len(paths) > 1:
        subjects = listed_subjects(paths, {path.parent for path in paths})
    people = list({likenesses(subject)[0]: subject for subject in subjects if subject}.values())
    if len(people) > 1:
        raise UsageError(f"--together would merge {len(people)} subjects ({some_of(people)}); {_USE_SUBJECTS}")
    if not people and len(inputs) > _MOST_OF_ONE_PERSON:
        log.warning("--together takes all %d recordings for one person's; %s", len(inputs), _USE_SUBJECTS)
