"""Choose a file's decoder: by its content, or by its name where the format has no signature."""

from contextlib import ExitStack
from pathlib import Path

from heartnet.audio.array_files import stream_matlab, stream_npy
from heartnet.audio.columns import as_text, stream_columns
from heartnet.audio.edf import is_edf, stream_edf
from heartnet.audio.pcm import stream_pcm
from heartnet.audio.sound_files import open_sound_file
from heartnet.audio.stream import Reading, Stream
from heartnet.audio.wfdb import header_of, open_record
from heartnet.core.errors import AudioError

RAW_SUFFIXES = (".raw", ".pcm", ".bin", ".dat")
_SIGNATURES = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"FORM", b"caff", b"ID3", b"#!AMR", b"\x1a\x45\xdf\xa3")


def open_stream(path: Path, reading: Reading, stack: ExitStack) -> Stream:
    """Open the file at `path` as a stream of samples, with the user's channel, rate and PCM layout in `reading`.

    The stream can be read until the `stack` is closed.
    """
    if not path.is_file():
        raise AudioError("no recordings here" if path.exists() else "no such file")
    if path.stat().st_size == 0:
        raise AudioError("the file is empty")
    if header := header_of(path):
        return open_record(header, stack, reading.channel, None if header.path == path else path.name)
    with path.open("rb") as file:
        head = file.read(4096)
    suffix, text = path.suffix.lower(), as_text(head)
    if head.startswith(_SIGNATURES) or head[4:8] == b"ftyp":
        return open_sound_file(path, stack, reading.channel)
    if head.startswith(b"\x93NUMPY"):
        return stream_npy(path, reading)
    if is_edf(head):
        return stream_edf(path, head, reading.channel)
    if text is not None and text.lstrip().startswith("<") and (suffix not in RAW_SUFFIXES or "\n" in text):
        raise AudioError("this is an HTML or XML page, not audio; the download probably failed")
    if head.startswith(b"MATLAB ") or suffix == ".mat":
        return stream_matlab(path, reading)
    # Quiet 8-bit samples are all printable, but they break no lines and are not all digits.
    if text is not None and (suffix not in RAW_SUFFIXES or "\n" in text or not text.strip("0123456789eE+-.,; \t\r")):
        return stream_columns(path, reading)
    return stream_pcm(path, reading) if suffix in RAW_SUFFIXES else open_sound_file(path, stack, reading.channel)


def files_of(path: Path) -> list[Path]:
    """List every file that the recording at `path` may be read from, such as a WFDB header and its signal files."""
    header = header_of(path)
    if header is None:
        return [path]
    return [path, *header.files()] if header.path == path else [path, header.path]
