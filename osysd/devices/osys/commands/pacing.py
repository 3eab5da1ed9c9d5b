"""Commands that send text out of a port, and so wait until its buffer has room."""

import unicodedata
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from twisted.internet.defer import DeferredLock

from osysd.core import limits
from osysd.core.commands import Result
from osysd.core.errors import Busy, Offline, OsysdError, OutcomeUnknown, Timeout
from osysd.devices.osys.commands.declare import Order
from osysd.devices.osys.shared.terminal import Terminal
from osysd.devices.osys.shared.tracking.port_buffers import PROVABLE_ROOM

#: Gives a command as one terminal would get it.
Encoder = Callable[[Terminal], str]


def _needs(terminal: Terminal, encode: Encoder) -> list[tuple[Terminal, str, int]]:
    return [
        (each, port, count)
        for each in terminal.reached
        for port, count in sorted(each.effects.port_buffers.needs(encode(each)).items())
    ]


@asynccontextmanager
async def turn_on_ports(terminal: Terminal, encode: Encoder) -> AsyncIterator[None]:
    held: list[DeferredLock] = []
    try:
        for each, port, _ in _needs(terminal, encode):
            turn = each.effects.port_buffers.turns[port]
            if len(turn.waiting) >= limits.QUEUED_PER_BUS:
                raise Busy(f"{len(turn.waiting)} texts are already waiting for port {port} of {each.name}")
            held.append(await turn.acquire())
        yield
    finally:
        for turn in held:
            # From the reactor, as a long queue of texts that fail at once would overflow the stack.
            terminal.clock.callLater(0, turn.release)


async def wait_for_room(terminal: Terminal, encode: Encoder, since: float) -> None:
    passed_over = (Offline, Timeout) if terminal.broadcast else ()
    for each, port, count in _needs(terminal, encode):
        with suppress(*passed_over):
            await each.effects.port_buffers.wait_for_room(port, count, since)


class PacedOrder(Order):
    async def __call__(self, terminal: Terminal, **arguments: Any) -> Result | None:
        since, result = terminal.clock.seconds(), None
        async with turn_on_ports(terminal, self._encoder(arguments)):
            for number, piece in enumerate(self._pieces(terminal, arguments)):
                try:
                    await wait_for_room(terminal, self._encoder(piece), since)
                    result = await super().__call__(terminal, **piece)
                except OsysdError as error:
                    if number:
                        raise OutcomeUnknown(f"only the text's first half surely went: {error}") from None
                    raise
        return result

    def _encoder(self, arguments: dict[str, Any]) -> Encoder:
        return lambda terminal: self.encode(terminal, **arguments).decode()

    def _pieces(self, terminal: Terminal, arguments: dict[str, Any]) -> list[dict[str, Any]]:
        """A text goes in two halves if it needs more room than the terminal can report as free."""
        if "text" not in arguments or not any(
            count > PROVABLE_ROOM and each.effects.port_buffers.filled(port)
            for each, port, count in _needs(terminal, self._encoder(arguments))
        ):
            return [arguments]
        text = unicodedata.normalize("NFC", arguments["text"])
        return [arguments | {"text": half} for half in (text[: len(text) // 2], text[len(text) // 2 :])]
