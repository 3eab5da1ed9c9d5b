"""A channel of a recorder or meter, as four registers."""

import math
import struct
from collections.abc import Mapping
from datetime import datetime
from enum import IntEnum
from typing import Any

#: Many PLCs take a register as signed, where a greater age would be negative and pass for fresh.
OLDEST = 32767
_NAN = bytes.fromhex("7fc00000")
_LARGEST_FLOAT32 = 3.4028234e38


class Quality(IntEnum):
    """0 is not good, because a PLC that has read nothing yet holds zeros."""

    NO_READING = 0
    GOOD = 1
    UNCHECKED = 2
    OFF = 3
    OVERRANGE = 4
    UNDERRANGE = 5
    BAD = 6
    STALE = 7
    OFFLINE = 8


def reading_registers(state: Mapping[str, Any], channel: str, wall: float, low_first: bool) -> bytes:
    """`state` is the device's. Only a good value is given as a number."""
    quality, reading = _quality(state, channel), state.get("reading")
    value = struct.pack(">f", state["reading"]["values"][channel]) if quality is Quality.GOOD else _NAN
    if low_first:
        value = value[2:] + value[:2]
    age = int(wall - datetime.fromisoformat(reading["acquired"]).timestamp()) if reading else OLDEST
    # A negative age means that the clock was set back, so the true age is not known.
    return value + struct.pack(">HH", quality, age if 0 <= age < OLDEST else OLDEST)


def _quality(state: Mapping[str, Any], channel: str) -> Quality:
    reading = state.get("reading")
    if not state.get("online"):
        return Quality.OFFLINE
    if not reading or channel not in reading["values"]:
        return Quality.NO_READING
    if reading["stale"]:
        return Quality.STALE
    quality = Quality.__members__.get(reading["qualities"].get(channel, "").upper(), Quality.BAD)
    value = reading["values"][channel]
    if quality is Quality.GOOD and (value is None or math.isnan(value) or abs(value) > _LARGEST_FLOAT32):
        return Quality.BAD
    return quality
