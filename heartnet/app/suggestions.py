"""A model's prediction for a recording, as the web app shows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.datasets.base import UNSURE
from heartnet.findings.api import describes_murmurs, findings_of
from heartnet.murmurs.extra_sounds import CAUTION
from heartnet.pipeline import Pipeline
from heartnet.segmentation.states import Segmentation


@dataclass
class Suggestion:
    """The `label` and `states` that a model predicts, its uncertainty (`doubt`, 0 to 1), and `details` to show."""

    label: str
    doubt: float
    states: Segmentation
    details: dict[str, Any]


def suggest(pipeline: Pipeline, audio: Audio) -> Suggestion:
    """Run `pipeline` on `audio`. A murmur model gives the findings of `analyse`, and any other its prediction."""
    result = pipeline.apply(audio)
    assert result.segmentation is not None
    if describes_murmurs(pipeline):
        findings = findings_of(result, audio)
        label, margin = str(findings.murmur.answer), abs(2 * (findings.murmur.probability or 0) - 1)
        details = {"headline": str(findings.murmur), "findings": findings.as_dict()}
        if findings.sounds_present:
            details["caution"] = CAUTION
    else:
        prediction = pipeline.decide(result)
        label = prediction.label
        margin = _margin(np.array(list(prediction.probabilities.values())), pipeline) if label != UNSURE else 0.0
        details = {"headline": label, "prediction": prediction.as_dict()}
    doubt = 1.0 if label == UNSURE else 1 - min(margin, float(result.segmentation.beat_confidence().mean()))
    return Suggestion(label, round(doubt, 3), result.segmentation, details)


def _margin(probabilities: np.ndarray, pipeline: Pipeline) -> float:
    """How far the probabilities are from giving another label, from 0 to 1."""
    if pipeline.multilabel or pipeline.task.binary:
        deciding = probabilities if pipeline.multilabel else probabilities[1:]
        return float(np.interp(deciding, [0, pipeline.threshold, 1], [1, 0, 1]).min())
    second, first = np.sort(probabilities)[-2:]
    return float(first - second)
