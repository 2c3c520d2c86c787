"""The user's own recordings, in one subfolder per class."""

from heartnet.audio.discovery import find_audio, unique_names
from heartnet.core.files import PathLike
from heartnet.datasets.base import Dataset, Recording, infer_task, own_root, sibling_annotation, wrong_layout

LAYOUT = "a folder with one subfolder of recordings per class"


def read_folder(
    root: PathLike | None = None, normal: str | int | None = None, subject_folders: bool = False
) -> Dataset:
    """A folder for each class.

    Args:
        root: The folder that holds them.
        normal: The class that means healthy, where its name does not say so.
        subject_folders: The layout is CLASS/SUBJECT/recording.
    """
    root = own_root(root, LAYOUT)
    depth = 3 if subject_folders else 2
    found = find_audio(root)
    paths = [path for path in found if len(path.relative_to(root).parts) >= depth]
    if not paths:
        raise wrong_layout(root, LAYOUT + (", each with one subfolder per subject" if subject_folders else ""))
    recordings = []
    for name, path in zip(unique_names(paths), paths):
        label, subject = path.relative_to(root).parts[:2]
        recordings.append(
            Recording(name, path, label, subject if subject_folders else "", annotation=sibling_annotation(path))
        )
    loose = sorted(set(found) - set(paths))
    notes = (
        [f"{len(loose)} recordings lie outside the class folders and are left out, such as {loose[0]}"] if loose else []
    )
    if not subject_folders:
        notes.append(
            "subjects are unknown, so each recording counts as its own; if people repeat, "
            "use data.subject_folders or a manifest"
        )
    return Dataset(
        root.resolve().name, recordings, infer_task(recordings, normal), subjects_known=subject_folders, notes=notes
    )
