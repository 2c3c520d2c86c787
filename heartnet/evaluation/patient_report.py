"""The page of one patient, or of one recording: the finding, and each auscultation location with its sound."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.core.storage import fingerprint
from heartnet.evaluation.findings_plot import plot_location
from heartnet.evaluation.pages import filled_page, playable
from heartnet.evaluation.plot_style import render
from heartnet.findings.results import Findings
from heartnet.models.pipeline import Pipeline
from heartnet.murmurs.extra_sounds import CAUTION, NAMES

_MOST_SECONDS = 60  # of each recording's sound


@dataclass
class Panel:
    """One recording on the page: its `findings`, their PNG `image`, and a `wav` file of the `excerpt`, in seconds."""

    findings: Findings
    image: bytes
    wav: bytes
    excerpt: tuple[float, float] | None  # None for all of it
    warnings: Sequence[str]  # about how its file was read


def panel_of(samples: np.ndarray, findings: Findings, warnings: Sequence[str] = ()) -> Panel:
    """Draw the preprocessed `samples` with their `findings`, which must still hold their evidence, and `warnings`."""
    figure, seconds, excerpt = plot_location(samples, findings), len(samples) / RATE, None
    if seconds > _MOST_SECONDS:
        start = min(figure.axes[0].get_xlim()[0], seconds - _MOST_SECONDS)
        excerpt, samples = (start, start + _MOST_SECONDS), samples[round(start * RATE) :][: _MOST_SECONDS * RATE]
    return Panel(findings, render(figure, dpi=130), playable(samples), excerpt, warnings)


def model_version(pipeline: Pipeline, name: str | None) -> str:
    """Identify a `pipeline` by its weights. `name` is its folder, or None for the shipped model."""
    return f"{name or 'the shipped murmur model'}, version {fingerprint(pipeline, source=False)[:12]}"


def patient_report(name: str, findings: Findings, panels: Sequence[Panel], model: str) -> str:
    """The page of the patient or recording `name`, with its `findings` and `panels`, and the `model_version`."""
    content = {"findings": findings, "panels": panels, "model": model, "sound_names": NAMES, "caution": CAUTION}
    return filled_page("patient.html", title=f"Heart sounds of {name}", **content)
