"""Find recordings in folders, and name them without collisions."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from heartnet.audio.array_files import is_matlab_recording
from heartnet.core.terminal import log

SOUND_SUFFIXES = (
    *(".wav", ".wave", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".aifc", ".m4a"),
    *(".edf", ".bdf"),
)
MEDIA_SUFFIXES = (
    *(".aac", ".ac3", ".amr", ".au", ".awb", ".caf", ".m4b", ".mka", ".mp2", ".rf64", ".w64", ".weba", ".wma", ".wv"),
    *(".3g2", ".3ga", ".3gp", ".3gpp", ".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".ogv", ".webm", ".wmv"),
)
NUMBER_SUFFIXES = (".mat", ".npy", ".txt", ".csv", ".dat", ".raw", ".pcm", ".bin")  # notes and results have these too
MANIFEST = "manifest.csv"
_OWN_TABLES = (MANIFEST, ".beats.csv")
_LISTED_KINDS = 5


def walk(root: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield each folder below `root` with its file names, sorted, except hidden ones. Links are followed once."""
    seen = set()
    for folder, subfolders, files in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        subfolders[:] = [] if real in seen else sorted(n for n in subfolders if not n.startswith((".", "__MACOSX")))
        if real not in seen:
            seen.add(real)
            yield Path(folder), sorted(name for name in files if not name.startswith("."))


def find_audio(root: Path, also: Sequence[str] = ()) -> list[Path]:
    """List the recordings at any depth below `root`, including files with the extensions in `also`."""
    return _search(root, also)[0]


def find_audio_aloud(root: Path, also: Sequence[str], option: str) -> list[Path]:
    """Like `find_audio`, but log the skipped files, and suggest the `option` to include them, such as `--also {}`."""
    found, passed = _search(root, also)
    kinds = Counter(path.suffix.lower() for path in passed)
    if kinds:
        listed = [f"{count} {kind or 'without an extension'}" for kind, count in kinds.most_common(_LISTED_KINDS)]
        listed += ["others"] * (len(kinds) > _LISTED_KINDS)
        unknown = Counter(path.suffix.lower() for path in passed if not path.name.endswith(_OWN_TABLES))
        readable = [kind[1:] for kind, _ in unknown.most_common() if kind in NUMBER_SUFFIXES]
        hint = f"; if they are recordings, add {option.format(readable[0])}" if readable else ""
        log.info("%s: passed over %d file(s): %s%s", root, len(passed), ", ".join(listed), hint)
    return found


def _search(root: Path, also: Sequence[str]) -> tuple[list[Path], list[Path]]:
    """Return the recordings below `root`, and the files that belong to no recording."""
    wanted = {".hea", *SOUND_SUFFIXES, *MEDIA_SUFFIXES, *(f".{kind.lower().lstrip('.')}" for kind in also)}
    found, passed = [], []
    for folder, names in walk(root):
        paths = [folder / name for name in names]
        sounds = {path.stem for path in paths if path.suffix.lower() in SOUND_SUFFIXES}
        headers = {path.stem for path in paths if path.suffix.lower() == ".hea"}
        for path in paths:
            suffix = path.suffix.lower()
            # A WFDB header describes the sound file of its name, and otherwise stands for its signal file.
            if path.stem in (sounds if suffix == ".hea" else headers if suffix in (".dat", ".mat") else ()):
                continue
            if suffix in wanted or (suffix == ".mat" and path.stem not in sounds and is_matlab_recording(path)):
                found.append(path)
            else:
                passed.append(path)
    return found, passed


def expand(paths: Iterable[Path], also: Sequence[str] = ()) -> list[Path]:
    """Replace each folder in `paths` by its recordings. A folder without any is kept, so that it can be reported."""
    files = []
    for path in paths:
        files += (find_audio_aloud(path, also, "--also {}") if path.is_dir() else []) or [path]
    return list({os.path.abspath(file): file for file in files}.values())  # noqa: PTH100


def unique_names(paths: Sequence[Path]) -> list[str]:
    """Name each path by its stem. Where names collide, use the relative path, and then also the extension."""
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
