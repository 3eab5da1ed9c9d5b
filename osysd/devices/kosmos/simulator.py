"""Simulated KOSMOS MICRA panel meters, on a DITEL or an ISO 1745 line."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import reduce
from operator import xor
from typing import Any

from osysd.core.arguments import Number
from osysd.core.clock import Clock
from osysd.core.commands import Catalogue
from osysd.sim.device import COMMON_ACTIONS, SimulatedDevice
from osysd.sim.pacing import SimulatedLine

_SOH, _STX, _ETX, _ACK, _CR, _NAK = b"\x01", b"\x02", b"\x03", b"\x06", b"\r", b"\x15"
_BROADCAST = 0
_LONGEST_REQUEST = 32
_WAVE_SECONDS = 120.0

# The manuals give the shape of none of these three.
_OVERFLOW = "oUEr"
_MODEL = "MICRA-M 1.0"
_CARDS = "RS6 4RE"


class SimulatedMeter(SimulatedDevice):
    """Values are held in counts of the last digit. A power cut keeps the tare and the setpoints."""

    actions = Catalogue(COMMON_ACTIONS)

    def __init__(
        self, clock: Clock, address: int, digits: int = 4, decimals: int = 1, later_model: bool = True
    ) -> None:
        if not 0 <= decimals < digits:
            raise ValueError(f"a meter of {digits} digits cannot show {decimals} decimals")
        super().__init__(clock)
        self.address = address
        self.digits = digits
        self.decimals = decimals
        self.later_model = later_model
        self._full_scale: int = 10**digits - 1
        self._setpoints = [10**digits * n // 10 for n in range(1, 5 if later_model else 3)]
        self._tare = 0
        self._pinned: int | None = None
        self._tracked_until = self._angle()
        self._peak = self._valley = self._shown()

    def signal(self, value: Decimal | float) -> None:
        """Pin the input, which is the value shown with no tare."""
        self._track()
        self._pinned = round(Decimal(str(value)).scaleb(self.decimals))
        self._track()

    def release(self) -> None:
        self._track()
        self._pinned = None
        self._track()

    def power_returned(self) -> None:
        self._tracked_until = self._angle()
        self._peak = self._valley = self._shown()

    def state(self) -> dict[str, Any]:
        self._track()
        scale = 10**self.decimals
        return super().state() | {
            "display": self._text(self._shown()) if self.powered else "",
            "peak": self._peak / scale,
            "valley": self._valley / scale,
            "tare": self._tare / scale,
            "setpoints": [counts / scale for counts in self._setpoints],
        }

    def read(self, command: str) -> str | None:
        """The answer to a request for data, in its DITEL spelling. None if it is no such request."""
        self._track()
        values = {"D": self._shown(), "P": self._peak, "V": self._valley, "T": self._tare}
        values |= {f"L{n}": counts for n, counts in enumerate(self._setpoints, 1)}
        if command in values:
            return self._text(values[command])
        if not self.later_model:
            return None
        alarms = sum(1 << bit for bit, counts in enumerate(self._setpoints) if values["D"] >= counts)
        return {"TT": _MODEL, "NB": _CARDS, "I": f"{alarms:02X}"}.get(command)

    def obey(self, command: str) -> bool:
        """Carry out an order or a write, in its DITEL spelling. False if the meter rejects it."""
        self._track()
        shown = self._shown()
        if command == "p":
            self._peak = shown
        elif command == "v":
            self._valley = shown
        elif command == "r":
            self._tare = 0
        elif command == "t" and max(abs(shown), abs(self._tare + shown)) <= self._full_scale:
            self._tare += shown
        else:
            return self._write_setpoint(command)
        self._track()
        return True

    def _write_setpoint(self, command: str) -> bool:
        fraction = rf"\.[0-9]{{{self.decimals}}}" if self.decimals else ""
        value = rf"[-+ ][0-9]{{{self.digits - self.decimals}}}{fraction}"
        match = re.fullmatch(rf"M([1-{len(self._setpoints)}])({value})", command)
        if match:
            self._setpoints[int(match[1]) - 1] = int(match[2].replace(".", ""))
        return match is not None

    def _text(self, counts: int) -> str:
        sign = "-" if counts < 0 else "+"
        if abs(counts) > self._full_scale:
            return sign + _OVERFLOW
        figures = f"{abs(counts):0{self.digits}}"
        point = self.digits - self.decimals
        return f"{sign}{figures[:point]}.{figures[point:]}".removesuffix(".")

    def _angle(self) -> float:
        # The address shifts the phase, so that the meters of one bus differ.
        return math.tau * self.clock.seconds() / _WAVE_SECONDS + self.address

    def _shown(self, angle: float | None = None) -> int:
        if self._pinned is not None:
            return self._pinned - self._tare
        wave = math.sin(self._angle() if angle is None else angle)
        return round((self._full_scale + 1) * (0.25 + 0.1 * wave)) - self._tare

    def _track(self) -> None:
        """Bring peak and valley up to now, with any crest or trough that passed unobserved."""
        since, now = self._tracked_until, self._angle()
        self._tracked_until = now
        turns = [turn for turn in (math.pi / 2, -math.pi / 2) if (turn - since) % math.tau <= now - since]
        seen = [self._shown(angle) for angle in (now, *turns)]
        self._peak = max(self._peak, *seen)
        self._valley = min(self._valley, *seen)


@SimulatedMeter.actions.declare(
    "signal",
    "Pin the input to a value. One that the digits cannot show overflows the meter.",
    Number("value", -1e9, 1e9),
    example="-12.5",
)
def _signal(meter: SimulatedMeter, value: Decimal) -> None:
    meter.signal(value)


@SimulatedMeter.actions.declare("release", "Let the input follow its slow wave again.")
def _release(meter: SimulatedMeter) -> None:
    meter.release()


class _MeterLine(SimulatedLine):
    late_by = 0.75
    #: Seconds from the end of a request to the start of its answer.
    answer_delay = 0.25

    def __init__(self, clock: Clock, devices: Mapping[str, SimulatedDevice], character_time: float) -> None:
        super().__init__(clock, devices, character_time)
        #: What followed the start character; None between requests.
        self._request: bytes | None = None

    def hear(self, data: bytes) -> None:
        for byte in data:
            self._hear_byte(bytes([byte]))
            if self._request is not None and len(self._request) > _LONGEST_REQUEST:
                self._request = None

    def _hear_byte(self, byte: bytes) -> None:
        raise NotImplementedError

    def _addressed(self, digits: bytes) -> list[SimulatedMeter]:
        if len(digits) != 2 or not digits.isdigit():
            return []
        return [
            meter
            for meter in self.devices.values()
            if isinstance(meter, SimulatedMeter)
            and meter.reachable
            and int(digits) in (meter.address, _BROADCAST)
        ]


class SimulatedDitelLine(_MeterLine):
    """Only reads are answered, and with neither address nor checksum."""

    def _hear_byte(self, byte: bytes) -> None:
        if byte == b"*":
            self._request = b""
        elif self._request is not None and byte == _CR:
            request, self._request = self._request, None
            self._serve(request[:2], request[2:].decode("latin-1"))
        elif self._request is not None:
            self._request += byte

    def _serve(self, address: bytes, command: str) -> None:
        for meter in self._addressed(address):
            text = meter.read(command)
            if text is None:
                meter.obey(command)
            elif int(address) != _BROADCAST:
                self.reply(meter, b" " + text.encode() + _CR, self.answer_delay)


class SimulatedIsoLine(_MeterLine):
    """Every request but a broadcast is answered: with a value, ACK or NAK."""

    def _hear_byte(self, byte: bytes) -> None:
        # A check byte is never below 32, so SOH always starts a request.
        if byte == _SOH:
            self._request = b""
        elif self._request is not None and self._request.endswith(_ETX):
            request, self._request = self._request, None
            self._serve(request[:2], _iso_command(request[2:], byte))
        elif self._request is not None:
            self._request += byte

    def _serve(self, address: bytes, command: str | None) -> None:
        for meter in self._addressed(address):
            if command is not None and (text := meter.read(command)) is not None:
                checked = text.encode() + _ETX
                answer = _SOH + address + _STX + checked + _block_check(checked)
            else:
                answer = address + (_ACK if command is not None and meter.obey(command) else _NAK)
            if int(address) != _BROADCAST:
                self.reply(meter, answer, self.answer_delay)


def _iso_command(block: bytes, check: bytes) -> str | None:
    """The DITEL spelling of the command between STX and ETX. None if the block is faulty."""
    if not block.startswith(_STX) or _block_check(block[1:]) != check:
        return None
    text = block[1:-1].decode("latin-1")
    if len(text) < 2:
        return None
    return text.removeprefix("0") if len(text) == 2 else text


def _block_check(data: bytes) -> bytes:
    check = reduce(xor, data, 0)
    return bytes([check + 32 if check < 32 else check])
