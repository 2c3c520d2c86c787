"""`--together` and `--by-subject`: which recordings are one person's."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any

from heartnet.audio.loading import Audio
from heartnet.cli.inputs import Input, inputs_of
from heartnet.cli.printing import check_output
from heartnet.cli.results import Result, logged, outcome
from heartnet.core.devices import CPU
from heartnet.core.errors import UsageError
from heartnet.core.terminal import log
from heartnet.datasets.columns import cell_of
from heartnet.datasets.ids import likenesses
from heartnet.datasets.manifest_rows import some_of
from heartnet.datasets.manifest_search import listed_subjects, manifests_in
from heartnet.findings.person import channel_location
from heartnet.models.inference import applied, apply_to_all
from heartnet.models.pipeline import Pipeline
from heartnet.models.prediction import PipelineResult

_MOST_OF_ONE_PERSON = 8  # four locations, in two postures
_USE_SUBJECTS = "for one result a subject, use a manifest with --by-subject"
Work = Callable[[PipelineResult, Result, Audio], dict[str, Any]]  # gives the result's `output`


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


def results_by_person(
    pipeline: Pipeline, work: Work, options: Namespace, title: str, device: str = CPU
) -> Iterable[tuple[list[Result], bool]]:
    """Do `work` on what the `pipeline` finds on this `device` in each input, under a progress bar with this `title`.

    Returns the results in the groups that `options` ask for, and whether each group gets a joint result.
    """
    inputs, report = inputs_by_person(options), partial(_of_each_channel, pipeline, work)
    _require_metadata(pipeline.patient_columns or [], inputs)
    results = logged(chain.from_iterable(apply_to_all(pipeline, inputs, Input.load, report, device, title)))
    if options.by_subject:
        return ((list(own), True) for _, own in groupby(results, lambda result: result.source.subject))
    if options.together:
        everything = list(results)
        return [(everything, not all(result.error for result in everything))]
    return (([result], False) for result in results)


def _of_each_channel(
    pipeline: Pipeline, work: Work, source: Input, audio: Audio | None, result: PipelineResult
) -> list[Result]:
    if audio is None:
        return [Result(source, error=result.reason)]
    if not (source.in_channels and audio.channels):
        return [outcome(partial(work, result), source, audio)]
    results = []
    for number in audio.channels:
        reading, stem = replace(source.reading, channel=number), Path(f"{source.stem}.channel{number}")
        location = channel_location(number, source.location)
        one = replace(source, reading=reading, stem=stem, location=location, in_channels=False)
        results += _of_each_channel(pipeline, work, one, *applied(pipeline, Input.load, "classification", one))
    return results


def _require_metadata(names: Sequence[str], inputs: Sequence[Input]) -> None:
    """Refuse `inputs` without a column that the model takes. Imputing every patient's would change the results."""
    for name in names:
        if lacking := [each.path for each in inputs if cell_of(each.columns, name) is None]:
            raise UsageError(
                f"the model takes the metadata {', '.join(names)}, and no manifest gives a column {name} for "
                f"{some_of(lacking)}; list them in one, where an empty cell means unknown"
            )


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
