"""A fitted model with every step of a prediction: apply, save and load."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from heartnet.audio.loading import Audio, AudioSource, as_audio
from heartnet.audio.other_signals import SignalError, read_signal
from heartnet.audio.signals import SOUND
from heartnet.audio.stream import Channel
from heartnet.core.devices import running_on, working_device
from heartnet.core.errors import AudioError, HeartnetError, ModelError, UnknownStageError, UsageError, unknown_choice
from heartnet.core.files import PathLike
from heartnet.core.stage import Stage, added, setting
from heartnet.core.storage import define_stages, fingerprint, load_stage, save_stage
from heartnet.datasets.base import Task
from heartnet.datasets.columns import cell_of
from heartnet.datasets.copies import NO_MARKS, digest_marks
from heartnet.datasets.given_states import States, given_states
from heartnet.datasets.whole_patients import Take
from heartnet.features.base import Features
from heartnet.models.base import Model, ModelOutput
from heartnet.models.calibrated import threshold_for
from heartnet.models.prediction import PipelineResult, Prediction
from heartnet.pretrained import PRETRAINED
from heartnet.quality import QualityCheck, UsableAudio, low_rate_reason
from heartnet.segmentation.api import opened
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.states import Segmentation
from heartnet.tasks.base import Pooling
from heartnet.tasks.cases import UNSURE

Rule = Literal["mean", "vote"]
Step = Literal["detection", "quality", "segmentation", "features", "classification"]
NO_CYCLE = "the model's segmenter found no complete heart cycle"
STAGE_PACKAGES = tuple(
    f"heartnet.{name}" for name in ("segmentation", "features", "selection", "models", "murmurs", "backbones", "tasks")
)
_SHIPPED_STAGES = ("heartnet.segmentation.neural", "heartnet.models.chain", "heartnet.murmurs.screening")


@dataclass
class Member(Stage):
    """One model of a pipeline: a `segmenter`, the `features` that follow its states, and the `model` of those."""

    segmenter: Segmenter
    features: Features
    model: Model


@dataclass
class Pipeline(Stage):
    """A trained model with all that inference needs. `heartnet.load` returns one.

    Args:
        members: One member is an ordinary model, and several are an ensemble.
        quality: Decides which recordings get a prediction.
        classes: The class names, in the order of the probabilities.
        normal: The healthy class, if there is one.
        multilabel: Whether a recording can have several labels.
        rule: How an ensemble's members are combined: `mean` or `vote`.
        threshold: The probability from which the second of two classes is chosen.
        held_out_positives: Out-of-fold probabilities of the second class's recordings, for `sensitivity`.
        trained_on: Marks of the training audio, by which `evaluate` and fine-tuning recognise it and its copies.
        pooling: How a patient's predictions were combined when the model was scored in training.
        further_kind: The task, if it is of another kind than `Classes` and `MultiLabel`.
    """

    members: list[Member]
    quality: QualityCheck
    classes: list[str]
    normal: str | None = None
    multilabel: bool = False
    rule: Rule = "mean"
    threshold: float = setting(0.5, 0, 1)
    held_out_positives: np.ndarray | None = None
    trained_on: np.ndarray | None = None
    pooling: Pooling = added("mean")
    further_kind: Task | None = added(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.members or len(self.classes) < 1 + self.task.exclusive:
            raise UsageError("a pipeline needs a member, and classes to choose from")
        # Members that hold equal segmenters share one, so that a recording is segmented once.
        shared: dict[str, Segmenter] = {}
        parts: list[QualityCheck | Member] = [self.quality, *self.members]
        for part in parts:
            part.segmenter = shared.setdefault(fingerprint(part.segmenter, source=False), part.segmenter)

    @property
    def task(self) -> Task:
        return self.further_kind or Task(self.classes, self.normal, self.multilabel, pooling=self.pooling)

    @property
    def patient_columns(self) -> list[str] | None:
        """If the model judges whole patients, the columns of metadata that it takes. Otherwise None."""
        columns = [own for member in self.members if (own := member.features.patient_columns) is not None]
        return list(dict.fromkeys(name for own in columns for name in own)) if columns else None

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write the model to `folder`: a new or empty one, or another model's, unless `overwrite`. Other files stay."""
        save_stage(self, Path(folder), overwrite)

    @property
    def seen(self) -> np.ndarray:
        """The marks of the training audio. A model that kept only digests recognises only identical audio."""
        kept = NO_MARKS if self.trained_on is None else self.trained_on
        return digest_marks(kept) if kept.ndim == 1 else kept

    def having_seen(self, *marks: np.ndarray) -> "Pipeline":
        """A copy of the model with these further `marks` in `trained_on`."""
        return replace(self, trained_on=np.unique(np.concatenate([self.seen, *marks]), axis=0))

    def threshold_at(self, sensitivity: float | None) -> float:
        """The threshold that reached this `sensitivity` out of fold, or the model's own for None."""
        if sensitivity is None:
            return self.threshold
        if not 0 < sensitivity <= 1:
            raise UsageError(f"the sensitivity must be above 0 and at most 1, not {sensitivity}")
        if self.task.positive != 1 or self.held_out_positives is None or not len(self.held_out_positives):
            raise UsageError(
                "a target sensitivity needs a model with two classes, of which one is healthy (data.normal)"
            )
        return threshold_for(sensitivity, self.held_out_positives)

    def apply(
        self,
        audio: Audio | np.ndarray,
        segmentation: Segmentation | None = None,
        until: Step = "classification",
        resume: PipelineResult | None = None,
    ) -> PipelineResult:
        """Run the steps of a prediction on one recording, and return what each step found.

        A step that refuses the recording leaves its `reason` in the result, and the later steps do not run.

        Args:
            audio: What `load_audio` returned, or its samples.
            segmentation: Cardiac states to use in place of every segmenter's, such as a corrected annotation. Time
                that they do not cover counts as unusable.
            until: The last step to run: `detection`, `quality`, `segmentation`, `features` or `classification`.
            resume: An unfinished result for this recording. What it holds is not computed again.
        """
        if until not in get_args(Step):
            raise unknown_choice("step", until, get_args(Step))
        audio = as_audio(audio)
        if not isinstance(segmentation, Segmentation | None):
            raise UsageError(f"segmentation must be a Segmentation, not {segmentation!r:.60}")
        result = replace(resume) if resume else PipelineResult()
        if segmentation is not None:
            given = segmentation.given_for(audio.seconds)
            result = PipelineResult(given, location=result.location, columns=result.columns)

        # Training stops before the model, and must see the errors of a user's own stages as they are.
        with parts_must_fit() if until == "classification" else nullcontext(), _noting_faults(result, audio):
            # 1. Detect the heart sounds, which also segments the whole recording.
            result.segmentation = result.segmentation or self.quality.detect_heart(audio)
            result.reason = result.reason or result.segmentation.reason or low_rate_reason(audio)
            if result.reason or until == "detection":
                return result

            # 2. Keep the usable audio, and refuse it if a learned check finds it poor.
            if result.usable is None:
                result.usable = self.quality.usable_audio(audio, result.segmentation)
                if self.quality.coefficients is not None:
                    result.reason = self.quality.poor_reason(result.usable.measures)
            if result.reason or until == "quality":
                return result

            # 3. Segment the usable audio as each member was trained to.
            result.member_segmentations = result.member_segmentations or self._segment(result.usable)
            if not any(len(states.cycles()) for states in result.member_segmentations):
                result.reason = NO_CYCLE
            if result.reason or until == "segmentation":
                return result

            # 4. Extract each member's features.
            result.features = result.features or self._extract(audio, result.usable, result.member_segmentations)
            if until == "features":
                return result

            # 5. Classify, and combine the members. The first member decides whether to abstain.
            result.outputs = result.outputs or self._classify([result])[0]
            result.probabilities = self._combine(result.outputs)
            result.reason = result.outputs[0].reason if 0 in result.outputs else ""
        return result

    def apply_together(self, results: Sequence[PipelineResult]) -> list[PipelineResult]:
        """Classify the `results` of one patient's recordings again, as a model of whole patients hears them together.

        Each result that has no `reason` then holds the patient's probabilities.
        """
        judged = [replace(each) for each in results]
        usable = [each for each in judged if not each.reason]
        with parts_must_fit():
            for result, outputs in zip(usable, self._classify(usable)):
                result.outputs, result.probabilities = outputs, self._combine(outputs)
        return judged

    def bag(self, member: int, result: PipelineResult, patient: int | None = None) -> Any:
        """What the model of a `member` takes of one `result`. Whole patients are told by their `patient` numbers."""
        rows, names = result.features[member], self.members[member].features.patient_columns
        for name in (name for name in names or () if cell_of(result.columns, name) is None):
            raise UsageError(
                f"the model takes the metadata {name}; use heartnet.predict_patient, or a manifest with that column"
            )
        return rows if names is None else Take(rows, patient, result.location, result.columns)

    def predict(
        self,
        source: AudioSource,
        sample_rate: float | None = None,
        channel: Channel = None,
        sensitivity: float | None = None,
        device: str | None = None,
        states: States = None,
    ) -> Prediction:
        """Classify one recording.

        Args:
            source: A file, or samples as (frames,), (frames, channels) or (channels, frames).
            sample_rate: In hertz; needed for samples, and for a file that states none.
            channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.
            sensitivity: Use the threshold that reached this sensitivity out of fold, in place of the model's own.
            device: Where the networks run: `cpu` (the default), `gpu`, `auto`, or a name of torch's such as `cuda:1`.
            states: Corrected cardiac states to use in place of the segmenter's: a `Segmentation`, or its file.

        Raises:
            AudioError: The recording cannot be read, or is shorter than one cycle.
        """
        with running_on(working_device(device)), opened(source, sample_rate, channel) as audio:
            return self.predict_preprocessed(audio, sensitivity, given_states(states, audio, source))

    def predict_preprocessed(
        self, samples: Audio | np.ndarray, sensitivity: float | None = None, states: States = None
    ) -> Prediction:
        """Classify what `load_audio` returned, or its `samples`. Otherwise the same as `predict`."""
        result = self.apply(samples, given_states(states, as_audio(samples)))
        if result.failed:
            raise AudioError(result.reason)
        return self.decide(result, sensitivity)

    def decide(self, result: PipelineResult, sensitivity: float | None = None) -> Prediction:
        """Turn the `result` of all steps into a label, at the model's threshold or that of a `sensitivity`."""
        threshold, states = self.threshold_at(sensitivity), result.segmentation
        if result.reason:
            return replace(self.answer(UNSURE, result.probabilities), reason=result.reason, segmentation=states)
        if result.probabilities is None or states is None:
            raise UsageError("a prediction needs the result of every step; leave out `until`")
        answer = self.answer(self.task.decide(result.probabilities, threshold), result.probabilities)
        answer.result = None if self.patient_columns is None else replace(result, usable=None)
        return replace(answer, heart_rate=round(states.heart_rate or 0, 1), segmentation=states, rhythm=states.rhythm)

    def answer(self, label: str, stated: np.ndarray | None) -> Prediction:
        """The prediction of a `label` from the outputs that the model has `stated`, without a heart rate."""
        task, cells = self.task, self.task.cells(label)
        outputs = {} if label == UNSURE or stated is None else dict(zip(self.classes, stated.tolist()))
        targets = {name: part.value(cells[name]) if cells else None for name, part in task.named.items()}
        return Prediction(
            label, {name: outputs[name] for name in task.listed if outputs}, None, stated=stated, targets=targets
        )

    def _segment(self, usable: UsableAudio) -> list[Segmentation]:
        segmenters = {id(member.segmenter): member.segmenter for member in self.members}
        done = {key: usable.segmented_by(segmenter) for key, segmenter in segmenters.items()}
        return [done[id(member.segmenter)] for member in self.members]

    def _extract(self, audio: Audio, usable: UsableAudio, segmentations: list[Segmentation]) -> dict[int, np.ndarray]:
        names = dict.fromkeys(name for member in self.members for name in member.features.inputs)
        signals = {
            name: usable.samples if name == SOUND else usable.cut_alike(read_signal(audio, name)) for name in names
        }
        shared: dict[tuple[int, str], np.ndarray] = {}  # an ensemble's members often have the same features
        features = {}
        for index, (member, segmentation) in enumerate(zip(self.members, segmentations)):
            if len(segmentation.cycles()):
                key = id(segmentation), repr(member.features)
                if key not in shared:
                    rows = [
                        extract_rows(member.features, signals[name], segmentation) for name in member.features.inputs
                    ]
                    shared[key] = rows[0] if len(rows) == 1 else np.hstack(rows)
                features[index] = shared[key]
        return features

    def _classify(self, results: Sequence[PipelineResult]) -> list[dict[int, ModelOutput]]:
        """The members' outputs for each of one patient's `results`."""
        outputs: list[dict[int, ModelOutput]] = [{} for _ in results]
        for index, member in enumerate(self.members):
            if own := [at for at, result in enumerate(results) if index in result.features]:
                for at, output in zip(own, member.model.infer([self.bag(index, results[at], 0) for at in own])):
                    outputs[at][index] = output
        return outputs

    def _combine(self, outputs: dict[int, ModelOutput]) -> np.ndarray:
        stated = np.array([output.probabilities for output in outputs.values()])
        thresholds = np.array([self.members[index].model.threshold for index in outputs])
        probabilities = combine(stated, thresholds, self.rule, self.task)
        if probabilities.shape != (len(self.classes),) or not np.isfinite(probabilities).all():
            raise ValueError("it does not give a finite probability for each class")
        return probabilities


@contextmanager
def _noting_faults(result: PipelineResult, audio: Audio) -> Iterator[None]:
    try:
        yield
    except AudioError as error:
        result.reason, result.failed, result.lacks_signal = str(error), True, isinstance(error, SignalError)
        result.segmentation = result.segmentation or Segmentation.unusable(audio.seconds, result.reason)


@contextmanager
def parts_must_fit() -> Iterator[None]:
    """Explain a failure of a saved model. Loading checks each of its parts, but not that their shapes agree."""
    try:
        yield
    except (HeartnetError, MemoryError):
        raise
    except (ValueError, TypeError, LookupError, RuntimeError, ArithmeticError, AttributeError) as error:
        raise ModelError(f"the model is damaged: its parts do not fit together ({error})") from error


def load(folder: PathLike | None = None) -> Pipeline:
    """Open a saved model. If it uses stages or a network of your own, import their module first.

    Args:
        folder: The model's folder, or its run directory; by default the shipped screening model.
    """
    path = PRETRAINED / "screening" if folder is None else Path(folder)
    path = path / "model" if (path / "model").is_dir() else path
    for module in _SHIPPED_STAGES:
        import_module(module)
    try:
        return load_stage(path, Pipeline)
    except UnknownStageError:  # the other stages import torch, which takes longer than a prediction
        define_stages(STAGE_PACKAGES)
        return load_stage(path, Pipeline)


def extract_rows(features: Features, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
    """Extract `features` from `samples` and their `segmentation`, as a checked float32 array."""
    return checked_rows(features, features.extract(samples, segmentation))


def checked_rows(features: Features, rows: np.ndarray) -> np.ndarray:
    """The `rows` that `features` gave, as float32. Raises unless they are a finite (row, feature) array."""
    rows = np.asarray(rows, np.float32)
    if rows.ndim != 2 or not rows.size:
        raise UsageError(f"{type(features).__name__}.extract must return (row, feature), not the shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise AudioError(f"its {type(features).__name__} features are not finite")
    return rows


def combine(probabilities: np.ndarray, thresholds: np.ndarray, rule: Rule, task: Task) -> np.ndarray:
    """Combine (member, ..., class) `probabilities`. A vote gives vote shares, in which the mean breaks ties."""
    mean = probabilities.mean(axis=0)
    if rule == "mean":
        return mean
    votes = task.votes(probabilities, thresholds.reshape(-1, *[1] * mean.ndim))
    return (votes.sum(axis=0) + 0.5 * mean) / (len(probabilities) + 0.5)
