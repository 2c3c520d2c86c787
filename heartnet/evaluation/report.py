"""A run's report.html."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count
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
from heartnet.tasks.events import Events

WORST_ERRORS = 4
FIRST_SEGMENTER = "fold_models/fold_0"  # where a segmenter's run keeps the one that draws its errors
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
    metrics, results, targets = run.metrics, dict[str, bytes](), []
    for name, cases, own in summary.parts_of(run):
        drawn = {title: render(plots.plot_drawing(title, draw)) for title, draw in cases.task.plots(cases).items()}
        results |= {f"{name}: {title}" if name else title: image for title, image in drawn.items()}
        tables = summary.score_table(own), summary.source_table(own), summary.class_table(own)
        targets.append((name, own, cases.task.describe(), drawn, *tables))
    found = {title: run.findings(title) for title in run.folds[0].findings}
    curves = {title: render(plots.plot_curves(title, by_fold)) for title, by_fold in found.items() if "x" in by_fold[0]}
    images = ReportImages(results, curves, _worst_errors(run, segmenter))
    config = run.folder / "config.yaml"
    page = filled_page(
        "run.html",
        title=f"{run.title} on {run.dataset}",
        description=summary.describe_run(metrics),
        simulated=run.simulated,
        metrics=metrics,
        targets=targets,
        overall=(summary.score_table(metrics), run.task.describe()) if "targets" in metrics else None,
        locations=summary.location_table(metrics),
        finding_tables={title: _by_fold(by_fold) for title, by_fold in found.items() if "rows" in by_fold[0]},
        skipped=(["recording", "cause"], [[entry["record"], entry["reason"]] for entry in metrics["skipped"]]),
        images=images,
        drawn_by="the segmenter of fold 0" if isinstance(run.task, Events) else "the neural segmenter",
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
    errors = dict(zip((row.record for row in run.rows), run.task.errors(Cases.of(run.rows, run.task))))
    wrong = [row for row in run.rows if row.sure and errors[row.record]]
    if run.task.by_patient:  # a murmur may be inaudible in some recordings of a patient who is rightly classified
        patients = pool_patients(run.rows, run.task, [fold.threshold for fold in run.folds])
        mistaken = {each.patient for each, right in zip(patients, Cases.of(patients, run.task).correct) if not right}
        wrong = [row for row in wrong if row.patient in mistaken]
    wrong.sort(key=lambda row: (-errors[row.record], -(row.attention or 0)))
    by_subject = list({row.subject: row for row in reversed(wrong)}.values())[::-1]
    counters = defaultdict[str, Any](count)
    turns = [next(counters[row.label if run.task.probabilistic else ""]) for row in by_subject]
    mistakes = []
    for row in (by_subject[index] for index in np.argsort(turns, kind="stable")[:WORST_ERRORS]):
        try:
            samples = load_audio(row.path, row.rate, run.channel, row.pcm).samples
            segmentation = segment_preprocessed(segmenter, samples)
        except AudioError:  # the data has moved since the run
            continue
        likeliest = sorted(zip(run.task.classes, row.probabilities), key=lambda pair: -pair[1])[:2]
        stated = f" ({', '.join(f'{name} {p:.2f}' for name, p in likeliest)})" * run.task.probabilistic
        label, predicted = run.task.shown(row.label), run.task.shown(row.predicted)
        figure = plots.plot_recording(
            samples, segmentation, f"{row.record}: {label} predicted as {predicted}", seconds=_EXCERPT_SECONDS
        )
        start, end = (round(time * RATE) for time in figure.axes[0].get_xlim())
        caption = f"{row.record} ({row.source}): labelled {label}, predicted {predicted}{stated}"
        mistakes.append(Mistake(caption, render(figure, dpi=80), playable(samples[start:end])))
    return mistakes
