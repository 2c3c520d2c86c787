"""Load a phonocardiogram from a file or an array, as the signal that every stage takes: mono, 2 kHz, preprocessed."""

import math
import os
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import soxr

from heartnet.audio.decoders import open_stream
from heartnet.audio.filtering import RATE
from heartnet.audio.gaps import bridged, with_gaps
from heartnet.audio.pcm import parse_layout
from heartnet.audio.preprocessing import preprocess
from heartnet.audio.signals import SeveralSoundsError, choose_channel, only
from heartnet.audio.stream import BLOCK_FRAMES, MAX_RATE, MIN_RATE, Channel, Reading, Stream, check_length
from heartnet.core.errors import AudioError, UsageError
from heartnet.core.files import PathLike

MIN_SECONDS = 0.25  # one cycle at 240 bpm
FULL_BAND_RATE = 1000  # below this, even the band of the usual murmurs is cut
_CLIPPED_SHARE = 0.01

AudioSource = PathLike | np.ndarray


@dataclass
class Audio:
    """A preprocessed recording, as `load_audio` returns it.

    Args:
        samples: The mono signal, as float32 at 2 kHz. It has unit RMS unless it is silent.
        original_rate: The sample rate before resampling, in hertz.
        warnings: Messages about problems such as clipping and truncation.
        raw: The 2 kHz signal before preprocessing. The parts that hold heart sounds are preprocessed again from it.
        clipped_share: The share of the samples that are clipped, from 0 to 1.
        channels: The numbers of the channels that are neither silent nor copies, if there are several.
        origin: The arguments of `load_audio` that it was read with, from which its other signals can be read.
    """

    samples: np.ndarray
    original_rate: float
    warnings: list[str]
    raw: np.ndarray | None = field(default=None, repr=False)
    clipped_share: float = 0.0
    channels: list[int] = field(default_factory=list)
    origin: tuple[AudioSource, Reading] | None = field(default=None, repr=False, compare=False)

    @property
    def seconds(self) -> float:
        return len(self.samples) / RATE


def load_audio(
    source: AudioSource, sample_rate: float | None = None, channel: Channel = None, pcm: str | None = None
) -> Audio:
    """Read a recording, resample it to 2 kHz and preprocess it. An error gives the cause without the file's name.

    Args:
        source: A file's path, or an array of shape (frames,), (frames, channels) or (channels, frames).
        sample_rate: The sample rate in hertz. It is required for an array, and for a file that states none.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.
        pcm: The format of a raw PCM file, such as `u8`, `f32le`, or `s16le:2` for stereo. The default is `s16le`.
    """
    origin = source, Reading(channel, sample_rate, pcm)
    if not isinstance(source, str | os.PathLike):
        return replace(_collect(only(_array_stream(source, sample_rate), channel)), origin=origin)
    try:
        with np.errstate(all="ignore"), ExitStack() as stack:
            audio = replace(_collect(open_stream(Path(source), origin[1], stack)), origin=origin)
    except OSError as error:
        raise AudioError(f"cannot be read ({error.strerror})") from None
    if sample_rate and not math.isclose(sample_rate, audio.original_rate, rel_tol=0.02):
        audio.warnings.append(f"its own rate of {audio.original_rate:g} Hz is used, not the {sample_rate:g} Hz given")
    return audio


def load_locations(
    source: AudioSource, sample_rate: float | None = None, channel: Channel = None, pcm: str | None = None
) -> Audio:
    """As `load_audio`, but channels with different sounds are not refused. The result's `channels` then lists them."""
    try:
        return load_audio(source, sample_rate, channel, pcm)
    except SeveralSoundsError as error:
        return replace(load_audio(source, sample_rate, error.channels[0], pcm), channels=error.channels)


def check_reading(rate: object, pcm: str | None) -> None:
    """Validate the user's `rate` and `pcm` layout, so that a wrong one is refused once and not for every file."""
    if rate is not None and not (isinstance(rate, int | float) and MIN_RATE <= rate <= MAX_RATE):
        raise UsageError(f"the rate must be {MIN_RATE} to {MAX_RATE} (in hertz), not {rate}")
    if pcm is not None:
        parse_layout(pcm)


def as_audio(preprocessed: Audio | np.ndarray) -> Audio:
    """Return an `Audio`, given either what `load_audio` returned or its samples alone."""
    if not isinstance(preprocessed, Audio | np.ndarray):
        raise UsageError(f"expected what load_audio returns, or its samples, not {preprocessed!r:.60}")
    return preprocessed if isinstance(preprocessed, Audio) else Audio(preprocessed, RATE, [])


def _array_stream(source: object, rate: float | None) -> Stream:
    try:
        samples = np.asarray(source)
    except ValueError:
        raise UsageError("expected one recording's samples, not a list of parts with different lengths") from None
    if rate is None:
        raise UsageError("samples need their sample_rate")
    if samples.ndim not in (1, 2) or samples.dtype.kind not in "iuf":
        raise UsageError(
            f"expected real samples of shape (frames,) or (frames, channels), not {samples.dtype} {samples.shape}"
        )
    if samples.size == 0:
        raise AudioError("holds no samples")
    frames = samples.reshape(len(samples), -1)
    frames = frames.T if frames.shape[1] > frames.shape[0] else frames
    blocks = (frames[i : i + BLOCK_FRAMES].astype(np.float64) for i in range(0, len(frames), BLOCK_FRAMES))
    return Stream(rate, frames.shape[1], blocks, len(frames))


def _collect(stream: Stream) -> Audio:
    """Resample block by block, so that memory does not depend on the file's rate."""
    width = stream.channels
    resampler = None if stream.rate == RATE else soxr.ResampleStream(stream.rate, RATE, width, "float64", "VHQ")
    parts: list[np.ndarray] = []
    frames, offset, peak, at_peak = 0, np.zeros(width), 0.0, 0
    for block in stream.blocks:
        block_peak = float(np.maximum(block.max(), -block.min()))
        if not block_peak < 1e100:
            raise AudioError("holds NaN or infinite samples")
        if block_peak > peak * 1.01:
            peak, at_peak = block_peak, 0
        # Flat tops: a sample at the extreme that repeats the one before it.
        repeats = block[1:][block[1:] == block[:-1]] if block_peak >= 0.99 * peak else np.zeros(0)
        at_peak += int(np.count_nonzero(np.abs(repeats) >= 0.99 * peak))
        if not frames:
            offset = block.mean(axis=0, dtype=float)  # a DC step at the edges would ring in the resampler
        frames += len(block)
        check_length(frames, stream.rate)
        centred = np.subtract(block, offset, order="C")
        parts.append(resampler.resample_chunk(centred) if resampler else centred)
    seconds = frames / stream.rate
    if seconds < MIN_SECONDS:
        raise AudioError(
            f"lasts {seconds:.2f} s, which is shorter than one heart cycle" if frames else "holds no samples"
        )
    if resampler:
        parts.append(resampler.resample_chunk(np.zeros((0, width)), last=True))
    channels = np.concatenate(parts)
    parts.clear()
    raw, distinct = choose_channel(channels, stream.numbers or range(1, width + 1))
    raw = with_gaps(raw, stream.gaps) if stream.gaps else raw
    missing, raw = np.isnan(raw), bridged(raw)
    samples = preprocess(raw, noise_floor=peak * 1e-9)
    samples[missing] = 0  # by which a segmenter knows a gap; the filters leave a residue in any other silence
    warnings = stream.warnings_after(frames)
    clipped_share = at_peak / frames / width if samples.any() else 0.0
    if clipped_share > _CLIPPED_SHARE:
        warnings.append(f"heavily clipped: {clipped_share:.0%} of the samples are at full scale")
    if stream.rate < FULL_BAND_RATE:
        warnings.append(
            f"sampled at {stream.rate:g} Hz, it holds nothing above {stream.rate / 2:.0f} Hz, where murmurs may lie"
        )
    return Audio(samples, stream.rate, warnings, raw, clipped_share, distinct if len(distinct) > 1 else [])
