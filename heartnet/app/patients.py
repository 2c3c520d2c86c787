"""Groups a folder's recordings by patient, and pools their predictions as `--by-subject` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from heartnet.app.manifest_file import ManifestFile
from heartnet.app.predictor import Predictor, Summary
from heartnet.app.suggestions import Found, headline_of, label_of
from heartnet.datasets.journal import Cells
from heartnet.evaluation.person_prediction import pooled_prediction
from heartnet.findings.api import describes_murmurs
from heartnet.findings.person import channel_location, of_one_person
from heartnet.findings.results import Findings
from heartnet.models.prediction import Prediction


@dataclass
class Patient:
    """One patient, or one recording whose patient is not known.

    Args:
        subject: The id, with whatever tells the patient from others who have it. Empty if it is not known.
        entries: The cells of each of the recordings, by its file.
        missing: The files that the manifest lists for this patient, but that are not found.
    """

    subject: str
    entries: dict[Path, Cells] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)


def patients_in(recordings: Mapping[str, Path], manifest: ManifestFile) -> dict[str, Patient]:
    """Group the `recordings`, which are given by key, by the `manifest`. A group has its first recording's key."""
    patients: dict[str, Patient] = {}
    named: dict[str, Patient] = {}
    for key, path in recordings.items():
        people = {manifest.people[number] for number in manifest.rows.get(path, ()) if number in manifest.people}
        subject = people.pop() if len(people) == 1 else ""
        patient = named.get(subject) or patients.setdefault(key, Patient(subject))
        patient.entries[path] = manifest.entry(path)
        if subject:
            named[subject] = patient
    for number, missing in manifest.unfound.items():
        if owner := named.get(manifest.people.get(number, "")):
            owner.missing.append(missing)
    return patients


class PatientFindings:
    """What the model of a `predictor` finds for each patient."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.folder = predictor, predictor.folder
        self._brief: dict[Path, tuple[object, dict[str, Any]]] = {}  # by a patient's first file

    def of(self, patient: Patient, summaries: Sequence[Summary]) -> Found:
        """Pool the `summaries` of a `patient`'s recordings."""
        unreadable = self.unreadable(patient, summaries)
        found = [
            self.placed(each.found, patient, path, channel)
            for path, summary in zip(patient.entries, summaries)
            for channel, each in summary.locations.items()
        ]
        if describes_murmurs(self.predictor.pipeline):
            return of_one_person([each for each in found if isinstance(each, Findings)], unreadable)
        predictions = [each for each in found if isinstance(each, Prediction)]
        return pooled_prediction(self.predictor.pipeline, predictions, len(unreadable))

    def in_brief(self, patient: Patient) -> dict[str, Any]:
        """What the list shows for a `patient`. It is empty until all their recordings have been analysed."""
        summaries = [summary for path in patient.entries if (summary := self.predictor.summaries.get(path))]
        if len(summaries) < len(patient.entries):
            return {}
        first, inputs = next(iter(patient.entries)), (summaries, len(patient.missing))
        if first not in self._brief or self._brief[first][0] != inputs:
            found = self.of(patient, summaries)
            self._brief[first] = inputs, {"suggestion": label_of(found), "headline": headline_of(found)}
        return self._brief[first][1]

    def unreadable(self, patient: Patient, summaries: Sequence[Summary]) -> list[tuple[str, str]]:
        """The name of each file of a `patient` that gives no result, by their `summaries`, and the cause."""
        own = zip(map(self.folder.name, patient.entries), summaries)
        failed = [(name, summary.error) for name, summary in own if not summary.locations]
        return failed + [(name, "no such file") for name in patient.missing]

    def placed(self, found: Found, patient: Patient, path: Path, channel: int) -> Found:
        """What was `found` in a `patient`'s file at `path`, with its name and location. `channel` is 0 for all."""
        if isinstance(found, Prediction):
            return found
        location = patient.entries[path]["location"]
        location = channel_location(channel, location) if channel else location
        return replace(found, path=self.folder.name(path), location=location or None)
