"""Find the file that a cell of a manifest refers to."""

import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from itertools import islice
from pathlib import Path, PureWindowsPath

from heartnet.audio.discovery import MEDIA_SUFFIXES, NUMBER_SUFFIXES, SOUND_SUFFIXES, walk
from heartnet.core.errors import DataError

_SUFFIXES_IN_TURN = ([""], SOUND_SUFFIXES, [".hea"], MEDIA_SUFFIXES, NUMBER_SUFFIXES)
_MOST_FOLDERS = 10_000  # a table may lie in a home folder
_AS_WRITTEN, _DEEPER, _FROM_OUTSIDE = "as written", "deeper", "from outside"
_Way = str | tuple[str, ...]  # how a file was found: one of those, or by dropping these folders from its path


class FileFinder:
    """Resolves paths relative to `folder`, even if another machine wrote them.

    A path may have backslashes, a drive, another letter case or no extension. A bare name may lie at any depth, and
    paths may start at the working folder or at the parent of `folder`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.listing = cache(_listing)
        self.stems = cache(lambda folder: {s for name in self.listing(folder) for s in (name, name.rpartition(".")[0])})

    def find(self, text: str) -> Path | None:
        """The one file that `text` may refer to, if any. Only `find_all` can tell that it is no namesake."""
        with suppress(DataError):
            return self._search(text)[0]
        return None

    def find_all(self, texts: Iterable[str]) -> tuple[dict[str, Path], dict[str, str]]:
        """The file of each of a table's paths, given as `texts`, and the cause for each that has none.

        A file that is not where its row says is taken only if the rest of the table agrees that it is no other's.
        """
        found, causes = {}, {}
        for text in dict.fromkeys(texts):
            try:
                found[text] = self._search(text)
            except DataError as error:
                causes[text] = str(error)
        exact = [text for text, (_, way) in found.items() if way == _AS_WRITTEN]
        starts_here = not all(PureWindowsPath(text).anchor for text in exact)
        names = {text: tuple(map(_loose, PureWindowsPath(text).parts)) for text in found}
        flat = 2 * sum(len(names[text]) == 1 for text in exact) > len(found)
        homes = Counter(file.parent for file, _ in found.values())
        dropped = {way for _, way in found.values() if isinstance(way, tuple)}
        claims = Counter(file for file, _ in {(file, names[text]) for text, (file, _) in found.items()})
        for text, (file, way) in found.items():
            if isinstance(way, tuple):  # the folder that this one was copied from holds all that lay below it
                doubtful = any(way[:end] in dropped for end in range(1, len(way)))
            elif way == _DEEPER:  # as in a folder of old recordings, when the rest lie beside the table
                doubtful = flat and homes[file.parent] == 1
            else:
                doubtful = starts_here
            if way != _AS_WRITTEN and (doubtful or claims[file] > 1):
                causes[text] = f"no such file: {text} ({file} may be another recording; if it is not, give its path)"
        return {text: file for text, (file, _) in found.items() if text not in causes}, causes

    def _search(self, text: str) -> tuple[Path, _Way]:
        if not text:
            raise DataError("no path")
        literal = self.folder / os.path.expanduser(text)  # noqa: PTH111 - pathlib raises on an unknown ~name
        if os.path.isfile(literal):  # noqa: PTH113 - pathlib raises on an over-long name
            return Path(os.path.normpath(literal)), _AS_WRITTEN
        for way, folders, names in self._attempts(PureWindowsPath(text)):
            found = [Path(os.path.normpath(file)) for file in self._follow(folders, names)]
            if len(found) > 1:
                shared = os.path.commonpath([file.absolute().parent for file in found])
                raise DataError(f"{text} could be any of {', '.join(os.path.relpath(file, shared) for file in found)}")
            if found:
                return found[0], way
        raise DataError(f"no such file: {text}")

    def _attempts(self, path: PureWindowsPath) -> Iterator[tuple[_Way, list[Path], tuple[str, ...]]]:
        parts, own = path.parts, self.folder.resolve()
        if path.anchor:
            yield _AS_WRITTEN, [Path("/")], parts[1:]
            if len(parts) < 3 or not os.path.isdir(path.parent.as_posix()):  # noqa: PTH112
                for end in range(1, len(parts)):  # written on another machine: the longest ending first
                    yield tuple(map(_loose, parts[:end])), [self.folder], parts[end:]
            return
        yield _AS_WRITTEN, [self.folder], parts
        for end in range(1, len(parts)):
            if parts[:end] == own.parts[-end:]:  # it starts higher up, and leads through this folder
                yield _AS_WRITTEN, [self.folder], parts[end:]
        if len(parts) == 1:
            yield _DEEPER, self._folders, parts
        outside = {own.parent: own.parent, Path.cwd(): Path.cwd() if self.folder.is_absolute() else Path()}
        yield _FROM_OUTSIDE, list(outside.values()), parts

    @cached_property
    def _folders(self) -> list[Path]:
        return [folder for folder, _ in islice(walk(self.folder), _MOST_FOLDERS)]

    def _follow(self, folders: list[Path], names: tuple[str, ...]) -> list[Path]:
        for name in names[:-1]:
            folders = [child for parent in folders for child in self._named(parent, name)]
        if not names:
            return []
        stem = _loose(names[-1])
        folders = [parent for parent in folders if stem in self.stems(parent)]
        for suffixes in _SUFFIXES_IN_TURN:
            named = (self._named(parent, names[-1] + suffix) for parent in folders for suffix in suffixes)
            if files := [path for paths in named for path in paths if path.is_file()]:
                return files
        return []

    def _named(self, folder: Path, name: str) -> list[Path]:
        matches = [folder / name] if name == ".." else self.listing(folder).get(_loose(name), [])
        return [path for path in matches if path.name == name] or matches


def _listing(folder: Path) -> dict[str, list[Path]]:
    listing = defaultdict(list)
    for path in sorted(folder.iterdir()) if folder.is_dir() and os.access(folder, os.R_OK) else []:
        listing[_loose(path.name)].append(path)
    return listing


def _loose(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
