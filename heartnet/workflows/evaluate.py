"""A saved model, scored on a dataset."""

from dataclasses import replace
from functools import partial
from itertools import compress
from operator import methodcaller

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.audio.stream import Channel
from heartnet.core.devices import CPU
from heartnet.core.errors import UsageError
from heartnet.core.files import hash_values
from heartnet.core.outputs import write_in_run
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import UNKNOWN, Dataset, Pooling, Recording, Task
from heartnet.datasets.copies import recognised
from heartnet.evaluation.person_prediction import own_task
from heartnet.evaluation.runs import NOT_HELD_OUT, FoldFacts, Row, Run, prediction_row
from heartnet.folds.cohort import joined_by_copies
from heartnet.folds.extraction import sketches_of
from heartnet.folds.split_file import SKIP
from heartnet.models.inference import apply_to_all
from heartnet.models.pipeline import Pipeline
from heartnet.models.prediction import PipelineResult
from heartnet.workflows.output import Output, dataset_fingerprint, finish
from heartnet.workflows.ownership import claimed


def evaluate_pipeline(
    pipeline: Pipeline,
    dataset: Dataset,
    output: Output,
    channel: Channel = None,
    sensitivity: float | None = None,
    device: str = CPU,
    include_seen: bool = False,
    pooling: Pooling | None = None,
) -> Run:
    """Score a saved `pipeline` on `dataset`, by its own rule for a patient unless `pooling` names another.

    The subjects whose audio it was trained on are left out, unless `include_seen` is set.
    """
    recordings, task = _in_classes_of(pipeline, dataset)
    task, threshold = replace(task, pooling=pooling or task.pooling), pipeline.threshold_at(sensitivity)
    if task.pooling == "odds":
        task.require_one_finding("pooling=odds")
    sketches = sketches_of(recordings, channel)
    recordings, _ = joined_by_copies(recordings, sketches)
    tested, notes = _to_test(recordings, recognised(pipeline.seen, sketches), include_seen)
    method = fingerprint(pipeline, source=False), threshold, task.pooling
    identity = hash_values(method, dataset_fingerprint(dataset), channel, len(tested))
    with claimed(output.folder, identity, output.overwrite):
        write_in_run(output.folder / "config.yaml", output.config)
        read, report = methodcaller("load", channel), partial(_row, task, threshold)
        results, names = list(apply_to_all(pipeline, tested, read, report, device)), {each.name for each in tested}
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
        finish(run, output, pipeline, pipeline.quality.segmenter)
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


def _row(
    task: Task, threshold: float, recording: Recording, audio: Audio | None, result: PipelineResult
) -> tuple[Row, list[str]]:
    """A recording's row, and the warnings of reading it."""
    row = prediction_row(recording, 0, task, result.probabilities, threshold, result.reason, unreadable=audio is None)
    return row, [] if audio is None else audio.warnings


def _in_classes_of(pipeline: Pipeline, dataset: Dataset) -> tuple[list[Recording], Task]:
    """The `dataset` in the classes of the `pipeline`. For a normal/abnormal model, every sick class is abnormal."""
    given, known = dataset.task, own_task(pipeline)
    screens = known.binary and known.classes[1].casefold() == "abnormal" and given.normal is not None
    names = {name.casefold(): name for name in known.classes} | (
        {given.normal.casefold(): known.normal} if given.normal and known.normal else {}
    )
    labels = {
        r.label: r.label if given.multilabel and known.multilabel else names.get(r.label.casefold())
        for r in dataset.recordings
    }
    unmatched = [label for label, name in labels.items() if not name and (not screens or label.casefold() == UNKNOWN)]
    if unmatched or (known.multilabel and known.classes != given.classes):
        raise UsageError(
            f"the model knows {', '.join(known.classes)}, "
            f"but the data has {', '.join(unmatched or given.classes)}; choose another data.task, or classes=[...]"
        )
    recordings = [
        replace(recording, label=labels[recording.label] or known.classes[1]) for recording in dataset.recordings
    ]
    normal = known.normal or names.get((given.normal or "").casefold())
    weights = given.class_weights if known.classes == given.classes else {}
    return recordings, replace(known, normal=normal, by_patient=given.by_patient, class_weights=weights)
