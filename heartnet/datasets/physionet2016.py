"""The PhysioNet/CinC Challenge 2016 training set (Liu et al. 2016)."""

import re
from pathlib import Path

from heartnet.audio.discovery import walk
from heartnet.core.errors import unknown_choice
from heartnet.core.files import PathLike
from heartnet.core.text import fold
from heartnet.datasets.base import (
    SEGMENTER_HAS_SEEN,
    Dataset,
    MurmurLabel,
    Recording,
    Task,
    infer_task,
    resolve_root,
    wrong_layout,
)
from heartnet.datasets.tables import raise_problems, read_checked_table, read_lines

LAYOUT = "folders training-a to training-f, each with WAV files and REFERENCE.csv (`heartnet download physionet2016`)"
_LABELS = {"-1": "normal", "1": "abnormal"}
_TASKS = ("binary", "diagnosis")
_APPENDIX_COLUMNS = ("Challenge record name", "Original record name", "Diagnosis", "Subject ID", "# Raw record")
_MURMUR, _PHASE = "Murmurs (2=None 3=Weak 4=Strong 6=Unclear)", "Murmur Location (2=Sys,3=Dia,4=Both)"
SUBJECTS_MISSING = "without annotations.zip, PhysioNet's subjects are unknown, and many have several recordings"
_TOLD_BY_SPECTRUM = (
    "training-e's classes can be told by their mean spectrum alone, which points to different equipment; "
    "a high score there need not come from the heart sounds"
)
_PHASES = {"2": (True, False), "3": (False, True), "4": (True, True)}  # systolic, diastolic


def read_physionet2016(root: PathLike | None = None, task: str = "binary", withdrawn: bool = False) -> Dataset:
    """Read the training set of the PhysioNet/CinC Challenge 2016.

    Args:
        root: The dataset's folder. The default is where `heartnet download` puts it.
        task: `binary` for normal or abnormal, or `diagnosis` for a class for each diagnosis.
        withdrawn: Whether to keep the 87 training-e records that the organisers withdrew, whose subjects are unknown.
    """
    if task not in _TASKS:
        raise unknown_choice("data.task", task, _TASKS)
    root = resolve_root(root, "physionet2016", LAYOUT)
    labels, flags, annotations, appendix = _survey(root)
    if not labels:
        raise wrong_layout(root, LAYOUT)
    if task == "diagnosis" and not appendix:
        raise wrong_layout(root, "annotations.zip unpacked beside the training folders", "has no diagnoses")
    recordings, dropped = [], 0
    for source, reference in sorted(labels.items()):
        quality = _read_reference(flags[source], 2, {"0": "poor", "1": "good"}) if source in flags else {}
        for name, label in _read_reference(reference, 1, _LABELS).items():
            if quality and name not in quality and not withdrawn:
                dropped += 1
                continue
            row = appendix.get(name)
            diagnosis = "normal" if label == "normal" else row["Diagnosis"] if row else ""
            recording = Recording(
                name,
                reference.parent / f"{name}.wav",
                diagnosis if task == "diagnosis" else label,
                subject=_subject(source, label, row) if row else name,
                source=source,
                poor=quality[name] == "poor" if name in quality else None,
                diagnosis=diagnosis,
                annotation=annotations.get(name),
                murmur=_murmur(source, label, row or {}),
                signals=("ecg",) * (reference.parent / f"{name}.dat").exists(),
            )
            recordings.append(recording)
    notes = []
    if dropped:
        notes.append(f"{dropped} records that the organisers withdrew are left out (data.withdrawn=true keeps them)")
    if not appendix:
        notes.append(SUBJECTS_MISSING)
    scored = Task(list(_LABELS.values()), "normal") if task == "binary" else infer_task(recordings)
    caveats = [SEGMENTER_HAS_SEEN] + [_TOLD_BY_SPECTRUM] * ("training-e" in labels)
    return Dataset("physionet2016", recordings, scored, subjects_known=bool(appendix), notes=notes, caveats=caveats)


def _survey(root: Path) -> tuple[dict[str, Path], dict[str, Path], dict[str, Path], dict[str, dict[str, str]]]:
    """Find the label files, quality flags, state annotations and appendix at any depth below `root`.

    `validation/` repeats training records and has no training-x name, so it is passed over.
    """
    labels: dict[str, Path] = {}
    flags, annotations, appendix = {}, {}, {}
    for folder, names in walk(root):
        source = re.fullmatch(r"training([a-f])", fold(folder.resolve().name))
        for name in names:
            if name.endswith("_StateAns.mat"):  # Springer's uncorrected output is named _StateAns0.mat
                annotations[name.removesuffix("_StateAns.mat")] = folder / name
            elif not name.lower().endswith(".csv"):
                continue
            elif source and fold(name) == "referencecsv" and any(other.endswith(".wav") for other in names):
                labels.setdefault(f"training-{source[1]}", folder / name)
            elif source and fold(name) == "referencewithsqicsv":
                flags[f"training-{source[1]}"] = folder / name
            elif fold(name) == "onlineappendixtrainingsetcsv":
                table = read_checked_table(folder / name, _APPENDIX_COLUMNS, (_MURMUR, _PHASE), encoding="latin-1")
                appendix = {row["Challenge record name"]: row for _, row in table.rows}
    return labels, flags, annotations, appendix


def _read_reference(path: Path, column: int, meanings: dict[str, str]) -> dict[str, str]:
    values: dict[str, str] = {}
    problems = []
    for number, cells in read_lines(path):
        if not re.fullmatch(r"\w*\d", cells[0]):  # a heading, or a spreadsheet's total
            continue
        value = meanings.get(_whole_number("".join(cells[column : column + 1])))
        if value is None:
            problems.append(f"row {number}: column {column + 1} must be {' or '.join(meanings)}")
        elif values.setdefault(cells[0], value) != value:
            problems.append(f"row {number}: {cells[0]} is listed twice, with different values")
    raise_problems(path, problems if values or problems else ["no rows of record name and label"])
    return values


def _whole_number(cell: str) -> str:
    try:
        return f"{float(cell.replace('−', '-').replace(',', '.')):g}"
    except ValueError:
        return cell


def _subject(source: str, label: str, row: dict[str, str]) -> str:
    original = row["Original record name"]
    identity = {
        "training-a": original.split("S")[0],  # C45S1 and C45S2 are one subject
        "training-b": row["Subject ID"],
        "training-d": _training_d_subject(row),
        "training-e": f"{label}-{row['# Raw record']}",  # raw records are numbered separately per class
        "training-f": original.split("-")[0],
    }
    return f"{source[-1]}-{identity.get(source, row['Challenge record name'])}"


def _training_d_subject(row: dict[str, str]) -> str:
    """The MARS500 records come from six volunteers who cannot be told apart, so they count as one subject."""
    if "MARS500" in row["Diagnosis"]:
        return "MARS500"
    recorded_twice = row["Original record name"].startswith("C014PRAU")
    return "C014PRAU" if recorded_twice else row["Challenge record name"]


def _murmur(source: str, label: str, row: dict[str, str]) -> MurmurLabel:
    """Only training-b has murmur labels. Controls are taken to have none; training-c's patients have valve murmurs."""
    grade = _whole_number(row.get(_MURMUR, ""))
    if grade in ("3", "4"):
        return MurmurLabel(True, *_PHASES.get(_whole_number(row.get(_PHASE, "")), (None, None)))
    if grade == "2" or label == "normal":
        return MurmurLabel(present=False)
    return MurmurLabel(present=True, systolic=True) if source == "training-c" else MurmurLabel()
