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
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import react
from twisted.internet.threads import deferToThread

from bench.ledger import FAILURES
from bench.outlets import OUTLET_FAILURES, Outlets
from bench.plant import BACKLOG, Plant, configuration
from bench.witness import WatchedConnection
from osysd.client import Client
from osysd.config import load
from osysd.core.clock import MonotonicClock, sleep
from osysd.sim.host import SerialSimulation
from tests.e2e.harness import ROOT, Site, free_port, is_listening

_TICK_SECONDS = 0.02
#: A busy machine that holds the simulators up for this long is a fault like any other.
_HELD_UP_SECONDS = 0.25
#: Outlets that take nothing for this long have all that they will get. A sink's back-off is shorter.
_SETTLED_SECONDS = 75


class Campaign:
    def __init__(
        self, reactor: Any, folder: Path, seed: int, confirm: bool = True, outlets: Outlets | None = None
    ) -> None:
        self.outlets = outlets
        self.clock = MonotonicClock(reactor)
        self.plant = Plant(self.clock, seed, confirm)
        # Apart from the plant's, which draws as often as the machine's speed allows.
        self.random = random.Random(seed)
        self.site = Site(
            folder, configuration(free_port, confirm) + (outlets.configuration if outlets else "")
        )
        self.server: subprocess.Popen[bytes] | None = None
        self.simulations = []
        config = load(self.site.file)
        for name, bus in config.buses.items():
            if name == "net":
                simulation = bus.family.simulate(self.clock, bus, config.server.zone)
                for witness in self.plant.add_terminals(simulation.devices, polled=False):
                    simulation.callers[witness.account.name].new_connection = partial(
                        WatchedConnection, witness
                    )
            else:
                simulation = SerialSimulation(self.plant.add_line(bus, config.server.zone))
            simulation.start(reactor, bus.settings.where)
            self.simulations.append(simulation)

    async def run(self, scans: int, kills: int) -> dict[str, Any]:
        plant, began = self.plant, self.clock.seconds()
        due = plant.plan(scans, kills)
        self._start_server()
        if self.outlets:
            self.outlets.plc.start()
        client = Client(port=self.site.ports["amp"])
        Deferred.fromCoroutine(self._consume(client))
        moving = True
        while moving and plant.scanned < scans:
            await self._tick()
            for name, witness in plant.witnesses.items():
                # Ethernet terminals would otherwise make nearly all of the scans.
                if len(witness.terminal.buffer) < BACKLOG and self.random.random() < 0.15:
                    plant.scan(name)
            while due and due[-1][0] < plant.scanned:
                await self._inject(due.pop()[1])
            moving = await self._until(
                lambda: any(len(w.terminal.buffer) < BACKLOG for w in plant.witnesses.values())
            )
        moving = moving and await self._drain()
        outlets = await self._judge_outlets(self.outlets) if self.outlets else {}
        await client.close()
        return plant.ledger.verdict() | {
            **outlets,
            "stalled": int(not moving),
            "faults": dict(plant.faults),
            "seconds": round(self.clock.seconds() - began),
        }

    async def _judge_outlets(self, outlets: Outlets) -> dict[str, int]:
        """Waits for as long as they are catching up."""
        progress, since = None, self.clock.seconds()
        while True:
            result = await deferToThread(outlets.compare, self.site)
            if (counts := (result["sink_rows"], result["mailbox_entries"])) != progress:
                progress, since = counts, self.clock.seconds()
            # Twice the same, so that a repeat after the last entry would be seen.
            elif not any(map(result.get, OUTLET_FAILURES)) or self.clock.seconds() - since > _SETTLED_SECONDS:
                return result | {"plc_restarts": outlets.plc.restarts}
            await sleep(self.clock, 1)

    def close(self) -> None:
        if self.outlets:
            self.outlets.plc.stopping.set()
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
            self.plant.ledger.receive(event.device, event.type, event.text, event.flags)
            if event.id % 50 == 0:
                await client.acknowledge(event)
            if event.type == "barcode" and event.id % 10 == 0:
                # Commands put events in place of acknowledgements on the wire.
                Deferred.fromCoroutine(client.call(event.device, "backlight", on=True)).addErrback(
                    lambda _: None
                )

    async def _tick(self) -> None:
        before = self.clock.seconds()
        await sleep(self.clock, _TICK_SECONDS)
        if self.clock.seconds() - before > _HELD_UP_SECONDS:
            self.plant.note("busy machine", _HELD_UP_SECONDS)

    async def _inject(self, kind: str) -> None:
        self.plant.faults[kind] += 1
        if kind == "kill":
            await self._kill()
        elif kind in ("clock", "disk"):
            # A server that is still starting has no signal handler, and refuses a full disk.
            started = await self._until(lambda: is_listening(self.site.ports["control"]))
            assert started, "the server did not start"
            self._upset_server(kind, self.random.uniform(0.05, 3))
        else:
            self.plant.inject(kind)

    async def _kill(self) -> None:
        await sleep(self.clock, self.random.uniform(0, 0.05))
        assert self.server is not None and self.server.poll() is None, "the server ended by itself"
        self.server.kill()
        self.server.wait()
        self.plant.server_killed()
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

        self.plant.note(kind, seconds)
        limit(0)
        self.clock.callLater(seconds, limit, resource.RLIM_INFINITY)

    async def _until(self, condition: Callable[[], bool], seconds: float = 120) -> bool:
        deadline = self.clock.seconds() + seconds
        while not condition() and self.clock.seconds() < deadline:
            await self._tick()
        return condition()

    async def _drain(self) -> bool:
        """Ends with one more scan on each terminal, and no fault, and waits for those."""
        if not await self._until(lambda: self.plant.is_drained):
            return False
        self.plant.stop_faults()
        self.plant.scan_last()
        return await self._until(lambda: self.plant.has_latest)


async def main(reactor: Any) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=100_000)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="leave the journal and the log in this new folder")
    parser.add_argument("--no-confirm", action="store_true", help="run with confirm = false")
    parser.add_argument("--outlets", action="store_true", help="attach a sink and a mailbox, and check both")
    parser.add_argument(
        "--sink-url", help="the sink's database, in place of a SQLite file; implies --outlets"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        url = options.sink_url or f"sqlite:///{folder}/sink.sqlite3"
        outlets = Outlets(url, options.seed) if options.outlets or options.sink_url else None
        campaign = Campaign(reactor, folder, options.seed, not options.no_confirm, outlets)
        try:
            result = await campaign.run(options.scans, options.kills)
        finally:
            campaign.close()
        result["tracebacks"] = (campaign.site.folder / "server.log").read_text().count("Traceback")
    for finding in campaign.plant.ledger.findings:
        print(finding)
    print(json.dumps(result))
    failures = (*FAILURES, *(OUTLET_FAILURES if outlets else ()), "stalled", "tracebacks")
    raise SystemExit(any(result[key] for key in failures))


if __name__ == "__main__":
    react(main)
