"""A model's prediction for a recording, as the web app shows it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.findings.advice import advice_for
from heartnet.findings.api import describes_murmurs, findings_of
from heartnet.findings.illustration import AverageBeat, decisive_beat, murmur_spans
from heartnet.findings.results import Evidence, Findings
from heartnet.models.pipeline import Pipeline
from heartnet.models.prediction import Prediction
from heartnet.murmurs.extra_sounds import CAUTION
from heartnet.segmentation.states import Segmentation
from heartnet.tasks.cases import UNSURE

Found = Findings | Prediction  # a murmur model gives the findings of `analyse`, and any other its prediction


@dataclass
class Suggestion:
    """What a model has `found`, the `states` that it used, and its uncertainty (`doubt`, 0 to 1)."""

    found: Found
    states: Segmentation
    doubt: float

    @property
    def label(self) -> str:
        return label_of(self.found)

    def without_features(self) -> "Suggestion":
        """A copy that is small enough to keep for every recording of a folder."""
        if isinstance(self.found, Prediction) or self.found.evidence is None:
            return self
        return replace(self, found=replace(self.found, evidence=replace(self.found.evidence, rows=None)))


def suggest(pipeline: Pipeline, audio: Audio, states: Segmentation | None = None) -> Suggestion:
    """Run `pipeline` on `audio`, with these `states` in place of the segmenter's if they are given."""
    result = pipeline.apply(audio, states)
    assert result.segmentation is not None
    found = findings_of(result, audio) if describes_murmurs(pipeline) else pipeline.decide(result)
    if label_of(found) == UNSURE:
        return Suggestion(found, result.segmentation, 1.0)
    certainty = min(_margin(found, pipeline), float(result.segmentation.beat_confidence().mean()))
    return Suggestion(found, result.segmentation, round(1 - certainty, 3))


def label_of(found: Found) -> str:
    """The class of what was `found`, or `unsure`."""
    return found.murmur.answer if isinstance(found, Findings) else found.label


def headline_of(found: Found) -> str:
    """What was `found`, in a few words."""
    return str(found.murmur) if isinstance(found, Findings) else found.label


def details_of(suggestion: Suggestion, audio: Audio) -> dict[str, Any]:
    """What the web app shows of a `suggestion` for this `audio`. `blind_advice` reveals nothing of the prediction."""
    found, evidence = suggestion.found, Evidence(suggestion.states)
    details: dict[str, Any] = {"headline": headline_of(found), "corrected": suggestion.states.given}
    details["blind_advice"] = advice_for(audio, evidence, "")
    if isinstance(found, Prediction):
        return details | {"prediction": found.as_dict(), "advice": advice_for(audio, evidence, found.reason or "")}
    beat = decisive_beat(found)
    details |= {"findings": found.as_dict(), "advice": found.advice, "average_beat": beat and _drawable(beat)}
    details["murmur_spans"] = murmur_spans(found).round(3).tolist()
    return details | ({"caution": CAUTION} if found.sounds_present else {})


def _drawable(beat: AverageBeat) -> dict[str, Any]:
    edges = {name: getattr(beat, name).round(1).tolist() for name in ("states_ms", "bins_ms", "bands_hz")}
    shades = np.interp(beat.decibels, [0, beat.top_decibels], [0, 255]).astype(int)
    return edges | {"shades": shades.tolist(), "murmur": beat.murmur.tolist(), "beats": len(beat.cycles)}


def _margin(found: Found, pipeline: Pipeline) -> float:
    """How far the probabilities are from giving another label, from 0 to 1."""
    if isinstance(found, Findings):
        return abs(2 * (found.murmur.probability or 0) - 1)
    return pipeline.task.margin(np.array(list(found.probabilities.values())), pipeline.threshold)
