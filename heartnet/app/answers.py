"""What the model makes of a recording, as the page shows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.core.errors import AudioError
from heartnet.datasets.base import UNSURE
from heartnet.findings.api import analyse_conditioned, describes_murmurs
from heartnet.pipeline import Pipeline
from heartnet.segmentation.states import Segmentation


@dataclass
class Answer:
    """A model's `suggestion` of a label and its `states`, its `doubt` from 0 to 1, and the `details` to show."""

    suggestion: str
    doubt: float
    states: Segmentation
    details: dict[str, Any]


def answer(pipeline: Pipeline, audio: Audio) -> Answer:
    """The findings of `analyse` for `audio` if the `pipeline` describes murmurs, and otherwise its prediction."""
    if describes_murmurs(pipeline):
        findings = analyse_conditioned(pipeline, audio)
        assert findings.evidence is not None
        states, murmur = findings.evidence.segmentation, findings.murmur
        label, margin = str(murmur.answer), abs(2 * (murmur.probability or 0) - 1)
        details = {"headline": str(murmur), "findings": findings.as_dict()}
    else:
        try:
            prediction = pipeline.predict_conditioned(audio)
        except AudioError as error:  # a clip without a whole cycle can still be looked at
            details = {"headline": UNSURE, "prediction": {"probabilities": {}, "reason": str(error)}}
            return Answer(UNSURE, 1.0, Segmentation.unusable(audio.seconds), details)
        assert prediction.segmentation is not None
        states, label = prediction.segmentation, prediction.label
        margin = _margin(np.array(list(prediction.probabilities.values())), pipeline) if label != UNSURE else 0.0
        details = {"headline": label, "prediction": prediction.as_dict()}
    doubt = 1.0 if label == UNSURE else 1 - min(margin, float(states.beat_confidence().mean()))
    return Answer(label, round(doubt, 3), states, details)


def _margin(probabilities: np.ndarray, pipeline: Pipeline) -> float:
    """How far the answer is from being another, from 0 to 1."""
    if pipeline.multilabel or pipeline.task.binary:
        deciding = probabilities if pipeline.multilabel else probabilities[1:]
        return float(np.interp(deciding, [0, pipeline.threshold, 1], [1, 0, 1]).min())
    second, first = np.sort(probabilities)[-2:]
    return float(first - second)
