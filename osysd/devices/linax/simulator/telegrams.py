"""The recorders' end of the RS-485 line: telegrams in, telegrams out."""

import math
from collections.abc import Mapping

from osysd.core.clock import Clock
from osysd.devices.linax.simulator.fields import BAUDS, PRINTER
from osysd.devices.linax.simulator.recorder import SimulatedRecorder
from osysd.sim.pacing import SimulatedLine

_SD1, _SD2, _SD3, _END = 0x10, 0x68, 0xA2, 0x16
_SELF_TEST, _IDENTIFY, _READ, _WRITE = 0x01, 0x4E, 0x15, 0x16
_YES, _NO = 0x10, 0x11
_BROADCAST, _LAST_ADDRESS = 132, 126
_SD2_LENGTHS = range(7, 250)

_IDENTITY = (b"Gossen Metrawatt", b"43011 L4000M", b"CPU:A", b"01.04")
_MISPRINTED_LENGTHS = (0x03, 0x11, 0x05, 0x05)
_ANSWER_DELAY = 0.02
# Three idle characters end a telegram, but a busy host can pause that long inside one.
_HOST_JITTER = 0.05


class SimulatedLinaxLine(SimulatedLine):
    # The recorder may take 300 ms to answer.
    late_by = 0.6

    def __init__(self, clock: Clock, devices: Mapping[str, SimulatedRecorder], character_time: float) -> None:
        super().__init__(clock, devices, character_time)
        self._recorders = devices
        #: The recorders start set to it, and hear nothing at any other rate.
        self.baud = _nearest_baud(character_time)
        for recorder in devices.values():
            recorder.set_baud(self.baud)
        # Between calls, never more than the start of one telegram.
        self._buffer = bytearray()
        self._idle_since = 0.0

    def hear(self, data: bytes) -> None:
        now, buffer = self.clock.seconds(), self._buffer
        if now - self._idle_since >= 3 * self.character_time + _HOST_JITTER:
            buffer.clear()
        self._idle_since = max(self._idle_since, now) + len(data) * self.character_time
        buffer += data
        # Four bytes tell a telegram's size, and none is shorter.
        while len(buffer) >= 4 and len(buffer) >= (size := _size(buffer)):
            body = bytes(buffer[4 if buffer[0] == _SD2 else 1 : size - 2]) if size else b""
            if body and buffer[size - 2 : size] == _trailer(body):
                self._deliver(buffer[0], body)
                del buffer[:size]
            else:
                del buffer[0]

    def _deliver(self, start: int, body: bytes) -> None:
        destination, source, function = body[:3]
        if source > _LAST_ADDRESS:
            return
        for recorder in self._recorders.values():
            if not recorder.reachable or recorder.baud != self.baud:
                continue
            if destination in (recorder.address, _BROADCAST):
                answer = _answer(recorder, start, function, body[3:])
                if answer and destination != _BROADCAST:
                    # After a change of address, this last answer still comes from the old one.
                    self.reply(recorder, _telegram(bytes([source, destination]) + answer), _ANSWER_DELAY)


def _answer(recorder: SimulatedRecorder, start: int, function: int, rest: bytes) -> bytes | None:
    """The answer from its function code on, or None for a request that means nothing."""
    if (start, function) == (_SD1, _SELF_TEST):
        return _verdict(recorder.self_test_ok)
    if (start, function) == (_SD1, _IDENTIFY):
        lengths = map(len, _IDENTITY) if recorder.identity_ok else _MISPRINTED_LENGTHS
        return bytes([_READ, *lengths]) + b"".join(_IDENTITY)
    if (start, function) not in ((_SD2, _WRITE), (_SD3, _READ)):
        return None
    field, offset, count = rest[0], int.from_bytes(rest[1:3]), rest[3]
    if function == _WRITE:
        return _verdict(count == len(rest) - 4 and recorder.write(field, offset, rest[4:]))
    # The manual prints a count of 19H for this one-byte answer.
    if (field, offset) == (PRINTER, 0) and count in (0x01, 0x19):
        return bytes([_READ, recorder.queued()])
    data = recorder.read(field, offset, count)
    return _verdict(False) if data is None else bytes([_READ]) + rest[:4] + data


def _size(head: bytearray) -> int:
    """Of the telegram that starts with these four bytes; 0 if no request does."""
    if head[0] == _SD1:
        return 6
    if head[0] == _SD3 and head[3] == _READ:
        return 14
    if head[0] == head[3] == _SD2 and head[1] == head[2] and head[1] in _SD2_LENGTHS:
        return head[1] + 6
    return 0


def _verdict(good: bool) -> bytes:
    return bytes([_YES if good else _NO])


def _trailer(body: bytes) -> bytes:
    return bytes([sum(body) % 256, _END])


def _telegram(body: bytes) -> bytes:
    head = [_SD1] if len(body) == 3 else [_SD2, len(body), len(body), _SD2]
    return bytes(head) + body + _trailer(body)


def _nearest_baud(character_time: float) -> int:
    if not character_time:
        return 9600
    return min(BAUDS, key=lambda baud: abs(math.log(baud * character_time / 11)))
