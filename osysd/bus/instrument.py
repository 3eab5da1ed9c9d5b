"""Devices that answer requests, and their bus."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, Self

from twisted.internet.defer import Deferred
from typing_extensions import TypeVar

from osysd.bus.bus import SerialBus
from osysd.bus.device import Device
from osysd.bus.exchange import Exchange, ExchangeLine, Timing
from osysd.bus.family import BusConfig, Context
from osysd.bus.queue import Request, RequestQueue
from osysd.bus.settings import DS, SerialS
from osysd.core.clock import Timer
from osysd.core.errors import Offline, OsysdError
from osysd.core.faultlog import log_bug
from osysd.core.frames import Decoder

TRIES = 3


class Instrument(Device[SerialS, DS]):
    """A family's subclass gives `probe`, and builds its commands from `exchange`."""

    bus: "InstrumentBus[SerialS, DS, Self]"

    def __init__(
        self, bus: "InstrumentBus[SerialS, DS]", name: str, settings: DS, *, broadcast: bool = False
    ) -> None:
        super().__init__(bus, name, settings, broadcast=broadcast)
        self._presence_timer = Timer(self.clock)
        self._probing = False
        self._turns: RequestQueue[Request] = RequestQueue(self.clock, bus.config.settings.queue_seconds)
        self._taken = False

    async def probe(self) -> None:
        """Asks, with `background=True`, something that changes nothing. Any answer proves presence."""
        raise NotImplementedError

    def exchange(
        self,
        frame: bytes,
        accept: Callable[[Any], Any] | None,
        *,
        repeatable: bool = True,
        background: bool = False,
        mirrored: bool = False,
        optional: bool = False,
    ) -> Deferred[Any]:
        """Sends a frame, and fires with what `accept` makes of the answer.

        - `accept` gets each frame heard. It returns the result, `UNRELATED` or `UNEXPECTED`, or raises
          `Garbled` or an `OsysdError`. Pass None for a request that gets no answer.
        - `repeatable` says that the request does no harm if the device gets it twice. Otherwise it is
          sent again only after `Garbled`.
        - `background` is for samples and presence checks. They are tried once, even while it is offline.
        - `mirrored` says that the device's own frame can be the same bytes as this one, like an echo.
        - `optional` says that a working device may ignore the request, so silence doesn't count towards
          going offline.
        """
        line = self.bus.line
        exchange = Exchange(self, frame, accept, repeatable, 1 if background else TRIES, mirrored, optional)
        if not background:
            self.require_reachable()
            self.queue.put(exchange)
        elif line.connected and not self.stopped:
            line.background.append(exchange)
        else:
            raise Offline(f"bus {self.bus.name} is closed")
        line.wake()
        return exchange.done

    @asynccontextmanager
    async def exclusive(self) -> AsyncIterator[None]:
        """Keeps apart sequences that must not interleave, such as two writes and their read-backs."""
        if self._taken:
            self._turns.put(turn := Request())
            await turn.done
        self._taken = True
        try:
            yield
        finally:
            if (following := self._turns.take()) is None:
                self._taken = False
            else:
                # Hand over through the reactor. Done directly, a long queue of commands that all fail
                # would overflow the stack.
                self.clock.callLater(0, following.succeed, None)

    def start(self) -> None:
        """Starts the presence checks. Called each time the link opens."""
        self.probe_at = 0.0
        self._check_presence()

    def stop(self) -> None:
        super().stop()
        self._presence_timer.cancel()
        self._turns.fail(Offline(f"{self.name} is offline: its bus is stopping"))

    def missed(self) -> None:
        super().missed()
        self._presence_timer.set(self.probe_at - self.clock.seconds(), self._check_presence)

    def _check_presence(self) -> None:
        wait = self.probe_at - self.clock.seconds()
        if self._probing or self.stopped or not self.bus.line.connected:
            return
        if wait > 1e-6:
            self._presence_timer.set(wait, self._check_presence)
        else:
            Deferred.fromCoroutine(self._probe())

    async def _probe(self) -> None:
        self._probing = True
        try:
            with suppress(OsysdError):
                await self.probe()
        except Exception:
            log_bug(self.name)
        self._probing = False
        if not self.stopped:
            self._presence_timer.set(max(0.01, self.probe_at - self.clock.seconds()), self._check_presence)


_I = TypeVar("_I", bound=Instrument, default=Any)


class InstrumentBus(SerialBus[SerialS, DS, _I]):
    """A line of instruments. It makes one device of the class `kind` for each that is configured."""

    line: ExchangeLine[Any]

    def __init__(
        self,
        context: Context,
        config: BusConfig[SerialS, DS],
        kind: type[_I],
        decoder: Decoder[Any],
        timing: Timing,
    ) -> None:
        super().__init__(context, config)
        self.line = ExchangeLine(self, decoder, timing)
        self._kind = kind
        self.devices = {name: kind(self, name, settings) for name, settings in config.devices.items()}

    def add_broadcast(self, address: int) -> None:
        """Makes the device `BUS:all`, with the commands declared `broadcast`."""
        settings = self.config.family.device_settings.model_construct(bus=self.name, address=address)
        self.everyone = self._kind(self, f"{self.name}:all", settings, broadcast=True)

    def unsolicited(self, frame: Any) -> bool:
        """Sees every frame first. Return True for one that a device sent unasked: no exchange gets it."""
        return False

    def link_opened(self) -> None:
        super().link_opened()
        for device in self.devices.values():
            device.start()
