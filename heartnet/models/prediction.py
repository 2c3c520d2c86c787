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
    """

    segmentation: Segmentation | None = None
    usable: UsableAudio | None = None
    member_segmentations: list[Segmentation] = field(default_factory=list)
    features: dict[int, np.ndarray] = field(default_factory=dict)
    outputs: dict[int, ModelOutput] = field(default_factory=dict)
    probabilities: np.ndarray | None = None
    reason: str = ""
    failed: bool = False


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
    """

    label: str
    probabilities: dict[str, float]
    heart_rate: float | None
    reason: str | None = None
    segmentation: Segmentation | None = field(default=None, repr=False, compare=False)
    rhythm: Rhythm | None = None
    stated: np.ndarray | None = field(default=None, repr=False, compare=False)

    def as_dict(self) -> dict[str, Any]:
        """The object that `heartnet predict --format json` prints."""
        plain = {"label": self.label, "probabilities": self.probabilities, "heart_rate": self.heart_rate}
        return plain | {"rhythm": self.rhythm} | ({"reason": self.reason} if self.reason else {})
