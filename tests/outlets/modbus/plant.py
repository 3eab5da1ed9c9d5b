"""A Modbus server on a real journal and a fake clock, with a PLC connected."""

import struct
from types import SimpleNamespace

from twisted.internet.address import IPv4Address
from twisted.internet.testing import MemoryReactor, StringTransport

from osysd.core.events import Event
from osysd.outlets.modbus.server import ModbusServer
from osysd.outlets.modbus.settings import ModbusSettings
from tests.fakes import Outcome
from tests.rig import open_journal


class Plant:
    """A reading stands at 96, and a mailbox with 8 bytes of text at 100."""

    def __init__(self, clock, path, **mailbox):
        self.clock, self.path, self.oven = clock, path, {}
        registers = {
            "96": {"device": "oven", "channel": "blue"},
            "100": {"mailbox": "press", "device": "gate", "text_registers": 4, **mailbox},
        }
        self.settings = ModbusSettings(listen="tcp:5020:interface=127.0.0.1", registers=registers)
        self.journal = open_journal(clock, path)
        self.start()

    def start(self):
        oven = SimpleNamespace(state=lambda: self.oven)
        self.server = ModbusServer(MemoryReactor(), self.journal, lambda name: oven, self.settings)
        self.server.start()
        self.connect()
        self.clock.run(0.001)

    def connect(self):
        self.connection = self.server.buildProtocol(IPv4Address("TCP", "127.0.0.1", 1))
        self.wire = StringTransport()
        self.connection.makeConnection(self.wire)

    def stop(self):
        assert Outcome(self.server.stop()).result is None

    def kill(self, pause=0.0, path=None):
        self.journal.writer.hold()
        self.stop()
        self.clock.run(pause)
        self.journal.store.close()
        self.journal = open_journal(self.clock, path or self.path)
        self.start()

    def scan(self, *texts, device="gate", **fields):
        self.journal.append("shop", device, [Event("barcode", {"text": text}, **fields) for text in texts])
        self.clock.run(0.001)

    def send(self, data=b"", seconds=0.001):
        self.connection.dataReceived(data)
        self.clock.run(seconds)
        heard = self.wire.value()
        self.wire.clear()
        return heard

    def ask(self, pdu):
        return self.send(struct.pack(">HHHB", 7, 0, len(pdu) + 1, 1) + pdu)[7:]

    def look(self):
        """The acknowledgement, the sequence, the flags and the text."""
        *head, length, text = struct.unpack(">2x4H8s", self.ask(b"\x03\x00\x64\x00\x08"))
        return *head, text[:length]

    def acknowledge(self, sequence):
        return self.ask(b"\x06\x00\x64" + sequence.to_bytes(2, "big"))

    def counts(self):
        (mailbox,) = self.server.state()["mailboxes"]
        return mailbox["delivered"], mailbox["skipped"], mailbox["lag"]
