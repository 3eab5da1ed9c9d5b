"""Modbus TCP frames, and the four requests that osysd serves."""

import struct
from enum import IntEnum
from typing import NamedTuple

#: The transaction, the protocol (always 0), and the number of bytes that follow.
_PREFIX = struct.Struct(">HHH")
_MOST_PDU = 253
_MOST_READ = 125
_MOST_WRITTEN = 123

_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16


class Code(IntEnum):
    """The standard exception codes."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    FAILURE = 4
    BUSY = 6


class Refused(Exception):
    """The request is answered with an exception code."""

    def __init__(self, code: Code) -> None:
        super().__init__(code.name)
        self.code = code


class NotModbus(Exception):
    """Frames have no marker, so after a bad header the start of the next one cannot be found."""


class Frame(NamedTuple):
    transaction: int
    unit: int
    #: The function code and its data.
    pdu: bytes

    def read_reply(self, registers: bytes) -> bytes:
        return self._reply(bytes([self.pdu[0], len(registers)]) + registers)

    def write_reply(self) -> bytes:
        return self._reply(self.pdu[:5])

    def refusal(self, code: Code) -> bytes:
        return self._reply(bytes([self.pdu[0] | 0x80, code]))

    def _reply(self, pdu: bytes) -> bytes:
        return _PREFIX.pack(self.transaction, 0, len(pdu) + 1) + bytes([self.unit]) + pdu


class Read(NamedTuple):
    address: int
    registers: int


class Write(NamedTuple):
    address: int
    values: tuple[int, ...]


def take_frame(buffer: bytearray) -> Frame | None:
    """Removes the first frame from the buffer, if all of it is there."""
    if len(buffer) < _PREFIX.size:
        return None
    transaction, protocol, length = _PREFIX.unpack_from(buffer)
    if protocol != 0:
        raise NotModbus(f"its protocol number is {protocol}, not 0")
    if not 2 <= length <= _MOST_PDU + 1:
        raise NotModbus(f"its length is {length}, not from 2 to {_MOST_PDU + 1}")
    end = _PREFIX.size + length
    if len(buffer) < end:
        return None
    frame = Frame(transaction, buffer[_PREFIX.size], bytes(buffer[_PREFIX.size + 1 : end]))
    del buffer[:end]
    return frame


def parse(pdu: bytes) -> Read | Write:
    function = pdu[0]
    if function not in (_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY):
        raise Refused(Code.ILLEGAL_FUNCTION)
    if len(pdu) >= 5:
        address, number = struct.unpack_from(">HH", pdu, 1)
        rest = pdu[5:]
        if function == _WRITE_MANY:
            if 1 <= number <= _MOST_WRITTEN and len(rest) == 1 + 2 * number and rest[0] == 2 * number:
                return Write(address, struct.unpack_from(f">{number}H", rest, 1))
        elif function == _WRITE_ONE and not rest:
            return Write(address, (number,))
        elif not rest and 1 <= number <= _MOST_READ:
            return Read(address, number)
    raise Refused(Code.ILLEGAL_VALUE)
