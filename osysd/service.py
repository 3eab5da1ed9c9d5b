"""The running server: the journal, buses, front ends and outlets, started and stopped in order."""

import gc
import resource
import signal
from collections.abc import Mapping
from typing import Any, cast

from twisted.application.service import Service
from twisted.internet.defer import Deferred, DeferredLock, gatherResults

from osysd import __version__
from osysd.api.access import Access
from osysd.api.amp import AmpProtocol
from osysd.api.control.protocol import ControlProtocol
from osysd.api.gateway import Gateway
from osysd.api.listener import FrontEnd
from osysd.api.mqtt.bridge import Bridge
from osysd.api.ports import Ports
from osysd.api.web.site import Site
from osysd.bus.alarms import end_alarms_of_removed
from osysd.bus.bus import Bus
from osysd.bus.family import BusConfig, Context
from osysd.bus.regroup import can_regroup, hand_down, regroup
from osysd.bus.sampling import SampledSettings
from osysd.config import Config, load
from osysd.core.clock import MonotonicClock
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, Busy, OsysdError, StartupError
from osysd.core.faultlog import note, warn
from osysd.core.interfaces import IDevice, IRunningBus
from osysd.core.reactor import wait_exactly
from osysd.core.renames import labels, renames
from osysd.core.systemd import Notifier
from osysd.devices.registry import FAMILIES
from osysd.journal.journal import Journal
from osysd.journal.retention import Retention
from osysd.journal.threads import Threads
from osysd.journal.upkeep import Upkeep
from osysd.outlets.running import Outlets, consumer_names

_DESCRIPTORS = 8192
#: At Python's 700, the collector goes through the events of every large commit while they wait for it.
_OBJECTS_BETWEEN_COLLECTIONS = 5000


def _allow_enough_descriptors() -> None:
    """The usual 1,024 is less than our own limits on connections add up to."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _DESCRIPTORS)), hard))


class Server(Service):
    def __init__(self, reactor: Any, config: Config) -> None:
        self.reactor = reactor
        self.config = config
        self.buses: dict[str, IRunningBus] = {}
        self.bridge: Bridge | None = None
        self._changing = DeferredLock()

    def startService(self) -> None:
        self.start()

    def stopService(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self.stop())

    def start(self) -> None:
        config, reactor = self.config, self.reactor
        _allow_enough_descriptors()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        wait_exactly(reactor)
        self.clock = MonotonicClock(reactor)
        self._systemd = Notifier(self.clock)
        writer, readers = Threads(reactor, "journal-writer", 1), Threads(reactor, "journal-reader", 3)
        self.journal = Journal(self.clock, config.journal, config.server.site, writer, readers)
        self.retention = Retention(self.journal, config.server.retention_days)
        self.upkeep = Upkeep(self.journal)
        self.gateway = Gateway(
            self.journal,
            Access(self.clock, config.clients),
            self.buses,
            self.reload,
            self._report,
            FAMILIES.values(),
        )
        factories = {
            "control": FrontEnd(self.gateway, "control", ControlProtocol),
            "amp": FrontEnd(self.gateway, "amp", AmpProtocol),
            "web": Site(self.gateway, reactor),
        }
        self.ports = Ports(reactor, factories)
        self.outlets = Outlets(reactor, self.journal, self.gateway.device)
        try:
            self.ports.listen(config.listeners)
        except StartupError:
            self.journal.store.close_unused()
            raise
        self.running = True
        note("server", f"osysd {__version__} serves site {config.server.site} from {config.journal}")
        if self.journal.store.was_running:
            warn("server", "the last stop was not clean: each terminal's last message will be fetched again")
        self._adopt(config)
        # Before the buses, so that a new mailbox misses no entry.
        self.outlets.start(config.sinks, config.modbus)
        for bus in config.buses.values():
            self._start_bus(bus, {})
        self._end_orphan_alarms()
        self._start_bridge()
        self.retention.start()
        self.upkeep.start()
        signal.signal(signal.SIGHUP, lambda *_: reactor.callFromThread(self._reload_on_signal))
        self._systemd.ready()

    async def stop(self) -> None:
        if not self.running:
            return
        self.running = False
        self._systemd.stopping()
        await self._changing.acquire()
        self.retention.stop()
        self.upkeep.stop()
        await self.ports.close(list(self.ports.open))
        await self._stop_buses(list(self.buses))
        await self._stop_bridge()
        await self.outlets.stop()
        await self.journal.close()
        note("server", "stopped")

    async def reload(self) -> Result:
        """Applies the file as it is now. A bad one changes nothing."""
        if not self.running or self._changing.locked:
            raise Busy("the server is reloading or stopping")
        async with self._changing:
            self._systemd.reloading()
            try:
                return await self._reload()
            finally:
                if self.running:
                    self._systemd.ready()

    async def _reload(self) -> Result:
        try:
            # Checking thousands of devices takes longer than a poll.
            new = await self.journal.readers.run(load, self.config.path)
            if new.journal != self.config.journal:
                raise StartupError(f"{new.path}: server.journal: moving the journal needs a restart")
            listeners = await self.ports.move(new.listeners)
        except StartupError as error:
            warn("reload", f"refused, and nothing has changed: {error}")
            raise BadRequest("; ".join(str(error).splitlines())) from None
        return await self._apply(new) | {"listeners": listeners}

    async def _apply(self, new: Config) -> Result:
        old, self.config = self.config, new
        self._adopt(new)
        outlets = await self.outlets.change(new.sinks, new.modbus)
        if (old.mqtt, old.server.site) != (new.mqtt, new.server.site):
            await self._stop_bridge()
            self._start_bridge()
        same_zone = old.server.timezone == new.server.timezone
        kept = [name for name, bus in new.buses.items() if same_zone and old.buses.get(name) == bus]
        traces = {name: bus.trace for name, bus in self.buses.items()}
        previous = {name: device for bus in self.buses.values() for name, device in bus.devices.items()}
        regrouped = [
            name
            for name, bus in new.buses.items()
            if same_zone and name in old.buses and name not in kept and can_regroup(self.buses[name], bus)
        ]
        await self._stop_buses([name for name in old.buses if name not in kept + regrouped])
        for name, bus in new.buses.items():
            if name in regrouped:
                await regroup(cast(Bus, self.buses[name]), bus, previous)
            elif name not in kept:
                self._start_bus(bus, previous)
                # Whoever is tracing a bus to get its settings right goes on seeing it.
                self.buses[name].trace.listeners.update(traces[name].listeners if name in traces else {})
        self._end_orphan_alarms()
        changes = {
            "added": [name for name in new.buses if name not in old.buses],
            "removed": [name for name in old.buses if name not in new.buses],
            "restarted": [name for name in new.buses if name in old.buses and name not in kept],
        }
        # The reply's `restarted` names every bus that changed. The log tells the two ways apart.
        told = changes | {
            "restarted": [name for name in changes["restarted"] if name not in regrouped],
            "changed the devices of": regrouped,
            "changed the outlets": outlets,
        }
        note(
            "reload",
            "; ".join(f"{how} {', '.join(names)}" for how, names in told.items() if names)
            or "no bus changed",
        )
        return changes | ({"outlets": outlets} if outlets else {})

    def _adopt(self, config: Config) -> None:
        """Takes the settings that need nothing restarted."""
        self.journal.site = config.server.site
        self.retention.days = config.server.retention_days
        self.retention.check_soon()
        self.gateway.zone = config.server.zone
        self.gateway.web_hosts = [name.lower() for name in config.server.web_hosts]
        devices = [each for bus in config.buses.values() for each in bus.devices.items()]
        self.journal.formerly = formerly = renames(devices)
        self.gateway.labels = labels(devices)
        self.gateway.access.clients = tuple(client.with_former_names(formerly) for client in config.clients)
        self.gateway.outlet_consumers = consumer_names(config.sinks, config.modbus)
        self.gateway.drop_revoked()
        for warning in config.warnings:
            warn("configuration", warning)

    def _end_orphan_alarms(self) -> None:
        devices = (each for bus in self.config.buses.values() for each in bus.devices.items())
        sampled = {name for name, keys in devices if isinstance(keys, SampledSettings) and keys.every}
        end_alarms_of_removed(self.journal, self.clock, sampled)

    def _start_bridge(self) -> None:
        if self.config.mqtt is not None:
            self.bridge = Bridge(self.reactor, self.gateway, self.config.mqtt)
            self.bridge.start()

    async def _stop_bridge(self) -> None:
        bridge, self.bridge = self.bridge, None
        if bridge is not None:
            await bridge.stop()

    def _reload_on_signal(self) -> None:
        # `reload` has logged why it refused.
        Deferred.fromCoroutine(self.reload()).addErrback(lambda failure: failure.trap(OsysdError))

    def _start_bus(self, config: BusConfig, previous: Mapping[str, IDevice]) -> None:
        context = Context(self.reactor, self.clock, self.journal, self.config.server.zone)
        self.buses[config.name] = bus = config.family.make_bus(context, config)
        hand_down(bus.devices.values(), previous)
        bus.start()

    async def _stop_buses(self, names: list[str]) -> None:
        await gatherResults([Deferred.fromCoroutine(self.buses[name].stop()) for name in names])
        for name in names:
            del self.buses[name]

    def _report(self) -> Result:
        return {
            "warnings": [
                *self.upkeep.warnings(),
                *self.config.warnings,
                *(warning for bus in self.buses.values() for warning in bus.warnings()),
                *filter(None, [self.retention.warning, self.bridge and self.bridge.problem]),
                *self.outlets.warnings(),
            ],
            **self.outlets.state(),
        }
