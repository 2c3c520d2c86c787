"""Choose the heart sound among a file's named signals."""

import re
from collections.abc import Mapping, Sequence

from heartnet.audio.stream import Channel, Stream
from heartnet.core.errors import AudioError
from heartnet.core.text import fold

HEART_SOUND = re.compile(r"pcg|phono|heart.?sound", re.IGNORECASE)
NO_SOUND = re.compile(r"e[ce]g|ekg|emg|ppg|pleth|resp(?!o)|(?<![a-z])lead|mlii", re.IGNORECASE)
_SOUND = re.compile(r"mic(?!ros)|audio|(?<!ultra)sound|steth|\bheart$", re.IGNORECASE)
_ROOM = re.compile(r"ambient|room|background|(?<![a-z])noise", re.IGNORECASE)
_SOUND_ALONE = re.compile(r"(mic(rophone)?|audio|sound)\d*( .*)?", re.IGNORECASE)  # and not `mic_gain` or the like
_LISTED = 12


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
    if not found:
        raise AudioError(f"has no channel {channel}; its signals are {_listed(names)}")
    return found


def _listed(names: Mapping[int, str]) -> str:
    listed = [f"{index + 1}: {name[:40] or 'unnamed'}" for index, name in names.items()]
    return ", ".join(listed[:_LISTED] + ["…"] * (len(listed) > _LISTED))
