"""The signals that were recorded beside a heart sound, such as an ECG, on the sound's own clock."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from heartnet.audio.filtering import RATE, band_pass
from heartnet.audio.loading import Audio, AudioSource, load_audio
from heartnet.audio.signals import ECG, SeveralSoundsError
from heartnet.audio.stream import LOWEST_RATE, MIN_OTHER_RATE
from heartnet.audio.wfdb import read_header
from heartnet.core.errors import AudioError

_DRIFT_HZ = 0.5  # an ECG's baseline wanders below this; the sound's filter would take its P and T waves
_LENGTH_SLACK = RATE // 10


class SignalError(AudioError):
    """A recording lacks a signal that a model takes."""


def read_signal(audio: Audio, name: str | int) -> np.ndarray:
    """The signal with this `name` or channel number beside `audio`: at 2 kHz, centred, and as long as the sound."""
    try:
        signal = _read(audio, name)
    except SeveralSoundsError as error:
        raise SignalError(f"the signal {name}: {error.args[0]}; name one of them in signals=[...]") from None
    except AudioError as error:
        raise SignalError(f"the signal {name}: {error}") from None
    signal = np.pad(signal, (0, max(len(audio.samples) - len(signal), 0)), mode="edge")[: len(audio.samples)]
    signal = ((signal - signal.mean()) / signal.std()).astype(np.float32)
    return band_pass(signal, _DRIFT_HZ, None) if ECG.search(str(name)) else signal


def files_with_signals(path: Path) -> list[Path]:
    """The header and the signal files of the WFDB record that the file at `path` is a part of, if any."""
    with suppress(AudioError, OSError):
        header = read_header(path.with_suffix(".hea"))
        if header.path == path or header.in_file(path.name):
            return [header.path, *header.files()]
    return []


def _read(audio: Audio, name: str | int) -> np.ndarray:
    if audio.origin is None or audio.raw is None:
        raise AudioError("only the sound's samples were given; give the file, or what load_audio returns")
    source, reading = audio.origin
    token = LOWEST_RATE.set(MIN_OTHER_RATE)
    try:
        other = load_audio(_whole_record(source, name), reading.rate, name, reading.pcm)
    finally:
        LOWEST_RATE.reset(token)
    assert other.raw is not None
    if np.array_equal(other.raw, audio.raw):  # a file of one unnamed channel answers to any name
        raise AudioError("the file has none of that name, or it is the heart sound, which is called pcg")
    if not np.ptp(other.raw):
        raise AudioError("it is flat")
    if abs(len(other.raw) - len(audio.raw)) > _LENGTH_SLACK:
        raise AudioError(
            f"it lasts {other.seconds:.1f} s and the sound {audio.seconds:.1f} s, so they cannot be aligned"
        )
    return other.raw


def _whole_record(source: AudioSource, name: str | int) -> AudioSource:
    """A name may be that of a signal in another file of the record. A number counts the given file's channels."""
    is_named = isinstance(source, str | os.PathLike) and isinstance(name, str)
    return next(iter(files_with_signals(Path(str(source))) if is_named else []), source)
