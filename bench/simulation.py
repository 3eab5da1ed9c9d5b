"""The fault campaign in simulated time: the real driver and journal, crashed at chosen instants.

The same seed gives the same result. The work is cut into rounds, each with a new journal, so the
result does not depend on --jobs and memory does not grow with --entries.
"""

import argparse
import json
import os
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from twisted.internet.address import IPv4Address
from twisted.internet.defer import Deferred, succeed
from twisted.logger import globalLogPublisher
from twisted.python.failure import Failure

from bench.ledger import FAILURES
from bench.plant import BACKLOG, Plant, configuration
from bench.virtual import Connection, ProcessClock, Timeline
from bench.witness import WatchedConnection, Witness
from osysd.bus.family import Context
from osysd.config import parse
from osysd.journal.journal import Journal

_ROUND_ENTRIES = 20_000
_PATIENCE_SECONDS = 120
#: Where a crash can fall: anywhere, with a commit not yet written, or written but not yet reported.
_INSTANTS = ("anywhere", "commit pending", "commit written")


class Server:
    """One life of the server. It is also its own reactor, listening port and journal thread."""

    def __init__(self, round: "Round") -> None:
        self.round = round
        self.clock = ProcessClock(round.timeline)
        self.listener: Any = None
        self.connections: list[Connection] = []
        self.crash_at: str | None = None
        self.journal = Journal(self.clock, round.config.journal, "lyon", self, self)
        self.database = self.journal.store._database
        self.database.execute("PRAGMA synchronous = OFF")
        self.devices: dict[str, Any] = {}
        for name, config in round.config.buses.items():
            connect = partial(self._connect, name)
            context = Context(self, self.clock, self.journal, round.config.server.zone, connect)
            bus = config.family.make_bus(context, config)
            bus.start()
            self.devices |= bus.devices

    def run(self, function: Callable[..., Any], *args: Any) -> Deferred[Any]:
        done: Deferred[Any] = Deferred()
        luck = self.round.plant.random.random()
        seconds = 0.001 + 0.004 * luck if luck < 0.995 else 0.1
        self.clock.callLater(seconds, self._work, done, function, args)
        return done

    def listenTCP(self, port: int, factory: Any, **options: Any) -> "Server":
        self.listener = factory
        return self

    def stopListening(self) -> None:
        self.listener = None

    def doRead(self) -> None:
        """No connection ever waits to be accepted."""

    def join(self, protocol: Any, line: Any, networked: bool) -> None:
        self.connections = [connection for connection in self.connections if connection.open]
        self.connections.append(Connection(self.clock, protocol, line, networked))

    def command(self, name: str) -> None:
        device = self.devices[name]
        call = device.commands.find("backlight").run(device, {"on": True})
        Deferred.fromCoroutine(call).addErrback(lambda _: None)

    def _connect(self, bus: str, reactor: Any, port: str, settings: Any, protocol: Any, warn: Any) -> Any:
        self.join(protocol, self.round.lines[bus], settings.networked)
        return succeed(None)

    def _work(self, done: Deferred[Any], function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        if self.crash_at == "commit pending":
            self.round.crash(self)
        elif self.clock.seconds() < self.round.disk_full_until:
            done.errback(Failure(OSError("database or disk is full")))
        else:
            result = function(*args)
            self.round.consume(self)
            if self.crash_at == "commit written":
                self.round.crash(self)
            self.clock.callLater(0.0002, done.callback, result)


class Round:
    def __init__(self, folder: Path, seed: str, confirm: bool) -> None:
        self.timeline = Timeline()
        self.clock = ProcessClock(self.timeline)
        self.plant = Plant(self.clock, seed, confirm)
        self.config = parse(configuration(count(4001).__next__, confirm), folder / "osysd.toml")
        self.disk_full_until = 0.0
        self.lines = {}
        self.server: Server | None = None
        self._read = self._crashes_due = 0
        zone = self.config.server.zone
        for name, bus in self.config.buses.items():
            if name == "net":
                terminals = bus.family.simulate(self.clock, bus, zone).devices
                for witness in self.plant.add_terminals(terminals, polled=False):
                    witness.terminal.on_reachability = partial(self._follow_cable, witness.terminal)
                    self._dial(witness)
            else:
                line = self.lines[name] = self.plant.add_line(bus, zone)
                line.networked = bus.settings.networked
                line.delay = self.plant.random.choice((0, 0.02 if line.networked else 0.016))

    def run(self, entries: int, crashes: int, density: float) -> Counter[str]:
        plant = self.plant
        self._entries, self._due = entries, plant.plan(entries, crashes, density)
        self._start()
        for name in plant.witnesses:
            self._operate(name)
        moving = True
        while moving and (plant.scanned < entries or self._crashes_due):
            moving = self._until_changes(lambda: (plant.scanned, self._crashes_due))
        moving = moving and self._until(lambda: plant.is_drained and self.server is not None)
        plant.stop_faults()
        self.timeline.run(5)
        plant.scan_last()
        moving = moving and self._until(lambda: plant.has_latest)
        self.timeline.run(5)
        if self.server is not None:
            self.server.journal.store.close()
        counts = Counter(plant.ledger.verdict())
        counts.update(stalled=int(not moving), simulated_seconds=round(self.timeline.now))
        return counts

    def consume(self, server: Server) -> None:
        """Takes events from the file, so only what was really written counts."""
        query = "SELECT id, json FROM events WHERE id > ? ORDER BY id"
        for id, line in server.database.execute(query, (self._read,)).fetchall():
            self._read = id
            event = json.loads(line)
            device, text = event["device"], event["data"].get("text", "")
            self.plant.ledger.receive(device, event["type"], text, event["flags"])
            if event["type"] == "barcode" and self._read % 10 == 0 and device in server.devices:
                # Commands put events in place of acknowledgements on the wire.
                server.clock.callLater(0.002, server.command, device)

    def crash(self, server: Server) -> None:
        self.plant.faults[f"crash, {server.crash_at}"] += 1
        self._crashes_due -= 1
        self.server = None
        server.clock.alive = False
        self.plant.server_killed()
        for connection in server.connections:
            connection.close()
        # Every start reads the whole journal, so old events would slow the run down.
        while server.journal.store.prune("9999")[0]:
            pass
        server.journal.store.close()
        self.clock.callLater(self.plant.random.uniform(0.05, 2), self._start)

    def _start(self) -> None:
        self.server = Server(self)
        self._aim_crash()

    def _aim_crash(self) -> None:
        server, luck = self.server, self.plant.random
        if server is not None and self._crashes_due and server.crash_at is None:
            server.crash_at = luck.choice(_INSTANTS)
            # A server at rest may never commit again.
            wait = luck.uniform(0, 0.3) if server.crash_at == "anywhere" else 10
            server.clock.callLater(wait, self._crash_anywhere, server)

    def _crash_anywhere(self, server: Server) -> None:
        server.crash_at = "anywhere"
        self.crash(server)

    def _operate(self, name: str) -> None:
        plant = self.plant
        if plant.scanned >= self._entries:
            return
        if len(plant.witnesses[name].terminal.buffer) < BACKLOG:
            plant.scan(name)
        while self._due and self._due[-1][0] < plant.scanned:
            self._inject(self._due.pop()[1])
        # The pauses let faults find terminals at rest too.
        pace = 7.5 if plant.random.random() < 0.95 else 0.5
        self.clock.callLater(plant.random.expovariate(pace), self._operate, name)

    def _inject(self, kind: str) -> None:
        plant = self.plant
        plant.faults[kind] += 1
        if kind == "kill":
            self._crashes_due += 1
            self._aim_crash()
        elif kind == "disk":
            seconds = plant.random.uniform(0.05, 3)
            self.disk_full_until = self.clock.seconds() + seconds
            plant.note(kind, seconds)
        elif kind != "clock":
            plant.inject(kind)
        elif self.server is not None:
            self.server.clock.step = plant.random.choice((-86_400.0, -3600.0, -5.0, 5.0, 3600.0))

    def _dial(self, witness: Witness) -> None:
        self.clock.callLater(0.2, self._dial, witness)
        terminal, server = witness.terminal, self.server
        connected = terminal.link is not None and terminal.link.transport is not None
        if terminal.attached and not connected and server is not None and server.listener is not None:
            protocol = server.listener.buildProtocol(IPv4Address("TCP", "127.0.0.1", 0))
            line = WatchedConnection(witness)
            line.random.seed(self.plant.random.random())
            server.join(protocol, line, networked=True)

    def _follow_cable(self, terminal: Any) -> None:
        if not terminal.attached and terminal.link is not None:
            terminal.link.drop_connection()

    def _until_changes(self, reading: Callable[[], object]) -> bool:
        before = reading()
        return self._until(lambda: reading() != before)

    def _until(self, condition: Callable[[], bool]) -> bool:
        deadline = self.timeline.now + _PATIENCE_SECONDS
        while not condition() and self.timeline.now < deadline:
            self.timeline.run(0.25)
        return condition()


def run_round(
    seed: str, entries: int, crashes: int, density: float = 1.0, confirm: bool = True
) -> tuple[Counter[str], Counter[str], list[str]]:
    """The ledger's counts, the faults made, and the findings."""
    tracebacks = []

    def observe(event: dict[str, Any]) -> None:
        if "log_failure" in event:
            tracebacks.append(event["log_failure"].getTraceback())

    globalLogPublisher.addObserver(observe)
    try:
        with tempfile.TemporaryDirectory(
            dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        ) as folder:
            round = Round(Path(folder), seed, confirm)
            counts = round.run(entries, crashes, density)
    finally:
        globalLogPublisher.removeObserver(observe)
    counts["tracebacks"] = len(tracebacks)
    findings = [f"round {seed}: {finding}" for finding in round.plant.ledger.findings + tracebacks]
    return counts, round.plant.faults, findings


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=1_000_000)
    parser.add_argument("--crashes", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--density", type=float, default=1.0, help="multiplies the rates of the other faults")
    parser.add_argument("--no-confirm", action="store_true", help="run with confirm = false")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes share the rounds")
    options = parser.parse_args()
    if min(options.entries, options.jobs) < 1 or min(options.crashes, options.density) < 0:
        parser.error("--entries and --jobs must be at least 1, and --crashes and --density at least 0")
    rounds = range(-(-options.entries // _ROUND_ENTRIES))
    seeds = [f"{options.seed}.{number}" for number in rounds]
    shares = [[(total + n) // len(rounds) for n in rounds] for total in (options.entries, options.crashes)]
    run = partial(run_round, density=options.density, confirm=not options.no_confirm)
    began, result, faults = time.monotonic(), Counter[str](), Counter[str]()
    with ProcessPoolExecutor(options.jobs) as pool:
        for counts, made, findings in pool.map(run, seeds, *shares):
            result.update(counts)
            faults.update(made)
            for finding in findings:
                print(finding, flush=True)
    print(json.dumps({**result, "faults": faults, "seconds": round(time.monotonic() - began)}))
    return any(result[key] for key in (*FAILURES, "stalled", "tracebacks"))


if __name__ == "__main__":
    raise SystemExit(main())
