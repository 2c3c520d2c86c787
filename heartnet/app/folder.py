"""The folder that the web app serves: its recordings, and new uploads. Nothing outside it is touched."""

import filecmp
import re
import shutil
import tempfile
import threading
from collections.abc import Collection, Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import IO

from heartnet.audio.decoders import files_of
from heartnet.audio.discovery import MANIFEST, MEDIA_SUFFIXES, NUMBER_SUFFIXES, SOUND_SUFFIXES, find_audio
from heartnet.audio.loading import Audio, load_audio
from heartnet.audio.stream import Reading
from heartnet.core.errors import AudioError, DataError, UsageError
from heartnet.core.files import hash_values, replacing

_UNSAFE_IN_A_NAME = re.compile(r'[\x00-\x1f\x7f<>:"|?*\u202a-\u202e\u2066-\u2069]')
_LONGEST_STEM = 60


class Folder:
    """The recordings below `root`, including files with the extensions in `also`, read as `reading` says."""

    def __init__(self, root: Path, reading: Reading, also: Sequence[str] = ()) -> None:
        if not root.is_dir():
            raise UsageError(f"{root} is not a folder")
        self.root, self.reading, self.also = root.resolve(), reading, also
        self.id = self.key(self.root)
        self.recordings: dict[str, Path] = {}  # by key, so that no request ever names a path
        self._changing = threading.Lock()

    def search(self, listed: Iterable[Path] = ()) -> None:
        """Search the folder again, and include the `listed` files whatever their extension."""
        with self._changing:
            known = {path: key for key, path in self.recordings.items()}
            paths = {*find_audio(self.root, self.also), *listed, *known} - {self.root / MANIFEST}
            # Following links is most of a search's time. `load` checks the known ones again.
            held = sorted((path for path in paths if path.is_file() and (path in known or self.holds(path))), key=str)
            self.recordings = {known.get(path) or self.key(path): path for path in held}

    def holds(self, path: Path) -> bool:
        """Whether `path` lies inside the folder, even after links are followed."""
        return path.is_relative_to(self.root) and path.resolve().is_relative_to(self.root)

    def inside(self, path: Path) -> Path:
        """Return `path`, or raise `DataError` if a link leads from it out of the folder."""
        if not self.holds(path):
            raise DataError(f"{self.name(path)} is a link that leads out of the folder")
        return path

    def name(self, path: Path) -> str:
        return path.as_posix().removeprefix(self.root.as_posix()).lstrip("/")  # `relative_to` is slow

    def key(self, path: Path) -> str:
        return hash_values(str(path))[:16]

    def load(self, path: Path, channel: int | None = None) -> Audio:
        """Load the recording at `path`, or one `channel` of it. An error gives the cause without the file's name."""
        if not all(map(self.holds, files_of(path))):
            raise AudioError("is a link that leads out of the folder")
        return self._read(path, channel)

    def add(self, name: str, content: IO[bytes], retired: Collection[str] = ()) -> Path:
        """Store `content`, if it is a recording, under a name based on `name` that is neither in use nor `retired`."""
        given = Path(_UNSAFE_IN_A_NAME.sub("_", name.replace("\\", "/").rpartition("/")[2]).strip(". ") or "recording")
        known = given.suffix.lower() in (*SOUND_SUFFIXES, *MEDIA_SUFFIXES, *NUMBER_SUFFIXES)
        stem, suffix = (given.stem, given.suffix) if known else (given.name, ".dat")
        with tempfile.TemporaryDirectory() as scratch:
            brought = Path(scratch, f"brought{suffix if known else ''}")
            with brought.open("wb") as file:
                shutil.copyfileobj(content, file)
            try:
                self._read(brought)
            except AudioError as error:
                raise AudioError(f"{given}: {error}") from None
            with self._changing:
                target = self._free_place(stem[:_LONGEST_STEM], suffix, brought, retired)
                if not target.exists():
                    with replacing(target) as partial:
                        shutil.copyfile(brought, partial)
                self.recordings = self.recordings | {self.key(target): target}
        return target

    def _read(self, path: Path, channel: int | None = None) -> Audio:
        return load_audio(path, self.reading.rate, channel or self.reading.channel, self.reading.pcm)

    def _free_place(self, stem: str, suffix: str, content: Path, retired: Collection[str]) -> Path:
        """Find a path whose stem is unused, as NAME.tsv goes by the stem, or that already holds this `content`."""
        taken = {path.stem.casefold() for path in (*self.root.iterdir(), *map(Path, [MANIFEST, *retired]))}
        places = (self.root / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
        return next(
            place
            for place in places
            if place.stem.casefold() not in taken
            or (place.is_file() and self.holds(place) and filecmp.cmp(place, content, shallow=False))
        )
