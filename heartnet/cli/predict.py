"""The `predict` command: inference with a saved classifier, for each recording or for each person."""

from argparse import Namespace
from functools import partial
from typing import Any

from heartnet.audio.loading import Audio
from heartnet.cli import NOTICE
from heartnet.cli.people import results_by_person
from heartnet.cli.printing import Answers
from heartnet.cli.results import Result
from heartnet.core.devices import working_device
from heartnet.core.errors import AudioError
from heartnet.core.terminal import format_table, log
from heartnet.models.pipeline import Pipeline, load
from heartnet.models.prediction import PipelineResult, Prediction
from heartnet.tasks.base import Task


def predict(options: Namespace) -> int:
    """Run `heartnet predict` with the parsed `options`."""
    pipeline, device = load(options.model), working_device(options.device)
    threshold, answers = pipeline.threshold_at(options.sensitivity), Answers(options)
    for own, joint in results_by_person(pipeline, partial(_predict, pipeline, options), options, "predicting", device):
        answers.add(own, _pooled(pipeline, own, options.sensitivity).as_dict() if joint else None)
    tabulate = {"csv": _as_csv, "table": _as_table}.get(answers.format)
    answers.emit(tabulate(answers, pipeline.task) if tabulate else answers.as_json(), "predictions")
    if answers.format == "table":
        if pipeline.task.binary and threshold != 0.5 and any(each.get("probabilities") for each in answers.files):
            log.info("This model's threshold on p(%s) is %.3f, not 0.5.", pipeline.classes[1], threshold)
        log.info(NOTICE)
    return answers.status


def _predict(
    pipeline: Pipeline, options: Namespace, result: PipelineResult, own: Result, audio: Audio
) -> dict[str, Any]:
    if result.failed:
        raise AudioError(result.reason)
    prediction = pipeline.decide(result, options.sensitivity)
    described = prediction.as_dict() | ({"corrected": True} if own.source.states else {})
    if options.plot and prediction.segmentation is not None:
        plot = _plotted(pipeline, prediction, own.source.path.name, audio)
        described |= own.write(".prediction.png", plot, "plot", options.overwrite)
    return {"prediction": prediction, "fields": described}


def _pooled(pipeline: Pipeline, results: list[Result], sensitivity: float | None) -> Prediction:
    from heartnet.evaluation.person_prediction import pooled_prediction

    predictions = [each.output["prediction"] for each in results if each.output]
    return pooled_prediction(pipeline, predictions, len(results) - len(predictions), sensitivity)


def _plotted(pipeline: Pipeline, prediction: Prediction, name: str, audio: Audio) -> bytes:
    from heartnet.evaluation.explanation import explain
    from heartnet.evaluation.plots import plot_recording, render

    assert prediction.segmentation is not None
    explanation = explain(pipeline, audio, prediction)
    stated = (
        f"probability {prediction.probabilities[explanation.label]:.2f}, {prediction.heart_rate:.0f} bpm"
        if explanation
        else prediction.reason or f"{prediction.heart_rate:.0f} bpm"
    )
    title = f"{name}: {pipeline.task.shown(prediction.label)} ({stated})"
    return render(plot_recording(audio.samples, prediction.segmentation, title, explanation))


def _as_csv(answers: Answers, task: Task) -> str:
    last = ["reason", "error", "rhythm"]
    columns = [*_answered(task), *task.listed.values(), "heart_rate", *last]
    return answers.as_csv(columns, lambda row: [*_cells(row, task, 6), *map(row.get, last)])


def _as_table(answers: Answers, task: Task) -> str:
    first = [answers.key, *answers.further_columns]
    rows = ([*(row.get(name, "") for name in first), *_cells(row, task, 3), _note(row)] for row in answers.rows)
    return format_table([*first, *_answered(task), *(f"p({name})" for name in task.listed), "bpm", "note"], rows) + "\n"


def _answered(task: Task) -> list[str]:
    return [f"predicted_{name}" for name in task.named] or ["label"]


def _note(found: dict[str, Any]) -> str:
    irregular = "irregular rhythm" if found.get("rhythm") == "irregular" else ""
    return "; ".join(filter(None, [found.get("reason", irregular), found.get("error")]))


def _cells(found: dict[str, Any], task: Task, digits: int) -> list[object]:
    probabilities, targets = found.get("probabilities") or {}, found.get("targets") or {}
    stated = [f"{probabilities[name]:.{digits}f}" if probabilities else "" for name in task.listed]
    answered = ["" if targets.get(name) is None else targets[name] for name in task.named] or [found.get("label", "")]
    return [*answered, *stated, found.get("heart_rate") or ""]
