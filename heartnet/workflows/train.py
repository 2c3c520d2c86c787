"""An experiment, from dataset to run directory."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from heartnet.audio.stream import Channel
from heartnet.core.cache import Cache
from heartnet.core.errors import UsageError
from heartnet.core.files import hash_values, remove
from heartnet.core.outputs import write_in_run
from heartnet.core.storage import DESCRIPTION, fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import Dataset
from heartnet.datasets.copies import NO_MARKS
from heartnet.evaluation.runs import Row, Run, load_run
from heartnet.folds.cohort import Cohort, Fit, Fold
from heartnet.folds.extraction import FeatureExtractor
from heartnet.folds.splits import Split, notes_on
from heartnet.models.base import Model
from heartnet.models.pipeline import Member, Pipeline
from heartnet.quality import QualityCheck
from heartnet.trainer.context import TRAINER_LOGS, Context, Hardware
from heartnet.trainer.distributed import is_first, on_first
from heartnet.trainer.options import TrainerOptions
from heartnet.workflows.cross_validation import CrossValidation, Outcome
from heartnet.workflows.output import Output, dataset_fingerprint, finish, seen_notes
from heartnet.workflows.ownership import FOLD_MODELS, PROGRESS, claimed
from heartnet.workflows.progress import Progress

_JOBS_CACHE = ".heartnet-cache"
_NEEDS = (
    "clipping and accumulation need training by gradient, callbacks that watch a score need epochs "
    "(and keep=mean in a search), and the rest needs a model that Lightning trains"
)


@dataclass
class Experiment:
    """Everything that decides a run's predictions.

    Args:
        title: The name of the method.
        dataset: The recordings and their task.
        stages: The segmenter, the feature extractor and the unfitted model.
        quality: The unfitted quality check.
        split: How the recordings are divided.
        split_name: The name of the split in reports.
        seed: The seed from which each fit's own seed is derived.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.
        validate: Whether to also score an inner validation part of each fold.
        final_model: Whether to also fit a model on all the data, and save it.
        fold_models: Whether to also save each fold's model.
        options: The user's callbacks, loggers and Trainer arguments.
        include_seen: Whether to also test the subjects whose audio the model's starting weights were trained on.
    """

    title: str
    dataset: Dataset
    stages: Member
    quality: QualityCheck
    split: Split
    split_name: str
    seed: int = 0
    channel: Channel = None
    validate: bool = False
    final_model: bool = True
    options: TrainerOptions = field(default_factory=TrainerOptions)
    fold_models: bool = False
    include_seen: bool = False

    def check(self) -> list[str]:
        """Raise an error if the stages, data and options cannot work together, and otherwise return any warnings."""
        model, features, task = self.stages.model, self.stages.features, self.dataset.task
        model.check(features.kind, task)
        if task.pooling == "odds":
            task.require_one_finding("pooling=odds")
        for leaf in model.leaves():
            leaf.check_features(features, task)
        return notes_on(self.dataset, self.split) + self._check_options()

    def _check_options(self) -> list[str]:
        """A setting that no part of the model can honour is refused; one that some parts ignore is a warning."""
        leaves, notes = self.stages.model.leaves(), []
        ignoring = defaultdict(list)
        for leaf in leaves:
            for setting in leaf.unhonoured(self.options):
                ignoring[setting].append(type(leaf).__name__)
        for setting, names in ignoring.items():
            listed = " and ".join(dict.fromkeys(names))
            if len(names) == len(leaves):
                raise UsageError(f"the model {listed} cannot honour {setting} as it is set up; {_NEEDS}")
            notes.append(f"{setting} does not apply to this model's {listed}")
        if self.options.arguments.get("fast_dev_run"):
            notes.append("trainer.fast_dev_run cut the training short, so these scores and this model mean nothing")
        return notes

    @property
    def method_fingerprint(self) -> str:
        """As `fingerprint`, but the same on any data and split."""
        stages = [fingerprint(stage, source=False) for stage in (self.stages, self.quality)]
        return hash_values(stages, self.seed, self.options.identity)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that decides the predictions. It ignores the data's location and the hardware."""
        stages = [fingerprint(stage, source=False) for stage in (self.stages, self.quality, self.split)]
        options = [self.options.identity] if self.options else []
        options += ["include_seen"] if self.include_seen and len(self.stages.model.seen_before) else []
        return hash_values(stages, dataset_fingerprint(self.dataset), self.seed, self.channel, *options)


def run_experiment(
    experiment: Experiment,
    output: Output,
    cache: Cache,
    hardware: Hardware,
    workers: int | None = None,
    fold: Fold | None = None,
) -> Run | None:
    """Run the `experiment` and write its results to `output`, resuming whatever that folder already holds of it.

    Given a `fold`, this does only that one, while other jobs may do the others. Whichever job finds every fold done
    writes the results. Returns None if folds are still missing, and in all but the first of several processes.
    """
    folder, progress = output.folder, progress_of(experiment, output, hardware)
    context = Context(hardware, None, folder / "tensorboard", experiment.options, folder / TRAINER_LOGS)
    if fold is not None:
        context.shared = Cache(folder / _JOBS_CACHE)
        cache = cache if cache.folder else context.shared  # even with `cache=false`, features are extracted once
    with ExitStack() as claim:
        if finished := on_first(lambda: claim.enter_context(claimed_run(experiment, output, hardware))):
            return finished if is_first() else None
        if fold is not None:
            claim.close()
        _warn_of_unused(hardware, experiment.stages.model)
        validation = _cross_validated(experiment, cache, context, progress, workers, fold)
        if not is_first():
            return None
        if fold is not None:
            if finished := claim.enter_context(claimed_run(experiment, replace(output, overwrite=False), hardware)):
                return finished
            if not validation.is_complete():
                return None
        run = _finished(experiment, validation, output)
        _remove_progress(folder)
        return run


def progress_of(experiment: Experiment, output: Output, hardware: Hardware) -> Progress:
    """The saved progress of the `experiment` in the folder of `output`, at the precision of this `hardware`."""
    return Progress(output.folder, hash_values(experiment.fingerprint, hardware.precision))


@contextmanager
def claimed_run(experiment: Experiment, output: Output, hardware: Hardware) -> Iterator[Run | None]:
    """Claim the folder of `output` for the `experiment` on this `hardware`. Yields its run if that is finished."""
    folder, progress = output.folder, progress_of(experiment, output, hardware)
    with claimed(folder, progress.owner, output.overwrite):
        finished = load_run(folder) if (folder / "metrics.json").exists() else None
        wanted = {"model": experiment.final_model, FOLD_MODELS: experiment.fold_models}
        lacks_model = any(asked and not any((folder / name).rglob(DESCRIPTION)) for name, asked in wanted.items())
        if finished and not lacks_model and (finished.validation or not experiment.validate):
            log.info("%s holds this experiment, finished", folder)
            _remove_progress(folder)  # of a job that was killed as it tidied up
            yield finished
        else:
            write_in_run(folder / "config.yaml", output.config)
            progress.folder.mkdir(exist_ok=True)
            yield None


def _remove_progress(folder: Path) -> None:
    remove(folder / PROGRESS)
    remove(folder / _JOBS_CACHE)


def _cross_validated(
    experiment: Experiment, cache: Cache, context: Context, progress: Progress, workers: int | None, fold: Fold | None
) -> CrossValidation:
    """Extract the features, and fit every fold or one `fold`."""
    dataset, stages, started = experiment.dataset, experiment.stages, time.monotonic()
    extractor = FeatureExtractor(experiment.quality, stages.segmenter, stages.features, cache, experiment.channel)
    extracted = on_first(partial(extractor.extract_all, dataset.recordings, workers, context.hardware.device))
    costs = {
        "features_computed": sum(each.computed for each in extracted),
        "feature_seconds": time.monotonic() - started,
    }
    seen = NO_MARKS if experiment.include_seen else stages.model.seen_before
    validation = CrossValidation(
        cohort=Cohort(dataset, extracted, experiment.split, experiment.seed, seen),
        model=stages.model,
        quality=experiment.quality,
        context=context,
        progress=progress,
        validate=experiment.validate,
        final_model=experiment.final_model,
        fold_models=experiment.fold_models,
    )
    validation.fit(fold, costs)
    return validation


def _finished(experiment: Experiment, validation: CrossValidation, output: Output) -> Run:
    """Write the results and the models of a complete cross-validation."""
    cohort, stages, outcome = validation.cohort, experiment.stages, validation.outcome()
    notes = experiment.check() + experiment.dataset.caveats
    if experiment.include_seen:
        sketches = [each.sketch for each in cohort.extracted]
        notes += seen_notes("the starting weights were", stages.model.seen_before, sketches)
    run = _described(experiment, cohort, outcome, notes)

    def saved(fit: Fit, held_out: list[Row]) -> Pipeline:
        member = replace(stages, model=validation.fitted(fit))
        return cohort.pipeline(member, experiment.quality, fit.train, held_out).having_seen(stages.model.seen_before)

    for fold in cohort.folds() if experiment.fold_models else ():
        held_out = [row for row in outcome.validation if row.fold == fold.fold]
        saved(fold, held_out).save(output.folder / FOLD_MODELS / fold.name, overwrite=True)
    final = cohort.final()
    held_out = outcome.validation if len(final.validation) else outcome.rows
    finish(run, output, saved(final, held_out) if experiment.final_model else None, experiment.quality.segmenter)
    return run


def _described(experiment: Experiment, cohort: Cohort, outcome: Outcome, notes: list[str]) -> Run:
    return Run(
        title=experiment.title,
        dataset=experiment.dataset.name,
        split=experiment.split_name,
        task=experiment.dataset.task,
        rows=outcome.rows,
        folds=outcome.folds,
        validation=outcome.validation,
        simulated=experiment.dataset.simulated,
        subjects_leak=cohort.subjects_leak(),
        notes=notes + outcome.notes,
        costs=outcome.costs,
        channel=experiment.channel,
        untested=cohort.untested(),
    )


def _warn_of_unused(hardware: Hardware, model: Model) -> None:
    """Warn of hardware settings that the model ignores. They only affect speed, so the run is not refused."""
    learning = {type(leaf).__name__: leaf.learning for leaf in model.leaves()}
    for name in (name for name, way in learning.items() if way != "gradient" and is_first()):
        asked = {
            "trainer.precision": hardware.precision != "32-true",
            "further processes": hardware.devices * hardware.num_nodes > 1,
            "a GPU": hardware.uses_gpu and learning[name] == "other",
        }
        if any(asked.values()):
            unused = " or ".join(setting for setting, wanted in asked.items() if wanted)
            log.warning("the model %s makes no use of %s", name, unused)
