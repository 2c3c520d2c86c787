"""Inference for the web app: at once for the open recording, and in the background for all the others."""

import threading
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

from heartnet.app.folder import Folder
from heartnet.app.saved_states import SavedStates, are_alike, read_saved_states
from heartnet.app.suggestions import Suggestion, suggest
from heartnet.app.views import Views
from heartnet.audio.loading import Audio
from heartnet.audio.signals import SeveralSoundsError
from heartnet.core.errors import AudioError, DataError, HeartnetError, describe
from heartnet.models.pipeline import Pipeline
from heartnet.segmentation.states import Segmentation

_KEPT_OPEN = 3
Stamp = tuple[int, ...]  # changes whenever the files that it stands for do


@dataclass
class Opened:
    """A recording's `audio`, and the `suggestion` that a `pipeline` makes from its own states."""

    pipeline: Pipeline
    audio: Audio
    suggestion: Suggestion

    @cached_property
    def views(self) -> Views:
        return Views(self.audio.samples, self.suggestion.states)

    def with_states(self, states: Segmentation | None) -> Suggestion:
        """The suggestion from these `states`. A copy of the model's own would lack its confidence, so is not used."""
        own = states is None or are_alike(states, self.suggestion.states)
        return self.suggestion if own else suggest(self.pipeline, self.audio, states)


@dataclass(eq=False)
class Summary:
    """What is kept of every recording.

    Args:
        stamp: That of its audio and its states, when it was analysed.
        suggestion: The model's suggestion, from the saved states if there are any. None if there is an `error`.
        unaided: The label that the model suggests from its own states.
        locations: The suggestion for each channel by its number, where `--by-subject` takes the channels for
            auscultation locations. Otherwise, `suggestion` under the number 0.
        error: Why it cannot be opened.
        warnings: The warnings about how it was read.
    """

    stamp: Stamp
    suggestion: Suggestion | None = None
    unaided: str = ""
    locations: dict[int, Suggestion] = field(default_factory=dict)
    error: str = ""
    warnings: list[str] = field(default_factory=list)


class Predictor:
    """Runs inference with a `pipeline` on the recordings of a `folder`."""

    def __init__(self, folder: Folder, pipeline: Pipeline) -> None:
        self.folder, self.pipeline = folder, pipeline
        self.summaries: dict[Path, Summary] = {}
        self._cached = lru_cache(_KEPT_OPEN)(lambda path, stamp: self.load(path))
        self.foreground = threading.RLock()  # pauses the background inference, which would compete with the user's
        self._more, self._closed = threading.Event(), threading.Event()
        threading.Thread(target=self._summarise, daemon=True).start()

    def opened(self, path: Path) -> Opened:
        """Load the recording at `path`, with its prediction. Errors name the file, as on the command line."""
        try:
            with self.foreground:
                return self._cached(path, _stamp(path))
        except (AudioError, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else str(error)
            raise AudioError(f"{self.folder.name(path)}: {cause}") from None

    def load(self, path: Path, channel: int | None = None, pipeline: Pipeline | None = None) -> Opened:
        """As `opened` but uncached, and optionally for one `channel` or with another `pipeline`."""
        audio, pipeline = self.folder.load(path, channel), pipeline or self.pipeline
        return Opened(pipeline, audio, suggest(pipeline, audio))

    def saved_states(self, path: Path, opened: Opened) -> SavedStates | None:
        """Those of the `opened` recording at `path`. Faulty ones count as none, and are reported when it is shown."""
        with suppress(DataError):
            return read_saved_states(self.folder, path, opened.audio)
        return None

    def from_saved_states(self, path: Path, opened: Opened) -> Suggestion:
        """The suggestion for the `opened` recording at `path`."""
        saved = self.saved_states(path, opened)
        return opened.with_states(saved.states if saved else None)

    def summary(self, path: Path, opened: Opened | None = None) -> Summary:
        """The summary of the recording at `path`, which is brought up to date. It may be `opened` already."""
        stamp = _stamp(path, path.with_suffix(".tsv"), path.with_suffix(".txt"))
        if path in self.summaries and self.summaries[path].stamp == stamp:
            return self.summaries[path]
        summary = Summary(stamp)
        try:
            try:
                opened = opened or self.load(path)
                summary.suggestion, summary.unaided = self._kept(path, opened), opened.suggestion.label
                summary.locations, channels = {0: summary.suggestion}, opened.audio.channels
                summary.warnings = opened.audio.warnings
            except SeveralSoundsError as error:
                summary.error, channels = describe(error), error.channels
            if channels:
                each = {number: self.load(path, number) for number in channels}
                summary.locations = {number: self._kept(path, one) for number, one in each.items()}
                summary.warnings = list(dict.fromkeys(text for one in each.values() for text in one.audio.warnings))
        except (HeartnetError, OSError, MemoryError) as error:
            summary = Summary(stamp, error=describe(error))
        self.summaries[path] = summary
        return summary

    def summarise_all(self) -> None:
        """Start background inference on the recordings whose summary is missing or out of date."""
        self._more.set()

    def close(self) -> None:
        """Stop the background inference."""
        self._closed.set()
        self._more.set()

    def _kept(self, path: Path, opened: Opened) -> Suggestion:
        return self.from_saved_states(path, opened).without_features()

    def _summarise(self) -> None:
        while self._more.wait() and not self._closed.is_set():
            self._more.clear()
            for path in list(self.folder.recordings.values()):
                with self.foreground:
                    if self._closed.is_set():
                        return
                self.summary(path)


def _stamp(*paths: Path) -> Stamp:
    stamp: list[int] = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            stamp += [status.st_mtime_ns, status.st_size, status.st_ino]
    return tuple(stamp)
