"""The folder of a run: whose it is, the finished parts that its jobs share, and its results."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from heartnet.core.errors import ModelError
from heartnet.core.files import remove, write_whole
from heartnet.core.locks import locked
from heartnet.core.outputs import write_in_run
from heartnet.core.storage import DESCRIPTION, load_stage, save_stage
from heartnet.core.terminal import log
from heartnet.evaluation.report import write_report
from heartnet.evaluation.runs import FoldFacts, Run, load_run
from heartnet.evaluation.summary import summarise
from heartnet.evaluation.tensorboard import write_results
from heartnet.models.base import Model
from heartnet.models.pipeline import Pipeline
from heartnet.segmentation.base import Segmenter
from heartnet.workflows.ownership import FOLD_LOCKS, FOLD_MODELS, PROGRESS, claimed, require_owner
from heartnet.workflows.settings import Settings

_DIVISION = "division.sha256"


@dataclass
class Predicted:
    """A model's `probabilities` and `doubts` for the recordings of one part that have features, and its `threshold`."""

    probabilities: list[list[float]]
    doubts: list[str]
    threshold: float
    attention: list[float | None] = field(default_factory=list)  # from a model of whole patients


@dataclass
class FoldResult:
    """What a job found for one fold. The final fit tests nothing, and has only `cohort` and `costs`.

    Args:
        cohort: A hash of the folds and of which recordings had features, on which all jobs must agree.
        costs: As in `Run`. What a job spent on features counts towards the first fold that it did.
        test: The predictions for the test fold.
        validation: The predictions for the fold's validation part, if that was scored.
        facts: The fold's threshold and diagnostics.
    """

    cohort: str
    costs: dict[str, float]
    test: Predicted | None = None
    validation: Predicted | None = None
    facts: FoldFacts | None = None


@dataclass
class RunFolder:
    """The folder of a run, which says how far that run has come.

    Args:
        path: The folder.
        owner: The fingerprint of the run.
        config: The text of its config.yaml.
        overwrite: Whether to replace a different run. Only the first claim does, or it would undo the jobs' work.
        settings: The hyperparameters for TensorBoard's table.
    """

    path: Path
    owner: str = ""
    config: str = ""
    overwrite: bool = False
    settings: dict[str, str | float] = field(default_factory=dict)

    @property
    def progress(self) -> Path:
        """Where the folds that are done lie, until the run is finished."""
        return self.path / PROGRESS

    @property
    def shared(self) -> Path:
        """Where the run's jobs keep what each would otherwise compute for itself."""
        return self.path / ".heartnet-cache"

    @property
    def is_finished(self) -> bool:
        return (self.path / "metrics.json").exists()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder for this run within the block. A second process waits."""
        with claimed(self.path, self.owner, self.overwrite):
            self.overwrite = False
            yield

    def claim(self) -> None:
        """Mark the folder as this run's."""
        with self.claimed():
            pass

    @contextmanager
    def claimed_for(self, settings: Settings) -> Iterator[Run | None]:
        """Hold the folder for training. Yields its run, if that is finished and has all that the `settings` ask for."""
        with self.claimed():
            finished = load_run(self.path) if self.is_finished else None
            wanted = {"model": settings.final_model, FOLD_MODELS: settings.fold_models}
            lacks_model = any(
                asked and not any((self.path / name).rglob(DESCRIPTION)) for name, asked in wanted.items()
            )
            if finished and not lacks_model and (finished.validation or not settings.validation):
                log.info("%s holds this experiment, finished", self.path)
                self.remove_progress()  # of a job that was killed as it tidied up
                yield finished
            else:
                self.write_config()
                self.progress.mkdir(exist_ok=True)
                yield None

    def write_config(self) -> None:
        write_in_run(self.path / "config.yaml", self.config)

    def finish(self, run: Run, pipeline: Pipeline | None, segmenter: Segmenter) -> None:
        """Score the `run`, and write it with any `pipeline`. `segmenter` marks the states in the report's plots."""
        run.folder, run.metrics = self.path, summarise(run)
        if pipeline:
            pipeline.save(self.path / "model", overwrite=True)
        write_results(run, self.settings, write_report(run, segmenter))
        run.save()

    def remove_progress(self) -> None:
        remove(self.progress)
        remove(self.shared)

    def keep_only(self, division: str) -> None:
        """Discard the fits of another `division` into folds, as in another version: they may know test subjects."""
        with self.working_on("division"):
            record = self.progress / _DIVISION
            if record.exists() and record.read_text(encoding="utf-8", errors="replace") == division:
                return
            if stale := [path for path in self.progress.glob("[!.]*") if path.name != FOLD_LOCKS]:
                log.warning("the unfinished fits in %s may have had other folds, and start again", self.progress)
            for path in stale:
                remove(path)
            write_whole(record, division)

    @contextmanager
    def working_on(self, name: str) -> Iterator[None]:
        """Keep other jobs from the fold with this `name`, and keep the run from being overwritten meanwhile."""
        with locked(self.progress / FOLD_LOCKS / name, f"{name} of {self.path}"):
            require_owner(self.path, self.owner)
            yield

    def checkpoints(self, name: str) -> Path:
        """The folder for the checkpoints of the fit with this `name`."""
        return self.progress / "checkpoints" / name

    def model(self, name: str) -> Model | None:
        """The model of the fit with this `name`, or None if it is missing or damaged."""
        try:
            return load_stage(self.progress / name, Model)
        except ModelError:
            return None

    def save_model(self, name: str, model: Model) -> None:
        """Save the `model` of the fit with this `name`."""
        remove(self.progress / name)  # a damaged one
        save_stage(model, self.progress / name)

    def result(self, name: str, validated: bool = False) -> FoldResult | None:
        """The result of the fold with this `name`. None if it is missing or damaged, or not `validated` as asked."""
        try:
            saved = json.loads((self.progress / f"{name}.json").read_bytes())
            test, validation = (saved[part] and Predicted(**saved[part]) for part in ("test", "validation"))
            facts = saved["facts"] and FoldFacts(**saved["facts"])
            result = FoldResult(saved["cohort"], saved["costs"], test, validation, facts)
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return None if validated and result.test and not result.validation else result

    def save_result(self, name: str, result: FoldResult) -> None:
        """Save the `result` of the fold with this `name`, which marks that fold as done."""
        write_whole(self.progress / f"{name}.json", json.dumps(asdict(result)))

    def discard(self, *names: str) -> None:
        """Delete the results, models and checkpoints of the fits with these `names`."""
        for name in names:
            for path in (self.progress / f"{name}.json", self.progress / name, self.checkpoints(name)):
                remove(path)
