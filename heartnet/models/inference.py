"""Apply a pipeline to many recordings: in worker processes on the CPU, or in batches on another device."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

from heartnet.audio.loading import Audio
from heartnet.core.devices import CPU, inference_device, running_on
from heartnet.core.errors import AudioError
from heartnet.core.parallel import batched, map_in_order
from heartnet.core.terminal import log
from heartnet.datasets.given_states import given_states
from heartnet.features.waveforms import EncodedWindows
from heartnet.models.base import Model
from heartnet.models.pipeline import Member, Pipeline, Step, checked_rows, parts_must_fit
from heartnet.models.prediction import PipelineResult

_BATCH = 64  # recordings
_HELD_AT_ONCE = 4096  # recordings; workers that outrun the device must not fill the memory


class Item(Protocol):
    """Names a recording, any `states` to use in place of the segmenter's, and its `location` and table's `columns`."""

    path: Path
    states: Path | None
    location: str
    columns: dict[str, str]


T = TypeVar("T", bound=Item)
R = TypeVar("R")
Applied = tuple[Audio | None, PipelineResult]  # the audio is None if it could not be read


def apply_to_all(
    pipeline: Pipeline,
    items: Sequence[T],
    read: Callable[[T], Audio],
    report: Callable[[T, Audio | None, PipelineResult], R],
    device: str = CPU,
    title: str = "predicting",
) -> Iterator[R]:
    """Yield a report on each recording, in order.

    Args:
        pipeline: The trained model.
        items: Whatever names the recordings.
        read: Loads the audio of an item.
        report: Takes an item, its audio and its result. Audio that cannot be read is None, and its result has failed.
        device: Where the networks run. Reading, segmentation and the other features stay on the CPU.
        title: The title of the progress bar.
    """
    if device == CPU:
        yield from map_in_order(partial(_reported, pipeline, read, report), items, title)
        return
    if all(leaf.learning in ("other", "closed_form") for member in pipeline.members for leaf in member.model.leaves()):
        log.warning("this model makes no use of the device %s, and runs on the CPU", device)
    start = partial(applied, _without_networks(pipeline), read, "features")
    for held in batched(items, _HELD_AT_ONCE):
        started = zip(held, map_in_order(start, held, title), strict=True)
        for batch in batched(started, _BATCH):
            with running_on(device), parts_must_fit():
                _run_networks(pipeline, [result for _, (_, result) in batch if not result.reason])
            for item, (audio, result) in batch:
                with running_on(device):  # a report may run the model again, to explain its prediction
                    reported = report(item, audio, pipeline.apply(audio, resume=result) if audio else result)
                yield reported


def _reported(
    pipeline: Pipeline, read: Callable[[T], Audio], report: Callable[[T, Audio | None, PipelineResult], R], item: T
) -> R:
    return report(item, *applied(pipeline, read, "classification", item))


def applied(pipeline: Pipeline, read: Callable[[T], Audio], until: Step, item: T) -> Applied:
    """`read` one `item`, and apply the `pipeline` to it `until` that step."""
    try:
        audio = read(item)
        states = given_states(item.states, audio, item.path)
    except AudioError as error:
        return None, PipelineResult(reason=str(error), failed=True)
    return audio, pipeline.apply(audio, states, until, PipelineResult(location=item.location, columns=item.columns))


def _without_networks(pipeline: Pipeline) -> Pipeline:
    """What the workers need. In place of an encoder's output, they extract the windows that it takes."""
    members = [
        Member(each.segmenter, each.features.windows, Model())
        if isinstance(each.features, EncodedWindows)
        else replace(each, model=Model())
        for each in pipeline.members
    ]
    return replace(pipeline, members=members)


def _run_networks(pipeline: Pipeline, results: list[PipelineResult]) -> None:
    """Fill in the encoded features and the models' outputs of `results`, which `Pipeline.apply` then resumes."""
    for index, member in enumerate(pipeline.members):
        if isinstance(member.features, EncodedWindows):
            _encode(member.features, index, [result for result in results if index in result.features])
        if own := [result for result in results if index in result.features and not result.reason]:
            for result, output in zip(own, member.model.infer([pipeline.bag(index, result) for result in own])):
                result.outputs[index] = output


def _encode(features: EncodedWindows, index: int, results: list[PipelineResult]) -> None:
    windows = [result.features[index] for result in results]
    for result, rows in zip(results, features.encode(windows, inference_device())):
        try:
            result.features[index] = checked_rows(features, rows)
        except AudioError as error:
            result.reason, result.failed = str(error), True
