"""What every kind of run writes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from heartnet.core.errors import AudioError
from heartnet.core.files import hash_values
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.copies import Marks, recognised
from heartnet.evaluation.report import write_report
from heartnet.evaluation.runs import NOT_HELD_OUT, Run
from heartnet.evaluation.summary import summarise
from heartnet.evaluation.tensorboard import write_results
from heartnet.folds.extraction import content_key
from heartnet.models.pipeline import Pipeline
from heartnet.segmentation.base import Segmenter


@dataclass
class Output:
    """Where results go, and how the run is to be described there."""

    folder: Path
    config: str = ""
    settings: dict[str, str | float] = field(default_factory=dict)  # for TensorBoard's HParams table
    overwrite: bool = False
    identity: str = ""  # the fingerprint of an ensemble whose members are trained below its folder


def contents(recording: Recording) -> list[str]:
    """The `content_key` of a `recording`, or an empty list if its file cannot be read."""
    try:
        return content_key(recording)
    except AudioError:
        return []


def dataset_fingerprint(dataset: Dataset) -> str:
    """A hash of the task, labels, groups and file contents of `dataset`. It does not depend on where the files are."""
    described = [
        (r.name, r.label, r.group, r.source, r.patient, r.poor, r.trainable, r.tested, repr(r.murmur), contents(r))
        for r in dataset.recordings
    ]
    return hash_values(asdict(dataset.task), described)


def seen_notes(who: str, seen: Marks, sketches: Sequence[Marks]) -> list[str]:
    """Warn if any audio of these `sketches` was `seen` in training. `who` opens the sentence: "the model was"."""
    count = recognised(seen, sketches).sum()
    return [f"{who} trained on {count} of these recordings, {NOT_HELD_OUT}"] if count else []


def finish(run: Run, output: Output, pipeline: Pipeline | None, segmenter: Segmenter) -> None:
    """Score a run and write its directory. `segmenter` marks the states in the report's plots."""
    run.folder = output.folder
    run.metrics = summarise(run)
    if pipeline:
        pipeline.save(run.folder / "model", overwrite=True)
    write_results(run, output.settings, write_report(run, segmenter))
    run.save()
