"""Sound and media files. libsndfile reads the formats that it reads whole, and PyAV the others."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from heartnet.audio.containers import FilePart, Inspection, inspect_container, is_mpeg_audio, recordings_in
from heartnet.audio.gaps import Piece, at_one_rate
from heartnet.audio.signals import only
from heartnet.audio.stream import BLOCK_FRAMES, Channel, Stream, check_length
from heartnet.core.errors import AudioError

_UNKNOWN_FRAMES = 2**62
_COMPRESSED_BLOCK_FRAMES = 4096  # a decoding error costs the block it falls in


def open_sound_file(path: Path, stack: ExitStack, channel: Channel = None, rate: float | None = None) -> Stream:
    """Open the audio file at `path`, or its given `channel`. A `rate`, in hertz, replaces the one that it states."""
    file = stack.enter_context(path.open("rb", buffering=0))
    parts = recordings_in(FilePart(file, 0, path.stat().st_size))
    stream = _open_part(parts[0], stack, channel, rate)
    if len(parts) > 1:
        stream = Stream(stream.rate, stream.channels, iter(()), numbers=stream.numbers)
        stream.blocks = at_one_rate(_pieces(parts, rate, channel, stream), stream.rate, stream.channels)
    return stream


def _pieces(parts: list[FilePart], rate: float | None, channel: Channel, whole: Stream) -> Iterator[Piece]:
    """Yield the sound of all the `parts`, and add their warnings and gaps to those of the `whole`."""
    seconds = 0.0
    for number, part in enumerate(parts, 1):
        which = f"recording {number} of the {len(parts)} that it joins"
        try:
            with ExitStack() as stack:
                stream = _open_part(part, stack, channel, rate)
                check_length(seconds * stream.rate + (stream.claimed_frames or 0), stream.rate)
                frames = 0
                for block in stream.blocks:
                    frames += len(block)
                    yield stream.rate, block
        except AudioError as error:
            raise AudioError(f"{which}: {error}") from None
        whole.warnings += [f"{which}: {warning}" for warning in stream.warnings_after(frames)]
        whole.gaps += [(seconds + place, length) for place, length in stream.gaps]
        seconds += frames / stream.rate


def _open_part(part: FilePart, stack: ExitStack, channel: Channel, rate: float | None) -> Stream:
    inspection = inspect_container(part)
    path = stack.enter_context(part.as_file(inspection.patches))
    # libsndfile stops an MP3 at a length that it guesses, and its decoder writes to the terminal.
    if not is_mpeg_audio(part) and (stream := _with_libsndfile(path, inspection, rate, stack)):
        return only(stream, channel)
    from heartnet.audio.media_files import open_media_file

    return open_media_file(path, part, stack, channel)


def _with_libsndfile(path: Path, inspection: Inspection, rate: float | None, stack: ExitStack) -> Stream | None:
    try:
        with path.open("rb") as file:  # given a name, it would go by the extension
            sound = stack.enter_context(soundfile.SoundFile(os.dup(file.fileno())))
    except soundfile.LibsndfileError:
        return None
    if sound.format in ("MAT4", "MAT5"):  # it would make up a rate
        raise AudioError("this is a MATLAB file; give it the extension .mat")
    if sound.format == "OGG":  # it reads the first track alone, and closes its gaps
        from heartnet.audio.media_files import is_one_unbroken_track

        if not is_one_unbroken_track(path):
            return None
    frames = inspection.claimed_frames or (sound.frames if sound.frames < _UNKNOWN_FRAMES else None)
    blocks = _blocks(sound, inspection.warnings)
    return Stream(rate or sound.samplerate, sound.channels, blocks, frames, inspection.warnings)


def _blocks(sound: soundfile.SoundFile, warnings: list[str]) -> Iterator[np.ndarray]:
    frames = _COMPRESSED_BLOCK_FRAMES if sound.format in ("FLAC", "OGG") else BLOCK_FRAMES
    # soundfile seeks after every read of a seekable file, which loses the end of a FLAC file that states no length.
    sound._info.seekable = sound.format != "FLAC"
    try:
        while len(block := sound.read(frames, dtype="float64", always_2d=True)):
            yield block
    except soundfile.LibsndfileError as error:
        warnings.append(f"truncated or damaged: decoding stopped early ({error.error_string.rstrip('.')})")


def as_wav(samples: np.ndarray, rate: int) -> bytes:
    """A 16-bit WAV file of `samples` from -1 to 1, at this `rate` in hertz."""
    content = io.BytesIO()
    soundfile.write(content, samples, rate, "PCM_16", format="WAV")
    return content.getvalue()
