"""One prediction for a person from those of their recordings, pooled as a run's scores by patient are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from heartnet.audio.loading import AudioSource
from heartnet.audio.stream import Channel
from heartnet.core.errors import AudioError, UsageError
from heartnet.datasets.base import Recording, Task
from heartnet.findings.person import UNREADABLE, doubt_about, rate_and_rhythm
from heartnet.models.pipeline import Pipeline
from heartnet.models.prediction import PipelineResult, Prediction
from heartnet.murmurs.detector import MurmurDetector
from heartnet.segmentation.api import opened
from heartnet.tasks.cases import UNSURE, pool_patients


def own_task(pipeline: Pipeline) -> Task:
    """A `pipeline`'s task, with its own rule for pooling a person: the one that it was scored by in training.

    A murmur may be audible at one location alone, so the murmur networks always pool their odds, as `analyse` does.
    """
    by_odds = all(isinstance(leaf, MurmurDetector) for each in pipeline.members for leaf in each.model.leaves())
    return replace(pipeline.task, pooling="odds") if by_odds else pipeline.task


def predict_patient(
    model: Pipeline,
    sources: Sequence[AudioSource],
    locations: Sequence[str] = (),
    metadata: Mapping[str, object] | None = None,
    sample_rate: float | None = None,
    channel: Channel = None,
) -> Prediction:
    """Give one answer for a patient's recordings, as `heartnet predict --by-subject` does.

    Args:
        model: What `heartnet.load` returned.
        sources: The files, or their samples.
        locations: The auscultation location of each, for a model of whole patients.
        metadata: The patient's value in each column that such a model takes. None is unknown.
        sample_rate: In hertz; needed for samples, and for a file that states none.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.

    Raises:
        AudioError: A recording cannot be read, or is shorter than one cycle.
    """
    if isinstance(sources, str) or not sources or len(locations) not in (0, len(sources)):
        raise UsageError("give a list of one or more recordings, and either no locations or one for each")
    columns, predictions = {name: "" if cell is None else str(cell) for name, cell in (metadata or {}).items()}, []
    for source, location in zip(sources, locations or [""] * len(sources)):
        with opened(source, sample_rate, channel) as audio:
            result = model.apply(audio, resume=PipelineResult(location=location, columns=columns))
            if result.failed:
                raise AudioError(result.reason)
            predictions.append(model.decide(result))
    return pooled_prediction(model, predictions)


def pooled_prediction(
    pipeline: Pipeline, predictions: Sequence[Prediction], unreadable: int = 0, sensitivity: float | None = None
) -> Prediction:
    """Pool a person's `predictions` by this `pipeline`. `unreadable` counts further files, which are unsure."""
    predictions, attention = [*predictions, *[Prediction(UNSURE, {}, None, UNREADABLE)] * unreadable], []
    if pipeline.patient_columns is not None:
        results = pipeline.apply_together([each.result or PipelineResult(reason=UNSURE) for each in predictions])
        predictions = [replace(each, stated=result.probabilities) for each, result in zip(predictions, results)]
        attention = [result.attention for result in results[: len(results) - unreadable]]
    task, threshold, person = own_task(pipeline), pipeline.threshold_at(sensitivity), Recording("person", Path(), "")
    rows = [person.row(0, task, each.stated, threshold, each.reason or "") for each in predictions]
    [whole] = pool_patients(rows, task, [threshold])
    if not whole.sure:
        return replace(pipeline.answer(UNSURE, None), reason=doubt_about([each.reason for each in predictions]))
    rate, rhythm = rate_and_rhythm([each.segmentation for each in predictions if each.segmentation])
    answer = pipeline.answer(whole.predicted, whole.probabilities)
    return replace(answer, heart_rate=rate, rhythm=rhythm, attention=attention)
