"""Adds, removes and changes the devices of a running bus at a reload, and leaves its other devices alone."""

from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, Protocol, runtime_checkable

from osysd.bus.bus import Bus
from osysd.bus.device import Device
from osysd.bus.family import BusConfig
from osysd.bus.instrument import InstrumentBus
from osysd.bus.line import LineProtocol
from osysd.bus.settings import DeviceSettings
from osysd.core.errors import Offline
from osysd.core.interfaces import IDevice, IRunningBus
from osysd.sim.host import Replugging


@runtime_checkable
class Roster(Protocol):
    """The steps by which a running bus changes its devices. A bus that has them is not restarted."""

    def between_exchanges(self, leaving: list[Any]) -> AbstractAsyncContextManager[None]:
        """Waits for the exchanges of the devices that are leaving. The block within awaits nothing."""

    def dismiss(self, device: Any) -> None:
        """Stops a device, and fails its requests."""

    def admit(self, name: str, settings: Any) -> Any:
        """Makes a device, and sends it nothing yet."""

    def welcome(self, admitted: list[Any]) -> None:
        """The bus's `devices` and `config` are the new ones: starts to serve the new devices."""


def can_regroup(bus: IRunningBus, config: BusConfig) -> bool:
    """Whether the bus can take this configuration while it runs."""
    if not isinstance(bus, Bus) or _roster_of(bus) is None:
        return False
    same_keys = bus.config.family is config.family and bus.config.settings == config.settings
    return same_keys and (bus.simulation is None or isinstance(bus.simulation, Replugging))


async def regroup(bus: Bus, config: BusConfig, previous: Mapping[str, IDevice]) -> None:
    """Call it only if `can_regroup`. `previous` holds the server's devices from before the reload."""
    roster, old = _roster_of(bus), bus.config.devices
    assert roster is not None
    staying = {name for name, new in config.devices.items() if name in old and _works_alike(old[name], new)}
    leaving = [bus.devices[name] for name in old if name not in staying]
    coming = {name: settings for name, settings in config.devices.items() if name not in staying}
    async with roster.between_exchanges(leaving):
        for device in leaving:
            roster.dismiss(device)
            del bus.devices[device.name]
        bus.config = config
        for name in staying:
            bus.devices[name].settings = config.devices[name]
        admitted = {name: roster.admit(name, settings) for name, settings in coming.items()}
        everybody = bus.devices | admitted
        bus.devices = {name: everybody[name] for name in config.devices} | everybody
        hand_down(admitted.values(), previous)
        _replug(bus, old, admitted)
        roster.welcome(list(admitted.values()))
        if bus.problem:
            for device in admitted.values():
                device.set_online(False)


def _works_alike(old: DeviceSettings, new: DeviceSettings) -> bool:
    """A new label or a former name changes nothing on the line."""
    unnamed = {"label": None, "formerly": ()}
    return old.model_copy(update=unnamed) == new.model_copy(update=unnamed)


def hand_down(devices: Iterable[object], previous: Mapping[str, IDevice]) -> None:
    """Lets each new device inherit from the one that had its name, or else its bus and address."""
    by_place = {
        (each.bus.name, each.settings.identity): each
        for each in previous.values()
        if isinstance(each, Device)
    }
    for device in devices:
        if isinstance(device, Device):
            before = previous.get(device.name) or by_place.get((device.bus.name, device.settings.identity))
            if isinstance(before, Device) and type(before) is type(device):
                device.inherit(before)


@asynccontextmanager
async def paused(line: LineProtocol[Any]) -> AsyncIterator[None]:
    """Lets the exchange in flight end, and starts no other. The link and the queue stay as they are."""
    await line.stop()
    try:
        yield
    finally:
        line.stopping = False
        line.wake()


class _Instruments:
    """The `Roster` of an `InstrumentBus`."""

    def __init__(self, bus: InstrumentBus) -> None:
        self._bus = bus

    def between_exchanges(self, leaving: list[Any]) -> AbstractAsyncContextManager[None]:
        return paused(self._bus.line)

    def dismiss(self, device: Any) -> None:
        device.stop()
        gone = Offline(f"{device.name} was changed or removed by a reload")
        self._bus.queue.fail(gone, lambda request: request.device is device)
        background = self._bus.line.background
        for exchange in [exchange for exchange in background if exchange.device is device]:
            background.remove(exchange)
            exchange.fail(gone)

    def admit(self, name: str, settings: Any) -> Any:
        return self._bus._kind(self._bus, name, settings)

    def welcome(self, admitted: list[Any]) -> None:
        if self._bus.line.connected:
            for device in admitted:
                device.start()


def _roster_of(bus: Bus) -> Roster | None:
    if isinstance(bus, Roster):
        return bus
    # A plugin's bus may keep tables of its devices that we know nothing of, so it has to say that it doesn't.
    is_known = bus.config.family.independent_devices or type(bus).__module__.startswith("osysd.")
    return _Instruments(bus) if is_known and isinstance(bus, InstrumentBus) else None


def _replug(bus: Bus, old: Mapping[str, DeviceSettings], admitted: Mapping[str, Device]) -> None:
    """A simulated device stays, whatever its name, for as long as its address and its model do."""
    simulation, config = bus.simulation, bus.config
    if simulation is None:
        return
    assert isinstance(simulation, Replugging)

    def hardware(settings: DeviceSettings) -> object:
        return settings.identity, getattr(settings, "model", None)

    names = {hardware(settings): name for name, settings in old.items()}
    kept = {name: names[hardware(each)] for name, each in config.devices.items() if hardware(each) in names}
    simulation.replug(config.family.simulate(bus.context.clock, config, bus.context.zone), kept)
    for name, device in admitted.items():
        device.attach_simulator(simulation.devices[name])
