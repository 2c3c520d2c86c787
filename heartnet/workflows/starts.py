"""The stages of `experiment=fine_tune`, which are all taken from the pretrained model that it starts from."""

from pathlib import Path
from typing import Any

from heartnet.core.errors import UnknownStageError, UsageError
from heartnet.core.user_code import import_plugin
from heartnet.features.base import Features
from heartnet.models.pipeline import Pipeline, load
from heartnet.pretrained import PRETRAINED
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.base import Segmenter
from heartnet.workflows.fine_tuning import FineTuning, Origin, first_network

_SHIPPED = ("murmur", "screening")


def fine_tuning(start: str = "murmur", plugin: str | None = None, **settings: Any) -> FineTuning:
    """Build the model that fine-tunes the first network of the pretrained model `start`.

    Args:
        start: `murmur`, `screening`, or the folder of a saved model or of its run.
        plugin: The module that defines that model's network or stages, if they are your own.
        settings: The arguments of `FineTuning`.
    """
    pipeline = _load(start, plugin)
    member = pipeline.members[0]
    chain = first_network(member.model)
    if chain is None:
        held = type(member.model.leaves()[0]).__name__
        raise UsageError(
            f"model.start={start}: its {held} cannot be trained further; start from a network that learns by gradient"
        )
    return FineTuning(origin=Origin(chain, member.features, pipeline.classes, pipeline.seen), **settings)


def features_of(start: str, plugin: str | None = None) -> Features:
    """The feature extractor of the saved model `start`. `plugin` is as for `fine_tuning`."""
    return _load(start, plugin).members[0].features


def segmenter_of(start: str, plugin: str | None = None, method: str | None = None) -> Segmenter:
    """The segmenter of the saved model `start`, unless `method` names another. `plugin` is as for `fine_tuning`."""
    return _load(start, plugin).members[0].segmenter if method is None else load_segmenter(method)


def _load(start: str, plugin: str | None) -> Pipeline:
    import_plugin(plugin, "model.plugin")
    try:
        return load(PRETRAINED / start if start in _SHIPPED else Path(str(start)).expanduser())
    except UnknownStageError as error:
        raise UsageError(str(error).replace("--plugin", "model.plugin=MODULE")) from None
