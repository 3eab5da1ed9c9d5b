"""Full lines of simulated terminals in this process, paced at the baud rate, and a real server in another."""

import tempfile
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import Any

from osysd.client import Client
from osysd.config import load
from osysd.core.clock import MonotonicClock, sleep
from tests.e2e.harness import Site

TERMINALS = 31


def wire_cycle(baud: int) -> float:
    """31 silent polls: seven characters of ten bits, and the manual's reply window."""
    return TERMINALS * (70 + 38.4) / baud


class Workshop:
    """Times are taken at the terminals' end of the wire."""

    def __init__(self, reactor: Any, site: Site) -> None:
        self.site = site
        self.clock = MonotonicClock(reactor)
        self.terminals: dict[str, Any] = {}
        #: When each poll to each terminal came, by bus and address.
        self.polls: dict[tuple[str, int], list[float]] = defaultdict(list)
        self.on_request: Callable[[bytes], None] = lambda data: None
        #: When the last bytes so far from each terminal were written.
        self.ends_at: dict[str, float] = {}
        self.simulations = []
        config = load(site.file)
        for bus in config.buses.values():
            simulation: Any = bus.family.simulate(self.clock, bus, config.server.zone)
            self._tap(bus.name, simulation.line)
            simulation.start(reactor, bus.settings.where)
            self.simulations.append(simulation)
            self.terminals |= simulation.devices
        self.client = Client(port=site.ports["amp"])

    async def wait(self, seconds: float) -> None:
        await sleep(self.clock, seconds)

    def offline_events(self) -> int:
        return int(self.site.server.log.count(": offline"))

    def mean_cycle(self) -> float:
        spans = [(times[-1] - times[0], len(times) - 1) for times in self.polls.values()]
        return sum(seconds for seconds, _ in spans) / sum(cycles for _, cycles in spans)

    def _tap(self, bus: str, line: Any) -> None:
        hear, write = line.hear, line._write

        def heard(data: bytes) -> None:
            if data[2:5] == b"\x1bA\r":
                self.polls[bus, int(data[:2])].append(self.clock.seconds())
            else:
                self.on_request(data)
            hear(data)

        def written(data: bytes) -> None:
            self.ends_at[f"{bus}-{line._replies[0].device.address}"] = self.clock.seconds()
            write(data)

        line.hear, line._write = heard, written


@asynccontextmanager
async def workshop(reactor: Any, buses: int = 1, baud: int = 9600, keys: str = "") -> AsyncIterator[Workshop]:
    """Terminals are named bBUS-ADDRESS. `keys` are for every bus."""
    tables = []
    for bus in range(buses):
        tables.append(
            f'[bus.b{bus}]\nprotocol = "osys"\nport = "b{bus}.tty"\nbaud = {baud}\nlatency_ms = 0\n{keys}'
        )
        tables += [f'[device.b{bus}-{n}]\nbus = "b{bus}"\naddress = {n}' for n in range(1, TERMINALS + 1)]
    with tempfile.TemporaryDirectory() as scratch, closing(Site(Path(scratch), "\n".join(tables))) as site:
        shop = Workshop(reactor, site)
        site.start()
        # Start-up makes every terminal speak, and they count as in use for a while.
        await shop.wait(25)
        assert all(device["online"] for device in await shop.client.devices())
        shop.polls.clear()
        yield shop
        await shop.client.close()
        for simulation in shop.simulations:
            simulation.stop()
