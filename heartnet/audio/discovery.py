"""Find recordings in folders, and name them without collisions."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

AUDIO_SUFFIXES = (".wav", ".wave", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".aifc", ".m4a", ".hea")


def walk(root: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each visible folder with its visible files, in name order. Links are followed, each once."""
    seen = set()
    for folder, subfolders, files in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        subfolders[:] = [] if real in seen else sorted(n for n in subfolders if not n.startswith((".", "__MACOSX")))
        if real not in seen:
            seen.add(real)
            yield Path(folder), sorted(name for name in files if not name.startswith("."))


def find_audio(root: Path) -> list[Path]:
    """The recordings at any depth below `root`."""
    found = []
    for folder, names in walk(root):
        paths = [folder / name for name in names if name.lower().endswith(AUDIO_SUFFIXES)]
        stems = {path.stem for path in paths if path.suffix.lower() != ".hea"}
        # A WFDB header beside a sound file of its name describes that file.
        found += [path for path in paths if path.suffix.lower() != ".hea" or path.stem not in stems]
    return found


def expand(paths: Iterable[Path]) -> list[Path]:
    """Files as given, and the recordings in folders. A folder without any stays, to be reported."""
    files = (file for path in paths for file in ((find_audio(path) or [path]) if path.is_dir() else [path]))
    return list({os.path.abspath(file): file for file in files}.values())  # noqa: PTH100


def unique_names(paths: Sequence[Path]) -> list[str]:
    """The stem; where stems collide the relative path; where that collides too, with its extension."""
    if not paths:
        return []
    absolute = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100
    root = os.path.commonpath([path.parent for path in absolute])
    relative = [path.relative_to(root) for path in absolute]
    names = [path.stem for path in relative]
    longer_names = (
        [(path.parent / path.stem).as_posix() for path in relative],
        [path.as_posix() for path in relative],
        [f"{path.as_posix()}.{number}" for number, path in enumerate(relative, 1)],
    )
    for longer in longer_names:
        counts = Counter(name.casefold() for name in names)  # some file systems ignore case
        names = [name if counts[name.casefold()] == 1 else other for name, other in zip(names, longer)]
    return names
