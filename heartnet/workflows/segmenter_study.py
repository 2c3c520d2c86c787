"""A segmenter as an experiment, which gives it the folds, jobs, resuming, scores and report of any other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from heartnet.core.errors import DataError, UsageError
from heartnet.core.files import hash_values
from heartnet.core.stage import fitted
from heartnet.core.storage import fingerprint, save_stage
from heartnet.core.terminal import log
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.examples import Bags, Examples
from heartnet.datasets.reviews import read_reference
from heartnet.evaluation.report import FIRST_SEGMENTER
from heartnet.evaluation.runs import FoldFacts, Run
from heartnet.features.base import Kind
from heartnet.folds.cohort import Cohort
from heartnet.folds.extraction import ExtractedFeatures, content_key, dataset_fingerprint, sketches_of
from heartnet.folds.splits import SKIPPED, TRAINING_ONLY, Split
from heartnet.models.base import Model
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.base import Segmenter
from heartnet.tasks.base import Task
from heartnet.tasks.events import Events
from heartnet.trainer.context import Context, Learning
from heartnet.trainer.distributed import on_first
from heartnet.workflows.cross_validation import CrossValidation
from heartnet.workflows.run_folder import RunFolder
from heartnet.workflows.segmenter_examples import with_usable_annotations
from heartnet.workflows.segmenter_recipes import SegmenterRecipe, events_in
from heartnet.workflows.train import Experiment


@dataclass
class Segmenting(Model):
    """Fits the `recipe` from this `seed`. Its bags are annotated recordings, and it predicts their `Events`."""

    recipe: SegmenterRecipe | None = None
    seed: int = 0
    segmenter: Segmenter = fitted()
    baseline: Segmenter = fitted()

    @property
    def learning(self) -> Learning:
        return self.recipe.learning if self.recipe else "other"

    def check(self, kind: Kind, task: Task) -> None:
        if not isinstance(task, Events):
            raise UsageError("a segmenter is scored by its events; leave out task and targets")

    def unhonoured(self, context: Context) -> list[str]:
        if context.needs_validation:
            raise UsageError("a segmenter's training keeps no validation part for callbacks to watch")
        return super().unhonoured(context)

    def fit(self, data: Examples, context: Context) -> None:
        assert self.recipe is not None
        recordings: list[Any] = data.bags
        self.baseline = self.recipe.starting_segmenter() or load_segmenter("neural")
        self.segmenter, self.recipe = self.recipe.fit(recordings, self.seed, context, data.name), None

    def predict(self, bags: Bags) -> np.ndarray:
        recordings: list[Any] = bags
        return events_in(recordings, self.segmenter, self.baseline)


class SegmenterExperiment(Experiment):
    """An experiment whose model is a `Segmenting`. It saves a segmenter: the final one, or else its only fold's."""

    @cached_property
    def fingerprint(self) -> str:
        model: Any = self.stages.model
        sounds = [content_key(sound) for part in model.recipe.split_other_sounds() for sound in part]
        return hash_values(super().fingerprint, _annotations(self.dataset), sounds)

    def _extracted(self, context: Context) -> tuple[Cohort, dict[str, float]]:
        recordings: list[Any] = self.dataset.recordings
        sketches = on_first(partial(sketches_of, recordings))
        found = [ExtractedFeatures(rows=each, sketch=sketch) for each, sketch in zip(recordings, sketches)]
        return Cohort(self.dataset, found, self.split, self.seed, train_share=self.train_share), {}

    def _finish(self, run: Run, validation: CrossValidation) -> None:
        fits = list(validation.fits.values())
        first: Any = validation.fitted(fits[0])
        if self.final_model or len(fits) == 1:
            last: Any = validation.fitted(fits[-1])
            save_stage(last.segmenter, self.folder.path / "model", overwrite=True)
        _finish(run, first.segmenter, self.folder)


@dataclass
class Marked(Split):
    """Tests the recordings that are marked as `tested`, but skips a subject who has a copy among the others."""

    def check(self, recordings: Sequence[Recording], task: Task) -> list[str]:
        return []

    def assign(self, recordings: Sequence[Recording], groups: np.ndarray, task: Task) -> np.ndarray:
        marked = np.array([each.tested for each in recordings])
        trained = np.isin(groups, groups[~marked])
        if trained.all():
            raise DataError("every held-out subject has a copy of audio that is trained on; add other subjects")
        return np.where(marked, np.where(trained, SKIPPED, 0), TRAINING_ONLY)


def annotated(dataset: Dataset) -> Dataset:
    """The recordings of a `dataset` whose cardiac states can be learned and scored."""
    kept = [each for each in with_usable_annotations(dataset.recordings) if each.annotation]
    subjects = len({each.group for each in kept})
    if subjects < 2:
        raise DataError(
            f"{dataset.name}: {subjects} subject(s) have a NAME.tsv or a label track NAME.txt that can be used; "
            "a source needs two, as one is held out"
        )
    log.info("%d of %d recordings have states, from %d subjects", len(kept), len(dataset.recordings), subjects)
    kept = [replace(each, label="states") for each in kept]
    return replace(dataset, recordings=kept, task=Events(), caveats=[])


def evaluate_segmenter(segmenter: Segmenter, dataset: Dataset, folder: RunFolder) -> Run:
    """Score a saved `segmenter` on an `annotated` `dataset`, and write the run to the `folder`."""
    folder.owner = hash_values(
        fingerprint(segmenter, source=False), dataset_fingerprint(dataset), _annotations(dataset)
    )
    with folder.claimed():
        folder.write_config()
        counts = events_in(dataset.recordings, segmenter, load_segmenter("neural"))
        rows = [each.row(0, dataset.task, own, 0.5) for each, own in zip(dataset.recordings, counts)]
        notes = [*dataset.notes, "a segmenter keeps no record of its training audio, so make sure that none is here"]
        run = Run("a saved segmenter", dataset.name, "none", dataset.task, rows, [FoldFacts()], [], dataset.simulated)
        run.notes = notes
        _finish(run, segmenter, folder)
    return run


def _finish(run: Run, first: Segmenter, folder: RunFolder) -> None:
    save_stage(first, folder.path / FIRST_SEGMENTER, overwrite=True)
    folder.finish(run, None, first)


def _annotations(dataset: Dataset) -> list[str]:
    return [read_reference(each.annotation).as_tsv() for each in dataset.recordings if each.annotation]
