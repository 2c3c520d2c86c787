"""Errors that the user can act on. The command line prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class HeartnetError(Exception):
    """The base of all errors that the user can act on. The message names the file or the key, and the cause."""

    exit_status = 1


class UsageError(HeartnetError, ValueError):
    """A wrong call: an unknown key, a bad value, or stages that cannot work together."""

    exit_status = 2


class AudioError(HeartnetError):
    """A recording cannot be read or used."""


class DataError(HeartnetError):
    """A dataset, label file, annotation or run directory is not what was expected."""


class KeptError(HeartnetError):
    """A file was not written, because it would have replaced one that may hold somebody's work."""


class ModelError(HeartnetError):
    """A saved model is damaged, or was saved by a newer version of heartnet."""


class OtherStageError(ModelError):
    """A saved folder holds another kind of stage than is needed, such as a segmenter in place of a classifier."""


class UnknownStageError(ModelError):
    """A saved model names a stage whose module has not been imported."""


def unknown_choice(what: str, given: object, choices: Iterable[object]) -> UsageError:
    """Build the error for a name, `given`, that is not among the `choices`. `what` says what was being chosen."""
    names = [str(choice) for choice in choices]
    close = get_close_matches(str(given), names, n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    return UsageError(f"unknown {what} '{given}'{hint}; choose from: {', '.join(names)}")


def describe(error: BaseException) -> str:
    """Return the message to show a user for `error`."""
    if isinstance(error, HeartnetError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}"
