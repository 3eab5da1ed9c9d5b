"""The two analog inputs (NN commands). Values are in tenths of a millivolt."""

from contextlib import suppress

import attrs

from osysd.core.clock import Timer
from osysd.core.errors import Refused
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.firmware import BIT, Malformed, Part, command

UNITS_PER_VOLT = 10_000
_FULL_SCALE = 12_000
_MAGNITUDE = "(?:0[0-9]{4}|1[01][0-9]{3}|12000)"
_SIGNED = f"([+-]{_MAGNITUDE})"


@attrs.define
class _Watch:
    low: int = -_FULL_SCALE
    high: int = _FULL_SCALE
    hysteresis: int = 30
    period: int = 0
    below: bool = False
    above: bool = False

    def crossed_by(self, value: int) -> bool:
        before = (self.below, self.above)
        self.below = value < self.low + (self.hysteresis if self.below else -self.hysteresis)
        self.above = value > self.high + (-self.hysteresis if self.above else self.hysteresis)
        return (self.below, self.above) != before


class Analog(Part):
    def __init__(self, terminal: Chassis) -> None:
        super().__init__(terminal)
        self.values = [0, 0]
        self._timers = [Timer(self.clock) for _ in self.values]

    def start(self) -> None:
        self._watches = [_Watch() for _ in self.values]

    def stop(self) -> None:
        for timer in self._timers:
            timer.cancel()

    def apply(self, number: int, volts: float) -> None:
        if not 0 <= number < len(self.values):
            raise Refused("the analog inputs are 0 and 1")
        self.values[number] = round(max(-_FULL_SCALE, min(volts * UNITS_PER_VOLT, _FULL_SCALE)))
        self._compare(number)

    def _reading(self, kind: str, number: int) -> str:
        return f"{self.marks.analog}{kind}{number}{self.values[number]:+06}"

    def _compare(self, number: int) -> None:
        if self._watches[number].crossed_by(self.values[number]):
            self.terminal.report(self._reading("B", number))

    def _schedule(self, number: int) -> None:
        if period := self._watches[number].period:
            self._timers[number].set(period, self._send_periodic, number)
        else:
            self._timers[number].cancel()

    def _send_periodic(self, number: int) -> None:
        self._schedule(number)
        with suppress(Refused):
            self.terminal.report(self._reading("D", number))

    @command("NNA", BIT)
    def _read(self, number: str) -> str:
        return self._reading("A", int(number))

    @command("NNB", BIT + _SIGNED + _SIGNED)
    def _set_thresholds(self, number: str, low: str, high: str) -> None:
        if int(low) > int(high):
            raise Malformed
        watch = self._watches[int(number)]
        watch.low, watch.high = int(low), int(high)
        with suppress(Refused):
            self._compare(int(number))

    @command("NNC", BIT)
    def _read_thresholds(self, number: str) -> str:
        watch = self._watches[int(number)]
        return f"{self.marks.analog}C{number}{watch.low:+06}{watch.high:+06}"

    @command("NND", BIT + "([0-9]{3})")
    def _set_period(self, number: str, seconds: str) -> None:
        self._watches[int(number)].period = int(seconds)
        self._schedule(int(number))

    @command("NNE", BIT)
    def _read_period(self, number: str) -> str:
        return f"{self.marks.analog}E{number}{self._watches[int(number)].period:03}"

    @command("NNF", f"{BIT}({_MAGNITUDE})")
    def _set_hysteresis(self, number: str, hysteresis: str) -> None:
        self._watches[int(number)].hysteresis = int(hysteresis)

    @command("NNG", BIT)
    def _read_hysteresis(self, number: str) -> str:
        return f"{self.marks.analog}G{number}{self._watches[int(number)].hysteresis:05}"
