"""CirCor's children and PhysioNet's adults as one set, from which the shipped murmur and screening models learn."""

from dataclasses import replace
from pathlib import Path

from heartnet.core.errors import unknown_choice
from heartnet.core.files import PathLike
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.circor import read_circor
from heartnet.datasets.physionet2016 import read_physionet2016
from heartnet.tasks.base import UNKNOWN

_TASKS = ("murmur", "screening")
_SCREENED_AS = {"absent": "normal", "present": "abnormal"}


def read_circor_physionet(root: PathLike | None = None, task: str = "murmur", patients: str = "all") -> Dataset:
    """Read CirCor and PhysioNet 2016 as one dataset with one task.

    Args:
        root: The folder that holds `circor` and `physionet2016`; by default where `heartnet download` puts them.
        task: `murmur` is CirCor's task; PhysioNet recordings with a murmur label or of poor quality are added for
            training only. `screening` is PhysioNet's task; a CirCor recording is abnormal if a murmur is audible in it.
        patients: Which of CirCor's patients to read, as in `read_circor`.
    """
    if task not in _TASKS:
        raise unknown_choice("data.task", task, _TASKS)
    children = read_circor(None if root is None else Path(str(root), "circor"), patients=patients)
    adults = read_physionet2016(None if root is None else Path(str(root), "physionet2016"))
    if task == "murmur":
        labels = [_murmur_class(recording) for recording in adults.recordings]
        added = [replace(each, label=label, tested=False) for each, label in zip(adults.recordings, labels) if label]
        base = children
    else:
        labelled = [each for each in children.recordings if each.trainable and each.label in _SCREENED_AS]
        added = [replace(recording, label=_SCREENED_AS[recording.label]) for recording in labelled]
        base = adults
    notes, known = children.notes + adults.notes, adults.subjects_known
    return Dataset(
        "circor_physionet", base.recordings + added, base.task, subjects_known=known, notes=notes, caveats=base.caveats
    )


def _murmur_class(recording: Recording) -> str:
    """The class of a PhysioNet recording in CirCor's murmur task, or an empty string if it has none."""
    present = recording.murmur.present if recording.murmur else None
    if present is None:
        return UNKNOWN if recording.poor else ""
    return "present" if present else "absent"
