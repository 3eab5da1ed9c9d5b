"""The errors that clients see. Each has one code, the same on every front end."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import ClassVar


class OsysdError(Exception):
    code: ClassVar[str] = "internal"


class BadRequest(OsysdError):
    code = "bad-request"


class UnknownDevice(OsysdError):
    code = "unknown-device"


class UnknownCommand(OsysdError):
    code = "unknown-command"


class Unauthorized(OsysdError):
    code = "unauthorized"


class Forbidden(OsysdError):
    code = "forbidden"


class Busy(OsysdError):
    code = "busy"


class Offline(OsysdError):
    code = "offline"


class Timeout(OsysdError):
    code = "timeout"


class Refused(OsysdError):
    """The device said no."""

    code = "refused"


class OutcomeUnknown(OsysdError):
    """The device may have acted."""

    code = "outcome-unknown"


class Internal(OsysdError):
    code = "internal"


ERRORS: dict[str, type[OsysdError]] = {error.code: error for error in OsysdError.__subclasses__()}


class StartupError(Exception):
    """The server cannot start or reload. The message says why, for a person."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A clause that names the nearest valid spelling, or nothing if none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word[:64].lower(), by_lower, n=1, cutoff=0.55)
    return f"; did you mean {by_lower[nearest[0]]}?" if nearest else ""


def quoted(value: object) -> str:
    """A user's value as it stands in a message: short, and on one line."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
