"""A run's report.html."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.loading import load_audio
from heartnet.core.errors import AudioError
from heartnet.core.outputs import write_in_run, write_output
from heartnet.evaluation import plots, summary
from heartnet.evaluation.pages import filled_page, playable
from heartnet.evaluation.plot_style import render
from heartnet.evaluation.runs import Run
from heartnet.segmentation.api import segment_preprocessed
from heartnet.segmentation.base import Segmenter
from heartnet.tasks.cases import Cases, pool_patients

WORST_ERRORS = 4
_EXCERPT_SECONDS = 6.0


@dataclass
class Mistake:
    """One of a run's worst errors: a caption, a PNG plot of the recording, and the same excerpt as a WAV file."""

    caption: str
    image: bytes
    wav: bytes


@dataclass
class ReportImages:
    """PNG images, drawn once for the report and for TensorBoard."""

    results: dict[str, bytes]
    findings: dict[str, bytes]
    mistakes: list[Mistake]


def write_report(run: Run, segmenter: Segmenter, path: Path | None = None, overwrite: bool = False) -> ReportImages:
    """Write a `run`'s report to `path`, or to its folder. `segmenter` marks the states in the plots of its errors.

    Unless `overwrite` is set, it replaces only an unedited report.
    """
    metrics, cases = run.metrics, summary.cases_of(run)
    results = {title: render(plots.plot_drawing(title, draw)) for title, draw in run.task.plots(cases).items()}
    found = {title: run.findings(title) for title in run.folds[0].findings}
    curves = {title: render(plots.plot_curves(title, by_fold)) for title, by_fold in found.items() if "x" in by_fold[0]}
    images = ReportImages(results, curves, _worst_errors(run, segmenter))
    config = run.folder / "config.yaml"
    page = filled_page(
        "run.html",
        title=f"{run.title} on {run.dataset}",
        description=summary.describe_run(metrics),
        treatment=run.task.describe(),
        simulated=run.simulated,
        metrics=metrics,
        scores=summary.score_table(metrics),
        sources=summary.source_table(metrics),
        classes=summary.class_table(metrics),
        finding_tables={title: _by_fold(by_fold) for title, by_fold in found.items() if "rows" in by_fold[0]},
        skipped=(["recording", "cause"], [[entry["record"], entry["reason"]] for entry in metrics["skipped"]]),
        images=images,
        config=config.read_text(encoding="utf-8") if config.exists() else "",
    )
    if path:
        write_output(path, page, "a run's report.html", overwrite)
    else:
        write_in_run(run.folder / "report.html", page, overwrite)
    return images


def _by_fold(tables: list[dict[str, Any]]) -> summary.Table:
    return ["fold", *tables[0]["header"]], [
        [str(fold), *map(str, row)] for fold, table in enumerate(tables) for row in table["rows"]
    ]


def _worst_errors(run: Run, segmenter: Segmenter) -> list[Mistake]:
    """The most confident mistakes, at most one for each subject, taking the true classes in turn."""
    wrong = [row for row, right in zip(run.rows, Cases.of(run.rows, run.task).correct) if row.sure and not right]
    if run.task.by_patient:  # a murmur may be inaudible in some recordings of a patient who is rightly classified
        patients = pool_patients(run.rows, run.task, [fold.threshold for fold in run.folds])
        mistaken = {each.patient for each, right in zip(patients, Cases.of(patients, run.task).correct) if not right}
        wrong = [row for row in wrong if row.patient in mistaken]
    wrong.sort(key=lambda row: -np.abs(run.task.targets([row.label])[0] - row.probabilities).sum())
    by_subject = list({row.subject: row for row in reversed(wrong)}.values())[::-1]
    turns = [sum(other.label == row.label for other in by_subject[:index]) for index, row in enumerate(by_subject)]
    mistakes = []
    for row in (by_subject[index] for index in np.argsort(turns, kind="stable")[:WORST_ERRORS]):
        try:
            samples = load_audio(row.path, row.rate, run.channel, row.pcm).samples
            segmentation = segment_preprocessed(segmenter, samples)
        except AudioError:  # the data has moved since the run
            continue
        stated = ", ".join(
            f"{name} {p:.2f}"
            for name, p in sorted(zip(run.task.classes, row.probabilities), key=lambda pair: -pair[1])[:2]
        )
        figure = plots.plot_recording(
            samples, segmentation, f"{row.record}: {row.label} predicted as {row.predicted}", seconds=_EXCERPT_SECONDS
        )
        start, end = (round(time * RATE) for time in figure.axes[0].get_xlim())
        caption = f"{row.record} ({row.source}): labelled {row.label}, predicted {row.predicted} ({stated})"
        mistakes.append(Mistake(caption, render(figure, dpi=80), playable(samples[start:end])))
    return mistakes
