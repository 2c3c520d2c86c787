"""The BUET Multi-disease Heart Sound set (Ali et al. 2024): eight recordings a patient, often with several lesions."""

from collections import Counter

from heartnet.audio.discovery import find_audio
from heartnet.core.errors import unknown_choice
from heartnet.core.files import PathLike
from heartnet.datasets.base import Dataset, Recording, Task, find_table, infer_task, resolve_root
from heartnet.datasets.tables import raise_problems, read_checked_table
from heartnet.tasks.multilabel import LABEL_JOINER

LAYOUT = "train.csv beside a train folder of WAV files"
LESIONS = ("AS", "AR", "MR", "MS")
_TASKS = ("binary", *LESIONS, "combination", "multilabel")
_RECORDINGS = tuple(f"recording_{number}" for number in range(1, 9))


def read_bmdhs(root: PathLike | None = None, task: str = "binary", min_patients: int = 5) -> Dataset:
    """Read the BMD-HS dataset, which is scored by patient.

    Args:
        root: The dataset's folder. The default is `bmdhs` in the data folder.
        task: `binary`, one lesion (`AS`, `AR`, `MR`, `MS`), `combination` or `multilabel`.
        min_patients: In the `combination` task, combinations with fewer patients than this form the class `other`.
    """
    if task not in _TASKS:
        raise unknown_choice("data.task", task, _TASKS)
    root = resolve_root(root, "bmdhs", LAYOUT)
    table_path = find_table(root, "train.csv", LAYOUT)
    rows = read_checked_table(table_path, ["patient_id", *LESIONS, *_RECORDINGS]).rows
    raise_problems(
        table_path,
        [f"row {n}: {name} must be 0 or 1" for n, row in rows for name in LESIONS if row[name] not in ("0", "1")],
    )
    combinations = [LABEL_JOINER.join(name for name in LESIONS if row[name] == "1") or "normal" for _, row in rows]
    common = {name for name, count in Counter(combinations).items() if count >= min_patients}
    files = {path.stem: path for path in find_audio(root)}
    recordings = []
    for (_, row), combination in zip(rows, combinations):
        label = {
            "binary": "normal" if combination == "normal" else "abnormal",
            "combination": combination if combination in common else "other",
            "multilabel": combination,
        }.get(task) or (task if row[task] == "1" else f"no_{task}")
        for name in filter(None, (row[column] for column in _RECORDINGS)):
            # One file's name has a suffix that its row lacks.
            longer = [path for stem, path in files.items() if stem.startswith(name)]
            path = files.get(name) or (longer[0] if len(longer) == 1 else table_path.parent / "train" / f"{name}.wav")
            location, columns = "_".join(name.split("_")[2:4]), {lesion: row[lesion] for lesion in LESIONS}
            recording = Recording(
                path.stem, path, label, row["patient_id"], "bmdhs", location=location, columns=columns
            )
            recordings.append(recording)
    unlisted = sorted(files.keys() - {recording.name for recording in recordings})
    notes = (
        [f"{len(unlisted)} files have no row in train.csv and are left out, such as {unlisted[0]}"] if unlisted else []
    )
    if task == "multilabel":
        scored = Task(list(LESIONS), "normal", multilabel=True)
    else:
        scored = infer_task(recordings, f"no_{task}" if task in LESIONS else None)
    scored.by_patient = True
    return Dataset("bmdhs", recordings, scored, notes=notes)
