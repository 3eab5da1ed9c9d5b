"""Full lines of simulated terminals in this process, paced at the baud rate, and real servers in others."""

import sys
import tempfile
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

import attrs
from twisted.internet.defer import Deferred, gatherResults

from bench import released
from osysd.client import Client
from osysd.config import load
from osysd.core.clock import MonotonicClock, sleep
from osysd.core.errors import Refused
from osysd.core.reactor import wait_exactly
from osysd.devices.osys.polled.schedule import IN_USE_SECONDS
from tests.e2e.harness import Site, free_port

TERMINALS = 31
IDLE_SECONDS = 10
STORED_MESSAGES = 2500
_PATIENCE = 120
_POLL, _ROUTINE = b"\x1bA", (b"\x1bB", b"\x1bZ")


def wire_cycle(baud: int) -> float:
    """31 silent polls: seven characters of ten bits, and the manual's reply window."""
    return TERMINALS * (70 + 38.4) / baud


def confirmed_wire_cycle(baud: int) -> float:
    """Each silent poll is followed by ESC B, of seven characters, and a null message, of five."""
    return wire_cycle(baud) + TERMINALS * (70 + 50) / baud


@attrs.frozen
class Setup:
    buses: int = 1
    baud: int = 9600
    #: For every bus.
    keys: str = ""
    released: bool = False
    socket: bool = False
    #: Seconds that the adapter or the network adds to each reply.
    delay: float = 0.0
    #: The simulated terminals' reading of ESC B.
    repeat_counts_acks: bool = False

    def toml(self) -> str:
        """Terminals are named bBUS-ADDRESS."""
        tables = []
        for bus in range(self.buses):
            port = f"socket://127.0.0.1:{free_port()}" if self.socket else f"b{bus}.tty"
            tables.append(f'[bus.b{bus}]\nprotocol = "osys"\nport = "{port}"\nbaud = {self.baud}')
            tables.append(self.keys)
            tables += [f'[device.b{bus}-{n}]\nbus = "b{bus}"\naddress = {n}' for n in range(1, TERMINALS + 1)]
        return "\n".join(tables)


class Workshop:
    """Times are taken at the terminals' end of the wire."""

    def __init__(self, reactor: Any, site: Site, setup: Setup) -> None:
        self.site = site
        self.clock = MonotonicClock(reactor)
        self.terminals: dict[str, Any] = {}
        #: When each poll to each terminal came, by bus and address.
        self.polls: dict[tuple[str, int], list[float]] = defaultdict(list)
        #: Takes a terminal's name, and a command that it has just run.
        self.on_command: Callable[[str, bytes], None] = lambda name, command: None
        #: When the last bytes so far from each terminal were written.
        self.ends_at: dict[str, float] = {}
        self.simulations = []
        self._commanded_at = self._spoke_at = self.clock.seconds()
        config = load(site.file)
        for bus in config.buses.values():
            simulation: Any = bus.family.simulate(self.clock, bus, config.server.zone)
            if setup.delay:
                simulation.line.delay += setup.delay
            self._tap_line(bus.name, simulation.line)
            for name, terminal in simulation.devices.items():
                terminal.repeat_counts_acks = setup.repeat_counts_acks
                self._tap_terminal(bus.name, name, terminal)
            simulation.start(reactor, bus.settings.where)
            self.simulations.append(simulation)
            self.terminals |= simulation.devices
        # Not `site.start`: it blocks, and the terminals of every workshop would fall silent meanwhile.
        site.server = site.spawn(
            [sys.executable, "-m", "osysd", "run", "-c", site.file],
            "server",
            env=released.environment() if setup.released else None,
        )
        self.client = Client(port=site.ports["amp"])

    async def wait(self, seconds: float) -> None:
        await sleep(self.clock, seconds)

    async def settle(self) -> None:
        """Until start-up is over: every terminal is empty, and has been polled since the last command."""
        deadline = self.clock.seconds() + _PATIENCE
        while not self._is_idle():
            assert self.site.server.popen.poll() is None, self.site.server.log
            assert self.clock.seconds() < deadline, f"the line never fell idle\n{self.site.server.log}"
            await self.wait(0.25)
        assert all(device["online"] for device in await self.client.devices())

    async def rest(self) -> None:
        """Start-up makes every terminal speak, and the schedule counts it as in use for a while."""
        await self.wait(max(0, self._spoke_at + IN_USE_SECONDS - self.clock.seconds()))
        self.polls.clear()

    async def close(self) -> None:
        await self.client.close()
        self.site.close()
        for simulation in self.simulations:
            simulation.stop()

    def offline_events(self) -> int:
        return int(self.site.server.log.count(": offline"))

    def mean_cycle(self) -> float:
        spans = [(times[-1] - times[0], len(times) - 1) for times in self.polls.values()]
        return sum(seconds for seconds, _ in spans) / sum(cycles for _, cycles in spans)

    async def idle_load(self) -> float:
        """Leaves the lines idle for a while, and gives the share of a core that the server took."""
        began, used = self.clock.seconds(), self.site.server.cpu_seconds()
        await self.wait(IDLE_SECONDS)
        return float((self.site.server.cpu_seconds() - used) / (self.clock.seconds() - began))

    async def drain(self) -> tuple[float, float]:
        """The seconds to fetch a full terminal's badges, and their wire time with their polls."""
        stream = self.client.events(types=["badge"], after=0)
        began, characters, swiped = self.clock.seconds(), 0, 0
        for number in range(STORED_MESSAGES):
            swiped = self._fill(swiped)
            event = await anext(stream)
            assert event.text == f"M{number:04d}" and event.raw is not None, event
            characters += 7 + len(event.raw)
        return self.clock.seconds() - began, characters * self.simulations[0].line.character_time

    def _fill(self, swiped: int) -> int:
        """With time stamps, fewer badges fit in the terminal. The rest go in as room is made."""
        for number in range(swiped, STORED_MESSAGES):
            try:
                self.terminals["b0-1"].swipe(f"M{number:04d}")
            except Refused:
                return number
        return STORED_MESSAGES

    def _is_idle(self) -> bool:
        return (
            len(self.polls) == len(self.terminals)
            and all(len(times) > 1 and times[-2] > self._commanded_at for times in self.polls.values())
            and not any(terminal.buffer for terminal in self.terminals.values())
        )

    def _tap_terminal(self, bus: str, name: str, terminal: Any) -> None:
        respond = terminal.respond

        def responded(request: bytes) -> bytes | None:
            now, response = self.clock.seconds(), respond(request)
            if request == _POLL:
                self.polls[bus, terminal.address].append(now)
                if response:
                    self._spoke_at = now
            elif request not in _ROUTINE:
                self._commanded_at = now
                self.on_command(name, request)
            return response

        terminal.respond = responded

    def _tap_line(self, bus: str, line: Any) -> None:
        write = line._write

        def written(data: bytes) -> None:
            if line._replies:
                self.ends_at[f"{bus}-{line._replies[0].device.address}"] = self.clock.seconds()
            write(data)

        line._write = written


async def together(works: Iterable[Awaitable[Any]]) -> list[Any]:
    return await gatherResults([Deferred.fromCoroutine(work) for work in works], consumeErrors=True)


@asynccontextmanager
async def workshops(reactor: Any, *setups: Setup) -> AsyncIterator[list[Workshop]]:
    """A server for each setup, all running at once, and all past their start-up."""
    wait_exactly(reactor)  # Or the simulators would answer up to a millisecond late.
    async with AsyncExitStack() as stack:
        shops = []
        for setup in setups:
            site = Site(Path(stack.enter_context(tempfile.TemporaryDirectory())), setup.toml())
            shops.append(Workshop(reactor, site, setup))
            stack.push_async_callback(shops[-1].close)
        await together(shop.settle() for shop in shops)
        for shop in shops:
            shop.polls.clear()
        yield shops
