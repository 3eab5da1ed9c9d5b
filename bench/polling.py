"""Plain polling with no allowance for latency: idle cycles, a plant, entries and a drain. Also a soak."""

import random
import sys
from contextlib import suppress
from itertools import count, pairwise
from statistics import median
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import react

from bench.report import against, spread, within
from bench.workshop import IDLE_SECONDS, Setup, Workshop, together, wire_cycle, workshops
from osysd.client import OsysdError

_PLAIN = "confirm = false\nlatency_ms = 0\n"
_ENTRY_SECONDS = 60
_SOAK_SECONDS = 600
_IN_USE = (4, 15, 26)


async def idle(reactor: Any) -> None:
    targets = {4800: 1.08, 9600: 1.15}
    async with workshops(reactor, *(Setup(baud=baud, keys=_PLAIN) for baud in targets)) as shops:
        await shops[0].wait(IDLE_SECONDS)
        for shop, (baud, target) in zip(shops, targets.items(), strict=True):
            against(
                f"idle cycle at {baud} baud", 1000 * shop.mean_cycle(), 1000 * wire_cycle(baud), "ms", target
            )


async def plant(reactor: Any) -> None:
    async with workshops(reactor, Setup(buses=64, keys=_PLAIN)) as (shop,):
        server, load = shop.site.server, await shop.idle_load()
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
    await shop.rest()
    operators = Operators(shop, [f"b0-{address}" for address in _IN_USE])
    await shop.wait(_ENTRY_SECONDS)
    operators.stop()
    return operators


async def entries(reactor: Any) -> None:
    setups = Setup(keys=_PLAIN + 'schedule = "round-robin"'), Setup(keys=_PLAIN)
    async with workshops(reactor, *setups) as (round_robin, shop):
        plain, adaptive = await together(map(_measure_entries, (round_robin, shop)))
        plain_cycle = round_robin.mean_cycle()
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
    shop.on_command = lambda name, data: seen.append(shop.clock.seconds()) if b"NAA" in data else None
    delays, pauses = [], random.Random(2)
    for _ in range(300):
        await shop.wait(pauses.uniform(0.03, 0.08))
        seen.clear()
        sent = shop.clock.seconds()
        await shop.client.call("b0-7", "backlight", on=True)
        delays.append(seen[0] - sent)
    return delays


async def drain(reactor: Any) -> None:
    async with workshops(reactor, Setup(keys=_PLAIN)) as (shop,):
        against("draining 2,500 messages", *await shop.drain(), "s", 2)
        wait = max(b - a for times in shop.polls.values() for a, b in pairwise(times))
        print(f"longest wait of another terminal meanwhile: {1000 * wait:.0f} ms")


async def soak(reactor: Any) -> None:
    async with workshops(reactor, Setup(buses=8)) as (shop,):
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
