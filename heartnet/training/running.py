"""An experiment from dataset to run directory, and a saved model on a new dataset."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from heartnet.audio.loading import load_audio
from heartnet.core.cache import Cache
from heartnet.core.errors import AudioError, UsageError
from heartnet.core.files import hash_values, remove, write_whole
from heartnet.core.parallel import map_in_order
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import Dataset, Recording, Task
from heartnet.evaluation.report import write_report
from heartnet.evaluation.runs import FoldFacts, Row, Run, load_run
from heartnet.evaluation.summary import summarise
from heartnet.evaluation.tensorboard import write_results
from heartnet.fitting.context import Context, Hardware
from heartnet.fitting.distributed import is_first, on_first
from heartnet.pipeline import Member, Pipeline
from heartnet.quality import QualityCheck
from heartnet.training.analysis import Analyser, Analysis, audio_digest, content_key
from heartnet.training.cross_validation import CrossValidation, Outcome, answer_row
from heartnet.training.run_folder import PROGRESS, claimed
from heartnet.training.splits import Split


@dataclass
class Experiment:
    title: str
    dataset: Dataset
    stages: Member  # not yet fitted
    quality: QualityCheck
    split: Split
    split_name: str
    seed: int = 0
    channel: int | None = None
    validate: bool = False

    def check(self) -> list[str]:
        """Refuse what cannot work, and return warnings."""
        self.stages.model.check(self.stages.features.kind, self.dataset.task)
        return self.dataset.notes + self.split.check(self.dataset.recordings, self.dataset.task)

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides the predictions, and of nothing else: the data may move, and the hardware change."""
        stages = [fingerprint(stage, source=False) for stage in (self.stages, self.quality, self.split)]
        return hash_values(stages, dataset_fingerprint(self.dataset), self.seed, self.channel)


@dataclass
class Output:
    """Where results go, and how the run is to be described there."""

    folder: Path
    config: str = ""
    settings: dict[str, str | float] = field(default_factory=dict)  # for TensorBoard's HParams table
    overwrite: bool = False
    identity: str = ""  # of an ensemble whose members are trained below its folder


def dataset_fingerprint(dataset: Dataset) -> str:
    def content(recording: Recording) -> list[str]:
        try:
            return content_key(recording.path)
        except AudioError:
            return []

    described = [
        (r.name, r.label, r.subject, r.source, r.patient, r.poor, r.trainable, content(r)) for r in dataset.recordings
    ]
    return hash_values(asdict(dataset.task), described)


def run_experiment(
    experiment: Experiment, output: Output, cache: Cache, hardware: Hardware, workers: int | None = None
) -> Run | None:
    """Continues whatever the folder holds of this experiment.

    Returns None in all but the first of several processes.
    """
    dataset, stages, folder = experiment.dataset, experiment.stages, output.folder
    notes = experiment.check()
    with ExitStack() as stack:

        def claim() -> Run | None:
            stack.enter_context(
                claimed(folder, hash_values(experiment.fingerprint, hardware.precision), output.overwrite)
            )
            finished = load_run(folder) if (folder / "metrics.json").exists() else None
            if finished and (finished.validation or not experiment.validate):
                log.info("%s already holds this experiment, finished", folder)
                return finished
            write_whole(folder / "config.yaml", output.config)
            return None

        if finished := on_first(claim):
            return finished if is_first() else None
        started = time.monotonic()
        analyser = Analyser(experiment.quality.segmenter, stages.segmenter, stages.features, cache, experiment.channel)
        analyses = on_first(partial(_analyse, analyser, dataset.recordings, workers))
        analysed = time.monotonic()
        context = Context(hardware, tensorboard=folder / "tensorboard")
        validation = CrossValidation(
            dataset,
            analyses,
            stages.model,
            experiment.quality,
            experiment.split,
            experiment.seed,
            context,
            folder / PROGRESS,
        )
        outcome = validation.run(experiment.validate)
        if outcome is None:
            return None
        costs = {
            "features_computed": sum(a.computed for a in analyses),
            "feature_seconds": analysed - started,
            "fit_seconds": time.monotonic() - analysed,
        }
        spans_folds = len({(row.subject, row.fold) for row in outcome.rows}) > len(
            {row.subject for row in outcome.rows}
        )
        run = Run(
            experiment.title,
            dataset.name,
            experiment.split_name,
            dataset.task,
            outcome.rows,
            outcome.folds,
            outcome.validation,
            dataset.simulated,
        )
        run = replace(
            run,
            subjects_leak=spans_folds and not experiment.split.keeps_subjects,
            notes=notes + outcome.notes,
            costs=costs,
        )
        finish(run, output, _pipeline(stages, outcome, dataset.task, analyses))
        remove(folder / PROGRESS)
        return run


def finish(run: Run, output: Output, pipeline: Pipeline) -> None:
    """Score a run and write its directory."""
    run.folder = output.folder
    run.metrics = summarise(run)
    pipeline.save(run.folder / "model")
    write_results(run, output.settings, write_report(run, pipeline.quality.segmenter))
    run.save()


def positive_probabilities(rows: Sequence[Row], task: Task) -> np.ndarray | None:
    return (
        np.sort([row.probabilities[1] for row in rows if row.sure and row.label == task.classes[1]])
        if task.binary
        else None
    )


def _analyse(analyser: Analyser, recordings: Sequence[Recording], workers: int | None) -> list[Analysis]:
    analyses = analyser.analyse_all([recording.path for recording in recordings], workers)
    for recording, analysis in zip(recordings, analyses):
        for message in filter(None, [*analysis.warnings, analysis.problem]):
            (log.error if analysis.unreadable else log.warning)("%s: %s", recording.path, message)
    computed, usable = sum(a.computed for a in analyses), sum(a.rows is not None for a in analyses)
    log.info("features of %d recordings: %d computed, %d from the cache", usable, computed, usable - computed)
    return analyses


def _pipeline(stages: Member, outcome: Outcome, task: Task, analyses: Sequence[Analysis]) -> Pipeline:
    return Pipeline(
        [replace(stages, model=outcome.model)],
        outcome.quality,
        task.classes,
        task.normal,
        task.multilabel,
        threshold=outcome.model.threshold,
        held_out_positives=positive_probabilities(outcome.rows, task),
        trained_on=np.unique([_short(analysis.digest) for analysis in analyses if analysis.digest]),
    )


def _short(digest: str) -> int:
    return int(digest[:15] or "0", 16)


def evaluate_pipeline(
    pipeline: Pipeline, dataset: Dataset, output: Output, channel: int | None = None, sensitivity: float | None = None
) -> Run:
    """Answer every recording with a saved model. A normal/abnormal model takes every other class as abnormal."""
    recordings, task = _in_classes_of(pipeline, dataset)
    threshold = pipeline.threshold_at(sensitivity)
    with claimed(
        output.folder,
        hash_values(fingerprint(pipeline, source=False), dataset_fingerprint(dataset), channel, threshold),
        output.overwrite,
    ):
        write_whole(output.folder / "config.yaml", output.config)
        answers = list(map_in_order(partial(_answer, pipeline, task, threshold, channel), recordings, "predicting"))
        for row, _, warnings in answers:
            for message in [*warnings, *([row.reason] if row.unreadable else [])]:
                (log.error if row.unreadable else log.warning)("%s: %s", row.path, message)
        seen = np.isin(
            [digest for _, digest, _ in answers], [] if pipeline.trained_on is None else pipeline.trained_on
        ).sum()
        notes = dataset.notes + (
            [f"the model was trained on {seen} of these recordings, so these are not held-out scores"] if seen else []
        )
        rows = [row for row, _, _ in answers]
        run = Run(
            "a saved model",
            dataset.name,
            "none",
            task,
            rows,
            [FoldFacts(threshold)],
            simulated=dataset.simulated,
            notes=notes,
        )
        finish(run, output, pipeline)
        return run


def _answer(
    pipeline: Pipeline, task: Task, threshold: float, channel: int | None, recording: Recording
) -> tuple[Row, int, list[str]]:
    audio = None
    try:
        audio = load_audio(recording.path, channel=channel)
        prediction = pipeline.predict_conditioned(audio.samples)
    except AudioError as error:
        return answer_row(recording, 0, task, None, threshold, str(error), unreadable=audio is None), 0, []
    probabilities = np.array(list(prediction.probabilities.values())) if prediction.probabilities else None
    return (
        answer_row(recording, 0, task, probabilities, threshold, prediction.reason or ""),
        _short(audio_digest(audio.samples)),
        audio.warnings,
    )


def _in_classes_of(pipeline: Pipeline, dataset: Dataset) -> tuple[list[Recording], Task]:
    given, known = dataset.task, pipeline.task
    screens = known.binary and known.classes[1].casefold() == "abnormal" and given.normal is not None
    names = {name.casefold(): name for name in known.classes} | (
        {given.normal.casefold(): known.normal} if given.normal and known.normal else {}
    )
    labels = {
        r.label: r.label if given.multilabel and known.multilabel else names.get(r.label.casefold())
        for r in dataset.recordings
    }
    # CirCor's `unknown` is neither normal nor abnormal.
    unmatched = [label for label, name in labels.items() if name is None and (not screens or label == "unknown")]
    if unmatched or (known.multilabel and known.classes != given.classes):
        raise UsageError(
            f"the model knows {', '.join(known.classes)}, "
            f"but the data has {', '.join(unmatched or given.classes)}; choose another data.task, or classes=[...]"
        )
    recordings = [
        replace(recording, label=labels[recording.label] or known.classes[1]) for recording in dataset.recordings
    ]
    same = known.classes == given.classes
    return recordings, replace(
        known, by_patient=given.by_patient, pooling=given.pooling, class_weights=given.class_weights if same else {}
    )
