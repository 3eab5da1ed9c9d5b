"""The AMP commands, shared by the server and the client."""

from typing import Any

from twisted.protocols import amp

from osysd.core.errors import ERRORS


class LongUnicode(amp.Unicode):
    """Like `Unicode`, but text beyond AMP's 65,535 bytes goes on under the keys NAME.2, NAME.3..."""

    def toBox(self, name: bytes, strings: Any, objects: Any, proto: Any) -> None:
        data = objects.pop(name.decode()).encode()
        for index, start in enumerate(range(0, len(data) or 1, amp.MAX_VALUE_LENGTH)):
            strings[b"%b.%d" % (name, index + 1) if index else name] = data[
                start : start + amp.MAX_VALUE_LENGTH
            ]

    def fromBox(self, name: bytes, strings: Any, objects: Any, proto: Any) -> None:
        parts = [strings.pop(name)]
        while (key := b"%b.%d" % (name, len(parts) + 1)) in strings:
            parts.append(strings.pop(key))
        objects[name.decode()] = b"".join(parts).decode()


class _Command(amp.Command):
    errors = {error: code.encode() for code, error in ERRORS.items()}
    response = [(b"result", LongUnicode())]  # type: ignore[no-untyped-call]


class Authenticate(_Command):
    arguments = [(b"token", amp.Unicode())]


class ListDevices(_Command):
    pass


class Describe(_Command):
    arguments = [(b"device", amp.Unicode())]


class Call(_Command):
    arguments = [
        (b"device", amp.Unicode()),
        (b"command", amp.Unicode()),
        (b"arguments", amp.Unicode(optional=True)),
    ]


class Subscribe(_Command):
    arguments = [
        (b"after", amp.Integer(optional=True)),
        (b"consumer", amp.Unicode(optional=True)),
        (b"device", amp.Unicode(optional=True)),
        (b"type", amp.Unicode(optional=True)),
        (b"paced", amp.Boolean(optional=True)),
        (b"journal", amp.Unicode(optional=True)),
        (b"text", amp.Unicode(optional=True)),
        (b"exclusive", amp.Boolean(optional=True)),
        (b"caught_up", amp.Boolean(optional=True)),
    ]


class Acknowledge(_Command):
    arguments = [(b"id", amp.Integer()), (b"journal", amp.Unicode(optional=True))]


class Event(amp.Command):
    """From server to client."""

    arguments = [(b"event", amp.Unicode())]


class CaughtUp(amp.Command):
    """From server to client, once and only on request: every wanted event up to `id` has been sent."""

    arguments = [(b"id", amp.Integer())]
    requiresAnswer = False
