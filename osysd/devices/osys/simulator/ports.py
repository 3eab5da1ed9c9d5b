"""The auxiliary serial ports (NP commands)."""

import math
import re

import attrs

from osysd.core.errors import Refused, quoted
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.firmware import BIT, REST, Part, command
from osysd.devices.osys.simulator.readers import Gate

PORT_NAMES = ("A", "B", "C", "D")
REMEMBERED_OUTPUT = 1024
_LONGEST_MESSAGE = 80
_TRANSMIT_BUFFER = 170
_SIGN_PROTOCOL = "7"
_FLOW_CONTROL = ("2", "5")
_NO_TERMINATOR = "\0"

_PORT = "([A-D])"
_SETTINGS = "(00300|00600|01200|02400|04800|09600|19200)([78][EON][12])([0257])"
_ESCAPE = re.compile(r"\\x([0-9A-F]{2})|\\\\")
_OUTGOING = str.maketrans("\x1e\x1d", "\r\n")
_INCOMING = str.maketrans("\r\n", "\x0e\x0f")


@attrs.define
class _Port:
    baud: int = 9600
    format: str = "7E1"
    protocol: str = "0"
    preamble: bool = True
    kind: str = "A"
    terminator: str = "\r"
    gate: Gate = Gate.OPEN
    received: str = ""
    sent: str = ""
    idle_at: float = -math.inf
    #: When the device on the port told the terminal to stop sending.
    paused_at: float | None = None

    @property
    def character_time(self) -> float:
        data, parity, stop = tuple(self.format)
        return (1 + int(data) + (parity != "N") + int(stop)) / self.baud

    def backlog(self, now: float) -> int:
        """The characters in the send buffer. One that is partly out still takes its place."""
        return math.ceil(round(max(0, self.idle_at - self.line_time(now)) / self.character_time, 3))

    def line_time(self, now: float) -> float:
        """Time stands still for a port that is paused."""
        return now if self.paused_at is None else self.paused_at


class Ports(Part):
    def __init__(self, terminal: Chassis) -> None:
        super().__init__(terminal)
        self._ports = {name: _Port() for name in PORT_NAMES}
        self._extended = False

    def start(self) -> None:
        for port in self._ports.values():
            port.gate, port.received, port.idle_at = Gate.OPEN, "", -math.inf

    def sent(self) -> dict[str, str]:
        return {name: port.sent for name, port in self._ports.items()}

    def pause(self, name: str, paused: bool) -> None:
        """The device on a port asks for a pause, or ends it. Only a port with flow control obeys."""
        port, now = self._ports[name], self.clock.seconds()
        port.idle_at += now - port.line_time(now)
        port.paused_at = now if paused and port.protocol in _FLOW_CONTROL else None

    def receive(self, name: str, text: str, terminate: bool) -> None:
        if name not in self._ports:
            raise Refused(f"the ports are A to D, not {quoted(name)}")
        port = self._ports[name]
        if port.gate is Gate.BLOCKED:
            raise Refused(f"port {name} is blocked")
        if max(text, default="") > "\xff":
            raise Refused(f"a serial port cannot carry {quoted(max(text))}")
        # Only as \xNN can an eighth bit cross a seven-bit network.
        seven_bit = port.format[0] == "7" or (self.terminal.dialect.seven_bit and not self._extended)
        for character in text:
            self._take(name, chr(ord(character) & 0x7F) if seven_bit else character)
        if terminate:
            self._deliver(name)

    def _take(self, name: str, character: str) -> None:
        port = self._ports[name]
        if port.gate is Gate.BLOCKED or character == "\0" or (character == "\n" and port.terminator == "\r"):
            return
        if character == port.terminator:
            self._deliver(name)
            return
        if self._extended and not " " <= character <= "\x7f":
            substitute = f"\\x{ord(character):02X}"
        else:
            substitute = character.translate(_INCOMING)
        if len(port.received) + len(substitute) > _LONGEST_MESSAGE:
            self._deliver(name)
            self._take(name, character)
            return
        port.received += substitute
        if len(port.received) == _LONGEST_MESSAGE or port.terminator == _NO_TERMINATOR:
            self._deliver(name)

    def _deliver(self, name: str) -> None:
        port = self._ports[name]
        text, port.received = port.received, ""
        if not text:
            return
        port.gate = port.gate.after_use()
        mark = self.marks.port
        if port.kind == "B":
            mark = self.marks.barcode
            self.terminal.signal_read(text)
        self.terminal.report(mark + (name if port.preamble else "") + text)

    @command("NPA", _PORT + REST)
    def _transmit(self, name: str, text: str) -> None:
        port, now = self._ports[name], self.clock.seconds()
        text = text.translate(_OUTGOING)
        if self._extended:
            text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else "\\", text)
        text = text[: max(0, _TRANSMIT_BUFFER - port.backlog(now))]
        port.idle_at = max(port.idle_at, port.line_time(now)) + len(text) * port.character_time
        port.sent = (port.sent + text)[-REMEMBERED_OUTPUT:]

    @command("X", REST)
    def _transmit_on_first_port(self, text: str) -> None:
        self._transmit("A", text)

    @command("NPB", _PORT + _SETTINGS + BIT)
    def _configure(self, name: str, baud: str, format: str, protocol: str, preamble: str) -> None:
        port = self._ports[name]
        if (protocol == _SIGN_PROTOCOL) != (port.protocol == _SIGN_PROTOCOL):
            port.terminator = "\x03" if protocol == _SIGN_PROTOCOL else "\r"
        port.baud, port.format, port.protocol, port.preamble = int(baud), format, protocol, preamble == "1"

    @command("NPC", _PORT + "([AB])")
    def _set_kind(self, name: str, kind: str) -> None:
        self._ports[name].kind = kind

    @command("NPD", _PORT + "([0-9A-F]{2})")
    def _set_terminator(self, name: str, code: str) -> None:
        self._ports[name].terminator = chr(int(code, 16))

    @command("NPE", _PORT + BIT)
    def _block(self, name: str, blocked: str) -> None:
        self._ports[name].gate = Gate.from_bit(blocked)

    @command("NPF", _PORT)
    def _allow_one_message(self, name: str) -> None:
        self._ports[name].gate = Gate.ONCE

    @command("NPG", _PORT)
    def _read_occupancy(self, name: str) -> str:
        percent = math.ceil(100 * self._ports[name].backlog(self.clock.seconds()) / _TRANSMIT_BUFFER)
        return f"{self.marks.port}G{name}{min(percent, 100):03}"

    @command("NPH", BIT)
    def _choose_substitution(self, extended: str) -> None:
        self._extended = extended == "1"

    @command("NPZ", _PORT)
    def _read_settings(self, name: str) -> str:
        port = self._ports[name]
        line = f"{port.baud:04}{port.format}{port.protocol}"
        return f"{self.marks.port}Z{name}{line}{ord(port.terminator):02X}{port.kind}{port.preamble:d}"
