"""Open an audio file by its content: libsndfile, or ffmpeg for what phones record."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import soundfile

from heartnet.audio.containers import PatchedFile, inspect_container
from heartnet.audio.stream import BLOCK_FRAMES, Stream
from heartnet.audio.wfdb import read_header, stream_signal
from heartnet.core.errors import AudioError

_UNKNOWN_FRAMES = 2**62
_COMPRESSED_BLOCK_FRAMES = 4096  # a decoding error costs the block it falls in


@contextmanager
def open_stream(path: Path) -> Iterator[Stream]:
    """The samples of the file at `path`, from the decoder that its contents call for."""
    if not path.is_file():
        raise AudioError("no recordings here" if path.exists() else "no such file")
    if path.suffix.lower() != ".hea":
        with _open_audio(path) as stream:
            yield stream
        return
    signal = read_header(path)
    if signal.file.suffix.lower() == ".wav":
        with _open_audio(signal.file) as stream:
            yield stream
    else:
        yield stream_signal(signal)


@contextmanager
def _open_audio(path: Path) -> Iterator[Stream]:
    size = path.stat().st_size
    if size == 0:
        raise AudioError("the file is empty")
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb", buffering=0))
        head = file.read(512)
        if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            raise AudioError("this is an HTML or XML page, not audio; the download probably failed")
        if head[4:8] == b"ftyp":
            yield stack.enter_context(_open_with_ffmpeg(path))
            return
        inspection = inspect_container(file, head, size)
        file.seek(0)
        try:
            source = PatchedFile(file, inspection.patches) if inspection.patches else file.fileno()
            sound = stack.enter_context(soundfile.SoundFile(source, closefd=False))
        except soundfile.LibsndfileError as error:
            raise AudioError(f"not audio, or a damaged header ({error.error_string.rstrip('.')})") from None
        frames = inspection.claimed_frames or (sound.frames if sound.frames < _UNKNOWN_FRAMES else None)
        yield Stream(sound.samplerate, sound.channels, _blocks(sound, inspection.warnings), frames, inspection.warnings)


def _blocks(sound: soundfile.SoundFile, warnings: list[str]) -> Iterator[np.ndarray]:
    frames = _COMPRESSED_BLOCK_FRAMES if sound.format in ("FLAC", "OGG") else BLOCK_FRAMES
    # soundfile seeks after every read of a seekable file, which restarts an MP3 decoder and leaves a click.
    sound._info.seekable = sound.format not in ("MP3", "FLAC")
    try:
        while len(block := sound.read(frames, dtype="float64", always_2d=True)):
            yield block
    except soundfile.LibsndfileError as error:
        warnings.append(f"truncated or damaged: decoding stopped early ({error.error_string.rstrip('.')})")


@contextmanager
def _open_with_ffmpeg(path: Path) -> Iterator[Stream]:
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        raise AudioError("M4A needs ffmpeg, which is not on the PATH; install it, or convert the file to WAV")
    # Naming the format and the protocol keeps ffmpeg from following a playlist to other files or hosts.
    source = ["-v", "error", "-protocol_whitelist", "file", "-f", "mov", "-i", f"file:{path}"]
    probe = subprocess.run(
        ["ffprobe", *source, "-select_streams", "a:0", "-show_streams", "-of", "json"], capture_output=True
    )
    try:
        track = json.loads(probe.stdout)["streams"][0]
        rate, channels, seconds = int(track["sample_rate"]), int(track["channels"]), float(track.get("duration", 0))
    except (ValueError, LookupError):
        raise AudioError("ffmpeg finds no audio track in it; the file may be truncated") from None
    command = [
        "ffmpeg",
        "-nostdin",
        *source,
        "-map",
        "0:a:0",
        "-ar",
        str(rate),
        "-ac",
        str(channels),
        "-f",
        "f32le",
        "-",
    ]
    warnings: list[str] = []
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as process,
    ):

        def blocks() -> Iterator[np.ndarray]:
            assert process.stdout is not None
            while content := process.stdout.read(BLOCK_FRAMES * channels * 4):
                yield np.frombuffer(content, "<f4").reshape(-1, channels).astype(np.float64)
            if process.wait() or errors.tell():
                warnings.append("truncated or damaged: ffmpeg could not decode all of it")

        try:
            yield Stream(rate, channels, blocks(), round(seconds * rate), warnings)
        finally:
            process.kill()
