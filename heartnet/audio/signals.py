"""Choose the heart sound among a file's signals: by their names, or else by what they hold."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from heartnet.audio.spectra import hann, power_spectrogram
from heartnet.audio.stream import Channel, Stream
from heartnet.core.errors import AudioError
from heartnet.core.text import fold

SOUND = "pcg"  # the heart sound in the key `signals`, whatever its file calls it
ECG = re.compile(r"e[ck]g|(?<![a-z])lead|mlii", re.IGNORECASE)
HEART_SOUND = re.compile(r"pcg|phono|heart.?sound", re.IGNORECASE)
NO_SOUND = re.compile(r"e[ce]g|ekg|emg|ppg|pleth|resp(?!o)|(?<![a-z])lead|mlii", re.IGNORECASE)
_SOUND = re.compile(r"mic(?!ros)|audio|(?<!ultra)sound|steth|\bheart$", re.IGNORECASE)
_ROOM = re.compile(r"ambient|room|background|(?<![a-z])noise", re.IGNORECASE)
_SOUND_ALONE = re.compile(r"(mic(rophone)?|audio|sound)\d*( .*)?", re.IGNORECASE)  # and not `mic_gain` or the like
_LISTED = 12
_AUDIBLE, _FAINTEST_LOCATION = 0.05, 0.01  # of the loudest channel's RMS
_SAME_SOUND, _COPY = 0.5, 0.999  # correlation
_FRAME, _BAND_EDGES = 128, np.array([2, 8, 20, 48, 58])  # 64 ms; from 30, 125, 310 and 750 Hz to 900 Hz
_STANDS_OUT, _SHARE_OF_FRAMES = 6, 0.02  # chance makes steady noise 6 times as strong in about 1 frame of 1,000


class SeveralSoundsError(AudioError):
    """A file holds several signals that may each be a heart sound. `channels` are their numbers."""

    def __init__(self, cause: str, channels: Sequence[int] = ()) -> None:
        super().__init__(cause, channels)
        self.channels = list(channels)

    def __str__(self) -> str:
        return (
            f"{self.args[0]}; choose one with --channel (channel= in Python and training), or, if each is an "
            "auscultation location on one person, add --together (in Python, give a list that holds the file)"
        )


def choose_signals(names: Mapping[int, str], channel: Channel, unusable: Mapping[str, str] | None = None) -> list[int]:
    """Return the index, among the keys of `names`, of the signal that `channel` asks for, or else of the heart sound.

    Several indices are returned only if the names cannot tell the signals apart, as in a stereo pair. `unusable` says,
    by name, why the file's other signals cannot be read. If the heart sound is among those, none takes its place.
    """
    chosen = _likeliest(names, unusable or {}) if channel is None else _asked_for(names, channel)
    if len({names[index] for index in chosen}) > 1:
        raise SeveralSoundsError(f"holds several signals ({_listed(names)})", [index + 1 for index in chosen])
    return chosen


def only(stream: Stream, channel: Channel) -> Stream:
    """Keep only this `channel` of a `stream` whose channels have no names. None keeps them all."""
    return stream if channel is None else stream.columns(_asked_for(dict.fromkeys(range(stream.channels), ""), channel))


def likeness(name: str) -> int:
    """What a signal's `name` says that it is: 2 for a heart sound, 1 for a sound, -1 for no sound, and otherwise 0."""
    if HEART_SOUND.search(name):
        return 2
    return 1 if _SOUND.search(name) and not _ROOM.search(name) else -1 if NO_SOUND.search(name) else 0


def _likeliest(names: Mapping[int, str], unusable: Mapping[str, str]) -> list[int]:
    best = max(map(likeness, names.values()))
    named = [name for name in unusable if HEART_SOUND.search(name) or _SOUND_ALONE.fullmatch(name)]
    faults = [f"its signal {name[:40]} {unusable[name]}" for name in named if likeness(name) > best]
    if faults or best < 0:
        raise AudioError(
            f"{faults[0] if faults else 'its signals are not named as sounds'}; to read one of the following instead, "
            f"choose it with --channel (channel= in Python and training): {_listed(names)}"
        )
    return [index for index, name in names.items() if likeness(name) == best]


def _asked_for(names: Mapping[int, str], channel: int | str) -> list[int]:
    if isinstance(channel, int):
        found = [channel - 1] if channel - 1 in names else []
    elif list(names.values()) == [""]:  # one name may be given for files of several kinds
        found = list(names)
    else:
        found = [index for index, name in names.items() if fold(channel) in (fold(name), fold(name.rpartition(".")[2]))]
        found = found or [index for index, name in names.items() if fold(channel) == "ecg" and ECG.search(name)]
    if not found:
        raise AudioError(f"has no channel {channel}; its signals are {_listed(names)}")
    return found


def _listed(names: Mapping[int, str]) -> str:
    listed = [f"{index + 1}: {name[:40] or 'unnamed'}" for index, name in names.items()]
    return ", ".join(listed[:_LISTED] + ["…"] * (len(listed) > _LISTED))


def choose_channel(channels: np.ndarray, numbers: Sequence[int]) -> tuple[np.ndarray, list[int]]:
    """Return the loudest of (frame, channel) `channels` at 2 kHz, and the `numbers` of those that are distinct.

    It is refused if another channel holds a sound of its own, however quiet. A mean would cancel an inverted copy.
    """
    if channels.shape[1] == 1:
        return channels[:, 0], []
    means = channels.mean(axis=0)
    covariance = channels.T @ channels / len(channels) - np.outer(means, means)
    rms = np.sqrt(np.maximum(np.diag(covariance), 0))
    loudest, alike = int(rms.argmax()), np.abs(covariance) / np.maximum(np.outer(rms, rms), 1e-300)
    powers = [_band_powers(column) for column in channels.T]
    own = np.array([_adds_a_sound(power, powers[loudest]) for power in powers])
    distinct: list[int] = []
    for i in np.flatnonzero(own | (rms > _FAINTEST_LOCATION * rms[loudest])).tolist():
        if all(alike[i, j] <= _COPY or _adds_a_sound(powers[i], powers[j]) for j in distinct):
            distinct.append(i)
    if np.any(own | (alike[loudest] < _SAME_SOUND) & (rms > _AUDIBLE * rms[loudest])):
        raise SeveralSoundsError(f"its {len(rms)} channels hold different sounds", [numbers[i] for i in distinct])
    return channels[:, loudest], [numbers[i] for i in distinct]


def _band_powers(samples: np.ndarray) -> np.ndarray:
    """The power density of `samples` as (frame, band), at unit gain."""
    scaled = ((samples - samples.mean()) / max(np.ptp(samples), 1e-300)).astype(np.float32)
    power = power_spectrogram(scaled, hann(_FRAME), _FRAME, _FRAME)
    return np.add.reduceat(power, _BAND_EDGES, axis=1)[:, :-1] / np.diff(_BAND_EDGES)


def _adds_a_sound(power: np.ndarray, other: np.ndarray) -> bool:
    """Whether a channel's `power` rises at moments that an `other` does not explain, whatever their gains.

    The hiss and hum of an unused input are steady, and a copy or crosstalk rises with the other channel.
    """
    floor = np.median(power, axis=0)
    rise, other_rise = (np.maximum(each - np.median(each, axis=0), 0) for each in (power, other))
    nearby = np.max([np.roll(other_rise, shift, axis=0) for shift in (-1, 0, 1)], axis=0)
    gain = rise.sum(axis=0) / np.maximum(other_rise.sum(axis=0), 1e-30)
    # A click, such as a flicker of the last bit, is as strong in the highest band, and no heart sound is.
    expected = floor + gain * nearby + power[:, -1:]
    moments = np.count_nonzero(np.any(power > _STANDS_OUT * expected, axis=1))
    return bool(moments > max(_SHARE_OF_FRAMES * len(power), 1))  # a heart's sound recurs, however short the clip
