"""One prediction for a person from those of their recordings, pooled as a run's scores by patient are."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from heartnet.datasets.base import Recording, Task
from heartnet.findings.person import UNREADABLE, doubt_about, rate_and_rhythm
from heartnet.models.pipeline import Pipeline
from heartnet.models.prediction import PipelineResult, Prediction
from heartnet.murmurs.detector import MurmurDetector
from heartnet.tasks.cases import UNSURE, pool_patients


def own_task(pipeline: Pipeline) -> Task:
    """A `pipeline`'s task, with its own rule for pooling a person: the one that it was scored by in training.

    A murmur may be audible at one location alone, so the murmur networks always pool their odds, as `analyse` does.
    """
    by_odds = all(isinstance(leaf, MurmurDetector) for each in pipeline.members for leaf in each.model.leaves())
    return replace(pipeline.task, pooling="odds") if by_odds else pipeline.task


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
