"""The terminals, the load and the faults that the campaign and the simulation share."""

import random
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from bench.ledger import Ledger
from bench.witness import WatchedLine, Witness
from osysd.core.clock import Clock, Timer
from osysd.devices.osys.simulator import SimulatedTerminal

_BUSES, _TERMINALS = 8, 4
_DIALECTS = ("", 'checksum = "modbus"\nformat = "8N1"', 'checksum = "buypass"\ndelimiters = "pic"')
#: For every thousand scans.
RATES = {
    "damage": 8,
    "cut": 3,
    "late": 3,
    "drop": 1,
    "cable": 2,
    "power": 1,
    "clock": 0.5,
    "disk": 0.2,
    "cannot-send": 1,
    "cannot-hear": 1,
    "stall": 0.5,
    "stall-and-drop": 0.5,
    "stray": 1,
    "request-damage": 1,
    "request-drop": 1,
}
#: An operator waits while this many messages are in the terminal.
BACKLOG = 3
_IDENTICAL_SHARE = 0.05
_STRAYS = (b"860000000000017", b"\x00", b"\x7f\x7f\x7f", b"+++\r\n", b"01")


def configuration(free_port: Callable[[], int], confirm: bool) -> str:
    """Five lines on a path, three behind a serial server, and Ethernet."""
    buses = {}
    for n in range(_BUSES):
        port = f"socket://127.0.0.1:{free_port()}" if n >= 5 else f"line{n}.tty"
        keys = _DIALECTS[n % 3] + ("" if confirm else "\nconfirm = false")
        buses[f"line{n}"] = f'protocol = "osys"\nport = "{port}"\nbaud = 9600\n{keys}'
    buses["net"] = f'protocol = "osys-ethernet"\nlisten = "tcp:{free_port()}:interface=127.0.0.1"'
    tables = []
    for bus, keys in buses.items():
        tables.append(f"[bus.{bus}]\n{keys}\npresence_seconds = 1")
        tables += [f'[device.{bus}-{n}]\nbus = "{bus}"\naddress = {n}' for n in range(1, _TERMINALS + 1)]
    return "\n".join(tables)


class Plant:
    def __init__(self, clock: Clock, seed: int | str, confirm: bool) -> None:
        self.clock = clock
        self.random = random.Random(seed)
        self.ledger = Ledger(confirm)
        self.faults: Counter[str] = Counter()
        self.witnesses: dict[str, Witness] = {}
        #: When the last fault so far ends.
        self.calm_at = 0.0
        self._numbers: Counter[str] = Counter()
        self._repairs: dict[tuple[str, str], Timer] = {}

    @property
    def scanned(self) -> int:
        return self.ledger.counts["scanned"]

    @property
    def is_drained(self) -> bool:
        empty = not any(witness.terminal.buffer for witness in self.witnesses.values())
        return empty and self.clock.seconds() > self.calm_at

    @property
    def has_latest(self) -> bool:
        return all(witness.account.has_latest for witness in self.witnesses.values())

    def add_line(self, bus: Any, zone: Any) -> WatchedLine:
        plain = bus.family.simulate(self.clock, bus, zone).line
        line = WatchedLine(self.clock, plain.devices, plain.character_time, plain.dialect)
        line.random.seed(self.random.random())
        line.witnesses = {w.terminal.address: w for w in self.add_terminals(plain.devices, polled=True)}
        return line

    def add_terminals(self, terminals: dict[str, SimulatedTerminal], polled: bool) -> list[Witness]:
        for name, terminal in terminals.items():
            terminal.repeat_counts_acks = terminal.address % 2 == 0
            terminal.event_for_ack = terminal.address > 2
            self.witnesses[name] = Witness(terminal, self.ledger.open(name, polled))
        return [self.witnesses[name] for name in terminals]

    def plan(self, scans: int, kills: int, density: float = 1.0) -> list[tuple[int, str]]:
        """Which fault comes after which scan, the last first."""
        counts = {kind: max(2, round(density * rate * scans / 1000)) for kind, rate in RATES.items()}
        kinds = [kind for kind, count in (counts | {"kill": kills}).items() for _ in range(count)]
        return sorted(((self.random.randrange(scans), kind) for kind in kinds), reverse=True)

    def scan(self, name: str) -> None:
        """Mostly a new text. Otherwise the last one again, or a new one twice at the same instant."""
        luck = self.random.random()
        self._numbers[name] += luck > _IDENTICAL_SHARE / 2
        for _ in range(2 if luck > 1 - _IDENTICAL_SHARE / 2 else 1):
            self.witnesses[name].scan(f"{name}:{self._numbers[name]}")

    def stop_faults(self) -> None:
        for witness in self.witnesses.values():
            witness.terminal.faults.clear()
            if witness.terminal.link is not None:
                witness.terminal.link.request_faults.clear()

    def scan_last(self) -> None:
        for name, witness in self.witnesses.items():
            witness.scan(f"{name}:last")

    def server_killed(self) -> None:
        for witness in self.witnesses.values():
            witness.server_killed()

    def note(self, kind: str, seconds: float, witnesses: Iterable[Witness] | None = None) -> None:
        """A fault has begun on these terminals, or on all."""
        self.calm_at = max(self.calm_at, self.clock.seconds() + seconds)
        for witness in witnesses or self.witnesses.values():
            witness.fault(kind, seconds)

    def inject(self, kind: str) -> None:
        """Any fault that is not the server's own."""
        witnesses = list(self.witnesses.values())
        if kind.startswith(("stall", "request", "stray")):
            witnesses = [witness for witness in witnesses if witness.terminal.link is not None]
        if kind.startswith("request"):
            # TCP delivers a frame whole, or ends the connection.
            witnesses = [witness for name, witness in self.witnesses.items() if not name.startswith("net")]
        if kind.startswith("stall"):
            witnesses = [witness for witness in witnesses if witness.terminal.link.networked]
        witness = self.random.choice(witnesses)
        terminal, line = witness.terminal, witness.terminal.link
        if kind.startswith("cannot-") and not witness.account.polled:
            # TCP sends again what a broken direction dropped, so it arrives late and is not lost.
            if line is not None:
                path, seconds = "forward" if kind == "cannot-hear" else "return", self._outage()
                self.note(kind, seconds, [witness])
                line.stall(path, seconds)
            return
        if kind in ("cable", "power"):
            if kind == "power":
                witness.losing_power()
            switch = terminal.set_cable if kind == "cable" else terminal.set_power
            self._break(witness, kind, self.random.uniform(0.05, 3), switch)
        elif kind in ("cannot-send", "cannot-hear"):
            ability = kind.replace("cannot-", "can_")
            self._break(witness, kind, self._outage(), partial(setattr, terminal, ability))
        elif kind.startswith("stall"):
            path, seconds = self.random.choice(("return", "return", "forward")), self._outage()
            self.note(f"{path} {kind}", seconds, line.witnesses.values())
            line.stall(path, seconds, drop=kind != "stall")
        elif kind == "stray":
            line.stray(self.random.choice(_STRAYS))
        elif kind.startswith("request"):
            self.note(kind, 0.0, line.witnesses.values())
            line.request_faults.append(kind.removeprefix("request-"))
        else:
            terminal.faults.append(kind)

    def _outage(self) -> float:
        return self.random.uniform(0.05, 4) if self.random.random() < 0.9 else self.random.uniform(4, 8)

    def _break(self, witness: Witness, kind: str, seconds: float, switch: Callable[[bool], None]) -> None:
        self.note(kind, seconds, [witness])
        if kind != "cannot-hear" and witness.terminal.link is not None:
            witness.terminal.link.interrupt(kind, witness)
        switch(False)
        self._repairs.setdefault((witness.account.name, kind), Timer(self.clock)).set(seconds, switch, True)
