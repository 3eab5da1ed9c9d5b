"""Polling: idle cycles, a whole plant, operators' entries, a long drain and a soak."""

import random
import sys
from contextlib import suppress
from itertools import count, pairwise
from statistics import median
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import react

from bench.report import against, spread, within
from bench.workshop import Workshop, wire_cycle, workshop
from osysd.client import OsysdError

_IDLE_SECONDS = 30
_ENTRY_SECONDS = 120
_SOAK_SECONDS = 600
_IN_USE = (4, 15, 26)


async def idle(reactor: Any) -> None:
    for baud, target in ((4800, 1.08), (9600, 1.15)):
        async with workshop(reactor, baud=baud) as shop:
            await shop.wait(_IDLE_SECONDS)
            against(
                f"idle cycle at {baud} baud", 1000 * shop.mean_cycle(), 1000 * wire_cycle(baud), "ms", target
            )


async def plant(reactor: Any) -> None:
    async with workshop(reactor, buses=64) as shop:
        server, began = shop.site.server, shop.clock.seconds()
        used = server.cpu_seconds()
        await shop.wait(_IDLE_SECONDS)
        load = (server.cpu_seconds() - used) / (shop.clock.seconds() - began)
        against("idle cycle on 64 buses", 1000 * shop.mean_cycle(), 1000 * wire_cycle(9600), "ms", 1.25)
        within("CPU on 64 buses", 100 * load, "% of a core", 50)
        within("memory on 64 buses", server.memory(), "MB", 150)
        print(f"terminals wrongly taken for offline: {shop.offline_events()}")


class Operators:
    """Each types a number every second or two, and the delays to a client are kept."""

    def __init__(self, shop: Workshop, names: list[str], reply: bool = False) -> None:
        self.from_key: list[float] = []
        self.from_wire: list[float] = []
        self._shop, self._random, self._numbers = shop, random.Random(1), count(1000)
        self._typed: dict[str, float] = {}
        self._working = True
        Deferred.fromCoroutine(self._listen(reply))
        for name in names:
            Deferred.fromCoroutine(self._type(name))

    def stop(self) -> None:
        self._working = False

    async def _type(self, name: str) -> None:
        for entry in count():
            await self._shop.wait(self._random.uniform(0.5, 2.5))
            if not self._working:
                return
            text = str(next(self._numbers))
            if entry:  # The first is no "next entry".
                self._typed[text] = self._shop.clock.seconds()
            self._shop.terminals[name].enter(text)

    async def _listen(self, reply: bool) -> None:
        client = self._shop.client
        async for event in client.events(consumer="bench", types=["keyboard"]):
            if event.text in self._typed:
                now = self._shop.clock.seconds()
                self.from_key.append(now - self._typed.pop(event.text))
                self.from_wire.append(now - self._shop.ends_at[event.device])
            if reply:
                Deferred.fromCoroutine(self._reply(event))

    async def _reply(self, event: Any) -> None:
        with suppress(OsysdError):
            await self._shop.client.call(event.device, "display", text=f"Booked {event.text}")
            await self._shop.client.acknowledge(event)


async def _measure_entries(shop: Workshop) -> Operators:
    operators = Operators(shop, [f"b0-{address}" for address in _IN_USE])
    await shop.wait(_ENTRY_SECONDS)
    operators.stop()
    return operators


async def entries(reactor: Any) -> None:
    async with workshop(reactor, keys='schedule = "round-robin"') as shop:
        plain, plain_cycle = await _measure_entries(shop), shop.mean_cycle()
    async with workshop(reactor) as shop:
        adaptive = await _measure_entries(shop)
        waits = [
            b - a
            for (_, address), times in shop.polls.items()
            if address not in _IN_USE
            for a, b in pairwise(times)
        ]
        against(
            "key to client, median",
            1000 * median(adaptive.from_key),
            1000 * median(plain.from_key),
            "ms",
            0.35,
        )
        against("longest wait of an idle terminal", 1000 * max(waits), 1000 * plain_cycle, "ms", 2)
        spread("last byte to client", adaptive.from_wire + plain.from_wire)
        spread("command to wire", await _command_delays(shop))


async def _command_delays(shop: Workshop) -> list[float]:
    seen: list[float] = []
    shop.on_request = lambda data: seen.append(shop.clock.seconds()) if b"NAA" in data else None
    delays, pauses = [], random.Random(2)
    for _ in range(300):
        await shop.wait(pauses.uniform(0.03, 0.08))
        seen.clear()
        sent = shop.clock.seconds()
        await shop.client.call("b0-7", "backlight", on=True)
        delays.append(seen[0] - sent)
    return delays


async def drain(reactor: Any) -> None:
    async with workshop(reactor) as shop:
        stream = shop.client.events(types=["badge"], after=0)
        for number in range(2500):
            shop.terminals["b0-1"].swipe(f"M{number:04d}")
        began, characters = shop.clock.seconds(), 0
        for number in range(2500):
            event = await anext(stream)
            assert event.text == f"M{number:04d}" and event.raw is not None
            characters += 7 + len(event.raw)
        against("draining 2,500 messages", shop.clock.seconds() - began, characters * 10 / 9600, "s", 2)
        wait = max(b - a for times in shop.polls.values() for a, b in pairwise(times))
        print(f"longest wait of another terminal meanwhile: {1000 * wait:.0f} ms")


async def soak(reactor: Any) -> None:
    async with workshop(reactor, buses=8) as shop:
        operators = Operators(
            shop, [f"b{bus}-{address}" for bus in range(8) for address in _IN_USE], reply=True
        )
        sizes = [shop.site.server.memory()]
        for _ in range(10):
            await shop.wait(_SOAK_SECONDS / 10)
            shop.polls.clear()
            sizes.append(shop.site.server.memory())
        operators.stop()
        minutes = " ".join(f"{size:.1f}" for size in sizes)
        print(f"soak with {len(operators.from_key)} entries, MB each minute: {minutes}")


if __name__ == "__main__":
    react({part.__name__: part for part in (idle, plant, entries, drain, soak)}[sys.argv[1]])
