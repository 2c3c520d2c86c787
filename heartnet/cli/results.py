"""Work through the inputs of `analyse`, `predict` and `segment`, of which any may fail."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from heartnet.audio.identity import recording_ids
from heartnet.audio.loading import Audio
from heartnet.cli.inputs import Input
from heartnet.core.errors import AudioError, describe
from heartnet.core.outputs import naming_kept, write_output
from heartnet.core.terminal import log


@dataclass
class Result:
    """The outcome for one `source`.

    Args:
        source: The recording.
        warnings: About how it was read.
        about: Its `recording_ids`.
        output: What the command has found. Its `fields` are those that it adds to the JSON object.
        error: Why it has found nothing.
        kept: Why any file was not written.
    """

    source: Input
    warnings: list[str] = field(default_factory=list)
    about: list[str] = field(default_factory=list)
    output: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    kept: list[str] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        """Its JSON object. That of a failed input only names the input and the error."""
        stated = {"path": str(self.source.path), "subject": self.source.subject, "location": self.source.location}
        faults = {"warnings": self.warnings, "error": self.error}
        return {name: text for name, text in (stated | faults).items() if text} | self.output.get("fields", {})

    def write(self, extension: str, content: str | bytes, kind: str, overwrite: bool) -> dict[str, str]:
        """Write `content` of a `kind` to its file with this `extension`. Returns {kind: path}, unless that is kept."""
        target = Path(f"{self.source.stem}{extension}")
        with naming_kept(self.kept):
            write_output(target, content, kind, overwrite, self.about, own_name=True)
            return {kind: str(target)}
        return {}


def outcome(work: Callable[[Result, Audio], dict[str, Any]], source: Input, audio: Audio | None = None) -> Result:
    """The result whose `output` the `work` gives for a `source`, whose `audio` may be loaded already.

    A failure that concerns only this input becomes the result's error.
    """
    result = Result(source)
    try:
        audio = audio or source.load()
        result.warnings, result.about = audio.warnings, recording_ids(audio.samples, source.path)
        result.output = work(result, audio)
    except (AudioError, OSError) as error:
        result.error = describe(error)
    return result


def logged(results: Iterable[Result]) -> Iterator[Result]:
    """Yield the `results`, each after logging its warnings and errors."""
    for result in results:
        for warning in result.warnings:
            log.warning("%s: %s", result.source.path, warning)
        for error in filter(None, [result.error, *result.kept]):
            log.error("%s: %s", result.source.path, error)
        yield result
