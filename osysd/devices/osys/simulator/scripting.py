"""Commands about other commands and about the terminal itself (NR commands, L and T)."""

from collections import deque
from contextlib import suppress
from typing import Protocol

from osysd.core.clock import Timer
from osysd.core.errors import Refused
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.dialect import ACK, ESC
from osysd.devices.osys.simulator.firmware import (
    BIT,
    REST,
    Interpreter,
    Malformed,
    Part,
    command,
    is_acknowledged,
)

_MOST_DELAYED = 32
_HIGHEST_TAG = 65535
_SLOT = "([1-8])"


class _Terminal(Chassis, Protocol):
    @property
    def interpreter(self) -> Interpreter: ...


class Network(Part):
    terminal: _Terminal

    def __init__(self, terminal: _Terminal) -> None:
        super().__init__(terminal)
        #: The last messages sent on network 1, which leads nowhere.
        self.second_network: deque[str] = deque(maxlen=16)
        self._delayed: list[Timer] = []

    def start(self) -> None:
        self._bindings: dict[str, str] = {}

    def stop(self) -> None:
        while self._delayed:
            self._delayed.pop().cancel()

    def run_bound_commands(self, event: str) -> bool:
        """Whether the event has commands, which then take its place."""
        for _, binding in sorted(self._bindings.items()):
            trigger, *messages = binding.split("@")
            if trigger == event:
                for message in messages:
                    self.terminal.run_unasked(message)
                return True
        return False

    @command("NRA", "(.+)")
    def _send(self, message: str) -> None:
        # Not through the bindings: a bound list uses NRA to send its own event.
        with suppress(Refused):
            self.terminal.record(message)

    @command("NRB", BIT + "(.+)")
    def _send_on_network(self, network: str, message: str) -> None:
        if network == "0":
            self._send(message)
        else:
            self.second_network.append(message)

    @command("NRC", _SLOT + "(.{0,80})")
    def _bind(self, slot: str, binding: str) -> None:
        if binding.partition("@")[2]:
            self._bindings[slot] = binding
        else:
            self._bindings.pop(slot, None)

    @command("NRD", _SLOT)
    def _read_binding(self, slot: str) -> str:
        return f"{self.marks.entry}D{slot}{self._bindings.get(slot, '')}"

    @command("NRE", f"([0-9]{{1,5}})({ESC}.+)")
    def _run_tagged(self, tag: str, message: str) -> list[str]:
        if not 1 <= int(tag) <= _HIGHEST_TAG:
            raise Malformed
        answers = self.terminal.interpreter.run(message)
        if not answers and is_acknowledged(message):
            answers = [self.marks.entry + ACK]
        return [self.marks.tag + tag + answer for answer in answers]

    @command("NRF", "@(.{0,79})")
    def _run_list(self, messages: str) -> list[str]:
        answers = []
        for message in messages.split("@"):
            with suppress(Malformed):
                answers += self.terminal.interpreter.run(message)
        return answers

    @command("NRG", f"([0-9]{{1,4}})({ESC}.+)")
    def _run_later(self, tenths: str, message: str) -> None:
        self._delayed = [timer for timer in self._delayed if timer.active]
        if len(self._delayed) == _MOST_DELAYED:
            self._delayed.pop(0).cancel()
        self._delayed.append(Timer(self.clock))
        self._delayed[-1].set(int(tenths) / 10, self.terminal.run_unasked, message)

    @command("L", "(0[1-9]|[12][0-9]|3[01])")
    def _renumber(self, address: str) -> None:
        self.terminal.address = int(address)

    @command("T")
    def _restart(self) -> None:
        self.terminal.restart()

    @command("P", REST)
    @command("p", REST)
    @command("Y", REST)
    def _accept_undocumented(self, arguments: str) -> None:
        """The manual names these, and says only that they get no acknowledgement."""
