"""Working alone once the server stops feeding the watchdog (ND commands)."""

from typing import Protocol

from osysd.core.clock import Timer
from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.display import Display, legible
from osysd.devices.osys.simulator.firmware import BIT, Part, command
from osysd.devices.osys.simulator.timekeeper import Timekeeper

# The longest prompt, the time, and a few characters of the entry.
_COLUMNS_FOR_PROMPT_AND_TIME = 24


class _Terminal(Chassis, Protocol):
    @property
    def display(self) -> Display: ...

    @property
    def time(self) -> Timekeeper: ...


class DegradedMode(Part):
    terminal: _Terminal

    def __init__(self, terminal: _Terminal) -> None:
        super().__init__(terminal)
        self.active = False
        self._timeout = 0
        self._greeting = "NON CONNECTE"
        self._question = "VALID ?"
        self._receipt = "OK"
        self._watchdog = Timer(self.clock)

    def start(self) -> None:
        self.dismiss()
        self._arm()

    def stop(self) -> None:
        self._watchdog.cancel()

    def dismiss(self) -> None:
        #: The message that waits for the operator's confirmation.
        self.unconfirmed: str | None = None
        self._shown = self._prompt = ""

    def ask_to_confirm(self, message: str, shown: str) -> None:
        self.terminal.display.entry = ""
        self.unconfirmed, self._shown, self._prompt = message, shown, self._question

    def confirm(self) -> None:
        if self.unconfirmed is not None:
            self.terminal.submit(self.unconfirmed, self._shown)

    def show_stored(self, shown: str) -> None:
        self.terminal.display.entry = ""
        self.unconfirmed, self._shown, self._prompt = None, shown, self._receipt

    def visible_lines(self) -> list[str]:
        display = self.terminal.display
        entry = display.entry or self._shown
        right = f" {self._prompt}" if self._prompt else ""
        if display.columns >= _COLUMNS_FOR_PROMPT_AND_TIME or not (right or entry or display.rows == 1):
            right += f" {self.terminal.time.now():%H:%M}"
        room = display.columns - len(right)
        lines = [self._greeting.ljust(display.columns), entry[-room:].ljust(room) + right]
        if display.rows == 1:
            del lines[0 if entry or self._prompt else 1]
        return [legible(line) for line in lines]

    def _arm(self) -> None:
        if self._timeout and not self.active:
            self._watchdog.set(self._timeout, self._begin)
        else:
            self._watchdog.cancel()

    def _begin(self) -> None:
        self.active = True
        self.terminal.display.entry = ""
        self.terminal.store.hold_marker("DEBUT", self.terminal.time.stamp())

    def _end(self) -> None:
        if self.active:
            self.active = False
            self.dismiss()
            store = self.terminal.store
            store.hold_marker("FIN", self.terminal.time.stamp())
            store.add("INIT", urgent=True)
            store.release_held()

    @command("NDA", BIT + "([0-9]{2})")
    def _configure(self, enabled: str, seconds: str) -> None:
        self._timeout = int(seconds) if enabled == "1" else 0
        if not self._timeout:
            self._end()
        self._arm()

    @command("NDB")
    def _feed_watchdog(self) -> None:
        self._end()
        self._arm()

    @command("NDC", "(.{0,16})")
    def _set_greeting(self, text: str) -> None:
        self._greeting = text

    @command("NDD", "(.{0,8})")
    def _set_question(self, text: str) -> None:
        self._question = text

    @command("NDE", "(.{0,8})")
    def _set_receipt(self, text: str) -> None:
        self._receipt = text
