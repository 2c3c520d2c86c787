"""The CirCor DigiScope set (Oliveira et al. 2022): children, labelled per patient."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import get_args

from heartnet.audio.discovery import walk
from heartnet.core.errors import DataError, unknown_choice
from heartnet.core.files import PathLike
from heartnet.core.text import fold
from heartnet.datasets.annotations import sibling_annotation
from heartnet.datasets.base import (
    SEGMENTER_HAS_SEEN,
    Dataset,
    MurmurLabel,
    Recording,
    Timing,
    infer_task,
    resolve_root,
    wrong_layout,
)
from heartnet.datasets.tables import raise_problems, read_checked_table, read_text
from heartnet.pretrained import circor_patients_seen
from heartnet.tasks.base import UNKNOWN, Task
from heartnet.tasks.referral import Referral

LAYOUT = "training_data.csv beside a training_data folder of WAV files (`heartnet download circor`)"
_TASKS = ("murmur", "murmur_binary", "timing", "outcome")
_PATIENTS = ("all", "seen", "unseen")
_MURMUR_WEIGHTS = {"absent": 1.0, "present": 5.0, UNKNOWN: 3.0}
_TIMING, _GRADE = "Systolic murmur timing", "Systolic murmur grading"
_DIASTOLIC, _LOUDEST = "Diastolic murmur timing", "Most audible location"
_PATIENT, _OUTCOME = "Patient ID", "Outcome"
_NEEDED = ("Murmur", "Murmur locations")
_OF_THE_CHILD = ("Age", "Sex", "Height", "Weight", "Pregnancy status", "Campaign")
_OPTIONAL = (*_OF_THE_CHILD, "Additional ID", _TIMING, _GRADE, _DIASTOLIC, _LOUDEST, _OUTCOME)
_COLUMN_TASKS = {
    "murmur": Task(list(_MURMUR_WEIGHTS), "absent", class_weights=_MURMUR_WEIGHTS),
    "outcome": Referral(["normal", "abnormal"], "normal", class_weights={"normal": 1.0, "abnormal": 5.0}),
}
_TIMINGS: dict[str, Timing] = {f"{timing}systolic": timing for timing in get_args(Timing)}
_LOUD = {"I/VI": False, "II/VI": False, "III/VI": True}  # CirCor writes III for every higher grade too


def read_circor(root: PathLike | None = None, task: str = "murmur", patients: str = "all") -> Dataset:
    """Read the CirCor DigiScope dataset, which is scored by patient.

    Args:
        root: The dataset's folder. The default is where `heartnet download` puts it.
        task: `murmur`, `murmur_binary`, `timing` or `outcome`. `murmur_binary` and `timing` leave out patients
            whose murmur is unknown, and `timing` also those who have only a diastolic murmur.
        patients: `all`; `seen` for the 662 that the pretrained models were developed on; or `unseen` for the others.
    """
    if task not in _TASKS:
        raise unknown_choice("data.task", task, _TASKS)
    if patients not in _PATIENTS:
        raise unknown_choice("data.patients", patients, _PATIENTS)
    root = resolve_root(root, "circor", LAYOUT)
    table_path = root.parent / "training_data.csv"
    files: dict[str, dict[str, Path]] = defaultdict(dict)
    descriptions: dict[str, Path] = {}
    for folder, names in walk(root):
        table_path = folder / "training_data.csv" if "training_data.csv" in names else table_path
        descriptions |= {name[:-4]: folder / name for name in names if re.fullmatch(r"\d+\.txt", name)}
        for name in (name for name in names if name.endswith(".wav")):
            files[name.split("_")[0]][name] = folder / name
    if not files or not (table_path.exists() or descriptions):
        raise wrong_layout(root, LAYOUT)
    rows = _patients(table_path, descriptions, {"timing": [_TIMING], "outcome": [_OUTCOME]}.get(task, []))
    if patients != "all":
        rows = _chosen(rows, patients, root)
    recordings = []
    for row in rows:
        patient, other_visit = row[_PATIENT], _other_visit(row)
        subject = min(patient, other_visit) if other_visit.isdecimal() else patient
        label = _label(row, task)
        columns = {name: cell.lower() if fold(name) in _COLUMN_TASKS else cell for name, cell in row.items()}
        for path in files[patient].values() if label else []:
            murmur = _murmur(row, site := path.stem.split("_")[1].upper())
            recording = Recording(path.stem, path, label, subject, "circor", patient, murmur=murmur, location=site)
            recording.annotation, recording.columns = sibling_annotation(path), columns
            recording.trainable = task == "outcome" or row["Murmur"].lower() != "present" or bool(murmur.present)
            recordings.append(recording)
    tasks = {
        name: replace(
            each, classes=[c for c in each.classes if any(r.columns.get(name.title()) == c for r in recordings)]
        )
        for name, each in _COLUMN_TASKS.items()
    }
    scored = replace(tasks.get(task) or infer_task(recordings), by_patient=True, pooling="most_abnormal")
    absent = [row[_PATIENT] for row in rows if not files[row[_PATIENT]]]
    notes = (
        [f"{len(absent)} patients in {table_path.name} have no recordings: {', '.join(absent[:5])}"] if absent else []
    )
    return Dataset("circor", recordings, scored, notes=notes, caveats=[SEGMENTER_HAS_SEEN], column_tasks=tasks)


def _patients(table_path: Path, descriptions: dict[str, Path], also_needed: list[str]) -> list[dict[str, str]]:
    """The rows of the table. Missing columns, or a missing table, are filled in from the patients' text files."""
    rows = [{_PATIENT: patient} for patient in descriptions]
    if table_path.exists():
        rows = [row for _, row in read_checked_table(table_path, [_PATIENT, *_NEEDED], _OPTIONAL).rows]
    needed, problems = [*_NEEDED, *also_needed], []
    for row in rows:
        patient = row[_PATIENT]
        if not row.keys() >= {*needed, _OUTCOME} and patient in descriptions:
            row |= _described(descriptions[patient]) | row
        problems += [f"patient {patient}: no '{name}', here or in {patient}.txt" for name in needed if name not in row]
        if row.get("Murmur", "absent").lower() not in _MURMUR_WEIGHTS:
            problems.append(f"patient {patient}: Murmur must be Present, Unknown or Absent")
        if _OUTCOME in needed and row.get(_OUTCOME, "").lower() not in ("", *_COLUMN_TASKS["outcome"].classes):
            problems.append(f"patient {patient}: Outcome must be Normal or Abnormal")
    raise_problems(table_path, problems)
    return rows


def _other_visit(row: dict[str, str]) -> str:
    return row.get("Additional ID", "").removesuffix(".0")


def _chosen(rows: list[dict[str, str]], patients: str, root: Path) -> list[dict[str, str]]:
    """The rows of the `seen` or the `unseen` patients. A child is unseen only if their other visit is unseen too."""
    seen = circor_patients_seen()
    if patients == "seen":
        chosen = [row for row in rows if row[_PATIENT] in seen]
    else:
        chosen = [row for row in rows if seen.isdisjoint([row[_PATIENT], _other_visit(row)])]
    if not chosen:
        raise DataError(f"{root}: none of its {len(rows)} patients is {patients} by the pretrained models")
    return chosen


def _described(path: Path) -> dict[str, str]:
    """The fields of a patient's text file, which has lines such as `#Outcome: Normal`."""
    stated = {fold(name): value.strip() for name, value in re.findall(r"#(.*?):(.*)", read_text(path))}
    return {name: stated[fold(name)] for name in (*_NEEDED, *_OPTIONAL) if fold(name) in stated}


def _label(row: dict[str, str], task: str) -> str:
    """The patient's class, or an empty string if the task does not cover the patient."""
    murmur = row["Murmur"].lower()
    if task == "outcome":
        return row[_OUTCOME].lower()
    if murmur == UNKNOWN:
        return murmur if task == "murmur" else ""
    if task == "timing" and murmur == "present":
        return row[_TIMING].lower().removeprefix("nan")
    return murmur


def _murmur(row: dict[str, str], site: str) -> MurmurLabel:
    """The murmur label at one auscultation location. The table describes the patient, so only part of it applies."""
    if row["Murmur"].lower() == "absent":
        return MurmurLabel(present=False)
    if row["Murmur"].lower() != "present" or site not in row["Murmur locations"].upper().split("+"):
        return MurmurLabel()
    if _TIMING not in row or _DIASTOLIC not in row:
        return MurmurLabel(present=True)
    timing, loud = _TIMINGS.get(fold(row[_TIMING])), _LOUD.get(row.get(_GRADE, "").upper())
    diastolic = "diastolic" in row[_DIASTOLIC].lower()
    return MurmurLabel(
        present=True,
        systolic=timing is not None,
        diastolic=None if diastolic and timing else diastolic,
        timing=timing,
        loud=None if loud and row.get(_LOUDEST, "").upper() != site else loud,
    )
