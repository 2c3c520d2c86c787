"""Choose the heart sound among a file's named signals."""

import re
from collections.abc import Mapping, Sequence

from heartnet.audio.stream import Channel
from heartnet.core.errors import AudioError
from heartnet.core.text import fold

HEART_SOUND = re.compile(r"pcg|phono|heart.?sound", re.IGNORECASE)
NO_SOUND = re.compile(r"e[ce]g|ekg|emg|ppg|pleth|resp|lead|mlii", re.IGNORECASE)
_SOUND = re.compile(r"mic(?!ros)|audio|sound|steth", re.IGNORECASE)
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


def choose_signals(names: Mapping[int, str], channel: Channel, warnings: list[str]) -> list[int]:
    """Return the index, among the keys of `names`, of the signal that `channel` asks for, or else of the heart sound.

    Several indices are returned only if the names cannot tell the signals apart, as in a stereo pair.
    """
    if channel is not None:
        return _asked_for(names, channel)
    tiers = (
        [index for index, name in names.items() if HEART_SOUND.search(name)],
        [index for index, name in names.items() if _SOUND.search(name)],
        [index for index, name in names.items() if not NO_SOUND.search(name)],
    )
    likely = next(filter(None, tiers), list(names))
    if len({names[index] for index in likely}) == 1:
        return likely
    plain = [index for index in likely if fold(names[index]) == "pcg"]
    if len(plain) != 1:
        raise SeveralSoundsError(f"holds several signals ({_listed(names)})", [index + 1 for index in likely])
    warnings.append(f"holds several heart sounds ({_listed(names)}); {names[plain[0]]} is used unless --channel says")
    return plain


def _asked_for(names: Mapping[int, str], channel: int | str) -> list[int]:
    if isinstance(channel, int):
        found = [channel - 1] if channel - 1 in names else []
    else:
        found = [index for index, name in names.items() if fold(name) == fold(channel)]
    if not found:
        raise AudioError(f"has no channel {channel}; its signals are {_listed(names)}")
    return found


def _listed(names: Mapping[int, str]) -> str:
    listed = [f"{index + 1}: {name[:40] or 'unnamed'}" for index, name in names.items()]
    return ", ".join(listed[:_LISTED] + ["…"] * (len(listed) > _LISTED))
