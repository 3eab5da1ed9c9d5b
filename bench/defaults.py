"""Default settings, which confirm every poll, beside the released version on the same settings."""

import sys
from contextlib import suppress
from itertools import count
from statistics import median
from typing import Any

import attrs
from twisted.internet.defer import Deferred
from twisted.internet.task import react

from bench import released
from bench.report import against, within
from bench.workshop import IDLE_SECONDS, Setup, Workshop, confirmed_wire_cycle, together, workshops
from osysd.client import Event, OsysdError

#: Of ESC B, as the simulator's `repeat_counts_acks`.
_READINGS = {"every frame counts": True, "only messages count": False}
_BUSY_ADDRESSES = range(2, 31, 3)
_BUSY_SECONDS = 30


def _versions(setup: Setup) -> list[Setup]:
    """The released version, then this one under each reading."""
    readings = [attrs.evolve(setup, repeat_counts_acks=counts) for counts in _READINGS.values()]
    return [attrs.evolve(setup, released=True), *readings]


async def _idle_cycles(reactor: Any, setups: list[Setup]) -> list[float]:
    """In milliseconds."""
    async with workshops(reactor, *setups) as shops:
        await shops[0].wait(IDLE_SECONDS)
        if offline := sum(shop.offline_events() for shop in shops):
            print(f"terminals wrongly taken for offline: {offline}")
        return [1000 * shop.mean_cycle() for shop in shops]


def _against_released(what: str, milliseconds: list[float], at_most: float) -> None:
    before, *now = milliseconds
    for reading, value in zip(_READINGS, now, strict=True):
        against(f"{what}, {reading}, against the release", value, before, "ms", at_most)


async def pty(reactor: Any) -> None:
    _against_released("idle cycle on a pty", await _idle_cycles(reactor, _versions(Setup())), 1.0)


async def socket(reactor: Any) -> None:
    cycles = await _idle_cycles(reactor, _versions(Setup(socket=True)))
    _against_released("idle cycle through socket://", cycles, 0.55)


async def delay(reactor: Any) -> None:
    links = {"16 ms of adapter delay": Setup(delay=0.016), "a 20 ms network": Setup(socket=True, delay=0.02)}
    names = ["released", *(f"confirmed, {reading}" for reading in _READINGS), "not confirmed"]
    for link, setup in links.items():
        cycles = await _idle_cycles(reactor, [*_versions(setup), attrs.evolve(setup, keys="confirm = false")])
        for name, cycle in zip(names, cycles, strict=True):
            print(f"idle cycle with {link}, {name}: {cycle:.0f} ms", flush=True)


class BusyOperators:
    """Each types a quantity as soon as the terminal shows the application's answer to the last."""

    def __init__(self, shop: Workshop) -> None:
        self._shop, self._numbers = shop, count(1000)
        self._delays: list[float] = []
        #: The entry that each terminal awaits an answer to, and when it was typed.
        self._awaited: dict[str, tuple[str, float]] = {}
        self._counting_from = float("inf")

    async def median_delay(self) -> float:
        shop = self._shop
        await shop.rest()
        shop.on_command = self._look
        Deferred.fromCoroutine(self._serve())
        # The first entries draw whole screens, on terminals that were not in use.
        self._counting_from = shop.clock.seconds() + 1
        for address in _BUSY_ADDRESSES:
            self._type(f"b0-{address}")
        await shop.wait(_BUSY_SECONDS)
        shop.on_command = lambda name, command: None
        # An operator who never got an answer would leave the line to the others, and flatter the median.
        oldest = min(typed for _, typed in self._awaited.values())
        assert shop.clock.seconds() - oldest < _BUSY_SECONDS / 3, "an answer never reached its screen"
        return median(self._delays)

    def _lines(self, name: str, quantity: str) -> list[str]:
        return [f"OF 2041-{name} Gear housing, op 30 drill", f"Booked {quantity} parts. Next quantity?"]

    def _type(self, name: str) -> None:
        self._awaited[name] = str(next(self._numbers)), self._shop.clock.seconds()
        self._shop.terminals[name].enter(self._awaited[name][0])

    def _look(self, name: str, command: bytes) -> None:
        if name not in self._awaited:
            return
        shop, (quantity, typed) = self._shop, self._awaited[name]
        if [line.rstrip() for line in shop.terminals[name].display.visible_lines()] == self._lines(
            name, quantity
        ):
            del self._awaited[name]
            # The simulator runs a command at once. A terminal must first receive its whole frame.
            crossing = (len(command) + 5) * shop.simulations[0].line.character_time
            if typed >= self._counting_from:
                self._delays.append(shop.clock.seconds() + crossing - typed)
            shop.clock.callLater(crossing, self._type, name)

    async def _serve(self) -> None:
        async for event in self._shop.client.events(consumer="bench", types=["keyboard"]):
            Deferred.fromCoroutine(self._answer(event))

    async def _answer(self, event: Event) -> None:
        with suppress(OsysdError):
            text = "\n".join(self._lines(event.device, event.text))
            await self._shop.client.call(event.device, "display", text=text)
            await self._shop.client.acknowledge(event)


async def screen(reactor: Any) -> None:
    async with workshops(reactor, *_versions(Setup())) as shops:
        delays = await together(BusyOperators(shop).median_delay() for shop in shops)
    _against_released("key to answer on screen, median", [1000 * seconds for seconds in delays], 0.75)


async def plant(reactor: Any) -> None:
    """One server at a time, as these would compete for the processor."""
    for name, setup in zip(["released", *_READINGS], _versions(Setup(buses=64)), strict=True):
        async with workshops(reactor, setup) as (shop,):
            load = 100 * await shop.idle_load()
            cycle, memory = 1000 * shop.mean_cycle(), shop.site.server.memory()
            if setup.released:
                print(f"64 buses, released: cycle {cycle:.0f} ms, {load:.0f}% of a core, {memory:.0f} MB")
            else:
                against(
                    f"idle cycle on 64 buses, {name}", cycle, 1000 * confirmed_wire_cycle(9600), "ms", 1.2
                )
                within(f"CPU on 64 buses, {name}", load, "% of a core", 50)
                within(f"memory on 64 buses, {name}", memory, "MB", 150)
            print(f"terminals wrongly taken for offline: {shop.offline_events()}", flush=True)


async def drain(reactor: Any) -> None:
    async with workshops(reactor, *_versions(Setup())) as shops:
        (before, wire), *now = await together(shop.drain() for shop in shops)
    print(f"draining 2,500 messages, released: {before:.1f} s against {wire:.1f} s, {before / wire:.3f}x")
    for reading, (seconds, wire) in zip(_READINGS, now, strict=True):
        against(f"draining 2,500 messages, {reading}", seconds, wire, "s", 3)


if __name__ == "__main__":
    try:
        released.environment()
    except released.NoHistory as error:
        raise SystemExit(f"{sys.argv[1]} was not measured: {error}") from None
    react({part.__name__: part for part in (pty, socket, delay, screen, plant, drain)}[sys.argv[1]])
