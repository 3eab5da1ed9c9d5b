"""A bus: its devices, its link and its counters."""

from functools import partial
from typing import Any, Generic, Protocol, cast

import attrs
from twisted.internet.defer import Deferred
from twisted.python.failure import Failure
from typing_extensions import TypeVar
from zope.interface import implementer

from osysd.bus.counters import Counters as Counters
from osysd.bus.dialin import DialIn
from osysd.bus.family import BusConfig, Context
from osysd.bus.line import LineProtocol
from osysd.bus.queue import RequestQueue
from osysd.bus.serialport import LinkError
from osysd.bus.settings import DS, S, SerialS, SerialSettings
from osysd.core.clock import Timer
from osysd.core.faultlog import FaultLog
from osysd.core.interfaces import IRunningBus
from osysd.core.reconnect import Link
from osysd.core.trace import Trace
from osysd.sim.device import SimulatedDevice
from osysd.sim.host import SerialSimulation, Simulation

SILENCE_SECONDS = 15.0


class Member(Protocol):
    """What a bus uses of its devices. `Device` has all of it."""

    name: str
    online: bool | None

    def set_online(self, online: bool) -> None: ...

    def attach_simulator(self, simulator: SimulatedDevice) -> None: ...

    def stop(self) -> None: ...


#: A family's device class.
D = TypeVar("D", bound=Member, default=Any)


@implementer(IRunningBus)
class Bus(Generic[S, DS, D]):
    """A configured line or listener, with its devices.

    The parameters are a family's bus settings, its device settings and its device class.
    """

    def __init__(self, context: Context, config: BusConfig[S, DS]) -> None:
        self.context = context
        self.config = config
        self.name = config.name
        self.devices: dict[str, D] = {}
        #: The device that stands for the broadcast address, if there is one.
        self.everyone: D | None = None
        self.queue: RequestQueue[Any] = RequestQueue(context.clock, config.settings.queue_seconds)
        self.counters = Counters()
        self.faults = FaultLog(context.clock, f"bus {config.name}")
        self.trace = Trace(context.clock, config.name, partial(config.family.explain, config.settings))
        self.open = False
        #: Why the link or the listener is closed, while it is.
        self.problem: str | None = None
        self.simulation: Simulation | None = None

    def start(self) -> None:
        raise NotImplementedError

    async def stop(self) -> None:
        """Finishes the exchange in flight, then closes."""
        raise NotImplementedError

    def warnings(self) -> list[str]:
        """What a technician should know of this bus now. They are listed in `status`."""
        return []

    def count_damage(self) -> None:
        self.counters.damaged += 1
        self.faults.report("damage", "heard bytes that are no valid frame: check wiring, baud and format")

    def state(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "protocol": self.config.family.protocol,
            "port": self.config.settings.where,
            "everyone": self.everyone and self.everyone.name,
            "open": self.open,
            "problem": self.problem,
            "devices": len(self.devices),
            "online": sum(bool(device.online) for device in self.devices.values()),
            "queued": len(self.queue.waiting),
            **attrs.asdict(self.counters),
        }

    def report_closed(self, problem: str) -> None:
        self.faults.persist("link", problem, is_new=problem != self.problem)
        self.open, self.problem = False, problem
        for device in list(self.devices.values()):
            device.set_online(False)

    def report_open(self) -> None:
        self.open, self.problem = True, None
        self.faults.change(f"{self._link_name()} is open", good=True)

    def _link_name(self) -> str:
        return self.config.settings.where

    def start_simulation(self, where: str) -> str:
        simulation = self.config.family.simulate(self.context.clock, self.config, self.context.zone)
        self.simulation = simulation
        if isinstance(simulation, SerialSimulation):
            settings = cast(SerialSettings, self.config.settings)
            simulation.line.echo = settings.echo
        for name, simulator in simulation.devices.items():
            self.devices[name].attach_simulator(simulator)
        return simulation.start(self.context.reactor, where)

    def stop_devices(self) -> None:
        for device in filter(None, [*self.devices.values(), self.everyone]):
            device.stop()
        if self.simulation is not None:
            self.simulation.stop()


class SerialBus(Bus[SerialS, DS, D]):
    """A bus that reaches a line through a link, and reopens the link whenever it is lost.

    A family's subclass fills `devices` and sets `line`.
    """

    line: LineProtocol[Any]

    def __init__(self, context: Context, config: BusConfig[SerialS, DS]) -> None:
        super().__init__(context, config)
        self._port: str = config.settings.port
        self._link = Link(context.clock, self._connect, self.report_closed)
        self._silence_timer = Timer(context.clock)
        self._why_closed: str | None = None
        self._dial_in: DialIn | None = None
        #: The address of the serial server that connected to us last.
        self._peer: str | None = None
        self._stopping = False

    def unsolicited(self, frame: Any) -> bool:
        """Takes a frame that a device sent unasked, and says whether it was one."""
        return False

    def start(self) -> None:
        if not self._port:
            self._dial_in = DialIn(self.line, self.report_closed, self.unsolicited)
            self.problem = "waiting for the serial server to connect"
            self._dial_in.start()
            return
        if self.config.settings.simulated:
            self._port = self.start_simulation(self._port)
        self._link.start()

    async def stop(self) -> None:
        self._stopping = True
        self._link.stop()
        if self._dial_in is not None:
            await self._dial_in.stop()
        await self.line.stop()
        if self.line.connected:
            self.line.transport.abortConnection()
        self.stop_devices()

    def link_opened(self) -> None:
        if self._dial_in is not None and self._dial_in.current is not None:
            self._peer = self._dial_in.current.host
        self.report_open()
        if self.config.settings.networked:
            self._watch_silence(None)

    def link_closed(self, reason: Failure) -> None:
        self.open = False
        self._silence_timer.cancel()
        usual = "closed the connection" if self.config.settings.networked else "was unplugged"
        why, self._why_closed = self._why_closed or usual, None
        problem = str(reason.value) if isinstance(reason.value, LinkError) else f"{self._link_name()} {why}"
        if self._dial_in is None:
            self._link.lost(problem)
        elif not self._stopping:
            self.report_closed(problem)

    def _link_name(self) -> str:
        where = self.config.settings.where
        return f"{where} from {self._peer}" if self._peer else where

    def _connect(self) -> Deferred[Any]:
        def warn(message: str) -> None:
            self.faults.report("serial server", message)

        return self.context.connect(self.context.reactor, self._port, self.config.settings, self.line, warn)

    def _watch_silence(self, received: int | None) -> None:
        """Drops a TCP link on which nothing has arrived since the last look, so that it is reopened.

        A stuck serial server still answers TCP keepalive. A working one passes on the replies to our
        presence checks. `received` is the count of bytes at the last look.
        """
        seconds = max(SILENCE_SECONDS, 2 * self.config.settings.presence_seconds)
        if self.devices and received == self.counters.bytes_received:
            self._why_closed = f"sent nothing for {seconds:g} s"
            self.line.transport.abortConnection()
        else:
            self._silence_timer.set(seconds, self._watch_silence, self.counters.bytes_received)

    def state(self) -> dict[str, Any]:
        settings, counters = self.config.settings, self.counters
        wire = (counters.bytes_sent * (not settings.echo) + counters.bytes_received) * settings.character_time
        return super().state() | {
            "peer": self._peer if self.open else None,
            "baud": settings.baud,
            "format": settings.format,
            "wire_seconds": round(wire, 3),
        }
