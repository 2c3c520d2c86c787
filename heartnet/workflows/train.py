"""An experiment, from dataset to run directory."""

import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from heartnet.core.cache import Cache
from heartnet.core.errors import UsageError
from heartnet.core.files import hash_values
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import NOT_HELD_OUT, Dataset
from heartnet.datasets.columns import cell_of
from heartnet.datasets.copies import NO_MARKS, recognised
from heartnet.evaluation.runs import Run, load_run
from heartnet.folds.cohort import FINAL, Cohort, Fit, Fold, count_folds, fit_name
from heartnet.folds.extraction import FeatureExtractor, dataset_fingerprint, signals_key
from heartnet.folds.splits import Split, notes_on
from heartnet.models.pipeline import Member, Pipeline
from heartnet.quality import QualityCheck
from heartnet.tasks.cases import Row
from heartnet.trainer.context import Context, Hardware
from heartnet.trainer.distributed import is_first, on_first
from heartnet.workflows.cross_validation import CrossValidation
from heartnet.workflows.ensemble import ensemble_into
from heartnet.workflows.ownership import FOLD_MODELS
from heartnet.workflows.run_folder import RunFolder
from heartnet.workflows.settings import Settings

_NEEDS = (
    "clipping and accumulation need training by gradient, callbacks that watch a score need epochs "
    "(and keep=mean in a search), and the rest needs a model that Lightning trains"
)


@dataclass(kw_only=True)
class Experiment(Settings):
    """What a run is to do: its `Settings`, and the arguments below. Its `folder` says how far it has come.

    Args:
        title: The name of the method.
        dataset: The recordings and their task.
        stages: The segmenter, the feature extractor and the unfitted model.
        quality: The unfitted quality check.
        split: How the recordings are divided.
        split_name: The name of the split in reports.
        context: The hardware, and the user's callbacks, loggers and Trainer arguments.
        overrides: Those from which a job on another machine builds the same experiment.
        members: The experiments of an ensemble. Its data and split are those of the first.
        method: How an ensemble combines its members.
        size: How many members the method `diverse` chooses.
    """

    title: str
    dataset: Dataset
    stages: Member
    quality: QualityCheck
    split: Split
    split_name: str
    context: Context
    overrides: list[str]
    members: list["Experiment"] = field(default_factory=list)
    method: str | None = None
    size: int | None = None
    folder: RunFolder = field(init=False)

    def train(self, hardware: Hardware) -> Run | None:
        """Do whatever the folder still lacks, or only `fold`, in each process that `run_on_all` starts on `hardware`.

        Whichever job finds every fold done writes the results. The others, and further processes, return None.
        """
        if self.members:
            return self._train_members(hardware)
        context = self.context.of_run(self.folder.path, hardware)
        with ExitStack() as claim:
            if finished := on_first(lambda: claim.enter_context(self.folder.claimed_for(self))):
                return finished if is_first() else None
            if self.fold is not None:  # other jobs do the other folds meanwhile
                claim.close()
                context.shared = Cache(self.folder.shared)
            self._warn_of_unused(hardware)

            cohort, costs = self._extracted(context)
            validation = CrossValidation(cohort, self.stages.model, self.quality, context, self.folder, self, costs)
            for fits in validation.groups():
                validation.fit_and_predict(fits)

            if not is_first():
                return None
            if self.fold is not None:
                if finished := claim.enter_context(self.folder.claimed_for(self)):
                    return finished
                if not validation.is_complete():
                    return None
            return self._written(validation)

    @property
    def hardware(self) -> Hardware:
        """The hardware that was asked for. `auto` is the CPU if every model is tiny."""
        tiny = all(each.stages.model.is_tiny for each in self.members or [self])
        return self.context.hardware.for_tiny_models() if tiny else self.context.hardware

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that decides one model's predictions, but for the data's location and the hardware."""
        stages = [fingerprint(stage, source=False) for stage in (self.stages, self.quality, self.split)]
        options = [self.context.identity] if self.context.identity else []
        options += ["include_seen"] if self.include_seen and len(self.stages.model.seen_before) else []
        options += [f"share {self.train_share}"] if self.train_share < 1 else []
        features, recordings = self.stages.features, self.dataset.recordings
        options += [key for each in recordings for key in signals_key(each, features)]
        if (columns := features.patient_columns) is not None:
            options += [
                repr([each.location, *(cell_of(each.columns, name) for name in columns)]) for each in recordings
            ]
        return hash_values(stages, dataset_fingerprint(self.dataset), self.seed, self.channel, *options)

    @property
    def method_fingerprint(self) -> str:
        """A hash of what decides the predictions, apart from the data and the split."""
        methods = []
        for each in self.members or [self]:
            stages = [fingerprint(stage, source=False) for stage in (each.stages, each.quality)]
            methods.append(hash_values(stages, each.seed, each.context.identity))
        return hash_values(methods, self.method, self.size, self.hardware.precision)

    @cached_property
    def folds(self) -> list[Fold]:
        """The folds that jobs can do apart: the numbers of the test folds, and any final fit."""
        numbers: list[Fold] = [*range(count_folds(self.dataset, self.split))]
        return [*numbers, FINAL] if self.final_model else numbers

    def missing_folds(self) -> list[Fold]:
        """The folds that no job has done yet."""
        unfinished = [each for each in self.members or [self] if each.folder.progress.exists()]
        return [
            fold
            for fold in self.folds
            if not all(each.folder.result(fit_name(fold), each.validation) for each in unfinished)
        ]

    def claim(self) -> Run | None:
        """Claim the folders for jobs that are to come, overwriting if that was asked. Returns the run if finished."""
        if not self.members:
            with self.folder.claimed_for(self) as run:
                return run
        self.folder.claim()
        finished = [member.claim() for member in self.members]
        return load_run(self.folder.path) if all(finished) and self.folder.is_finished else None

    def check(self) -> list[str]:
        """Raise an error if the stages, data and settings cannot work together, and otherwise return any warnings."""
        model, features, task = self.stages.model, self.stages.features, self.dataset.task
        model.check(features.kind, task)
        if task.pooling == "odds":
            task.require_one_finding("pooling=odds")
        for leaf in model.leaves():
            leaf.check_features(features, task)
        return notes_on(self.dataset, self.split) + self._check_context()

    def _check_context(self) -> list[str]:
        """A setting that no part of the model can honour is refused; one that some parts ignore is a warning."""
        leaves, notes = self.stages.model.leaves(), []
        ignoring = defaultdict(list)
        for leaf in leaves:
            for setting in leaf.unhonoured(self.context):
                ignoring[setting].append(type(leaf).__name__)
        for setting, names in ignoring.items():
            listed = " and ".join(dict.fromkeys(names))
            if len(names) == len(leaves):
                raise UsageError(f"the model {listed} cannot honour {setting} as it is set up; {_NEEDS}")
            notes.append(f"{setting} does not apply to this model's {listed}")
        if self.context.arguments.get("fast_dev_run"):
            notes.append("trainer.fast_dev_run cut the training short, so these scores and this model mean nothing")
        return notes

    def _warn_of_unused(self, hardware: Hardware) -> None:
        """Warn of hardware settings that the model ignores. They only affect speed, so the run is not refused."""
        learning = {type(leaf).__name__: leaf.learning for leaf in self.stages.model.leaves()}
        for name in (name for name, way in learning.items() if way != "gradient" and is_first()):
            asked = {
                "trainer.precision": hardware.precision != "32-true",
                "further processes": hardware.processes > 1,
                "a GPU": hardware.uses_gpu and learning[name] == "other",
            }
            if unused := " or ".join(setting for setting, wanted in asked.items() if wanted):
                log.warning("the model %s makes no use of %s", name, unused)

    def _extracted(self, context: Context) -> tuple[Cohort, dict[str, float]]:
        """The recordings with their features, and what extracting those has cost."""
        cache, stages, started = Cache.at(self.cache_place), self.stages, time.monotonic()
        cache = cache if cache.folder else context.shared  # even with `cache=false`, fold jobs extract features once
        extractor = FeatureExtractor(self.quality, stages.segmenter, stages.features, cache, self.channel)
        found = on_first(partial(extractor.extract_all, self.dataset.recordings, self.workers, context.hardware.device))
        costs = {
            "features_computed": sum(each.computed for each in found),
            "feature_seconds": time.monotonic() - started,
        }
        seen = NO_MARKS if self.include_seen else stages.model.seen_before
        return Cohort(self.dataset, found, self.split, self.seed, seen, stages.features, self.train_share), costs

    def _written(self, validation: CrossValidation) -> Run:
        """Write the results and the models of a complete cross-validation."""
        cohort, seen, notes = validation.cohort, self.stages.model.seen_before, self.check() + self.dataset.caveats
        if self.include_seen and (count := recognised(seen, [each.sketch for each in cohort.extracted]).sum()):
            notes.append(f"the starting weights were trained on {count} of these recordings, {NOT_HELD_OUT}")
        run = Run(
            title=self.title,
            dataset=self.dataset.name,
            split=self.split_name,
            task=self.dataset.task,
            rows=[],
            folds=[],
            simulated=self.dataset.simulated,
            subjects_leak=cohort.subjects_leak(),
            notes=notes + cohort.notes(),
            channel=self.channel,
            untested=cohort.untested(),
        )
        validation.fill(run)
        self._finish(run, validation)
        self.folder.remove_progress()
        return run

    def _finish(self, run: Run, validation: CrossValidation) -> None:
        """Write the `run`, with the models that its `validation` has fitted."""
        cohort, seen = validation.cohort, self.stages.model.seen_before

        def saved(fit: Fit, held_out: list[Row]) -> Pipeline:
            member = replace(self.stages, model=validation.fitted(fit))
            return cohort.pipeline(member, self.quality, fit.train, held_out).having_seen(seen)

        for fold in cohort.folds() if self.fold_models else ():
            held_out = [row for row in run.validation if row.fold == fold.fold]
            saved(fold, held_out).save(self.folder.path / FOLD_MODELS / fold.name, overwrite=True)
        final = cohort.final()
        held_out = run.validation if len(final.validation) else run.rows
        self.folder.finish(run, saved(final, held_out) if self.final_model else None, self.quality.segmenter)

    def _train_members(self, hardware: Hardware) -> Run | None:
        on_first(self.folder.claim)
        for number, member in enumerate(self.members, 1):
            log.info("member %d of %d", number, len(self.members))
            member.train(hardware)
        folders = [member.folder for member in self.members]
        if not is_first() or not all(folder.is_finished for folder in folders):  # by this job or by another
            return None
        return ensemble_into([folder.path for folder in folders], self.folder, str(self.method), self.size)
