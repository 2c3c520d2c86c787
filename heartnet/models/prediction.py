"""What a `Pipeline` returns: everything that its steps found, and the prediction alone."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heartnet.models.base import ModelOutput
from heartnet.quality import UsableAudio
from heartnet.segmentation.rhythm import Rhythm
from heartnet.segmentation.states import Segmentation


@dataclass
class PipelineResult:
    """What each step of `Pipeline.apply` found. The fields of a step that did not run are None or empty.

    Args:
        segmentation: Step 1: the cardiac states of the whole recording.
        usable: Step 2: the audio that the later steps receive.
        member_segmentations: Step 3: each member's segmentation of the usable audio, on that audio's clock.
        features: Step 4: each member's (row, feature) array, by its index. A member that found no cycle has none.
        outputs: Step 5: the output of each of those members' models, by the same indices.
        probabilities: Step 5: the members' combined probabilities, in the order of the pipeline's `classes`.
        reason: Why the recording gets no label; empty if it gets one.
        failed: Whether `reason` is a fault of the input, such as a clip without a whole cycle. `predict` raises those.
        lacks_signal: Whether that fault is a signal that cannot be read, which counts as an unreadable file.
        location: The auscultation location, for a model of whole patients.
        columns: The cells of the recording's row in its table, from which such a model takes its metadata.
    """

    segmentation: Segmentation | None = None
    usable: UsableAudio | None = None
    member_segmentations: list[Segmentation] = field(default_factory=list)
    features: dict[int, np.ndarray] = field(default_factory=dict)
    outputs: dict[int, ModelOutput] = field(default_factory=dict)
    probabilities: np.ndarray | None = None
    reason: str = ""
    failed: bool = False
    lacks_signal: bool = False
    location: str = ""
    columns: dict[str, str] = field(default_factory=dict)

    @property
    def attention(self) -> float | None:
        """The recording's share in its patient's answer, as a mean over the members that give one."""
        shares = [output.attention for output in self.outputs.values() if output.attention is not None]
        return sum(shares) / len(shares) if shares else None


@dataclass
class Prediction:
    """The prediction for one recording. An `unsure` one has a reason, and neither probabilities nor a heart rate.

    Args:
        label: A class, or `unsure`. A multi-label model joins its labels with `+`.
        probabilities: The probability of each class, by name.
        heart_rate: In beats a minute.
        reason: Why the label is `unsure`.
        segmentation: The cardiac states of the whole recording.
        rhythm: `regular` or `irregular`; None where there are too few beats to tell.
        stated: The model's output, even if it then abstained. A person's prediction is pooled from these.
        targets: The class or the number of each target, for a model that was trained with the key `targets`.
        attention: For a patient, each recording's share in the answer, if the model learned from whole patients.
        result: For such a model, what its steps found, from which it then judges the patient.
    """

    label: str
    probabilities: dict[str, float]
    heart_rate: float | None
    reason: str | None = None
    segmentation: Segmentation | None = field(default=None, repr=False, compare=False)
    rhythm: Rhythm | None = None
    stated: np.ndarray | None = field(default=None, repr=False, compare=False)
    targets: dict[str, str | float | None] = field(default_factory=dict)
    attention: list[float | None] = field(default_factory=list)
    result: PipelineResult | None = field(default=None, repr=False, compare=False)

    def as_dict(self) -> dict[str, Any]:
        """The object that `heartnet predict --format json` prints."""
        plain = {"label": self.label, "probabilities": self.probabilities, "heart_rate": self.heart_rate}
        optional = {"reason": self.reason, "targets": self.targets, "attention": any(self.attention) and self.attention}
        return plain | {"rhythm": self.rhythm} | {name: value for name, value in optional.items() if value}
