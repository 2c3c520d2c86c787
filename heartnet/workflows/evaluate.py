"""A saved model, scored on a dataset."""

from dataclasses import replace
from functools import partial
from itertools import compress, groupby
from operator import methodcaller
from typing import Any

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.audio.stream import Channel
from heartnet.core.devices import running_on
from heartnet.core.errors import UsageError
from heartnet.core.files import hash_values
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import NOT_HELD_OUT, Dataset, Recording, Task
from heartnet.datasets.copies import recognised
from heartnet.evaluation.person_prediction import own_task
from heartnet.evaluation.runs import FoldFacts, Run
from heartnet.folds.cohort import joined_by_copies
from heartnet.folds.extraction import dataset_fingerprint, sketches_of
from heartnet.folds.split_file import SKIP
from heartnet.models.inference import apply_to_all
from heartnet.models.pipeline import Pipeline
from heartnet.models.prediction import PipelineResult
from heartnet.tasks.cases import Row
from heartnet.workflows.run_folder import RunFolder
from heartnet.workflows.settings import Settings


def evaluate_pipeline(
    pipeline: Pipeline, dataset: Dataset, folder: RunFolder, settings: Settings, sensitivity: float | None, device: str
) -> Run:
    """Score a saved `pipeline` on `dataset`, by its own rule for a patient unless the `settings` name another.

    The subjects whose audio it was trained on are left out, unless they say `include_seen`.
    """
    channel = settings.channel
    recordings, task = _in_classes_of(pipeline, dataset)
    task, threshold = replace(task, pooling=settings.pooling or task.pooling), pipeline.threshold_at(sensitivity)
    if task.pooling == "odds":
        task.require_one_finding("pooling=odds")
    sketches = sketches_of(recordings, channel)
    recordings, _ = joined_by_copies(recordings, sketches)
    tested, notes = _to_test(recordings, recognised(pipeline.seen, sketches), settings.include_seen)
    method = fingerprint(pipeline, source=False), threshold, task.pooling
    folder.owner = hash_values(method, dataset_fingerprint(dataset), channel, len(tested))
    with folder.claimed():
        folder.write_config()
        results, names = _rows(pipeline, tested, channel, task, threshold, device), {each.name for each in tested}
        for row, warnings in results:
            for message in [*warnings, *([row.reason] if row.unreadable else [])]:
                (log.error if row.unreadable else log.warning)("%s: %s", row.path, message)
        run = Run(
            title="a saved model",
            dataset=dataset.name,
            split="none",
            task=task,
            rows=[row for row, _ in results],
            folds=[FoldFacts(threshold)],
            simulated=dataset.simulated,
            notes=dataset.notes + notes,
            channel=channel,
            untested={each.name: SKIP for each in recordings if each.name not in names},
        )
        folder.finish(run, pipeline, pipeline.quality.segmenter)
        return run


def _to_test(recordings: list[Recording], seen: np.ndarray, include_seen: bool) -> tuple[list[Recording], list[str]]:
    """The `recordings` to score, given which were `seen` in training, and a note if any was."""
    subjects = {recording.group for recording in compress(recordings, seen)}
    unseen = [recording for recording in recordings if recording.group not in subjects]
    trained = f"the model was trained on {sum(seen)} of these recordings"
    if include_seen or not subjects:
        return recordings, [f"{trained}, {NOT_HELD_OUT}"] if subjects else []
    if not unseen:
        raise UsageError(
            f"{trained}, from all {len(subjects)} subjects, so none is left to test it on; "
            "give other data, or set include_seen=true for scores that run high"
        )
    left_out = f"their {len(subjects)} subjects ({len(recordings) - len(unseen)} recordings) are left out of the scores"
    return unseen, [f"{trained}, so {left_out}; include_seen=true scores them too"]


def _rows(
    pipeline: Pipeline, recordings: list[Recording], channel: Channel, task: Task, threshold: float, device: str
) -> list[tuple[Row, list[str]]]:
    """Each recording's row, and the warnings of reading it."""
    together = pipeline.patient_columns is not None
    recordings = sorted(recordings, key=lambda each: each.patient) if together else recordings
    found = apply_to_all(pipeline, recordings, methodcaller("load", channel), partial(_kept, together), device)
    rows = []
    for _, pairs in groupby(zip(recordings, found), lambda pair: pair[0].patient):
        own, kept = zip(*pairs)
        results = [result for result, _ in kept]
        with running_on(device):
            results = pipeline.apply_together(results) if together else results
        for recording, result, (_, warnings) in zip(own, results, kept):
            unreadable = warnings is None or result.lacks_signal
            row = recording.row(0, task, result.probabilities, threshold, result.reason, unreadable)
            rows.append((replace(row, attention=result.attention), warnings or []))
    return rows


def _kept(together: bool, _: Recording, audio: Audio | None, result: PipelineResult) -> tuple[PipelineResult, Any]:
    """What a worker hands back: the result without what is large, and the warnings, or None for an unreadable file."""
    small = replace(result, segmentation=None, usable=None, member_segmentations=[], outputs={})
    return small if together else replace(small, features={}), audio and audio.warnings


def _in_classes_of(pipeline: Pipeline, dataset: Dataset) -> tuple[list[Recording], Task]:
    """The `dataset` in the classes of the `pipeline`."""
    given, known = dataset.task, own_task(pipeline)
    labels = known.matched({recording.label for recording in dataset.recordings}, given)
    recordings = [replace(recording, label=labels[recording.label]) for recording in dataset.recordings]
    normal, weights = known.normal or labels.get(given.normal or ""), given.class_weights
    weights = weights if known.classes == given.classes else {}
    if weights and not known.further_kind:  # the data may have scores of its own, such as a cost
        known = replace(given, pooling=known.pooling)
    by_patient = given.by_patient and known.labelled
    return recordings, replace(known, normal=normal, by_patient=by_patient, class_weights=weights)
