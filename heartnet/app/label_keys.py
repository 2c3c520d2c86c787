"""The labels of the keys 1 to 9, which stay the same for the life of a folder."""

from collections.abc import Iterable, Sequence

from heartnet.app.folder import Folder
from heartnet.core.files import write_whole
from heartnet.datasets.ids import caseless
from heartnet.datasets.journal import OWN_FOLDER
from heartnet.datasets.tables import read_text

_KEYS = 9


class LabelKeys:
    """The keys of a `folder`. One with fewer than two labels starts with a model's `classes`."""

    def __init__(self, folder: Folder, classes: Sequence[str]) -> None:
        self.folder, self.classes = folder, classes
        self.labels: list[str] = []
        self._path = folder.root / OWN_FOLDER / "keys.txt"

    def update(self, used: Iterable[str]) -> list[str]:
        """Give the next free keys to those of the labels now `used` that have none, and return each key's label."""
        labels = sorted(set(filter(None, used)))
        first = [*self._stored(), *self.labels] or (self.classes if len(labels) < 2 else [])
        spellings: dict[str, str] = {}
        for label in *first, *labels:
            spellings.setdefault(caseless(label), label)
        self.labels = list(spellings.values())[:_KEYS]
        return self.labels

    def store(self) -> None:
        """Write the keys to the folder. Until something is saved there, the web app writes nothing."""
        if self.labels != self._stored():
            write_whole(self._path, "".join(f"{label}\n" for label in self.labels))

    def _stored(self) -> list[str]:
        lines = read_text(self._path).splitlines() if self.folder.inside(self._path).exists() else []
        return list(filter(None, map(str.strip, lines)))
