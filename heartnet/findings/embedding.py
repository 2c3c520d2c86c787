"""Embeds a recording as a vector, with the murmur networks."""

import numpy as np

from heartnet.audio.loading import AudioSource
from heartnet.audio.stream import Channel
from heartnet.core.devices import running_on, working_device
from heartnet.core.errors import AudioError, ModelError
from heartnet.core.files import PathLike
from heartnet.findings.api import load_murmur_model
from heartnet.models.pipeline import NO_CYCLE, Pipeline, load, parts_must_fit
from heartnet.murmurs.average_beat import average_beat_of
from heartnet.murmurs.detector import MurmurDetector
from heartnet.murmurs.network_numpy import embeddings
from heartnet.murmurs.tuned import TunedMurmur
from heartnet.segmentation.api import opened


def embed(
    source: AudioSource,
    sample_rate: float | None = None,
    channel: Channel = None,
    model: PathLike | Pipeline | None = None,
    device: str | None = None,
) -> np.ndarray:
    """Embed a recording: return the input of the murmur networks' last layers, for its average beat.

    Args:
        source: A file, or samples as (frames,), (frames, channels) or (channels, frames).
        sample_rate: In hertz; needed for samples, and for a file that states none.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.
        model: A model of `experiment=murmur` or `screening`, one tuned from those, or its folder. The default is the
            shipped murmur model.
        device: Where the networks run: `cpu` (the default), `gpu`, `auto`, or a name of torch's such as `cuda:1`.

    Returns:
        A float32 vector whose length depends on the model alone. It is 1,536 for the shipped one.

    Raises:
        AudioError: The recording cannot be read, or no heart sound is detected in it.
    """
    pipeline = load_murmur_model() if model is None else model if isinstance(model, Pipeline) else load(model)
    holder = pipeline.members[0].model.leaves()[0]
    if not isinstance(holder, MurmurDetector | TunedMurmur):
        name = "the model" if isinstance(model, Pipeline) else model
        raise ModelError(f"{name}: embed needs a model of experiment=murmur or screening, or one tuned from those")
    with running_on(working_device(device)), opened(source, sample_rate, channel) as audio, parts_must_fit():
        result = pipeline.apply(audio, until="features")
        if 0 not in result.features:
            raise AudioError(result.reason or NO_CYCLE)
        beat = average_beat_of(result.features[0])
        return np.concatenate([embeddings(network, beat[None])[0] for network in holder.networks])
