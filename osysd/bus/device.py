"""What all devices do: report presence, store events, and set themselves up again."""

from functools import cache
from typing import Any, Generic, Self

import attrs
from twisted.internet.defer import Deferred
from zope.interface import implementer

from osysd.bus.bus import Bus
from osysd.bus.lastheard import LastHeard
from osysd.bus.settings import DS, S
from osysd.core.clock import Timer, iso_time
from osysd.core.commands import Catalogue, Command
from osysd.core.errors import BadRequest, Offline, OsysdError, Refused
from osysd.core.events import Event
from osysd.core.faultlog import FaultLog, log_bug
from osysd.core.interfaces import IDevice
from osysd.core.words import parse_call
from osysd.sim.device import SimulatedDevice

#: Unanswered requests in a row after which a device is offline.
MISSES = 3
_FIRST_PROBE_SECONDS = 0.25
_LONGEST_PROBE_SECONDS = 5.0
_HEAL_AGAIN_SECONDS = 5.0


@implementer(IDevice)
class Device(Generic[S, DS]):
    """The parameters are a family's bus settings and its device settings."""

    def __init__(self, bus: Bus[S, DS], name: str, settings: DS, *, broadcast: bool = False) -> None:
        self.bus = bus
        self.name = name
        self.settings = settings
        self.broadcast = broadcast
        self.clock = bus.context.clock
        self.journal = bus.context.journal
        commands = bus.config.family.commands
        self.commands = _for_broadcast(commands) if broadcast else commands
        self.queue = bus.queue
        self.simulator: SimulatedDevice | None = None
        self.faults = FaultLog(self.clock, f"device {name}")
        #: None until the device has either answered or been given up on.
        self.online: bool | None = None
        self._last_heard = LastHeard(self.journal, bus.name, name, settings.formerly)
        #: Requests in a row that it has left unanswered.
        self.misses = 0
        self.timeouts = 0
        self.damaged = 0
        #: When its presence is next due to be checked.
        self.probe_at = 0.0
        self.stopped = False
        self._presence_seconds: float = getattr(bus.config.settings, "presence_seconds", 5.0)
        self._healing = False
        self._heal_again = False
        self._heal_timer = Timer(self.clock)

    @property
    def last_seen(self) -> float | None:
        """When it last sent a valid frame, by the wall clock. It may be from before a restart."""
        return self._last_heard.time

    @last_seen.setter
    def last_seen(self, time: float | None) -> None:
        self._last_heard.note(time)

    def attach_simulator(self, simulator: SimulatedDevice) -> None:
        self.simulator = simulator
        self.commands = _with_actions(self.commands, simulator.actions)

    def inherit(self, previous: Self) -> None:
        """A reload puts this device in the place of `previous`: takes over what applications asked of it.

        It is called before anything is sent to this device.
        """

    def emit(self, *events: Event) -> Deferred[int]:
        """Stores events in the journal. Fires with the last one's id once they are on disk."""
        return self.journal.append(self.bus.name, self.name, events)

    def require_reachable(self) -> None:
        if self.bus.problem or self.stopped:
            raise Offline(f"{self.name} is offline: {self.bus.problem or 'its bus is stopping'}")
        if self.online is False:
            raise Offline(f"{self.name} is offline")

    def heard(self) -> None:
        """Notes that the device sent a valid frame, so it is online."""
        self.last_seen = self.clock.wall()
        self.misses = 0
        self.probe_at = self.clock.seconds() + self._presence_seconds
        if not self.online:
            self.set_online(True)

    def missed(self) -> None:
        """Notes an unanswered request. After `MISSES` of them the device is offline, and asked less often."""
        self.misses += 1
        if self.online is not False:
            self.timeouts += 1
            self.bus.counters.timeouts += 1
        self.probe_at = self.clock.seconds()
        if self.misses >= MISSES or self.online is False:
            longest = min(_LONGEST_PROBE_SECONDS, self._presence_seconds)
            self.probe_at += min(longest, _FIRST_PROBE_SECONDS * 2.0 ** min(self.misses - MISSES, 10))
            self.set_online(False)

    def set_online(self, online: bool) -> None:
        if online == self.online or self.stopped:
            return
        self.online = online
        self.emit(Event("online" if online else "offline"))
        if not online:
            self._last_heard.save(self.clock.wall())
        self.faults.change("online" if online else "offline", good=online)
        if online:
            self.heal()
        else:
            self.queue.fail(Offline(f"{self.name} is offline"), lambda request: request.device is self)

    def heal(self) -> None:
        """Runs `restore`, as the device may have restarted. If it is running now, it runs once more."""
        self._heal_timer.cancel()
        self._heal_again = True
        if not self._healing:
            self._healing = True
            Deferred.fromCoroutine(self._heal())

    async def restore(self) -> None:
        """Brings a restarted device back to the state that was asked of it."""
        await self.run_setup()

    async def run_setup(self, only: frozenset[str] | None = None) -> None:
        for line in self.settings.setup:
            command, arguments = parse_call(self.commands, line)
            if only is None or command.name in only:
                try:
                    await command.run(self, arguments)
                except (BadRequest, Refused) as error:
                    self.faults.report(f"setup {line}", f"setup {line!r} failed: {error}")

    def stop(self) -> None:
        self.stopped = True
        self._heal_timer.cancel()

    def state(self) -> dict[str, Any]:
        family = self.bus.config.family
        return {
            "name": self.name,
            "label": self.settings.label,
            "formerly": list(self.settings.formerly),
            "bus": self.bus.name,
            "protocol": family.protocol,
            "kind": family.kind,
            "address": getattr(self.settings, "address", None),
            "online": bool(self.online),
            "last_seen": None if self.last_seen is None else iso_time(self.last_seen),
            "timeouts": self.timeouts,
            "damaged": self.damaged,
            "simulated": self.simulator is not None,
        }

    async def _heal(self) -> None:
        while self._heal_again and self.online and not self.stopped:
            self._heal_again = False
            try:
                await self.restore()
            except Offline:
                pass  # `set_online` calls `heal` again when the device is back.
            except OsysdError as error:
                self.faults.report("heal", f"could not be set up, and will be tried again: {error}")
                if not self.stopped:
                    self._heal_timer.set(_HEAL_AGAIN_SECONDS, self.heal)
            except Exception:
                log_bug(self.name)
        self._healing = False


@cache
def _for_broadcast(commands: Catalogue) -> Catalogue:
    return Catalogue(command for command in commands if command.broadcast)


@cache
def _with_actions(commands: Catalogue, actions: Catalogue) -> Catalogue:
    def as_command(action: Command) -> Command:
        return attrs.evolve(
            action,
            name=f"sim-{action.name}",
            group="Simulator",
            handler=lambda device, **arguments: action.handler(device.simulator, **arguments),
        )

    return Catalogue([*commands, *map(as_command, actions)])
