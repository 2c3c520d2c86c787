"""What the web app hands on: a patient's report, the study's table, and the command that trains on its labels."""

import shlex
import threading
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from heartnet.app.patients import Patient, PatientFindings
from heartnet.app.suggestions import Found
from heartnet.datasets.ids import caseless
from heartnet.findings.api import describes_murmurs, load_murmur_model
from heartnet.findings.person import of_one_person
from heartnet.findings.results import Findings
from heartnet.findings.table import COLUMNS, cells_of, csv_with_warnings
from heartnet.folds.splits import Grouped

_DRAWING = threading.Lock()  # matplotlib's style is global


def report_of(patient: Patient, findings: PatientFindings) -> str:
    """The page of `analyse --report` for a `patient`, by the model of these `findings` if that describes murmurs."""
    from heartnet.evaluation.patient_report import model_version, panel_of, patient_report  # matplotlib is slow to load

    predictor, shipped, panels = findings.predictor, load_murmur_model(), []
    pipeline = predictor.pipeline if describes_murmurs(predictor.pipeline) else shipped
    summaries = list(map(predictor.summary, patient.entries))
    for path, summary in zip(patient.entries, summaries):
        for channel in summary.locations:
            opened = predictor.load(path, channel, pipeline)
            found = findings.placed(predictor.from_saved_states(path, opened).found, patient, path, channel)
            assert isinstance(found, Findings)
            with _DRAWING:
                panels.append(panel_of(opened.audio.samples, found, opened.audio.warnings))
    whole = of_one_person([panel.findings for panel in panels], findings.unreadable(patient, summaries))
    model = model_version(pipeline, None if pipeline is shipped else "the model of --model")
    return patient_report(_name(patient, findings), whole, panels, model)


def table_of(patients: Iterable[Patient], findings: PatientFindings, blind: bool) -> str:
    """A CSV row for each of the `patients`, with their `findings`. If `blind`, only labelled patients get those."""
    pipeline, rows, warnings = findings.predictor.pipeline, [], []
    predicted = ["predicted", *(f"p_{name}" for name in pipeline.classes), "heart_rate", "reason"]
    columns = COLUMNS if describes_murmurs(pipeline) else predicted
    for patient in patients:
        summaries = [findings.predictor.summary(path) for path in patient.entries]
        entries = [entry for entry, summary in zip(patient.entries.values(), summaries) if not summary.error]
        labelled = [entry for entry in entries if entry["label"]]
        row = [_name(patient, findings), *(_joined(each[name] for each in labelled) for name in ("label", "blind"))]
        row += [str(len(patient.entries)), str(len(labelled))]
        row += [_joined(each[name] for each in entries) for name in ("location", "note")]
        hidden = blind and len(labelled) < len(entries)
        cells = [""] * len(columns) if hidden else _cells(findings.of(patient, summaries), pipeline.classes)
        rows.append([*row, *cells])
        names = map(findings.folder.name, patient.entries)
        warnings.append(_joined(f"{name}: {text}" for name, each in zip(names, summaries) for text in each.warnings))
    header = ["subject", "label", "blind", "recordings", "labelled", "locations", "notes", *columns]
    return csv_with_warnings(header, rows, warnings)


def training_command(patients: Iterable[Patient], manifest: Path) -> dict[str, object]:
    """The command that trains on a `manifest`, once two of its classes have enough `patients` for every fold."""
    spellings: dict[str, str] = {}
    counts = Counter(
        label
        for patient in patients
        for label in {spellings.setdefault(caseless(e["label"]), e["label"]) for e in patient.entries.values()}
        if label
    )
    enough = sorted(label for label, count in counts.items() if count >= Grouped.folds)
    words = [
        "heartnet",
        "train",
        "experiment=fine_tune",
        "data=manifest",
        f"data.root={manifest}",
    ]
    if len(enough) < len(counts):
        words.append(f"classes=[{','.join(map(_quoted, enough))}]")
    return {"command": shlex.join(words) if len(enough) > 1 else None, "patients_a_class": Grouped.folds}


def _name(patient: Patient, findings: PatientFindings) -> str:
    return patient.subject or findings.folder.name(next(iter(patient.entries)))


def _joined(texts: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, texts)))


def _cells(found: Found, classes: list[str]) -> list[object]:
    if isinstance(found, Findings):
        return cells_of(found.as_dict())
    return [found.label, *map(found.probabilities.get, classes), found.heart_rate, found.reason]


def _quoted(label: str) -> str:
    """In Hydra's grammar."""
    return '"' + label.replace('"', '\\"') + '"'
