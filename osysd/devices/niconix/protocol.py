"""A Niconix keypad on its line."""

from collections.abc import Container, Sequence
from typing import Any

from osysd.bus.exchange import UNRELATED
from osysd.bus.family import BusConfig, Context
from osysd.bus.instrument import InstrumentBus
from osysd.bus.refresh import RefreshedInstrument
from osysd.core.errors import OutcomeUnknown, Refused
from osysd.core.events import Event
from osysd.devices.niconix import codec
from osysd.devices.niconix.codec import Frame, Order
from osysd.devices.niconix.mirroring import TIMING, KeypadLine
from osysd.devices.niconix.panel import LEDS, Panel
from osysd.devices.niconix.settings import KeypadSettings, NiconixSettings

_PING = codec.encode(Order(codec.PING))
#: The only frame that changes nothing and that the keypad never says itself.
_ECHO_TEST = codec.encode(Order(codec.VERSION))

_ANSWERS = {codec.PING: ("echo",), codec.VERSION: ("version",)}
_ANY_ANSWER = ("ok", "echo", "version", "unreadable")
_HINTS = dict.fromkeys(codec.WRITE_LINE, "; check length_prefix, and try character-mode off")
_HINTS |= dict.fromkeys((codec.MOVE_CURSOR, codec.WRITE), "; it needs character-mode on")


class Keypad(RefreshedInstrument[Panel, Order, NiconixSettings, KeypadSettings]):
    blank = Panel()
    #: The kinds of frame that answer the request in hand.
    _awaited: Container[str] = ()

    async def probe(self) -> None:
        async with self.exclusive():
            # Straight after a miss the count of echoes is fresh, and another frame would have to wait.
            if not self.misses or self.online is False:
                await self.exchange(_ECHO_TEST, None, background=True)
            await self.exchange(
                _PING,
                lambda frame: None if frame.kind == "echo" else UNRELATED,
                background=True,
                mirrored=True,
            )

    async def transmit(self, step: Order) -> None:
        frame = codec.encode(step, self.bus.config.settings.length_prefix)
        await self._request(frame, step.code, repeatable=step.code != codec.WRITE)

    def repaint(self) -> Sequence[Order]:
        return self.memory.repaint()

    def suggests_restart(self, refused: Order) -> bool:
        character_mode = self.memory.settings.get("character-mode")
        if refused.code in (codec.MOVE_CURSOR, codec.WRITE):
            return character_mode is True
        return refused.code in codec.WRITE_LINE and character_mode is False

    async def ask(self, code: str) -> Frame:
        self.require_reachable()
        async with self.exclusive():
            return await self._request(codec.encode(Order(code)), code, repeatable=True)

    async def send_raw(self, payload: str) -> Frame:
        """A documented order is remembered like its declared twin, or a refresh would undo it."""
        order = codec.read_order(payload, self.bus.config.settings.length_prefix)
        self.require_reachable()
        async with self.exclusive():
            try:
                answer = await self._request(codec.encode(Order("", payload)), order.code, repeatable=False)
            except OutcomeUnknown:
                self.heal()
                raise
            except Refused:
                if self.suggests_restart(order):
                    self.heal()
                raise
            self.remember(self.memory.after(order))
        return answer

    def overhear(self, frame: Frame) -> bool:
        """Stores what the keypad says unasked. False leaves the frame to the request in hand."""
        if frame.kind == "keys":
            self.heard()
            events = [Event("key", {"key": key, "pressed": down}, raw=frame.raw) for key, down in frame.keys]
            if events:
                self.emit(*events)
        elif frame.kind in ("unreadable", "damaged"):
            # It may be all that is left of a key press.
            self.emit(Event("unknown", flags=("damaged",) * (frame.kind == "damaged"), raw=frame.raw))
            self.faults.report("unknown", "sent a frame that we cannot read; it is kept as an unknown event")
        elif frame.kind != "version":  # The echo test brings one that nobody waits for.
            return False
        return frame.kind not in self._awaited

    def state(self) -> dict[str, Any]:
        modes = dict(self.memory.settings)
        return super().state() | {
            "screen": self.memory.rows,
            "leds": [modes.pop(f"led{number}", "off") for number in range(1, LEDS + 1)],
            "backlight": modes.pop("backlight", True),
            "modes": modes,
        }

    async def _request(self, frame: bytes, code: str, repeatable: bool) -> Frame:
        awaited = _ANSWERS.get(code, ("ok",)) if code in codec.DOCUMENTED else _ANY_ANSWER

        def accept(answer: Frame) -> Any:
            if answer.kind == "refusal":
                raise Refused(f"{self.name} answered NOK to command {code}{_HINTS.get(code, '')}")
            return answer if answer.kind in awaited else UNRELATED

        if mirrored := codec.is_mirrored(frame):
            await self.exchange(_ECHO_TEST, None)
        self._awaited = awaited
        try:
            answer: Frame = await self.exchange(frame, accept, repeatable=repeatable, mirrored=mirrored)
        finally:
            self._awaited = ()
        return answer


class NiconixBus(InstrumentBus[NiconixSettings, KeypadSettings, Keypad]):
    def __init__(self, context: Context, config: BusConfig[NiconixSettings, KeypadSettings]) -> None:
        super().__init__(context, config, Keypad, codec.Decoder(), TIMING)
        self.line = KeypadLine(self)

    def unsolicited(self, frame: Frame) -> bool:
        return any(keypad.overhear(frame) for keypad in self.devices.values())
