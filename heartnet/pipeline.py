"""A fitted chain from sound to answer: save, load, predict."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np

from heartnet.audio.loading import Audio, AudioSource, as_audio
from heartnet.audio.stream import Channel
from heartnet.core.errors import AudioError, HeartnetError, ModelError, UnknownStageError, UsageError
from heartnet.core.files import PathLike
from heartnet.core.stage import Stage, setting
from heartnet.core.storage import define_stages, fingerprint, load_stage, save_stage
from heartnet.datasets.base import UNSURE, Task
from heartnet.features.base import Features
from heartnet.hearing import Hearing
from heartnet.models.base import Model
from heartnet.models.calibrated import threshold_for
from heartnet.pretrained import PRETRAINED
from heartnet.quality import QualityCheck, low_rate_reason
from heartnet.segmentation.api import opened
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.rhythm import Rhythm
from heartnet.segmentation.states import Segmentation

Rule = Literal["mean", "vote"]
NO_CYCLE = "the model's segmenter found no complete heart cycle"
STAGE_PACKAGES = ("heartnet.segmentation", "heartnet.features", "heartnet.selection", "heartnet.models")
_SHIPPED_STAGES = ("heartnet.segmentation.neural", "heartnet.models.chain", "heartnet.models.screening")


@dataclass
class Prediction:
    """The answer to one recording. An `unsure` one has a reason, and neither probabilities nor a heart rate.

    Args:
        label: A class, or `unsure`. Labels that combine are joined by `+`.
        probabilities: By class.
        heart_rate: In beats a minute.
        reason: Why it is `unsure`.
        segmentation: The states that the quality check heard.
        rhythm: `regular` or `irregular`; None where there are too few beats to tell.
    """

    label: str
    probabilities: dict[str, float]
    heart_rate: float | None
    reason: str | None = None
    segmentation: Segmentation | None = field(default=None, repr=False, compare=False)
    rhythm: Rhythm | None = None

    def as_dict(self) -> dict[str, Any]:
        """As `heartnet predict --format json` prints it."""
        answer = {"label": self.label, "probabilities": self.probabilities, "heart_rate": self.heart_rate}
        return answer | {"rhythm": self.rhythm} | ({"reason": self.reason} if self.reason else {})


@dataclass
class Member(Stage):
    """One road from samples to probabilities: a `segmenter`, its `features` and their `model`."""

    segmenter: Segmenter
    features: Features
    model: Model


@dataclass
class Pipeline(Stage):
    """A fitted model with all that it needs, from `heartnet.load`.

    Args:
        members: One is an ordinary model; several are an ensemble.
        quality: Decides which recordings are answered.
        classes: Their names, in the order of the probabilities.
        normal: The healthy class, if there is one.
        multilabel: Whether labels combine.
        rule: How an ensemble's members are joined: `mean` or `vote`.
        threshold: The probability from which the second of two classes is chosen.
        held_out_positives: Out-of-fold probabilities of the second class's recordings.
        trained_on: Short digests of the training audio, to notice evaluation on it.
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.members or len(self.classes) < 2:
            raise UsageError("a pipeline needs a member and two classes")
        # Members that hold equal segmenters share one, so that a recording is segmented once.
        shared: dict[str, Segmenter] = {}
        parts: list[QualityCheck | Member] = [self.quality, *self.members]
        for part in parts:
            part.segmenter = shared.setdefault(fingerprint(part.segmenter, source=False), part.segmenter)

    @property
    def task(self) -> Task:
        return Task(self.classes, self.normal, self.multilabel)

    def save(self, folder: PathLike) -> None:
        """Write it to `folder`, which must be new, empty or another model's."""
        save_stage(self, Path(folder))

    @property
    def seen(self) -> set[int]:
        """The digests in `trained_on`; none where the model kept none."""
        return set() if self.trained_on is None else set(self.trained_on.tolist())

    def having_seen(self, digests: set[int]) -> "Pipeline":
        """With these further `digests` in `trained_on`."""
        return replace(self, trained_on=np.array(sorted(self.seen | digests))) if digests else self

    def threshold_at(self, sensitivity: float | None) -> float:
        """The threshold that reached this sensitivity out of fold, or the model's own."""
        if sensitivity is None:
            return self.threshold
        if not 0 < sensitivity <= 1:
            raise UsageError(f"the sensitivity must be above 0 and at most 1, not {sensitivity}")
        if self.held_out_positives is None or not len(self.held_out_positives):
            raise UsageError("a target sensitivity needs a model with two classes")
        return threshold_for(sensitivity, self.held_out_positives)

    def predict(
        self,
        source: AudioSource,
        sample_rate: float | None = None,
        channel: Channel = None,
        sensitivity: float | None = None,
    ) -> Prediction:
        """Classify one recording.

        Args:
            source: A file, or samples as (frames,), (frames, channels) or (channels, frames).
            sample_rate: In hertz; needed for samples, and for a file that states none.
            channel: Counted from 1, or a signal's name; by default the heart sound by its name, or the loudest.
            sensitivity: Use the threshold that found this share of the second class out of fold.

        Raises:
            AudioError: The recording cannot be read, or is shorter than one cycle.
        """
        with opened(source, sample_rate, channel) as audio:
            return self.predict_conditioned(audio, sensitivity)

    def predict_conditioned(self, samples: Audio | np.ndarray, sensitivity: float | None = None) -> Prediction:
        """For what `load_audio` returned, or its samples."""
        threshold, audio = self.threshold_at(sensitivity), as_audio(samples)
        with parts_must_fit():
            heard, hearing, reason = self.listen(audio)
            if hearing is None:
                return Prediction(UNSURE, {}, None, reason, heard)
            segmentations = self.segmentations(hearing)
            if not any(len(segmentation.cycles()) for segmentation in segmentations):
                return Prediction(UNSURE, {}, None, NO_CYCLE, heard)
            probabilities, doubt = self._answer(hearing.samples, segmentations)
            by_class = dict(zip(self.classes, probabilities.tolist(), strict=True))
        if doubt:
            return Prediction(UNSURE, {}, None, doubt, heard)
        label = self.task.decide(probabilities, threshold)
        return Prediction(label, by_class, round(heard.heart_rate or 0, 1), segmentation=heard, rhythm=heard.rhythm)

    def listen(self, audio: Audio) -> tuple[Segmentation, Hearing | None, str]:
        """The states of `audio`, and either what an answer rests on or the reason why there is none."""
        heard = self.quality.listen(audio)
        if reason := heard.reason or low_rate_reason(audio):
            return heard, None, reason
        hearing = self.quality.hear(audio, heard)
        reason = "" if self.quality.coefficients is None else self.quality.poor_reason(hearing.measures)
        return heard, None if reason else hearing, reason

    def segmentations(self, hearing: Hearing) -> list[Segmentation]:
        """One per member."""
        segmenters = {id(member.segmenter): member.segmenter for member in self.members}
        done = {key: hearing.segmented_by(segmenter) for key, segmenter in segmenters.items()}
        return [done[id(member.segmenter)] for member in self.members]

    def probabilities(self, samples: np.ndarray, segmentations: Sequence[Segmentation]) -> np.ndarray:
        """From the members whose segmenter found a cycle."""
        return self._answer(samples, segmentations)[0]

    def _answer(self, samples: np.ndarray, segmentations: Sequence[Segmentation]) -> tuple[np.ndarray, str]:
        """With the first member's reason to be unsure, as it is also that member's quality check that decides."""
        rows: dict[tuple[int, str], np.ndarray] = {}
        answers, thresholds, doubt = [], [], ""
        for member, segmentation in zip(self.members, segmentations):
            if len(segmentation.cycles()):
                key = id(segmentation), repr(member.features)
                if key not in rows:
                    rows[key] = extract_rows(member.features, samples, segmentation)
                stated, doubts = member.model.answer([rows[key]])
                doubt = doubts[0] if member is self.members[0] else doubt
                answers.append(stated[0])
                thresholds.append(member.model.threshold)
        probabilities = combine(np.array(answers), np.array(thresholds), self.rule, self.task)
        if not np.isfinite(probabilities).all():
            raise ValueError("its probabilities are not finite")
        return probabilities, doubt


@contextmanager
def parts_must_fit() -> Iterator[None]:
    """Each part of a model was checked on loading, but not that the parts' shapes agree."""
    try:
        yield
    except (HeartnetError, MemoryError):
        raise
    except (ValueError, TypeError, LookupError, RuntimeError, ArithmeticError, AttributeError) as error:
        raise ModelError(f"the model is damaged: its parts do not fit together ({error})") from error


def load(folder: PathLike | None = None) -> Pipeline:
    """Open a saved model. One with stages or a network of your own needs their module imported first.

    Args:
        folder: The model's folder, or its run directory; by default the shipped screening model.
    """
    path = PRETRAINED / "screening" if folder is None else Path(folder)
    path = path / "model" if (path / "model").is_dir() else path
    for module in _SHIPPED_STAGES:
        import_module(module)
    try:
        return load_stage(path, Pipeline)
    except UnknownStageError:  # the other stages import torch, which takes longer than an answer
        define_stages(STAGE_PACKAGES)
        return load_stage(path, Pipeline)


def extract_rows(features: Features, samples: np.ndarray, segmentation: Segmentation) -> np.ndarray:
    """What `features` make of `samples` and their `segmentation`, checked and as float32."""
    segmentation.require_cycles()
    rows = np.asarray(features.extract(samples, segmentation), np.float32)
    if rows.ndim != 2 or not rows.size:
        raise UsageError(f"{type(features).__name__}.extract must return (row, feature), not the shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise AudioError(f"its {type(features).__name__} features are not finite")
    return rows


def combine(probabilities: np.ndarray, thresholds: np.ndarray, rule: Rule, task: Task) -> np.ndarray:
    """From (member, ..., class) to (..., class). A vote gives shares, in which the mean probability breaks ties."""
    mean = probabilities.mean(axis=0)
    if rule == "mean":
        return mean
    reached = probabilities >= thresholds.reshape(-1, *[1] * mean.ndim)
    if task.multilabel:
        votes = reached
    else:
        choice = reached[..., 1].astype(int) if task.binary else probabilities.argmax(axis=-1)
        votes = choice[..., None] == np.arange(len(task.classes))
    return (votes.sum(axis=0) + 0.5 * mean) / (len(probabilities) + 0.5)
