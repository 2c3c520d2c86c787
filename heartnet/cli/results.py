"""Work through the inputs of `analyse`, `predict` and `segment`, of which any may fail."""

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
    from heartnet.models.pipeline import Pipeline
    from heartnet.models.prediction import PipelineResult


@dataclass
class Result:
    """The outcome for one `source`.

    Args:
        source: The recording.
        warnings: About how it was read.
        about: Its `recording_ids`.
        output: What the command has found.
        error: Why it has found nothing.
        kept: Why any file was not written.
    """

    source: Input
    warnings: list[str] = field(default_factory=list)
    about: list[str] = field(default_factory=list)
    output: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    kept: list[str] = field(default_factory=list)

    @property
    def identity(self) -> dict[str, Any]:
        """The fields that open its JSON object. That of a failed input has no others."""
        stated = {"path": str(self.source.path), "subject": self.source.subject, "location": self.source.location}
        faults = {"warnings": self.warnings, "error": self.error}
        return {name: text for name, text in (stated | faults).items() if text}

    def write(self, extension: str, content: str | bytes, kind: str, overwrite: bool) -> dict[str, str]:
        """Write `content` of a `kind` to its file with this `extension`. Returns {kind: path}, unless that is kept."""
        target = Path(f"{self.source.stem}{extension}")
        with naming_kept(self.kept):
            write_output(target, content, kind, overwrite, self.about, own_name=True)
            return {kind: str(target)}
        return {}


Work = Callable[[Result, Audio], dict[str, Any]]  # gives the result's `output`
WorkOnResult = Callable[["PipelineResult", Result, Audio], dict[str, Any]]


def process_inputs(work: Work, inputs: Sequence[Input], title: str) -> Iterator[Result]:
    """Do `work` on every one of the `inputs`, under a progress bar with this `title`."""
    return _logged(map_in_order(partial(_process, work), inputs, title))


def apply_to_inputs(
    pipeline: "Pipeline", work: WorkOnResult, inputs: Sequence[Input], title: str, device: str = CPU
) -> Iterator[Result]:
    """As `process_inputs`, on what the `pipeline` finds on this `device`. A file may give a result for each channel."""
    from heartnet.models.inference import apply_to_all

    results = apply_to_all(pipeline, inputs, Input.load, partial(_of_each_channel, pipeline, work), device, title)
    return _logged(chain.from_iterable(results))


def _of_each_channel(
    pipeline: "Pipeline", work: WorkOnResult, source: Input, audio: Audio | None, result: "PipelineResult"
) -> list[Result]:
    from heartnet.findings.person import channel_location
    from heartnet.models.inference import applied

    if audio is None:
        return [Result(source, error=result.reason)]
    if not (source.in_channels and audio.channels):
        return [_outcome(partial(work, result), source, audio)]
    results = []
    for number in audio.channels:
        reading, stem = replace(source.reading, channel=number), Path(f"{source.stem}.channel{number}")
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
    result = Result(source, audio.warnings, recording_ids(audio.samples, source.path))
    try:
        result.output = work(result, audio)
    except (AudioError, OSError) as error:
        result.error = describe(error)
    return result


def _logged(results: Iterable[Result]) -> Iterator[Result]:
    for result in results:
        for warning in result.warnings:
            log.warning("%s: %s", result.source.path, warning)
        for error in filter(None, [result.error, *result.kept]):
            log.error("%s: %s", result.source.path, error)
        yield result
