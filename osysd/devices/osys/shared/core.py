"""What the parts of a terminal build on: their view of the terminal, and their notes in the journal."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Any, Protocol, TypedDict, Unpack

from twisted.internet.defer import Deferred

from osysd.core.clock import Clock, Timer
from osysd.core.events import Event, Source
from osysd.core.faultlog import FaultLog
from osysd.core.interfaces import IEventStore
from osysd.devices.osys.settings import TerminalSettings
from osysd.devices.osys.shared.display.screen import Screen
from osysd.devices.osys.shared.messages import Expect, Options

#: A command's bytes, or a function that gives them at the moment of sending.
Outgoing = bytes | Callable[[], bytes]


class Sending(TypedDict, total=False):
    """How to send a command. These are fields of `OsysRequest`, which explains them."""

    expect: Expect | None
    repeatable: bool
    acknowledged: bool
    escape: bool
    verbatim: bool
    urgent: bool
    when_empty: bool
    to_all: bool


class TerminalCore(Protocol):
    """What every part may use of its `Terminal`. A part that needs more extends this in its own file."""

    name: str
    settings: TerminalSettings
    broadcast: bool
    online: bool | None
    stopped: bool
    clock: Clock
    zone: tzinfo
    journal: IEventStore
    source: Source
    faults: FaultLog
    screen: Screen
    options: Options

    def send(self, payload: Outgoing, **traits: Unpack[Sending]) -> Deferred[Any]: ...

    def submit(self, payload: Outgoing, **traits: Unpack[Sending]) -> Deferred[Any]: ...

    def store(self, events: list[Event]) -> Deferred[int]: ...

    def heal(self) -> None: ...


class Note:
    """One thing that we remember of a terminal across restarts of the server.

    The journal saves all of a terminal's notes with each of that terminal's commits.
    """

    def __init__(self, terminal: TerminalCore, key: str) -> None:
        self._terminal = terminal
        self._key = key
        self._timer = Timer(terminal.clock)

    def get(self, default: Any = None) -> Any:
        return self._terminal.source.notes.get(self._key, default)

    def set(self, value: Any) -> None:
        """Asks for a commit if the value is new, so that it outlasts a kill."""
        if value != self.get():
            self._terminal.source.notes[self._key] = value
            self.save()

    def save(self) -> None:
        # Commit from the reactor's next turn, because the bus may be in the middle of sending a frame.
        self._timer.set(0, self._save)

    def _save(self) -> None:
        if not self._terminal.stopped and not self._terminal.broadcast:
            self._terminal.store([])
