"""DT-102 displays on their line."""

from collections.abc import Sequence
from typing import Any, Self

from osysd.bus.exchange import UNRELATED, Garbled, Timing
from osysd.bus.family import BusConfig, Context
from osysd.bus.instrument import InstrumentBus
from osysd.bus.refresh import RefreshedInstrument
from osysd.core.errors import Refused
from osysd.devices.dt102 import codec
from osysd.devices.dt102.screen import Screen
from osysd.devices.dt102.settings import DisplaySettings, Dt102Settings

TIMING = Timing(window=0.4, longest_frame=codec.REPLY_BYTES, settle=0.05)


class Verbatim(bytes):
    """A user's own data, which is sent only once."""


class Display(RefreshedInstrument[Screen, bytes, Dt102Settings, DisplaySettings]):
    """A step is the data of one block."""

    blank = Screen()
    #: The display itself has accepted presentation mode, and nothing else was sent to it since.
    _presenting = False

    async def probe(self) -> None:
        """No request only reads. A block with no data orders nothing, and even an error is an answer."""
        await self.exchange(
            codec.encode(self.settings.address, b""),
            lambda reply: None if reply.address == self.settings.address else UNRELATED,
            background=True,
        )

    async def transmit(self, step: bytes) -> None:
        repeatable = not isinstance(step, Verbatim)
        self._presenting = False
        await self.exchange(
            codec.encode(self.settings.address, step),
            None if self.broadcast else lambda reply: self._accept(reply, repeatable),
            repeatable=repeatable,
        )
        self._presenting = step == codec.PRESENTATION

    def repaint(self) -> Sequence[bytes]:
        if self.memory.presentation:
            # A power cut ends in this mode anyway, and a repeat might restart the stored messages.
            return [] if self._presenting else [codec.PRESENTATION]
        return codec.messages(self.memory.lines)

    def remember(self, memory: Screen) -> None:
        super().remember(memory)
        self._presenting &= memory.presentation

    def inherit(self, previous: Self) -> None:
        super().inherit(previous)
        # Text and presentation mode exclude each other, so the one that a command chose wins.
        if previous.memory != previous._from_setup:
            chosen = previous.memory
            self.memory = chosen if chosen.presentation else Screen(self.memory.lines)

    def set_online(self, online: bool) -> None:
        self._presenting &= online
        super().set_online(online)

    def state(self) -> dict[str, Any]:
        rows = self.memory.rows
        return super().state() | {
            "screen": [row.text for row in rows],
            "blinking": [[list(span) for span in row.blinking] for row in rows],
            "presentation": self.memory.presentation,
        }

    def _accept(self, reply: codec.Reply, repeatable: bool) -> Any:
        if reply.address != self.settings.address:
            return UNRELATED
        if reply.code == codec.ACCEPTED:
            return None
        cause = codec.ERRORS.get(reply.code, "an undocumented error")
        refusal = Refused(f"{self.name} reports {cause} (code {reply.code:02X})")
        raise Garbled(refusal) if repeatable and reply.code in codec.LINE_ERRORS else refusal


class Dt102Bus(InstrumentBus[Dt102Settings, DisplaySettings, Display]):
    def __init__(self, context: Context, config: BusConfig[Dt102Settings, DisplaySettings]) -> None:
        super().__init__(context, config, Display, codec.Decoder(), TIMING)
        self.add_broadcast(codec.BROADCAST)
