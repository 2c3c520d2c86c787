"""A recording as a vector."""

import numpy as np

from heartnet.audio.loading import AudioSource
from heartnet.audio.stream import Channel
from heartnet.core.errors import AudioError, ModelError
from heartnet.core.files import PathLike
from heartnet.findings.api import load_murmur_model
from heartnet.models.murmur_detector import MurmurDetector
from heartnet.models.tuned_murmur import TunedMurmur
from heartnet.murmurs.network import embeddings
from heartnet.murmurs.picture import picture_of
from heartnet.pipeline import Pipeline, extract_rows, load, parts_must_fit
from heartnet.segmentation.api import opened


def embed(
    source: AudioSource,
    sample_rate: float | None = None,
    channel: Channel = None,
    model: PathLike | Pipeline | None = None,
) -> np.ndarray:
    """What the murmur networks make of a recording's typical beat, before their last layers.

    Args:
        source: A file, or samples as (frames,), (frames, channels) or (channels, frames).
        sample_rate: In hertz; needed for samples, and for a file that states none.
        channel: Counted from 1, or a signal's name; by default the heart sound by its name, or the loudest.
        model: One of `experiment=murmur` or `screening`, one tuned from those, or its folder. By default the shipped
            murmur model.

    Returns:
        A float32 vector whose length depends on the model alone: 1,536 for the shipped one.

    Raises:
        AudioError: The recording cannot be read, or no heart is heard in it.
    """
    pipeline = load_murmur_model() if model is None else model if isinstance(model, Pipeline) else load(model)
    member = pipeline.members[0]
    holder = member.model.leaves()[0]
    if not isinstance(holder, MurmurDetector | TunedMurmur):
        name = "the model" if isinstance(model, Pipeline) else model
        raise ModelError(f"{name}: embed needs a model of experiment=murmur or screening, or one tuned from those")
    with opened(source, sample_rate, channel) as audio, parts_must_fit():
        _, hearing, reason = pipeline.listen(audio)
        if hearing is None:
            raise AudioError(reason)
        picture = picture_of(extract_rows(member.features, hearing.samples, pipeline.segmentations(hearing)[0]))
        return np.concatenate([embeddings(network, picture[None])[0] for network in holder.networks])
