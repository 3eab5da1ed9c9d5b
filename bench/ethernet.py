"""Durable events a second from 200 Ethernet terminals with ACK, delivered to 10 subscribers.

The terminals here are bare sockets that send their next scan on each acknowledgement: the full
simulators would use up the core that they share with the subscribers.
"""

import select
import socket
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from bench.report import against
from osysd.devices.osys.codec import Dialect
from tests.e2e.harness import Site, free_port

_TERMINALS, _SUBSCRIBERS = 200, 10
_SECONDS, _ROUNDS = 3, 7


def single_row_commits(folder: Path) -> float:
    with closing(sqlite3.connect(folder / "baseline.sqlite3", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, json TEXT)")
        began, rows = time.monotonic(), 0
        while time.monotonic() - began < _SECONDS:
            database.execute("INSERT INTO events (json) VALUES (?)", ("x" * 230,))
            rows += 1
        return rows / (time.monotonic() - began)


def _place(number: int) -> tuple[str, int]:
    return f"127.0.0.{10 + number // 25}", 1 + number % 25


class Load:
    def __init__(self, site: Site, port: int) -> None:
        dialect = Dialect(seven_bit=False)
        self._poller = select.epoll()
        self._terminals, self._subscribers = {}, {}
        for _ in range(_SUBSCRIBERS):
            control = site.control()
            control.ask("subscribe type=barcode")
            control.socket.setblocking(False)
            self._subscribers[control.socket.fileno()] = control.socket
        for number in range(_TERMINALS):
            host, address = _place(number)
            connection = socket.create_connection(("127.0.0.1", port), source_address=(host, 0))
            scans = [dialect.frame(address, b"\x1dOF-%04d" % scan) for scan in range(2)]
            self._terminals[connection.fileno()] = (
                connection,
                scans,
                dialect.frame(address, b"\x06"),
                dialect.frame(address, b""),
            )
        for descriptor in (*self._terminals, *self._subscribers):
            self._poller.register(descriptor, select.EPOLLIN)

    def run(self) -> float:
        """The clock stops when every subscriber has every scan that was sent."""
        began, sent = time.monotonic(), len(self._terminals)
        received = dict.fromkeys(self._subscribers, 0)
        for connection, scans, *_ in self._terminals.values():
            scans.reverse()
            connection.send(scans[0])
        waiting = sent
        while waiting or min(received.values()) < sent:
            going_on = time.monotonic() - began < _SECONDS
            ready = self._poller.poll(10)
            assert ready, "the server has stalled"
            for descriptor, _ in ready:
                if descriptor in received:
                    received[descriptor] += self._subscribers[descriptor].recv(1 << 18).count(b"\n")
                    continue
                connection, scans, ack, present = self._terminals[descriptor]
                heard = connection.recv(256)
                if b"\x1bZ" in heard:
                    connection.send(present)
                if ack not in heard:
                    continue
                if going_on:
                    scans.reverse()
                    connection.send(scans[0])
                    sent += 1
                else:
                    waiting -= 1
        assert set(received.values()) == {sent}
        return sent / (time.monotonic() - began)


def main() -> None:
    port = free_port()
    tables = [f'[bus.net]\nprotocol = "osys-ethernet"\nlisten = "tcp:{port}:interface=127.0.0.1"']
    for number in range(_TERMINALS):
        host, address = _place(number)
        tables.append(
            f'[device.t{number}]\nbus = "net"\naddress = {address}\nhost = "{host}"\nset_clock = false'
            "\nstamps = false"
        )
    with tempfile.TemporaryDirectory() as scratch, closing(Site(Path(scratch), "\n".join(tables))) as site:
        site.start().wait_for_port(port)
        load = Load(site, port)
        rounds = [(load.run(), single_row_commits(site.folder)) for _ in range(_ROUNDS)]
        print("rounds, ours and the baseline:", ", ".join(f"{a:.0f} and {b:.0f}" for a, b in rounds))
        ours, baseline = (median(rates) for rates in zip(*rounds, strict=True))
        against("durable events delivered", ours, baseline, "a second", at_least=3)


if __name__ == "__main__":
    main()
