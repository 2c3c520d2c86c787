"""Sound and media files. libsndfile reads the formats that it reads whole, and PyAV the others."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import soundfile

from heartnet.audio.concatenated import recordings_in
from heartnet.audio.containers import FilePart, inspect_container, is_mpeg_audio
from heartnet.audio.joining import Piece, at_one_rate
from heartnet.audio.stream import BLOCK_FRAMES, Stream
from heartnet.core.errors import AudioError

_UNKNOWN_FRAMES = 2**62
_COMPRESSED_BLOCK_FRAMES = 4096  # a decoding error costs the block it falls in


@contextmanager
def open_sound_file(path: Path, rate: float | None = None) -> Iterator[Stream]:
    """Open the audio file at `path` as a stream. A `rate`, in hertz, replaces the one that the file states."""
    with path.open("rb", buffering=0) as file:
        first, *others = recordings_in(FilePart(file, 0, path.stat().st_size))
        with _open_part(first, rate) as stream:
            if others:
                warnings: list[str] = []
                blocks = at_one_rate(_pieces([first, *others], rate, warnings), stream.rate, stream.channels)
                yield Stream(stream.rate, stream.channels, blocks, warnings=warnings)
            else:
                yield stream


def _pieces(parts: list[FilePart], rate: float | None, warnings: list[str]) -> Iterator[Piece]:
    for number, part in enumerate(parts, 1):
        which = f"recording {number} of the {len(parts)} that it joins"
        try:
            with _open_part(part.copy(), rate) as stream:
                frames = 0
                for block in stream.blocks:
                    frames += len(block)
                    yield stream.rate, block
        except AudioError as error:
            raise AudioError(f"{which}: {error}") from None
        warnings += [f"{which}: {warning}" for warning in stream.warnings_after(frames)]


@contextmanager
def _open_part(part: FilePart, rate: float | None) -> Iterator[Stream]:
    with ExitStack() as stack:
        # libsndfile stops an MP3 at a length that it guesses, and its decoder writes to the terminal.
        stream = None if is_mpeg_audio(part) else _with_libsndfile(part, rate, stack)
        if stream is None:
            from heartnet.audio.media_files import open_media_file

            stream = stack.enter_context(open_media_file(part))
        yield stream


def _with_libsndfile(part: FilePart, rate: float | None, stack: ExitStack) -> Stream | None:
    inspection = inspect_container(part)
    # Where it can, libsndfile reads the file itself. In a call back to Python, Ctrl+C would pass for the file's end.
    direct = not inspection.patches and part.size == os.fstat(part.file.fileno()).st_size
    part.file.seek(0)
    try:
        source = os.dup(part.file.fileno()) if direct else part.copy(inspection.patches)
        sound = stack.enter_context(soundfile.SoundFile(source))
    except soundfile.LibsndfileError:
        return None
    if sound.format in ("MAT4", "MAT5"):  # it would make up a rate
        raise AudioError("this is a MATLAB file; give it the extension .mat")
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
