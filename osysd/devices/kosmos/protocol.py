"""Talks to meters. Commands are named by their DITEL codes; ISO 1745 pads those of one letter with 0."""

import re
from collections.abc import Awaitable, Callable
from decimal import Decimal
from typing import Any, ClassVar

from twisted.internet.defer import Deferred

from osysd.bus.exchange import UNEXPECTED, UNRELATED, Timing
from osysd.bus.family import BusConfig, Context
from osysd.bus.instrument import TRIES, InstrumentBus
from osysd.bus.sampling import Sample, SampledInstrument
from osysd.bus.settings import SerialSettings
from osysd.core.errors import OsysdError, OutcomeUnknown, Refused, Timeout, quoted
from osysd.devices.kosmos.codec import (
    BROADCAST,
    LONGEST_FRAME,
    Acknowledgement,
    Answer,
    DitelDecoder,
    Frame,
    IsoDecoder,
    Request,
    ditel_request,
    iso_request,
)
from osysd.devices.kosmos.settings import DitelSettings, IsoSettings, MeterSettings
from osysd.devices.kosmos.values import Reading, format_like, parse_reading

#: About what a meter takes to answer. It is also left that long to act on an unanswered order.
ANSWER_SECONDS = 0.25
WINDOW_SECONDS = 2 * ANSWER_SECONDS

DISPLAY = "D"
_LATER_MODELS = frozenset({"L3", "L4", "TT", "NB", "I"})
_DITEL_ORDER = re.compile(r"[pvrt]|M[1-4].*")


class Meter(SampledInstrument[SerialSettings, MeterSettings]):
    """What both protocols share."""

    #: Whether an answer has a checksum, and an order an acknowledgement.
    checked: ClassVar[bool]

    def read(self, code: str, background: bool = False) -> Awaitable[Reading]:
        raise NotImplementedError

    def read_text(self, code: str) -> Awaitable[str]:
        raise NotImplementedError

    async def order(self, payload: str, *, repeatable: bool) -> bool:
        """Whether the meter confirmed it."""
        raise NotImplementedError

    async def raw(self, payload: str) -> Frame | None:
        """Sends the payload as it is, once. None if no answer is due."""
        raise NotImplementedError

    async def sample(self) -> Sample:
        text, value, decimals = await self.read(DISPLAY, background=True)
        return Sample(
            {"display": value},
            {"display": self.settings.unit},
            {"overflow": value is None},
            {"value": value, "text": text, "decimals": decimals},
            watched=("decimals",),
        )

    async def write_setpoint(self, number: int, value: Decimal) -> Reading:
        """Gives what the meter holds afterwards."""
        code, what = f"L{number}", f"setpoint {number} of {self.name}"
        async with self.exclusive():
            before = await self.read(code)
            if before.value is None:
                raise Refused(
                    f"{what} reads {quoted(before.text)}, so its digits are unknown; nothing was sent"
                )
            text = format_like(before, value)
            lost = False
            try:
                await self.order(f"M{number}{text}", repeatable=False)
            except OutcomeUnknown:
                lost = True  # Reading back settles it.
            try:
                after = await self.read(code)
                if after.value != float(value) and not self.checked:
                    after = await self.read(code)  # One digit can turn into another unseen.
            except OsysdError as error:
                raise OutcomeUnknown(f"{text} was sent to {what}, but not read back: {error}") from None
        if after.value is None:
            raise OutcomeUnknown(f"{text} was sent to {what}, which now reads {quoted(after.text)}")
        if after.value == float(value):
            return after
        if lost:
            raise Timeout(f"{text} was not acknowledged, and {what} holds {after.text}")
        raise Refused(f"{text} was sent, but {what} holds {after.text}")


class IsoMeter(Meter):
    checked = True

    def __init__(
        self,
        bus: InstrumentBus[SerialSettings, MeterSettings],
        name: str,
        settings: MeterSettings,
        *,
        broadcast: bool = False,
    ) -> None:
        super().__init__(bus, name, settings, broadcast=broadcast)
        self._address = settings.address
        self._questions: dict[str, bytes] = {}

    async def probe(self) -> None:
        await self.read(DISPLAY, background=True)

    def read(self, code: str, background: bool = False) -> Deferred[Reading]:
        return self._ask(code, self._accept_reading, background)

    def read_text(self, code: str) -> Deferred[str]:
        return self._ask(code, self._accept_alarms if code == "I" else self._accept_text, False)

    async def order(self, payload: str, *, repeatable: bool) -> bool:
        frame = iso_request(self._address, payload.rjust(2, "0"))
        await self.exchange(frame, None if self.broadcast else self._accept_ack, repeatable=repeatable)
        return not self.broadcast

    async def raw(self, payload: str) -> Frame:
        request = iso_request(self._address, payload)
        frame: Frame = await self.exchange(request, self._accept_any, repeatable=False)
        return frame

    def _ask(self, code: str, accept: Callable[[Frame], Any], background: bool) -> Deferred[Any]:
        if (frame := self._questions.get(code)) is None:
            frame = self._questions[code] = iso_request(self._address, code.rjust(2, "0"))
        return self.exchange(frame, accept, background=background)

    def _is_ours(self, frame: Frame) -> bool:
        if frame.address != self._address:
            return False
        if isinstance(frame, Acknowledgement) and not frame.accepted:
            raise Refused(f"{self.name} answered NAK: it does not take this request, or received it damaged")
        return True

    def _misfit(self, frame: Frame) -> Any:
        return UNEXPECTED if frame.address == self._address and not isinstance(frame, Request) else UNRELATED

    def _accept_reading(self, frame: Frame) -> Any:
        return (
            parse_reading(frame.text)
            if self._is_ours(frame) and isinstance(frame, Answer)
            else self._misfit(frame)
        )

    def _accept_text(self, frame: Frame) -> Any:
        return frame.text if self._is_ours(frame) and isinstance(frame, Answer) else self._misfit(frame)

    def _accept_alarms(self, frame: Frame) -> Any:
        # Written in hex, the alarm byte can spell the request for the display.
        return "0D" if frame == (self._address, "0D") else self._accept_text(frame)

    def _accept_ack(self, frame: Frame) -> Any:
        return None if self._is_ours(frame) and isinstance(frame, Acknowledgement) else self._misfit(frame)

    def _accept_any(self, frame: Frame) -> Any:
        return frame if self._is_ours(frame) and not isinstance(frame, Request) else UNRELATED


class DitelMeter(Meter):
    checked = False

    def __init__(
        self,
        bus: InstrumentBus[SerialSettings, MeterSettings],
        name: str,
        settings: MeterSettings,
        *,
        broadcast: bool = False,
    ) -> None:
        super().__init__(bus, name, settings, broadcast=broadcast)
        self._shapes: dict[str, str] = {}

    async def probe(self) -> None:
        reading = parse_reading(await self._ask(DISPLAY, background=True))
        self._shapes.setdefault(DISPLAY, reading.shape)

    async def read(self, code: str, background: bool = False) -> Reading:
        """A lost digit or point leaves a valid number, so a new shape counts only once it is seen twice."""
        seen = [self._shapes.get(code) or self._shapes.get(DISPLAY)]
        for doubted in range(TRIES):
            reading = parse_reading(await self._ask(code, background))
            if reading.shape in seen:
                self.damaged += doubted - (reading.shape in seen[1:])
                self._shapes[code] = reading.shape
                return reading
            seen.append(reading.shape)
        self.damaged += TRIES
        raise Timeout(
            f"{self.name} gave {TRIES} answers of different shapes, the last {quoted(reading.text)}"
        )

    def read_text(self, code: str) -> Deferred[str]:
        return self._ask(code, background=False)

    async def order(self, payload: str, *, repeatable: bool) -> bool:
        await self.exchange(ditel_request(self.settings.address, payload), None, repeatable=repeatable)
        return False

    async def raw(self, payload: str) -> Frame | None:
        accept = None if _DITEL_ORDER.fullmatch(payload) else lambda frame: frame
        request = ditel_request(self.settings.address, payload)
        frame: Frame | None = await self.exchange(request, accept, repeatable=False, optional=True)
        return frame

    def _ask(self, code: str, background: bool) -> Deferred[str]:
        request = ditel_request(self.settings.address, code)
        # DITEL has no NAK: a model that lacks a command stays silent, and is no less present.
        optional = code in _LATER_MODELS
        return self.exchange(request, lambda frame: frame.text, background=background, optional=optional)


class DitelBus(InstrumentBus[DitelSettings, MeterSettings, DitelMeter]):
    def __init__(self, context: Context, config: BusConfig[DitelSettings, MeterSettings]) -> None:
        timing = Timing(WINDOW_SECONDS, LONGEST_FRAME, settle=ANSWER_SECONDS, anonymous=True)
        super().__init__(context, config, DitelMeter, DitelDecoder(), timing)
        self.add_broadcast(BROADCAST)


class IsoBus(InstrumentBus[IsoSettings, MeterSettings, IsoMeter]):
    def __init__(self, context: Context, config: BusConfig[IsoSettings, MeterSettings]) -> None:
        timing = Timing(WINDOW_SECONDS, LONGEST_FRAME, settle=ANSWER_SECONDS)
        super().__init__(context, config, IsoMeter, IsoDecoder(), timing)
        self.add_broadcast(BROADCAST)
