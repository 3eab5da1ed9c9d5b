"""The campaign's sink and mailbox, the PLC that empties the mailbox, and the check of both."""

import json
import random
import socket
import struct
import threading
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any

import sqlalchemy

from tests.e2e.harness import Site, free_port, osysd

#: A result with any of these above 0 is a failure.
OUTLET_FAILURES = ("sink_wrong", "mailbox_wrong")
_MAILBOX_REGISTERS = 36
_RESTARTS_PER_ENTRY = 0.02


class Plc(threading.Thread):
    """Does the handshake. A restart loses its connection, and keeps `taken` and the last sequence."""

    def __init__(self, port: int, seed: int) -> None:
        super().__init__(daemon=True)
        self.taken: list[str] = []
        self.restarts = 0
        self.stopping = threading.Event()
        self._port = port
        self._random = random.Random(seed)
        self._sequence: int | None = None

    def run(self) -> None:
        while not self.stopping.wait(0.05):
            try:
                with socket.create_connection(("127.0.0.1", self._port), timeout=10) as connection:
                    self._work_until_restart(connection)
                self.restarts += 1
            except OSError:
                continue

    def _work_until_restart(self, connection: socket.socket) -> None:
        while not self.stopping.is_set():
            _send(connection, 3, _MAILBOX_REGISTERS)
            registers = _receive(connection)[2:]
            acknowledged, sequence, _, length = struct.unpack_from(">4H", registers)
            if sequence == acknowledged:
                self.stopping.wait(0.01)
                continue
            if sequence != self._sequence:
                self._sequence = sequence
                self.taken.append(registers[8 : 8 + length].decode(errors="replace"))
            # It restarts before it has acknowledged, or before it has had the reply.
            luck = self._random.random()
            if luck < _RESTARTS_PER_ENTRY / 2:
                return
            _send(connection, 6, sequence)
            if luck < _RESTARTS_PER_ENTRY:
                return
            _receive(connection)


def _send(connection: socket.socket, function: int, value: int) -> None:
    connection.sendall(struct.pack(">3H2B2H", 1, 0, 6, 1, function, 0, value))


def _receive(connection: socket.socket) -> bytes:
    with connection.makefile("rb") as stream:
        header = stream.read(7)
        size = int.from_bytes(header[4:6]) - 1
        reply = stream.read(size) if len(header) == 7 else b""
    if len(reply) != size or reply[0] & 0x80:
        raise ConnectionError("the server hung up or refused")
    return reply


def differences(expected: Sequence[Any], found: Sequence[Any]) -> int:
    """How many items are missing, extra, changed or out of order."""
    if expected == found:
        return 0
    changes = SequenceMatcher(None, expected, found, autojunk=False).get_opcodes()
    return sum(max(b - a, d - c) for how, a, b, c, d in changes if how != "equal")


class Outlets:
    def __init__(self, sink_url: str, seed: int) -> None:
        port = free_port()
        self.plc = Plc(port, seed)
        self._url = sink_url
        self.configuration = f"""
[sink.campaign]
url = {json.dumps(sink_url)}
[modbus]
listen = "tcp:{port}:interface=127.0.0.1"
[modbus.registers]
0 = {{mailbox = "campaign", device = "*", types = ["barcode"], max_age = 0}}
"""

    def compare(self, site: Site) -> dict[str, int]:
        """Blocks. The journal is read from its file, by code that neither outlet uses."""
        export = osysd("export", "-c", site.file, "--format", "jsonl", check=True)
        events = [json.loads(line) for line in export.stdout.splitlines()]
        stored = [(e["id"], e["device"], e["type"], json.dumps(e["data"], sort_keys=True)) for e in events]
        entries = [event["data"]["text"] for event in events if event["type"] == "barcode"]
        rows, taken = self._rows(events[0]["journal"]), list(self.plc.taken)
        return {
            "journal_events": len(stored),
            "sink_rows": len(rows),
            "sink_wrong": differences(stored, rows),
            "journal_entries": len(entries),
            "mailbox_entries": len(taken),
            "mailbox_wrong": differences(entries, taken),
        }

    def _rows(self, journal: str) -> list[tuple[Any, ...]]:
        query = "SELECT id, device, type, data FROM osysd_events WHERE journal = :journal ORDER BY id"
        engine = sqlalchemy.create_engine(self._url, poolclass=sqlalchemy.NullPool)
        with engine.connect() as connection:
            rows = connection.execute(sqlalchemy.text(query), {"journal": journal}).all()
        # Some drivers decode a JSON column, and others give its text.
        return [
            (*keys, json.dumps(json.loads(data) if isinstance(data, str) else data, sort_keys=True))
            for *keys, data in rows
        ]
