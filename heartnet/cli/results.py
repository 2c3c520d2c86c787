"""Work through the inputs of `analyse`, `predict` and `segment`, of which any may fail."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heartnet.audio.identity import recording_ids
from heartnet.audio.loading import Audio
from heartnet.cli.inputs import Input
from heartnet.core.devices import CPU
from heartnet.core.errors import AudioError, describe
from heartnet.core.outputs import naming_kept, write_output
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import log

if TYPE_CHECKING:
    from heartnet.pipeline import Pipeline
    from heartnet.prediction import PipelineResult

Work = Callable[[Input, Audio], dict[str, Any]]  # what to report of a recording
WorkOnResult = Callable[["PipelineResult", Input, Audio], dict[str, Any]]


@dataclass
class Result:
    """The outcome for one `source`: its `output` or its `error`, and any `warnings`."""

    source: Input
    output: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def identity(self) -> dict[str, Any]:
        """The fields that open its JSON object. That of a failed input has no others."""
        stated = {"path": str(self.source.path), "subject": self.source.subject, "location": self.source.location}
        return {
            name: text for name, text in (stated | {"warnings": self.warnings, "error": self.error}).items() if text
        }

    @property
    def kept(self) -> list[str]:
        """Why each of the files that its `Writer` had to keep was not written."""
        return self.output.get("kept", [])


@dataclass
class Writer:
    """Writes the files that are named after a `stem`, and are `about` the recordings with these ids."""

    stem: Path
    about: list[str]
    overwrite: bool
    kept: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: Input, audio: Audio, options: Namespace) -> "Writer":
        """The writer for one `source`, with its `audio`, under the command's `options`."""
        return cls(source.stem, recording_ids(audio.samples, source.path), options.overwrite)

    def write(self, extension: str, content: str | bytes, kind: str) -> dict[str, str]:
        """Write `content` of a `kind` to the file with this `extension`. Returns {kind: path}, unless it is kept."""
        target = with_extension(self.stem, extension)
        with naming_kept(self.kept):
            write_output(target, content, kind, self.overwrite, self.about, own_name=True)
            return {kind: str(target)}
        return {}


def process_inputs(work: Work, inputs: Sequence[Input], title: str) -> Iterator[Result]:
    """Do `work` on every one of the `inputs`, under a progress bar with this `title`."""
    return _logged(map_in_order(partial(_process, work), inputs, title))


def apply_to_inputs(
    pipeline: "Pipeline", work: WorkOnResult, inputs: Sequence[Input], title: str, device: str = CPU
) -> Iterator[Result]:
    """As `process_inputs`, on what the `pipeline` finds on this `device`. A file may give a result for each channel."""
    from heartnet.inference import apply_to_all

    results = apply_to_all(pipeline, inputs, Input.load, partial(_of_each_channel, pipeline, work), device, title)
    return _logged(chain.from_iterable(results))


def with_extension(stem: Path, extension: str) -> Path:
    """Append `extension` to the name of `stem`, keeping any dots that the name already has."""
    return stem.with_name(stem.name + extension)  # `with_suffix` would cut a name at its last dot


def _of_each_channel(
    pipeline: "Pipeline", work: WorkOnResult, source: Input, audio: Audio | None, result: "PipelineResult"
) -> list[Result]:
    from heartnet.findings.person import channel_location
    from heartnet.inference import applied

    if audio is None:
        return [Result(source, error=result.reason)]
    if not (source.in_channels and audio.channels):
        return [_outcome(partial(work, result), source, audio)]
    results = []
    for number in audio.channels:
        reading, stem = replace(source.reading, channel=number), with_extension(source.stem, f".channel{number}")
        location = channel_location(number, source.location)
        one = replace(source, reading=reading, stem=stem, location=location, in_channels=False)
        results += _of_each_channel(pipeline, work, one, *applied(pipeline, Input.load, "classification", one))
    return results


def _process(work: Work, source: Input) -> Result:
    try:
        return _outcome(work, source, source.load())
    except AudioError as error:
        return Result(source, error=str(error))


def _outcome(work: Work, source: Input, audio: Audio) -> Result:
    """A failure that concerns only this input becomes the result's error."""
    try:
        return Result(source, work(source, audio), warnings=audio.warnings)
    except (AudioError, OSError) as error:
        return Result(source, error=describe(error), warnings=audio.warnings)


def _logged(results: Iterable[Result]) -> Iterator[Result]:
    for result in results:
        for warning in result.warnings:
            log.warning("%s: %s", result.source.path, warning)
        for error in filter(None, [result.error, *result.kept]):
            log.error("%s: %s", result.source.path, error)
        yield result
