"""How a terminal's parts declare their commands, and how a message finds its command."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.dialect import ESC

# Pieces of argument patterns. Each is one group.
BIT = "([01])"
REST = "(.*)"
CHANNEL = "([0-2][0-9]|3[01])"
LOW_CHANNEL = "(0[0-7])"
FROM_01 = "((?!00)[0-9]{2})"
FROM_0001 = "((?!0000)[0-9]{4})"

_DEEPEST_NESTING = 8

#: Takes the groups of its pattern, and gives its answers, if any.
Handler = Callable[..., str | list[str] | None]
_H = TypeVar("_H", bound=Handler)
_SYNTAX: dict[Handler, dict[str, re.Pattern[str]]] = {}


class Malformed(Exception):
    """The terminal neither runs nor acknowledges the request."""


def command(code: str, arguments: str = "") -> Callable[[_H], _H]:
    """Decorates a method of a `Part`. `arguments` must match all that follows the code."""

    def register(handler: _H) -> _H:
        _SYNTAX.setdefault(handler, {})[code] = re.compile(arguments, re.DOTALL)
        return handler

    return register


def bits(states: Iterable[bool]) -> str:
    return "".join("1" if state else "0" for state in states)


class Part:
    """A peripheral. What survives a power cut is set in `__init__`, the rest in `start`."""

    def __init__(self, terminal: Chassis) -> None:
        self.terminal = terminal
        self.clock = terminal.clock
        self.marks = terminal.dialect.marks

    def start(self) -> None:
        """Take the power-up state."""

    def stop(self) -> None:
        """Cancel timers."""


class Interpreter:
    def __init__(
        self,
        parts: Iterable[Part],
        show_text: Callable[[str], None],
        lacks: Callable[[str], bool] = lambda code: False,
    ) -> None:
        self._lacks = lacks
        self._show_text = show_text
        self._depth = 0
        self._commands: dict[str, tuple[re.Pattern[str], Handler]] = {
            code: (pattern, getattr(part, name))
            for part in parts
            for name, method in vars(type(part)).items()
            if callable(method)
            for code, pattern in _SYNTAX.get(method, {}).items()
        }

    def run(self, message: str) -> list[str]:
        """The command's answers. Raises `Malformed`."""
        if not message.startswith(ESC):
            self._show_text(message)
            return []
        code = message[1:4] if message[1:2] == "N" else message[1:2]
        if code not in self._commands or self._lacks(code) or self._depth >= _DEEPEST_NESTING:
            raise Malformed
        pattern, handler = self._commands[code]
        arguments = pattern.fullmatch(message, 1 + len(code))
        if arguments is None:
            raise Malformed
        self._depth += 1
        try:
            answer = handler(*arguments.groups())
        finally:
            self._depth -= 1
        return [answer] if isinstance(answer, str) else answer or []


def is_acknowledged(message: str) -> bool:
    return message.startswith(ESC) and message[1:2] not in ("L", "T", "P", "p", "Y")
