"""The four measuring channels and their limits."""

import math
import struct
from typing import NamedTuple

from osysd.devices.linax.simulator import fields
from osysd.devices.linax.simulator.fields import CHANNELS, SYSTEM
from osysd.devices.linax.simulator.memory import Memory

# Period in seconds and phase in turns. Prime periods keep the pens out of step.
_WAVES = {"blue": (307, 0.0), "red": (127, 0.2), "green": (191, 0.45), "violet": (83, 0.7)}
# Of the range, each side of its middle: clear of the factory limits.
_SWING = 0.35
_RAMP, _SINE, _STAIRS = 1, 2, 3
_LARGEST_FLOAT = 3.4e38


class Limit(NamedTuple):
    #: From 0 to 7: blue's two limits, then red's, and so on.
    bit: int
    #: The output and the text line that go with it, from 1; 0 for none.
    relay: int
    text: int


class Channels:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self.pinned: dict[str, float] = {}
        #: By channel, what is wrong with its sensor: "open", "huge" or "nan".
        self.faults: dict[str, str] = {}
        self.fitted = list(CHANNELS)
        #: The input type that each channel had before it was switched off at the front panel.
        self._input_types: dict[str, int] = {}

    def switch(self, name: str, on: bool) -> None:
        field = CHANNELS[name]
        kind = self._memory.byte(field, fields.INPUT_TYPE) or self._input_types.get(name, 1)
        self._input_types[name] = kind
        self._memory.set_for_good(field, fields.INPUT_TYPE, kind if on else 0)

    def set_fahrenheit(self, name: str, on: bool) -> None:
        """A temperature keeps its meaning, so its value, range and limits are converted."""
        memory, field = self._memory, CHANNELS[name]
        if on == bool(memory.byte(field, fields.FAHRENHEIT)):
            return
        memory.set_for_good(field, fields.FAHRENHEIT, on)
        if memory.byte(field, fields.INPUT_TYPE) < fields.FIRST_TEMPERATURE_INPUT:
            return

        def convert(degrees: float) -> float:
            converted = round(degrees * 1.8 + 32 if on else (degrees - 32) / 1.8, 3)
            return min(max(converted, fields.LOWEST), fields.HIGHEST)

        for offset in (fields.MEASURING_RANGE, fields.MEASURING_RANGE + 4, fields.LIMIT, fields.LIMIT + 4):
            memory.set_real_for_good(field, offset, convert(memory.real(field, offset)))
        if name in self.pinned:
            self.pinned[name] = convert(self.pinned[name])

    def values(self, now: float) -> dict[str, float]:
        return {name: self._value(name, now) for name in CHANNELS}

    def exceeded(self, now: float) -> list[Limit]:
        memory, limits = self._memory, []
        for position, (name, field) in enumerate(CHANNELS.items()):
            if name not in self.fitted or not memory.byte(field, fields.INPUT_TYPE):
                continue
            # At the limits' own precision, so that a value equal to a limit is not past it.
            (value,) = struct.unpack("f", struct.pack("f", self._value(name, now)))
            for n in (0, 1):
                limit = memory.real(field, fields.LIMIT + 4 * n)
                if value > limit if memory.byte(field, fields.LIMIT_IS_MAXIMUM + n) else value < limit:
                    relay = memory.byte(field, fields.LIMIT_RELAY + n)
                    limits.append(Limit(2 * position + n, relay, memory.byte(field, fields.LIMIT_TEXT + n)))
        return limits

    def _value(self, name: str, now: float) -> float:
        field = CHANNELS[name]
        kind = self._memory.byte(field, fields.INPUT_TYPE)
        fault = self.faults.get(name)
        if fault == "nan":
            return math.nan
        if not kind or name not in self.fitted:
            return 0.0
        if fault == "huge":
            return _LARGEST_FLOAT
        if name in self.pinned and not fault:
            return self.pinned[name]
        # A temperature is measured in its own unit; a current or a voltage is scaled.
        offset = fields.MEASURING_RANGE if kind >= fields.FIRST_TEMPERATURE_INPUT else fields.SCALED_RANGE
        start, end = self._memory.real(field, offset), self._memory.real(field, offset + 4)
        # No current at all is a quarter of the span below the start of a 4-20 mA range.
        fraction = -0.25 if fault else self._fraction(name, now)
        return round(start + (end - start) * fraction, 3)

    def _fraction(self, name: str, now: float) -> float:
        """Where the pen stands, from 0 to 1: on the recorder's own test pattern if one is on."""
        pattern = self._memory.byte(SYSTEM, fields.PATTERN)
        turn = now / self._memory.word(SYSTEM, fields.PATTERN_PERIOD) % 1
        if pattern == _RAMP:
            return turn
        if pattern == _SINE:
            return 0.5 + 0.5 * math.sin(math.tau * turn)
        if pattern == _STAIRS:
            return int(turn * 11) / 10
        period, phase = _WAVES[name]
        return 0.5 + _SWING * math.sin(math.tau * (now / period + phase))
