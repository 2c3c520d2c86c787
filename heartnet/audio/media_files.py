"""Decode MP3, and the formats that browsers, phones and cameras record, with FFmpeg's libraries through PyAV."""

import io
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.container import InputContainer

from heartnet.audio.containers import FilePart, stated_mp3_frames
from heartnet.audio.gaps import Piece, at_one_rate, find_gaps
from heartnet.audio.signals import SeveralSoundsError, choose_signals
from heartnet.audio.stream import BLOCK_FRAMES, MAX_SECONDS, Channel, Stream, check_length, check_rate
from heartnet.core.errors import AudioError

# Containers that hold their own sound. Playlists and scripts (hls, dash, concat and the like) name other files.
_CONTAINERS = (
    "mov,matroska,avi,asf,flv,mpeg,mpegts,mxf,nut,dv,rm,wtv,ogg,caf,wav,w64,aiff,au,voc,sox,ircam,nistsphere,oma,qcp,"
    "dss,mmf,aac,loas,ac3,eac3,dts,truehd,amr,ilbc,mp3,flac,wv,ape,tta,tak,shn,mpc,mpc8,dsf,iff,xwma"
)
_GUARDS = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS", b"\0\0\0\0")  # they reach the decoder, but hold no sound
_PADDING_FRAMES = 3  # an MP3 encoder adds up to this many, and the decoder drops them
_NO_SOUND = "not audio, or a damaged header: no audio track was found in it"
_DAMAGED = "truncated or damaged: not all of it could be decoded"


def open_media_file(path: Path, part: FilePart, stack: ExitStack, channel: Channel) -> Stream:
    """Open the heart sound, or the given `channel`, of the file at `path`, which holds this `part`.

    FFmpeg may open no other file and no network address.
    """
    container = stack.enter_context(_opened(path))
    decoder = stack.enter_context(ThreadPoolExecutor(1))
    track, numbers, columns = _choose_track(container, channel)
    rate, channels = track.codec_context.sample_rate, track.codec_context.channels
    check_rate(rate)
    if not 0 < (container.duration or 0) / av.time_base <= MAX_SECONDS:  # it may be a guess from the bit rate
        check_length(np.ptp(_packet_times(container, track)[1]) * rate, rate)
    stated = round(_stated_seconds(container, track, part) * rate)
    stream = Stream(rate, channels, iter(()), stated, numbers=numbers)
    stream.blocks = at_one_rate(_one_ahead(_pieces(_frames(path, track.index, stream)), decoder), rate, channels)
    return stream if len(columns) == channels else stream.columns(columns)


def is_one_unbroken_track(path: Path) -> bool:
    """Whether the Ogg file at `path` holds a single track without gaps."""
    with suppress(AudioError, ValueError), _opened(path) as container:
        first, *others = container.streams.audio
        return not others and not find_gaps(*_packet_times(container, first))
    return True


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    # PyAV swallows a KeyboardInterrupt that is raised while it reads. `FileIO` is compiled, so none is raised in it.
    with io.FileIO(path) as file:
        file.name = ""  # or FFmpeg would go by the extension
        try:
            container = av.open(file, "r", container_options=_GUARDS, metadata_errors="ignore")
        except av.FFmpegError:
            raise AudioError(_NO_SOUND) from None
        with container:
            yield container


def _choose_track(container: InputContainer, channel: Channel) -> tuple[av.AudioStream, list[int], list[int]]:
    """Return a track, and the numbers and columns of the channels to read. The numbers count on through the tracks."""
    tracks = [track for track in container.streams.audio if track.codec_context and track.codec_context.sample_rate]
    places = [(track, column) for track in tracks for column in range(track.codec_context.channels)]
    if not places:
        raise AudioError(_NO_SOUND)
    titles = [track.metadata.get("title") or track.metadata.get("name", "") for track, _ in places]
    # The title of an only track is the recording's.
    chosen = choose_signals(dict(enumerate(titles if len(tracks) > 1 else [""] * len(places))), channel)
    numbers = [index + 1 for index in chosen]
    if len({places[index][0].index for index in chosen}) > 1:
        raise SeveralSoundsError(f"holds {len(tracks)} audio tracks, with {len(places)} channels in all", numbers)
    return places[chosen[0]][0], numbers, [places[index][1] for index in chosen]


def _stated_seconds(container: InputContainer, track: av.AudioStream, part: FilePart) -> float:
    """The length that the file's writer stated. It is 0 where FFmpeg has only a guess, or the length of the video."""
    kind = container.format.name.partition(",")[0]
    if kind == "mp3":
        frames = max(stated_mp3_frames(part) - _PADDING_FRAMES, 0)
        return frames * track.codec_context.frame_size / track.codec_context.sample_rate
    if kind == "mov":
        return float((track.duration or 0) * (track.time_base or 0))
    return (container.duration or 0) / av.time_base if kind == "matroska" and len(container.streams) == 1 else 0.0


def _packet_times(container: InputContainer, track: av.AudioStream) -> tuple[np.ndarray, np.ndarray]:
    """The seconds of sound before each packet, and its time stamp. Nothing is decoded."""
    packets: list[tuple[int, int]] = []
    with suppress(av.FFmpegError):
        packets.extend((each.duration or 0, each.pts) for each in container.demux(track) if each.pts is not None)
    lengths, stamps = np.array(packets or [(0, 0)]).T * float(track.time_base or 0)
    return np.cumsum(lengths) - lengths, stamps


def _one_ahead(pieces: Iterator[Piece], decoder: ThreadPoolExecutor) -> Iterator[Piece]:
    """Decode each piece while the caller resamples the one before."""
    coming = decoder.submit(next, pieces, None)
    while (piece := coming.result()) is not None:
        coming = decoder.submit(next, pieces, None)
        yield piece


def _pieces(frames: Iterator[av.AudioFrame]) -> Iterator[Piece]:
    """Gather the decoder's short frames into blocks, since converting each one would take longer than decoding it."""
    queue = av.AudioFifo()
    for frame in frames:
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


def _frames(path: Path, index: int, stream: Stream) -> Iterator[av.AudioFrame]:
    """Every frame that can be decoded of the track with this `index`. Its gaps and damage are noted in `stream`."""
    damaged, seconds, times = False, 0.0, []
    # The decoding thread has a container of its own, so that nothing else can close it while it is in use.
    with _opened(path) as container:
        track = cast(av.AudioStream, container.streams[index])
        decode, tick = track.codec_context.decode, float(track.time_base or 0)
        try:
            for packet in container.demux(track):
                try:
                    for frame in decode(packet):
                        if frame.pts is not None:
                            times.append((seconds, frame.pts * tick))
                        seconds += frame.samples / frame.sample_rate
                        yield frame
                except av.FFmpegError:
                    damaged |= not bytes(packet).startswith(_TAGS)
        except av.FFmpegError:
            damaged = True
    stream.gaps += find_gaps(*np.reshape(times, (-1, 2)).T)
    stream.warnings += [_DAMAGED] * damaged


def _emptied(queue: av.AudioFifo) -> Iterator[Piece]:
    whole = queue.read()
    if whole is None:
        return
    if whole.format.name == "fltp" and whole.layout.nb_channels <= 2:  # as lossy decoders give it; no need to convert
        yield whole.sample_rate, whole.to_ndarray().T
        return
    for frame in av.AudioResampler("dbl").resample(whole):
        yield frame.sample_rate, np.asarray(frame.to_ndarray()).reshape(frame.samples, -1)
