"""The web app's HTTP routes. Each is a call or two to the rest of the package."""

import mimetypes
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from heartnet.app.guard import REPORT_POLICY, confine, refuse_strangers
from heartnet.app.manifest_file import NO_ENTRY, TYPED, ManifestFile
from heartnet.app.notes import Edit, Notes, StaleError
from heartnet.app.patients import Patient, PatientFindings, patients_in
from heartnet.app.predictor import Opened, Predictor
from heartnet.app.restoring import differences, settle
from heartnet.app.saved_states import are_alike, from_rows, read_saved_states, rows_of, with_origins
from heartnet.app.study import report_of, table_of, training_command
from heartnet.app.suggestions import details_of, headline_of
from heartnet.app.views import TOP_HZ
from heartnet.audio.discovery import MANIFEST
from heartnet.audio.identity import recording_ids
from heartnet.audio.loading import load_audio
from heartnet.core.errors import AudioError, DataError, HeartnetError, UsageError, describe
from heartnet.core.files import as_bytes
from heartnet.datasets.journal import Difference
from heartnet.datasets.reviews import PERSON
from heartnet.tasks.base import UNKNOWN

MOST_UPLOAD_BYTES = 200_000_000
_MOST_JSON_BYTES = _MOST_LIVE_BYTES = 10_000_000
_BLINDNESS = ("", "yes", "no", "shown before")
Json = dict[str, Any]


def create_app(predictor: Predictor, blind: bool = False) -> Flask:
    """Create the Flask app for the folder and the model of a `predictor`. With `blind`, its blind mode is always on."""
    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, and a browser then refuses a module
    app, api = Flask(__name__), _Api(predictor, blind)
    app.config["MAX_CONTENT_LENGTH"] = MOST_UPLOAD_BYTES
    app.before_request(lambda: refuse_strangers(predictor.folder.id))
    app.after_request(confine)
    for kind in HeartnetError, OSError, HTTPException:
        app.register_error_handler(kind, _as_message)
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.get("/api/recordings")(api.recordings)
    app.post("/api/recordings")(api.upload)
    app.put("/api/recordings")(api.save_several)
    app.get("/api/recordings/<key>")(api.recording)
    app.put("/api/recordings/<key>")(api.save)
    app.post("/api/recordings/<key>/prediction")(api.prediction)
    app.get("/api/recordings/<key>/picture")(api.spectrogram)
    app.get("/api/recordings/<key>/sound")(api.sound)
    app.get("/api/recordings/<key>/report")(api.report)
    app.get("/api/table")(api.table)
    app.post("/api/differences")(api.settle)
    app.post("/api/live")(api.live)
    return app


class _Api:
    def __init__(self, predictor: Predictor, blind: bool) -> None:
        self.predictor, self.folder, self.blind = predictor, predictor.folder, blind
        self.classes = [name for name in predictor.pipeline.classes if name != UNKNOWN]
        self.notes, self.findings = Notes(self.folder, self.classes), PatientFindings(predictor)
        self._search()

    def recordings(self) -> Json:
        with self.predictor.foreground:
            if "search" in request.args:
                self._search()
            try:
                manifest, changed, problem = self.notes.manifest(), differences(self.notes), ""
                self.notes.assign_keys(manifest.entries.values())
            except DataError as error:  # the recordings can still be opened
                manifest = ManifestFile(self.folder.root / MANIFEST, ignored=True)
                changed, problem = [], describe(error)
            recordings = self.folder.recordings
            patients = patients_in(recordings, manifest)
            owners = {path: key for key, patient in patients.items() for path in patient.entries}
            return {
                "folder": self.folder.root.name,
                "folder_id": self.folder.id,
                "recordings": [
                    self._row(key, path, manifest) | {"patient": owners[path]} for key, path in recordings.items()
                ],
                "patients": {
                    key: {"subject": patient.subject, **self.findings.in_brief(patient)}
                    for key, patient in patients.items()
                    if patient.subject
                },
                "classes": self.classes,
                "keys": self.notes.keys,
                "differences": list(map(asdict, changed)),
                "training": training_command(patients.values(), manifest.path),
                "problem": problem,
                "blind": self.blind,
                "upload_bytes": MOST_UPLOAD_BYTES,
                "top_hz": TOP_HZ,
            }

    def upload(self) -> Json:
        with self.notes.journal() as journal:
            retired = list(journal.saved)  # or a new recording would inherit a deleted one's patient and label
        path = self.folder.add(request.args.get("name", ""), request.stream, retired)
        cells = {column: text for column in ("subject", "location", "note") if (text := request.args.get(column))}
        problem = self.notes.introduce(path, cells) if cells else ""
        self.predictor.summarise_all()
        return {"key": self.folder.key(path)} | ({"problem": problem} if problem else {})

    def recording(self, key: str) -> Json:
        with self.predictor.foreground:
            path, opened = self._open(key)
            warnings, saved, entry, version = list(opened.audio.warnings), None, NO_ENTRY, ""
            try:
                # The version comes first: one that is older than what is shown refuses a save, and loses nothing.
                version, entry = self.notes.version(path), self.notes.manifest().entry(path)
                saved = read_saved_states(self.folder, path, opened.audio)
            except DataError as error:
                warnings.append(describe(error))
            if opened.audio.channels:
                warnings.append("The loudest channel is shown. For the patient, each counts as a location.")
            self.predictor.summary(path, opened)
            own = opened.suggestion
            states = {"states": saved and rows_of(saved.states), "reviewed": saved.reviewed if saved else []}
            return {
                "key": key,
                "name": self.folder.name(path),
                "seconds": opened.audio.seconds,
                "warnings": warnings,
                "suggested": {"label": own.label, "headline": headline_of(own.found), "states": rows_of(own.states)},
                "saved": {column: entry[column] for column in TYPED} | states | {"version": version},
                **details_of(opened.with_states(saved.states if saved else None), opened.audio),
            }

    def prediction(self, key: str) -> Json:
        """Predict from the states of an edit that is not saved yet."""
        opened = self._open(key)[1]
        return details_of(opened.with_states(from_rows(_given().get("states"), opened.audio.seconds)), opened.audio)

    def save(self, key: str) -> Json:
        (path, opened), given = self._open(key), _given()
        cells = _texts(given, ["version", "label", "subject"], ["location", "note"])
        version, saved = cells.pop("version"), None
        cells["suggested"] = opened.suggestion.label
        if given.get("states") is not None:
            states = from_rows(given["states"], opened.audio.seconds)
            saved = with_origins(states, given.get("reviewed"), self.predictor.saved_states(path, opened))
            accepted = "accepted" if (saved.origins == PERSON).all() else "partly accepted"
            cells["states"] = accepted if are_alike(states, opened.suggestion.states) else "corrected"
        about = recording_ids(opened.audio.samples, path)
        self.notes.save({path: Edit(cells, saved, _blindness(given), version, about=about)})
        return self.recording(key)

    def save_several(self) -> Json:
        """Give one label and one subject to the `recordings`, which each name the label and subject that were shown."""
        given, edits = _given(), {}
        cells, shown = _texts(given, ["label", "subject"]), given.get("recordings")
        if not (isinstance(shown, dict) and shown):
            raise UsageError("the recordings to label are needed, by their keys")
        for key, expected in shown.items():
            path = self._path(key)
            summary = self.predictor.summary(path)
            own = {"subject": cells["subject"]} if summary.error else cells | {"suggested": summary.unaided}
            edits[path] = Edit(own, blind=_blindness(given), expected=_texts(expected, ["label", "subject"]))
        self.notes.save(edits)
        return {}

    def settle(self) -> Json:
        try:
            restore, keep = ({Difference(**each) for each in _given().get(name, [])} for name in ("restore", "keep"))
        except TypeError:
            raise UsageError("restore and keep must be lists of the differences in /api/recordings") from None
        settle(self.notes, restore, keep)
        return {}

    def spectrogram(self, key: str) -> Json:
        return self._open(key)[1].views.spectrogram(*_stretch(), request.args.get("columns", 1000, int))

    def sound(self, key: str) -> Response:
        content = self._open(key)[1].views.sound(*_stretch(), "raised" in request.args, "slow" in request.args)
        return Response(content, mimetype="audio/wav")

    def report(self, key: str) -> Response:
        path = self._path(key)
        patient = next(each for each in self._patients() if path in each.entries)
        page = as_bytes(report_of(patient, self.findings))
        return Response(page, mimetype="text/html", headers={"Content-Security-Policy": REPORT_POLICY})

    def table(self) -> Response:
        table = table_of(self._patients(), self.findings, self.blind or "blind" in request.args)
        return Response(as_bytes(table), mimetype="text/csv")

    def live(self) -> Json:
        """Measure the heart rate in the last seconds of a recording in progress, sent as float32 samples."""
        request.max_content_length = _MOST_LIVE_BYTES
        content = request.get_data()
        try:
            audio = load_audio(np.frombuffer(content, "<f4", len(content) // 4), request.args.get("rate", None, float))
        except AudioError as error:
            return {"heart_rate": None, "reason": str(error)}
        states = self.predictor.pipeline.apply(audio, until="detection").segmentation
        assert states is not None
        return {"heart_rate": None if states.reason else states.heart_rate, "reason": states.reason}

    def _row(self, key: str, path: Path, manifest: ManifestFile) -> Json:
        row: Json = {"key": key, "name": self.folder.name(path)}
        if path in manifest.entries:
            row |= {column: manifest.entries[path][column] for column in TYPED}
        summary = self.predictor.summaries.get(path)
        if summary and summary.suggestion:
            return row | {"suggestion": summary.suggestion.label, "doubt": summary.suggestion.doubt}
        return row | ({"error": summary.error} if summary else {})

    def _search(self) -> None:
        known = self.folder.recordings
        self.folder.search()
        with suppress(DataError):
            if self.folder.recordings != known or self.notes.manifest().unfound:
                self.notes.forget()
            if listed := self.notes.manifest().rows.keys() - self.folder.recordings.values():
                self.folder.search(listed)
        self.predictor.summarise_all()

    def _patients(self) -> list[Patient]:
        return list(patients_in(self.folder.recordings, self.notes.manifest()).values())

    def _path(self, key: str) -> Path:
        return self.folder.recordings.get(key) or abort(404, "the folder holds no such recording")

    def _open(self, key: str) -> tuple[Path, Opened]:
        path = self._path(key)
        return path, self.predictor.opened(path)


def _as_message(error: Exception) -> tuple[Json, int]:
    if isinstance(error, HTTPException):
        return {"error": error.description}, error.code or 500
    status = 409 if isinstance(error, StaleError) else 400 if isinstance(error, HeartnetError) else 500
    return {"error": describe(error)}, status


def _stretch() -> tuple[float, float]:
    return request.args.get("start", 0.0, float), request.args.get("end", np.inf, float)


def _given() -> Json:
    request.max_content_length = _MOST_JSON_BYTES
    given = request.get_json()
    return given if isinstance(given, dict) else {}


def _texts(given: object, needed: list[str], optional: list[str] | None = None) -> dict[str, str]:
    given = given if isinstance(given, dict) else {}
    names = [*needed, *(name for name in optional or [] if name in given)]
    if not all(isinstance(given.get(name), str) for name in names):
        raise UsageError(f"these are needed, as text: {', '.join(names)}")
    return {name: given[name] for name in names}


def _blindness(given: Json) -> str:
    if given.get("blind", "") not in _BLINDNESS:
        raise UsageError(f"blind must be one of: {', '.join(_BLINDNESS[1:])}")
    return given.get("blind", "")
