"""Logic inputs, with their blocks, dividers and counters (NE commands)."""

from collections.abc import Mapping
from typing import Protocol

import attrs

from osysd.core.errors import Refused
from osysd.devices.osys.simulator.cadence import Cadence
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.firmware import BIT, CHANNEL, FROM_0001, LOW_CHANNEL, Part, bits, command

_ADDRESSABLE = 32
_BOTH_EDGES = (True, False)


@attrs.define
class _Channel:
    blocked: bool = False
    divider: int = 1
    count: int = 0
    #: The levels whose arrival is counted.
    edges: tuple[bool, ...] = _BOTH_EDGES

    def count_edge(self) -> bool:
        """Whether the divider has come round."""
        self.count = self.count + 1 if self.count + 1 < self.divider else 0
        return self.count == 0


class _Terminal(Chassis, Protocol):
    @property
    def cadence(self) -> Cadence: ...


class Inputs(Part):
    terminal: _Terminal

    def __init__(self, terminal: _Terminal) -> None:
        super().__init__(terminal)
        #: Set by the machines outside, so a power cut leaves them alone.
        self.levels = [False] * terminal.hardware.channels

    def start(self) -> None:
        self._all_blocked = True
        self._channels = [_Channel() for _ in range(_ADDRESSABLE)]

    def level(self, number: int) -> bool:
        if not 0 <= number < len(self.levels):
            raise Refused(f"the {self.terminal.model} has inputs 0 to {len(self.levels) - 1}")
        return self.levels[number]

    def listens_to(self, number: int) -> bool:
        return not self._all_blocked and not self._channels[number].blocked

    def change(self, levels: Mapping[int, bool]) -> None:
        """Changes that happen together share one message."""
        changed = {number: level for number, level in sorted(levels.items()) if level != self.level(number)}
        due = {}
        for number, level in changed.items():
            self.levels[number] = level
            if self.listens_to(number) and (state := self._state_to_report(number, level)) is not None:
                due[number] = state
        if due:
            self.report(due)

    def report(self, states: Mapping[int, bool]) -> None:
        changes = "".join(f"{number:02}{state:d}" for number, state in states.items())
        self.terminal.report(f"{self.marks.input}Z{changes}")

    def _state_to_report(self, number: int, level: bool) -> bool | None:
        channel, cadence = self._channels[number], self.terminal.cadence
        if number == 0 and cadence.enabled:
            cycle_starts = channel.count_edge() if channel.divider > 1 else level == cadence.starts_rising
            return cadence.fast if cycle_starts and cadence.cycle_changes_state() else None
        return level if level in channel.edges and channel.count_edge() else None

    @command("NEA", BIT)
    @command("D", BIT)
    def _block_all(self, blocked: str) -> None:
        self._all_blocked = blocked == "1"

    @command("NEB")
    def _read_general_block(self) -> str:
        # The opposite sense to NEA's.
        return f"{self.marks.input}B{not self._all_blocked:d}"

    @command("NEC", "([01]{1,32})")
    def _block_each(self, states: str) -> None:
        for channel, blocked in zip(self._channels, states, strict=False):
            channel.blocked = blocked == "1"

    @command("NED", CHANNEL + BIT)
    @command("H", LOW_CHANNEL + BIT)
    def _block_one(self, number: str, blocked: str) -> None:
        self._channels[int(number)].blocked = blocked == "1"

    @command("NEE")
    def _read_blocks(self) -> str:
        return f"{self.marks.input}E{bits(channel.blocked for channel in self._channels[: len(self.levels)])}"

    @command("NEF", CHANNEL + FROM_0001)
    @command("O", LOW_CHANNEL + "((?!0+$)[0-9]{1,4})")
    def _set_divider(self, number: str, divider: str) -> None:
        self._channels[int(number)].divider = int(divider)

    @command("NEG", CHANNEL)
    def _read_divider(self, number: str) -> str:
        return f"{self.marks.input}G{number}{self._channels[int(number)].divider:04}"

    @command("NEH")
    def _read_levels(self) -> str:
        return f"{self.marks.input}H{bits(self.levels)}"

    @command("NEX", CHANNEL)
    @command("G", LOW_CHANNEL)
    def _read_level(self, number: str) -> str:
        return f"{self.marks.input}X{number}{bits(self.levels).ljust(_ADDRESSABLE, '0')[int(number)]}"

    @command("NEW", CHANNEL)
    @command("F", LOW_CHANNEL)
    def _read_count(self, number: str) -> str:
        return f"{self.marks.input}W{number}{self._channels[int(number)].count:04}"

    @command("NEI", CHANNEL)
    def _take_count(self, number: str) -> str:
        count = self._channels[int(number)].count
        self._clear_count(number)
        return f"{self.marks.input}I{number}{count:04}"

    @command("NEJ")
    def _clear_counts(self) -> None:
        for channel in self._channels:
            channel.count = 0

    @command("NEK", CHANNEL)
    @command("R", LOW_CHANNEL)
    def _clear_count(self, number: str) -> None:
        self._channels[int(number)].count = 0

    @command("NET", CHANNEL + "([0-2])")
    def _choose_edges(self, number: str, edges: str) -> None:
        self._channels[int(number)].edges = (_BOTH_EDGES, (True,), (False,))[int(edges)]
