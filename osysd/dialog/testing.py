"""Plays a dialog with no server, on the same engine that runs it for real."""

from datetime import UTC, datetime, timedelta
from typing import Any

from osysd.client import Event
from osysd.dialog.engine import Engine
from osysd.dialog.steps import Dialog
from osysd.dialog.store import State, Store


class Rehearsal:
    """Each entry takes flags such as "late", and returns what the operator then sees."""

    def __init__(self, dialog: Dialog, database: Any = ":memory:") -> None:
        self._store = Store(dialog, database)
        self._engine = Engine(dialog, self._store)
        self.now = datetime(2026, 3, 2, 8, tzinfo=UTC)
        #: The terminal at which the next entries are made.
        self.device = "terminal"

    def swipe(self, text: str, *flags: str) -> str:
        return self.enter("badge", {"text": text}, *flags)

    def scan(self, text: str, *flags: str) -> str:
        return self.enter("barcode", {"text": text}, *flags)

    def type(self, text: str, *flags: str) -> str:
        return self.enter("keyboard", {"text": text}, *flags)

    def press(self, key: str, *flags: str) -> str:
        return self.enter("key", {"key": key, "pressed": True}, *flags)

    def enter(self, type: str, data: dict[str, Any], *flags: str, happened: datetime | None = None) -> str:
        with self._store.transaction():
            id = (self._store.place().event or 0) + 1
        event = Event(
            id,
            self.now,
            "test",
            "test",
            self.device,
            type,
            data,
            None,
            flags,
            None,
            happened or self.now,
            "test",
        )
        turn = self._engine.handle(event)
        return (turn and turn.answer) or self.prompt

    def wait(self, seconds: float) -> None:
        self.now += timedelta(seconds=seconds)

    @property
    def prompt(self) -> str:
        """What the terminal shows once an answer has gone, or after a restart."""
        with self._store.transaction():
            state = self._store.states().get(self.device, State())
        return self._engine.prompt(state, self.now.timestamp())

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        with self._store.transaction():
            self._store.cursor.execute(query)
            return [tuple(row) for row in self._store.cursor.fetchall()]

    def close(self) -> None:
        self._store.close()
