"""Logic outputs, lamps and the buzzer (NS and Nb commands).

Timed states are worked out when read, so they need no timers.
"""

import math

from osysd.core.clock import Clock
from osysd.devices.osys.simulator.firmware import BIT, CHANNEL, LOW_CHANNEL, Part, bits, command

_LAMPS = 8
_READABLE_LAMPS = 6
_STATE_AND_SECONDS = BIT + "([0-9]{2})?"
_LONGEST_BUZZ_SECONDS = 600


class Bank:
    """A row of switches. Those beyond its size take orders and stay off."""

    def __init__(self, clock: Clock, size: int) -> None:
        self._clock = clock
        self._states = [(False, math.inf)] * size

    def set(self, number: int, state: str, seconds: str | None = None) -> None:
        if number < len(self._states):
            self._states[number] = (state == "1", self._clock.seconds() + (int(seconds or 0) or math.inf))

    def set_all(self, states: str) -> None:
        for number, state in enumerate(states):
            self.set(number, state)

    def read(self) -> list[bool]:
        now = self._clock.seconds()
        return [state if now < ends else not state for state, ends in self._states]

    def read_bit(self, number: int) -> str:
        return bits(self.read()[number : number + 1]) or "0"


class Outputs(Part):
    def start(self) -> None:
        self.outputs = Bank(self.clock, self.terminal.hardware.channels)
        self.lamps = Bank(self.clock, _LAMPS)
        self._silence()

    def stop(self) -> None:
        self.start()

    @property
    def buzzing(self) -> bool:
        return self.clock.seconds() < self._buzz_ends

    def beep(self, seconds: float) -> None:
        self._buzz_ends: float = max(self._buzz_ends, self.clock.seconds() + seconds)

    @command("NbA", "([0-9]{3})")
    def _buzz(self, tenths: str) -> None:
        self._buzz_ends = self.clock.seconds() + (int(tenths) / 10 or _LONGEST_BUZZ_SECONDS)

    @command("NbB")
    def _silence(self) -> None:
        self._buzz_ends = -math.inf

    @command("NSA", "([01]{1,32})")
    def _set_outputs(self, states: str) -> None:
        self.outputs.set_all(states)

    @command("NSB", CHANNEL + _STATE_AND_SECONDS)
    def _set_output(self, number: str, state: str, seconds: str | None) -> None:
        self.outputs.set(int(number), state, seconds)

    @command("NSC")
    def _read_outputs(self) -> str:
        return f"{self.marks.output}C{bits(self.outputs.read())}"

    @command("NSD", CHANNEL)
    def _read_output(self, number: str) -> str:
        return f"{self.marks.output}D{number}{self.outputs.read_bit(int(number))}"

    @command("NSE", "([01]{1,8})")
    def _set_lamps(self, states: str) -> None:
        self.lamps.set_all(states)

    @command("NSF", LOW_CHANNEL + _STATE_AND_SECONDS)
    def _set_lamp(self, number: str, state: str, seconds: str | None) -> None:
        self.lamps.set(int(number), state, seconds)

    @command("NSG")
    def _read_lamps(self) -> str:
        return f"{self.marks.output}G{bits(self.lamps.read()[:_READABLE_LAMPS])}"

    @command("NSH", "(0[0-5])")
    def _read_lamp(self, number: str) -> str:
        return f"{self.marks.output}H{number}{self.lamps.read_bit(int(number))}"

    @command("NSI", "([01]{1,32})")
    def _set_outputs_and_lamps(self, states: str) -> None:
        self.outputs.set_all(states)
        self.lamps.set_all(states)

    @command("NSJ", LOW_CHANNEL + _STATE_AND_SECONDS)
    @command("E", "([0-7])" + BIT)
    def _set_output_and_lamp(self, number: str, state: str, seconds: str | None = None) -> None:
        self.outputs.set(int(number), state, seconds)
        self.lamps.set(int(number), state, seconds)
