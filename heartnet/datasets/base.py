"""The `Dataset`, `Recording` and `Task` that every dataset reader returns, and helpers for the readers."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from heartnet.audio.discovery import walk
from heartnet.audio.loading import Audio, check_reading, load_audio
from heartnet.audio.stream import Channel
from heartnet.core.errors import DataError, UsageError, unknown_choice
from heartnet.core.files import PathLike, data_folder
from heartnet.core.stage import Replaceable
from heartnet.datasets.healthy import healthy_class
from heartnet.tasks.base import UNKNOWN, Task
from heartnet.tasks.cases import UNSURE, Row

NOT_HELD_OUT = "so these are not held-out scores"
SUBJECTS_LEAK = "this split lets one subject's recordings lie in both training and test folds, so the scores run high"

ExtraSound = Literal["s3", "s4", "click"]
Timing = Literal["early", "mid", "late", "holo"]


@dataclass(frozen=True)
class MurmurLabel:
    """A dataset's murmur annotation for one recording. A field is None where the annotators do not say.

    Args:
        present: Whether a murmur is audible.
        systolic: Whether a murmur is audible in systole.
        diastolic: Whether a murmur is audible in diastole.
        timing: When in systole the systolic murmur occurs.
        loud: Whether the murmur is of grade III or above.
    """

    present: bool | None = None
    systolic: bool | None = None
    diastolic: bool | None = None
    timing: Timing | None = None
    loud: bool | None = None


@dataclass
class Recording:
    """One recording of a dataset: its audio file, label and metadata.

    Args:
        name: A name that is unique within the dataset.
        path: The audio file.
        label: The recording's class. In a multi-label dataset, the labels that apply, joined by `+`.
        subject: The person recorded, whose recordings stay in one fold. The default is the recording's name.
        source: The stethoscope or place that the recording came from.
        patient: The unit that is scored, in datasets that are scored by patient. The default is the subject.
        poor: Whether the annotators flagged the quality as poor; None if the dataset has no such flag.
        diagnosis: The diagnosis, where the dataset gives one that is more specific than the label.
        annotation: The file that holds the reference segmentation, if there is one.
        trainable: False keeps the recording out of training, as when the patient's murmur is not audible in it.
        murmur: The murmur annotation, if there is one. It is independent of the label.
        tested: False for a recording that is used for training only.
        rate: The sample rate in hertz, for a file that states none.
        pcm: The sample format of a raw file, such as `s16le`.
        states: The file of the cardiac states to use in place of the segmenter's. The key `states` sets it.
        alias: The subject's id in other recordings, where a spreadsheet seems to have rewritten it in this one.
        location: The auscultation location, if it is known.
        columns: The cells of the recording's row in the dataset's table, by heading, for `targets` and `metadata`.
        signals: The names of the signals beside the sound, if the dataset says which recordings have them.
    """

    name: str
    path: Path
    label: str
    subject: str = ""
    source: str = "all"
    patient: str = ""
    poor: bool | None = None
    diagnosis: str = ""
    annotation: Path | None = None
    trainable: bool = True
    murmur: MurmurLabel | None = None
    tested: bool = True
    rate: float | None = None
    pcm: str | None = None
    states: Path | None = None
    alias: str = ""
    location: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    signals: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self.subject = self.subject or self.name
        self.patient = self.patient or self.subject
        check_reading(self.rate, self.pcm)

    @property
    def group(self) -> str:
        """The id that the subject's recordings share, and that keeps them in one fold."""
        return self.alias or self.subject

    def load(self, channel: Channel = None) -> Audio:
        """Load and preprocess the audio. The default `channel` is the one named as heart sound, or the loudest."""
        return load_audio(self.path, self.rate, channel, self.pcm)

    def row(
        self,
        fold: int,
        task: Task,
        probabilities: np.ndarray | None,
        threshold: float,
        reason: str = "",
        unreadable: bool = False,
    ) -> Row:
        """The prediction for it in a `fold`: `unsure` if there is a `reason`, and otherwise what `task` decides."""
        typical = task.probabilities(np.zeros(len(task.classes)))
        probabilities = typical if probabilities is None else probabilities
        return Row(
            record=self.name,
            subject=self.group,
            source=self.source,
            fold=fold,
            label=self.label,
            predicted=UNSURE if reason else task.decide(probabilities, threshold),
            probabilities=probabilities,
            patient=self.patient,
            poor=self.poor,
            path=str(self.path.absolute()),
            reason=reason,
            unreadable=unreadable,
            rate=self.rate,
            pcm=self.pcm,
            location=self.location,
            typical=None if task.probabilistic else typical.tolist(),
            columns=self.columns,
        )


SEGMENTER_HAS_SEEN = (
    "the shipped segmenters were fitted on the states, though not the labels, of most of these recordings, "
    "so no source is unseen to them"
)


@dataclass
class Dataset(Replaceable):
    """A list of recordings and their task. It holds paths and labels, but no audio.

    Args:
        name: The dataset's name in reports.
        recordings: The recordings, of which there must be at least one.
        task: What is predicted; `infer_task` derives a task from the labels.
        simulated: Whether the recordings are simulated, which reports then state.
        subjects_known: False if the subject of some recordings is unknown.
        notes: Warnings to show with the results.
        caveats: Reasons why any cross-validation on this dataset gives optimistic scores.
        matches: For a table with a row for each patient, a line that lists each patient's files, for `check`.
        column_tasks: The task of any column that the dataset scores in its own way, by its heading in lower case.
    """

    name: str
    recordings: list[Recording]
    task: Task
    simulated: bool = False
    subjects_known: bool = True
    notes: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    matches: list[str] = field(default_factory=list)
    column_tasks: dict[str, Task] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.recordings:
            raise DataError(f"{self.name}: no recordings found")
        repeated = [name for name, count in Counter(r.name for r in self.recordings).items() if count > 1]
        if repeated:
            raise DataError(f"{self.name}: recording names repeat: {', '.join(repeated[:5])}")
        if UNSURE in self.task.classes:
            raise DataError(
                f"{self.name}: '{UNSURE}' is the prediction for unusable recordings; give that class another name"
            )


def infer_task(recordings: list[Recording], normal: str | int | None = None) -> Task:
    """The task of `recordings`: their labels, sorted, with `normal` (by default a name that means healthy) first."""
    labels = sorted({recording.label for recording in recordings})
    found = healthy_class([label for label in labels if label.casefold() != UNKNOWN])
    if normal is not None:
        found = str(normal) if str(normal) in labels else {x.casefold(): x for x in labels}.get(str(normal).casefold())
        if found is None:
            raise unknown_choice("data.normal", normal, labels)
    return Task(sorted(labels, key=lambda label: label != found), found)


def resolve_root(root: PathLike | None, name: str, layout: str) -> Path:
    """Check and return the folder `root`, which defaults to where `heartnet download` puts the dataset `name`."""
    path = data_folder() / name if root is None else Path(str(root)).expanduser()
    if not path.exists():
        raise wrong_layout(path, layout, "does not exist")
    return path


def find_table(root: Path, name: str, layout: str) -> Path:
    """Find the file `name` at any depth below `root`, since copies of a dataset differ in their nesting."""
    for folder, names in walk(root):
        if name in names:
            return folder / name
    raise wrong_layout(root, layout)


def wrong_layout(root: Path, layout: str, problem: str = "has another layout") -> UsageError:
    """The error for a `root` that has this `problem`, in place of the expected `layout`."""
    return UsageError(f"data.root={root} {problem}; expected {layout}")


def own_root(root: PathLike | None, layout: str) -> Path:
    """Check and return `root` for the user's own recordings, which have no default location."""
    if root is None:
        raise UsageError(f"set data.root to {layout}")
    return resolve_root(root, "", layout)
