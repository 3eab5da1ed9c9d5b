"""The link settings that a terminal takes from its keypad menu."""

from collections.abc import Callable

import attrs
from attrs.validators import in_
from crcmod.predefined import mkPredefinedCrcFun

ACK = "\x06"
ESC = "\x1b"
LOW_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))

_CRCS: dict[str, Callable[[bytes], int]] = {
    "arc": mkPredefinedCrcFun("crc-16"),
    "modbus": mkPredefinedCrcFun("modbus"),
    "buypass": mkPredefinedCrcFun("crc-16-buypass"),
}


@attrs.frozen
class Marks:
    """The character that opens a message and names its source."""

    key: str
    output: str
    entry: str
    barcode: str
    badge: str
    input: str
    analog: str
    port: str = "\x12"
    time: str = "`"
    tag: str = "\x16"


_MARKS = {"osys": Marks(*"\x18\x19\x1c\x1d\x1e\x1f\x10"), "pic": Marks(*"^_{|}~a")}


@attrs.frozen
class Dialect:
    checksum: str = attrs.field(default="arc", validator=in_((*_CRCS, "none")))
    checksum_order: str = attrs.field(default="low-first", validator=in_(("low-first", "high-first")))
    delimiters: str = attrs.field(default="osys", validator=in_(tuple(_MARKS)))
    seven_bit: bool = True

    @property
    def marks(self) -> Marks:
        return _MARKS[self.delimiters]

    @property
    def check_size(self) -> int:
        return 0 if self.checksum == "none" else 2

    def on_wire(self, data: bytes) -> bytes:
        return data.translate(LOW_SEVEN_BITS) if self.seven_bit else data

    def check(self, body: bytes) -> bytes:
        """The check bytes for a frame, given up to its CR."""
        if self.checksum == "none":
            return b""
        crc = _CRCS[self.checksum](body)
        return self.on_wire(crc.to_bytes(2, "little" if self.checksum_order == "low-first" else "big"))

    def frame(self, address: int, message: bytes) -> bytes:
        body = self.on_wire(b"%02d%b\r" % (address, message))
        return body + self.check(body)
