"""Follows what commands do to a terminal, however they were sent: by name, raw, or inside another."""

from contextlib import suppress
from typing import Protocol

from osysd.core.commands import Catalogue
from osysd.core.errors import OsysdError
from osysd.core.words import parse_call
from osysd.devices.osys.shared.core import Note, TerminalCore
from osysd.devices.osys.shared.timekeeping.timekeeper import Timekeeper
from osysd.devices.osys.shared.timekeeping.watchdog import Watchdog
from osysd.devices.osys.shared.tracking.injections import Injections
from osysd.devices.osys.shared.tracking.nesting import unpack, unpack_list
from osysd.devices.osys.shared.tracking.port_buffers import PortBuffers

#: The commands of `setup` that change how messages are to be read, or that arm the watchdog.
_TELLING = ("aux-setup", "aux-use", "aux-substitution", "empty-entry", "degraded-mode", "batch")


class _Terminal(TerminalCore, Protocol):
    commands: Catalogue
    timekeeper: Timekeeper
    watchdog: Watchdog


class Effects:
    def __init__(self, terminal: _Terminal) -> None:
        self._terminal = terminal
        self.injections = Injections(terminal)
        self.port_buffers = PortBuffers(terminal)
        self._options = Note(terminal, "options")
        self._keys = [terminal.settings.aux_preamble, terminal.settings.aux_substitution]
        # Messages can arrive before `setup` has run, so assume that an earlier run sent it. The commands
        # that the journal remembers as sent are surer, so they are applied last.
        for line in terminal.settings.setup:
            with suppress(OsysdError):
                for command, _ in unpack(self._payload(line)):
                    terminal.options.follow(command)
                    terminal.watchdog.expect(command)
        for command in self._remembered().values():
            terminal.options.follow(command)

    def sent(self, payload: str) -> None:
        """A command is on its way, so the terminal may act on it even if we never hear so."""
        for command, delay in unpack(payload):
            self.injections.sent(command, delay)
            self.port_buffers.sent(command)
            self._terminal.watchdog.sent(command)
            self._terminal.timekeeper.sent(command, delay)
            if command.startswith("NRC"):
                for inner, _ in unpack_list(command):
                    self._terminal.watchdog.sent(inner)

    def taken(self, payload: str, sent_at: float) -> None:
        """The terminal has acknowledged a command."""
        for command, delay in unpack(payload):
            if not delay:
                self._follow_option(command)
                self.injections.taken(command)
                self._terminal.watchdog.taken(command, sent_at)
            elif command.startswith(("NP", "NCG")):
                self._terminal.clock.callLater(delay, self._follow_option, command)

    def _follow_option(self, command: str) -> None:
        if setting := self._terminal.options.follow(command):
            self._options.set({"keys": self._keys, "sent": self._remembered() | {setting: command}})

    def _remembered(self) -> dict[str, str]:
        """The option commands last sent. Changed `aux_` settings void them: the terminal was set up anew."""
        note = self._options.get({})
        return dict(note["sent"]) if note.get("keys") == self._keys else {}

    def _payload(self, line: str) -> str:
        command, given = parse_call(self._terminal.commands, line)
        arguments = command.check(given)
        if command.name == "raw":
            return str(arguments["payload"]).removeprefix("\x1b")
        if command.name == "confirmed":
            return self._payload(arguments["command"])
        encode = getattr(command.handler, "encode", None)
        return encode(self._terminal, **arguments).decode() if encode and command.name in _TELLING else ""
