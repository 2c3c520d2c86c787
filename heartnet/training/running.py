"""An experiment, from dataset to run directory."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from heartnet.core.cache import Cache
from heartnet.core.files import hash_values, remove, write_whole
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import Dataset, Recording, Task
from heartnet.evaluation.runs import Run, load_run
from heartnet.fitting.context import Context, Hardware
from heartnet.fitting.distributed import is_first, on_first
from heartnet.pipeline import Member, Pipeline
from heartnet.quality import QualityCheck
from heartnet.training.analysis import Analyser, Analysis, short_digest
from heartnet.training.cross_validation import CrossValidation, Outcome
from heartnet.training.output import Output, dataset_fingerprint, finish, positive_probabilities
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
    final_model: bool = True

    def check(self) -> list[str]:
        """Refuse what cannot work, and return warnings."""
        self.stages.model.check(self.stages.features.kind, self.dataset.task)
        return self.dataset.notes + self.split.check(self.dataset.recordings, self.dataset.task)

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides the predictions, and of nothing else: the data may move, and the hardware change."""
        stages = [fingerprint(stage, source=False) for stage in (self.stages, self.quality, self.split)]
        return hash_values(stages, dataset_fingerprint(self.dataset), self.seed, self.channel)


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
            lacks_model = experiment.final_model and not (folder / "model").is_dir()
            if finished and not lacks_model and (finished.validation or not experiment.validate):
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
        outcome = validation.run(experiment.validate, experiment.final_model)
        if outcome is None:
            return None
        costs = {
            "features_computed": sum(a.computed for a in analyses),
            "feature_seconds": analysed - started,
            "fit_seconds": time.monotonic() - analysed,
        }
        run = _described(experiment, outcome, notes, costs)
        finish(run, output, _pipeline(stages, outcome, dataset.task, analyses), outcome.quality.segmenter)
        remove(folder / PROGRESS)
        return run


def _described(experiment: Experiment, outcome: Outcome, notes: list[str], costs: dict[str, float]) -> Run:
    placements = {(row.subject, row.fold) for row in outcome.rows}
    spans_folds = len(placements) > len({subject for subject, _ in placements})
    return Run(
        title=experiment.title,
        dataset=experiment.dataset.name,
        split=experiment.split_name,
        task=experiment.dataset.task,
        rows=outcome.rows,
        folds=outcome.folds,
        validation=outcome.validation,
        simulated=experiment.dataset.simulated,
        subjects_leak=spans_folds and not experiment.split.keeps_subjects,
        notes=notes + outcome.notes,
        costs=costs,
        channel=experiment.channel,
    )


def _analyse(analyser: Analyser, recordings: Sequence[Recording], workers: int | None) -> list[Analysis]:
    analyses = analyser.analyse_all([recording.path for recording in recordings], workers)
    for recording, analysis in zip(recordings, analyses):
        for message in filter(None, [*analysis.warnings, analysis.problem]):
            (log.error if analysis.unreadable else log.warning)("%s: %s", recording.path, message)
    computed, usable = sum(a.computed for a in analyses), sum(a.rows is not None for a in analyses)
    log.info("features of %d recordings: %d computed, %d from the cache", usable, computed, usable - computed)
    return analyses


def _pipeline(stages: Member, outcome: Outcome, task: Task, analyses: Sequence[Analysis]) -> Pipeline | None:
    if outcome.model is None:
        return None
    return Pipeline(
        [replace(stages, model=outcome.model)],
        outcome.quality,
        task.classes,
        task.normal,
        task.multilabel,
        threshold=outcome.model.threshold,
        held_out_positives=positive_probabilities(outcome.rows, task),
        trained_on=np.unique([short_digest(analysis.digest) for analysis in analyses if analysis.digest]),
    )
