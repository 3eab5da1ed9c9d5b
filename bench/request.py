"""The CPU that one request and its answer cost on a pseudo-terminal, for osysd and for pymodbus."""

import asyncio
import os
import tempfile
import time
import tty
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from pymodbus.client import AsyncModbusSerialClient
from twisted.internet.task import react

from bench.report import against
from osysd.bus.family import Context
from osysd.config import parse
from osysd.core.clock import MonotonicClock, sleep
from osysd.core.reactor import wait_exactly
from osysd.journal.journal import Journal
from osysd.journal.threads import Threads

_REQUESTS = 2000
_ISO_ANSWER = b"\x0101\x02+012.5\x03\x20"
_MODBUS_ANSWER = bytes.fromhex("01 03 02 002a 399b")


@contextmanager
def _answering(answer: bytes, delay: float) -> Iterator[str]:
    """A child process that gives each request the same answer, in one piece."""
    master, slave = os.openpty()
    tty.setraw(slave)
    if (child := os.fork()) == 0:
        while os.read(master, 256):
            if delay:
                time.sleep(delay)
            os.write(master, answer)
    try:
        yield os.ttyname(slave)
    finally:
        os.kill(child, 9)
        os.waitpid(child, 0)


async def _cost(request: Callable[[], Awaitable[None]]) -> float:
    began = time.process_time()
    for _ in range(_REQUESTS):
        await request()
    return (time.process_time() - began) / _REQUESTS


async def _pymodbus(port: str) -> float:
    async with AsyncModbusSerialClient(port, baudrate=9600) as client:

        async def read() -> None:
            assert (await client.read_holding_registers(0, count=1)).registers == [42]

        return await _cost(read)


async def _compare(reactor: Any, delay: float, rounds: int) -> tuple[float, float]:
    with (
        _answering(_ISO_ANSWER, delay) as port,
        _answering(_MODBUS_ANSWER, delay) as other,
        tempfile.TemporaryDirectory() as scratch,
    ):
        toml = f'[bus.a]\nprotocol = "iso1745"\nport = "{port}"\n'
        toml += '[device.meter]\nbus = "a"\naddress = 1\nevery = 0'
        config, clock = parse(toml, Path(scratch, "osysd.toml")), MonotonicClock(reactor)
        journal = Journal(
            clock, config.journal, "bench", Threads(reactor, "writer", 1), Threads(reactor, "reader", 1)
        )
        bus = config.buses["a"].family.make_bus(
            Context(reactor, clock, journal, config.server.zone), config.buses["a"]
        )
        bus.start()
        await sleep(clock, 0.5)
        meter = bus.devices["meter"]

        async def read() -> None:
            assert (await meter.read("D")).value == 12.5

        # In turns, so that both meet the same noise from the machine.
        costs = [(await _cost(read), asyncio.run(_pymodbus(other))) for _ in range(rounds)]
        await bus.stop()
        await journal.close()
    return 1e6 * median(ours for ours, _ in costs), 1e6 * median(theirs for _, theirs in costs)


async def main(reactor: Any) -> None:
    wait_exactly(reactor)  # As the server does.
    against("CPU for one request and answer", *await _compare(reactor, 0, 21), "us", 0.5)
    ours, theirs = await _compare(reactor, 0.001, 5)
    print(f"the same, with answers 1 ms late: {ours:.0f} us against {theirs:.0f} us, {ours / theirs:.2f}x")


if __name__ == "__main__":
    react(main)
