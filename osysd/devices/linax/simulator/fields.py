"""The stored parameter fields: what each offset accepts, and what it holds from the factory."""

import struct
from collections.abc import Container, Iterable
from typing import NamedTuple

from osysd.devices.linax.simulator.characters import CODES, to_codes

SYSTEM, TEXTS, INTERVALS, SYNC_TIMES, ASSIGNMENTS = 0x10, 0x17, 0x18, 0x19, 0x1B
DATE, CALIBRATION, STATUS, PRINTER = 0x1C, 0x1D, 0x1E, 0xF1
CHANNELS = {"blue": 0x11, "red": 0x12, "green": 0x13, "violet": 0x14}

# Offsets in the system field.
SPEED, SLOW_FEED, AMERICAN, PATTERN, PATTERN_PERIOD, VERSION = 0x02, 0x04, 0x05, 0x06, 0x07, 0x09
PRINT_SPEED, ADDRESS, BAUD, PAPER_RELAY = 0x0E, 0x0F, 0x10, 0x11
# Offsets in a channel's field. The two limits have each setting side by side.
INPUT_TYPE, FAHRENHEIT, MEASURING_RANGE, SCALED_RANGE = 0x00, 0x01, 0x02, 0x0A
LIMIT, LIMIT_IS_MAXIMUM, LIMIT_RELAY, LIMIT_TEXT = 0x16, 0x1E, 0x48, 0x4A
# The offset of the first print trigger among the input assignments.
TRIGGERS = 0x02

# What the codes stand for.
SPEEDS_MM_H = (0, 2.5, 5, 10, 20, 30, 60, 120, 240, 300, 600, 1200)
BAUDS = (600, 1200, 2400, 4800, 9600, 19200)
INTERVAL_MINUTES = (0, 15, 30, 60, 120, 180, 360, 720, 1440)
FIRST_TEMPERATURE_INPUT = 0x07
#: By input type, the whole span of a current or a voltage.
INPUT_SPANS = {1: 20, 2: 16, 3: 40, 4: 20, 5: 150, 6: 40}

TEXT_WIDTH = 16
LOWEST, HIGHEST = -1000, 9999


class Parameter(NamedTuple):
    offset: int
    #: As `struct` spells it.
    format: str
    low: int
    high: int

    def accepts(self, image: bytes) -> bool:
        value: float = struct.unpack_from(self.format, image, self.offset)[0]
        return self.low <= value <= self.high


class Layout(NamedTuple):
    parameters: tuple[Parameter, ...]
    #: The offsets that hold characters, and the codes that may stand there.
    text: Container[int] = ()
    codes: Container[int] = CODES
    read_only: Container[int] = ()


def _bytes(high: int, offsets: Iterable[int]) -> tuple[Parameter, ...]:
    return tuple(Parameter(offset, "B", 0, high) for offset in offsets)


_SYSTEM = Layout(
    (
        Parameter(0x00, ">H", 0, 9998),  # password
        Parameter(PATTERN_PERIOD, ">H", 20, 2000),
        Parameter(0x0C, ">H", 60, 500),  # scale, in mm
        *_bytes(11, [SPEED, SPEED + 1]),
        *_bytes(1, [SLOW_FEED, AMERICAN, 0x0B, PRINT_SPEED]),
        *_bytes(3, [PATTERN]),
        *_bytes(126, [ADDRESS]),
        *_bytes(5, [BAUD]),
        *_bytes(4, [PAPER_RELAY]),
    ),
    read_only=(VERSION, VERSION + 1),
)

_CHANNEL = Layout(
    (
        *(Parameter(offset, ">f", LOWEST, HIGHEST) for offset in (0x02, 0x06, 0x0A, 0x0E, 0x16, 0x1A)),
        *_bytes(0x11, [INPUT_TYPE, 0x4E]),  # and the unit
        # °F, direction, square root, the limits' functions, Pt100 wiring, sensor break.
        *_bytes(1, [0x01, 0x13, 0x14, 0x1E, 0x1F, 0x47, 0x4C]),
        *_bytes(60, [0x12]),  # filter
        *_bytes(4, [0x15, LIMIT_RELAY, LIMIT_RELAY + 1]),  # cold junction first
        *_bytes(8, [LIMIT_TEXT, LIMIT_TEXT + 1]),
        *_bytes(3, [0x4D]),  # lead resistance
        *_bytes(0, [0x25, 0x46]),  # the ends of the two texts
    ),
    text={*range(0x20, 0x25), *range(0x26, 0x46)},
    # These texts end with a zero, so a short one may end early.
    codes={0, *CODES},
)

LAYOUTS = {
    SYSTEM: _SYSTEM,
    **dict.fromkeys(CHANNELS.values(), _CHANNEL),
    TEXTS: Layout((), text=range(8 * TEXT_WIDTH)),
    INTERVALS: Layout(_bytes(8, range(10))),
    SYNC_TIMES: Layout(_bytes(23, range(0, 20, 2)) + _bytes(59, range(1, 20, 2))),
    ASSIGNMENTS: Layout(_bytes(2, range(13))),
}

#: Four words each, one a channel: the pen at 0 % and 100 %, then the input at its start and end.
CALIBRATION_DATA = struct.pack(
    ">16H",
    *(212, 208, 215, 210),
    *(3890, 3902, 3885, 3897),
    *(1021, 1030, 1017, 1026),
    *(61440, 61395, 61472, 61418),
)


def factory_fields(address: int) -> dict[int, bytes]:
    texts = ("BATCH START", "BATCH END", "LIMIT REACHED", "MAINTENANCE", "", "", "", "")
    return {
        # 20 and 120 mm/h, software 01.04, 9600 baud.
        SYSTEM: struct.pack(">H5BHHBH4B", 0, 4, 7, 0, 0, 0, 60, 0x0104, 0, 100, 0, address, 4, 0),
        0x11: _channel(0x07, (0, 100), (0, 100), 0x09, "°C", "Bath temperature", relay=1),  # Pt100
        0x12: _channel(0x02, (4, 20), (0, 10), 0x05, "bar", "Air pressure", relay=2),
        0x13: _channel(0x01, (0, 20), (0, 250), 0x0C, "m3/h", "Water flow", relay=3),
        0x14: _channel(0x04, (0, 10), (0, 3000), 0x11, "1/min", "Fan speed", relay=4),
        TEXTS: b"".join(to_codes(text, TEXT_WIDTH) for text in texts),
        INTERVALS: bytes(10),
        SYNC_TIMES: bytes(20),
        ASSIGNMENTS: bytes(13),
    }


def _channel(
    kind: int,
    measuring: tuple[int, int],
    scaled: tuple[int, int],
    unit_code: int,
    unit: str,
    label: str,
    relay: int,
) -> bytes:
    """Limit 1 is a maximum at 90 % that drives `relay`; limit 2 is a minimum at 10 %."""
    start, span = scaled[0], scaled[1] - scaled[0]
    return (
        struct.pack(">2B4f4B", kind, 0, *measuring, *scaled, 0, 0, 0, 4)
        + struct.pack(">2f2B", start + span * 0.9, start + span * 0.1, 1, 0)
        + struct.pack("6s33s", to_codes(unit, 5), to_codes(label, 32))
        + bytes([1, relay, 0, 0, 0, 0, 0, unit_code])
    )
