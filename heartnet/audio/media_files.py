"""Decode MP3, and the formats that browsers, phones and cameras record, with FFmpeg's libraries through PyAV."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import av
import numpy as np
from av.container import InputContainer

from heartnet.audio.containers import FilePart, stated_mp3_frames
from heartnet.audio.joining import Piece, at_one_rate
from heartnet.audio.stream import BLOCK_FRAMES, MAX_SECONDS, Stream, check_length, check_rate
from heartnet.core.errors import AudioError

# Containers that hold their own sound. Playlists and scripts (hls, dash, concat and the like) name other files.
_CONTAINERS = (
    "mov,matroska,avi,asf,flv,mpeg,mpegts,mxf,nut,dv,rm,wtv,ogg,caf,wav,w64,aiff,au,voc,sox,ircam,nistsphere,oma,qcp,"
    "dss,mmf,aac,loas,ac3,eac3,dts,truehd,amr,ilbc,mp3,flac,wv,ape,tta,tak,shn,mpc,mpc8,dsf,iff,xwma"
)
_GUARDS = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS", b"\0\0\0\0")  # they reach the decoder, but hold no sound
_PADDING_FRAMES = 3  # an MP3 encoder adds up to this many, and the decoder drops them
_DAMAGED = "truncated or damaged: not all of it could be decoded"


@contextmanager
def open_media_file(part: FilePart) -> Iterator[Stream]:
    """Open the first audio track in this `part` of a file. FFmpeg may open no other file and no network address."""
    with _opened(part) as container, ThreadPoolExecutor(1) as decoder:  # the thread must end before the file closes
        tracks = container.streams.audio
        rate, channels = tracks[0].codec_context.sample_rate, tracks[0].codec_context.channels
        check_rate(rate)
        if not 0 < (container.duration or 0) / av.time_base <= MAX_SECONDS:  # it may be a guess from the bit rate
            check_length(_counted_seconds(part.copy()) * rate, rate)
        warnings = [f"has {len(tracks)} audio tracks; the first is used"] * (len(tracks) > 1)
        blocks = at_one_rate(_one_ahead(_pieces(container, warnings), decoder), rate, channels)
        yield Stream(rate, channels, blocks, round(_stated_seconds(container, part) * rate), warnings)


@contextmanager
def _opened(part: FilePart) -> Iterator[InputContainer]:
    no_sound = AudioError("not audio, or a damaged header: no audio track was found in it")
    part.seek(0)
    try:
        container = av.open(part, "r", container_options=_GUARDS, metadata_errors="ignore")
    except av.FFmpegError:
        raise no_sound from None
    with container:
        tracks = container.streams.audio
        if not tracks or tracks[0].codec_context is None or not tracks[0].codec_context.sample_rate:
            raise no_sound
        yield container


def _stated_seconds(container: InputContainer, part: FilePart) -> float:
    """The length that the file's writer stated. It is 0 where FFmpeg has only a guess, or the length of the video."""
    track, kind = container.streams.audio[0], container.format.name.partition(",")[0]
    if kind == "mp3":
        frames = max(stated_mp3_frames(part) - _PADDING_FRAMES, 0)
        return frames * track.codec_context.frame_size / track.codec_context.sample_rate
    if kind == "mov":
        return float((track.duration or 0) * (track.time_base or 0))
    return (container.duration or 0) / av.time_base if kind == "matroska" and len(container.streams) == 1 else 0.0


def _counted_seconds(part: FilePart) -> float:
    """Measure the duration from the packets without decoding them, and stop once it is known to be too long."""
    first, seconds = None, 0.0
    with _opened(part) as container, suppress(av.FFmpegError):
        for packet in container.demux(audio=0):
            if packet.pts is not None and packet.time_base:
                first = packet.pts if first is None else first
                seconds = float((packet.pts - first) * packet.time_base)
            if seconds > 2 * MAX_SECONDS:
                break
    return seconds


def _one_ahead(pieces: Iterator[Piece], decoder: ThreadPoolExecutor) -> Iterator[Piece]:
    """Decode each piece while the caller resamples the one before."""
    coming = decoder.submit(next, pieces, None)
    while (piece := coming.result()) is not None:
        coming = decoder.submit(next, pieces, None)
        yield piece


def _pieces(container: InputContainer, warnings: list[str]) -> Iterator[Piece]:
    """Gather the decoder's short frames into blocks, since converting each one would take longer than decoding it."""
    queue = av.AudioFifo()
    for frame in _frames(container, warnings):
        frame.pts = None
        try:
            queue.write(frame)
        except ValueError:  # the rate or the channels have changed
            yield from _emptied(queue)
            queue = av.AudioFifo()
            queue.write(frame)
        if queue.samples >= BLOCK_FRAMES:
            yield from _emptied(queue)
    yield from _emptied(queue)


def _frames(container: InputContainer, warnings: list[str]) -> Iterator[av.AudioFrame]:
    """Every frame that can be decoded, up to the end of the stream."""
    damaged, track = False, container.streams.audio[0]
    decode = track.codec_context.decode
    try:
        for packet in container.demux(track):
            try:
                yield from decode(packet)
            except av.FFmpegError:
                damaged |= not bytes(packet).startswith(_TAGS)
    except av.FFmpegError:
        damaged = True
    if damaged:
        warnings.append(_DAMAGED)


def _emptied(queue: av.AudioFifo) -> Iterator[Piece]:
    whole = queue.read()
    if whole is None:
        return
    if whole.format.name == "fltp" and whole.layout.nb_channels <= 2:  # as lossy decoders give it; no need to convert
        yield whole.sample_rate, whole.to_ndarray().T
        return
    for frame in av.AudioResampler("dbl").resample(whole):
        yield frame.sample_rate, np.asarray(frame.to_ndarray()).reshape(frame.samples, -1)
