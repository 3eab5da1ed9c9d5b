"""The fault campaign: numbered scans through a real server that is killed, starved and cut off.

The seed fixes which faults come after which scan. Where they fall on the wire is left to the machine.
"""

import argparse
import json
import random
import resource
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import react

from bench.ledger import FAILURES, Ledger
from osysd.client import Client
from osysd.config import load
from osysd.core.clock import MonotonicClock, sleep
from osysd.core.errors import Refused
from osysd.devices.osys.simulator import SimulatedTerminal
from osysd.sim.host import SerialSimulation
from tests.e2e.harness import ROOT, Site, free_port, is_listening

_BUSES, _TERMINALS = 8, 4
_DIALECTS = ("", 'checksum = "modbus"\nformat = "8N1"', 'checksum = "buypass"\ndelimiters = "pic"')
#: For every thousand scans.
_RATES = {"damage": 8, "cut": 3, "late": 3, "drop": 1, "cable": 2, "power": 1, "clock": 0.5, "disk": 0.2}
_BACKLOG = 3


def _configuration() -> str:
    buses = {
        f"line{n}": f'protocol = "osys"\nport = "line{n}.tty"\nbaud = 9600\n{_DIALECTS[n % 3]}'
        for n in range(_BUSES)
    }
    buses["net"] = f'protocol = "osys-ethernet"\nlisten = "tcp:{free_port()}:interface=127.0.0.1"'
    tables = []
    for bus, keys in buses.items():
        tables.append(f"[bus.{bus}]\n{keys}\npresence_seconds = 1")
        tables += [f'[device.{bus}-{n}]\nbus = "{bus}"\naddress = {n}' for n in range(1, _TERMINALS + 1)]
    return "\n".join(tables)


class Campaign:
    def __init__(self, reactor: Any, folder: Path, seed: int) -> None:
        self.clock = MonotonicClock(reactor)
        self.random = random.Random(seed)
        self.site = Site(folder, _configuration())
        self.ledger = Ledger()
        self.faults: Counter[str] = Counter()
        self.terminals: dict[str, Any] = {}
        self.lines: dict[str, Any] = {}
        self.server: subprocess.Popen[bytes] | None = None
        config = load(self.site.file)
        self.simulations = [
            bus.family.simulate(self.clock, bus, config.server.zone) for bus in config.buses.values()
        ]
        for bus, simulation in zip(config.buses.values(), self.simulations, strict=True):
            simulation.start(reactor, bus.settings.where)
            self.terminals |= simulation.devices
            if isinstance(simulation, SerialSimulation):
                self.lines |= dict.fromkeys(simulation.devices, simulation.line)
        for name, terminal in self.terminals.items():
            terminal.repeat_counts_acks = terminal.address % 2 == 0
            terminal.event_for_ack = terminal.address > 2
            terminal.on_wiped = partial(self._excuse, "wiped_by_power_cut")
            terminal.on_sent = partial(self._watch_leaving, name)

    async def run(self, scans: int, kills: int) -> dict[str, Any]:
        began = self.clock.seconds()
        plan = {"kill": kills} | {kind: max(2, round(rate * scans / 1000)) for kind, rate in _RATES.items()}
        due = sorted(
            (self.random.randrange(scans), kind) for kind, count in plan.items() for _ in range(count)
        )
        self._start_server()
        client = Client(port=self.site.ports["amp"])
        Deferred.fromCoroutine(self._consume(client))
        made = 0
        while made < scans:
            await sleep(self.clock, 0.02)
            for name, terminal in self.terminals.items():
                # Ethernet terminals would otherwise make nearly all of the scans.
                if made < scans and len(terminal.buffer) < _BACKLOG and self.random.random() < 0.15:
                    made += self._scan(name)
            while due and due[0][0] < made:
                await self._inject(due.pop(0)[1])
        await self._drain()
        await client.close()
        return self.ledger.verdict() | {
            "faults": dict(self.faults),
            "seconds": round(self.clock.seconds() - began),
        }

    def close(self) -> None:
        if self.server is not None:
            self.server.kill()
            self.server.wait()
        for simulation in self.simulations:
            simulation.stop()

    def _start_server(self) -> None:
        # Through a pipe, because the file size limit that stands for a full disk would stop the log too.
        command = [sys.executable, "-m", "bench.stepped_server", "run", "-c", str(self.site.file)]
        with open(self.site.folder / "server.log", "ab") as log:
            self._logger = subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=log)
        assert self._logger.stdin is not None
        with self._logger.stdin as pipe:
            self.server = subprocess.Popen(command, cwd=ROOT, stderr=pipe)

    async def _consume(self, client: Client) -> None:
        async for event in client.events(consumer="campaign"):
            self.ledger.received.append(event)
            if event.id % 50 == 0:
                await client.acknowledge(event)
            if event.type == "barcode" and event.id % 10 == 0:
                # Commands put events in place of acknowledgements on the wire.
                Deferred.fromCoroutine(client.call(event.device, "backlight", on=True)).addErrback(
                    lambda _: None
                )

    def _scan(self, name: str) -> bool:
        text = f"{name}:{len(self.ledger.scanned[name])}"
        try:
            self.terminals[name].scan(text)
        except Refused:
            return False
        self.ledger.scanned[name].append(text)
        return True

    async def _inject(self, kind: str) -> None:
        name = self.random.choice(list(self.terminals))
        terminal: SimulatedTerminal = self.terminals[name]
        outage = self.random.uniform(0.05, 3)
        self.faults[kind] += 1
        if kind == "kill":
            await self._kill()
        elif kind in ("clock", "disk"):
            # A server that is still starting has no signal handler, and refuses a full disk.
            await self._until(lambda: is_listening(self.site.ports["control"]))
            self._upset_server(kind, outage)
        elif kind == "cable":
            self._excuse_unheard(name)
            terminal.set_cable(False)
            self.clock.callLater(outage, terminal.set_cable, True)
        elif kind == "power":
            # What it has sent and could still be asked to repeat goes with its memory.
            self._excuse("wiped_by_power_cut", [terminal.last_sent or b""])
            self._excuse_unheard(name)
            terminal.set_power(False)
            self.clock.callLater(outage, terminal.set_power, True)
        else:
            terminal.faults.append(kind)

    async def _kill(self) -> None:
        await sleep(self.clock, self.random.uniform(0, 0.05))
        assert self.server is not None and self.server.poll() is None, "the server ended by itself"
        for name in self.lines:
            self._excuse_unheard(name, only_overtaken=True)
        self.server.kill()
        self.server.wait()
        self._logger.wait()
        self._start_server()

    def _upset_server(self, kind: str, seconds: float) -> None:
        server = self.server
        assert server is not None
        if kind == "clock":
            server.send_signal(signal.SIGUSR1)
            return

        def limit(size: int) -> None:
            if server.poll() is None:
                resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        limit(0)
        self.clock.callLater(seconds, limit, resource.RLIM_INFINITY)

    def _watch_leaving(self, name: str, message: bytes) -> None:
        terminal = self.terminals[name]
        if name in self.lines and terminal.faults and terminal.faults[0] == "drop":
            self._excuse("vanished_whole", [message])

    def _excuse_unheard(self, name: str, only_overtaken: bool = False) -> None:
        """Replies of which no byte is out yet. After a kill, ESC B brings back the last of them."""
        replies = [
            r for r in getattr(self.lines.get(name), "_replies", []) if r.device is self.terminals[name]
        ]
        unheard = replies[:-1] if only_overtaken else [reply for reply in replies if not reply.sent]
        self._excuse("vanished_whole", [reply.data[2:].partition(b"\r")[0] for reply in unheard])

    def _excuse(self, reason: str, messages: list[bytes]) -> None:
        for message in messages:
            self.ledger.excused[message[1:].decode("latin-1")] = reason

    async def _until(self, condition: Callable[[], bool], seconds: float = 120) -> None:
        deadline = self.clock.seconds() + seconds
        while not condition():
            assert self.clock.seconds() < deadline, "the server has stalled"
            await sleep(self.clock, 0.05)

    async def _drain(self) -> None:
        """Ends with one more scan on each terminal, and no fault, and waits for those."""
        await self._until(lambda: all(t.reachable and not t.buffer for t in self.terminals.values()))
        for name, terminal in self.terminals.items():
            terminal.faults.clear()
            self._scan(name)
        last = {texts[-1] for texts in self.ledger.scanned.values()}
        await self._until(lambda: last <= {event.text for event in self.ledger.received[-2000:]})


async def main(reactor: Any) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=100_000)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="leave the journal and the log in this new folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        campaign = Campaign(reactor, options.keep or Path(scratch), options.seed)
        try:
            result = await campaign.run(options.scans, options.kills)
        finally:
            campaign.close()
        result["tracebacks"] = (campaign.site.folder / "server.log").read_text().count("Traceback")
    print(json.dumps(result))
    raise SystemExit(any(result[key] for key in (*FAILURES, "tracebacks")))


if __name__ == "__main__":
    react(main)
