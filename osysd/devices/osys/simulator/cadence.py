"""Input 0 as a gauge of a machine's pace (NEL to NES). Durations are in tenths of a second."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

from osysd.core.clock import Timer
from osysd.core.errors import Refused
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.firmware import BIT, FROM_0001, FROM_01, Part, bits, command

_LONGEST_CYCLE = 9999


class _Inputs(Protocol):
    def listens_to(self, number: int) -> bool: ...

    def report(self, states: Mapping[int, bool], /) -> None: ...


class _Terminal(Chassis, Protocol):
    @property
    def inputs(self) -> _Inputs: ...


class Cadence(Part):
    terminal: _Terminal

    def __init__(self, terminal: _Terminal) -> None:
        super().__init__(terminal)
        self._standstill = Timer(self.clock)

    def start(self) -> None:
        self.enabled = self.starts_rising = False
        self._slow_cycle, self._fast_cycle = 100, 10
        self._cycles_to_slow = self._cycles_to_fast = 1
        self._rest = 100
        self._forget_cycles()

    def stop(self) -> None:
        self._standstill.cancel()

    def _forget_cycles(self) -> None:
        self._standstill.cancel()
        self.fast = False
        self._cycle_started: float | None = None
        self._cycle = _LONGEST_CYCLE
        self._streak = 0

    def cycle_changes_state(self) -> bool:
        """Take the start of a cycle."""
        now = self.clock.seconds()
        previous, self._cycle_started = self._cycle_started, now
        if previous is None:
            return False
        self._cycle = max(1, min(round((now - previous) * 10), _LONGEST_CYCLE))
        crossed = self._cycle >= self._slow_cycle if self.fast else self._cycle <= self._fast_cycle
        self._streak = self._streak + 1 if crossed else 0
        changes = self._streak >= (self._cycles_to_slow if self.fast else self._cycles_to_fast)
        if changes:
            self.fast, self._streak = not self.fast, 0
        if self.fast:
            self._standstill.set(self._rest / 10, self._stood_still)
        else:
            self._standstill.cancel()
        return changes

    def _stood_still(self) -> None:
        self.fast, self._streak = False, 0
        if self.terminal.inputs.listens_to(0):
            with suppress(Refused):
                self.terminal.inputs.report({0: False})

    @command("NEL", BIT + BIT)
    def _set_mode(self, enabled: str, rising: str) -> None:
        mode = (enabled == "1", rising == "1")
        if mode != (self.enabled, self.starts_rising):
            self.enabled, self.starts_rising = mode
            self._forget_cycles()

    @command("NEM")
    def _read_mode(self) -> str:
        return f"{self.marks.input}M{bits([self.enabled, self.starts_rising])}"

    @command("NEN", FROM_0001 + FROM_0001)
    def _set_thresholds(self, slow: str, fast: str) -> None:
        self._slow_cycle, self._fast_cycle = int(slow), int(fast)

    @command("NEO")
    def _read_thresholds(self) -> str:
        return f"{self.marks.input}O{self._slow_cycle:04},{self._fast_cycle:04}"

    @command("NEP", FROM_01 + FROM_01 + FROM_0001)
    def _set_reaction(self, to_slow: str, to_fast: str, rest: str) -> None:
        self._cycles_to_slow, self._cycles_to_fast, self._rest = int(to_slow), int(to_fast), int(rest)

    @command("NEQ")
    def _read_reaction(self) -> str:
        # The manual opens this answer with a "saved" field that it never describes.
        return f"{self.marks.input}Q0{self._cycles_to_slow:02}{self._cycles_to_fast:02}{self._rest:04}"

    @command("NER")
    def _read_cycle(self) -> str:
        return f"{self.marks.input}R{self._cycle:04}"

    @command("NES")
    def _read_state(self) -> str:
        return f"{self.marks.input}S{self.fast:d}"
