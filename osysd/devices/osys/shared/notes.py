"""What we remember of a terminal across restarts of the server."""

from typing import TYPE_CHECKING, Any

from osysd.core.clock import Timer

if TYPE_CHECKING:
    from osysd.devices.osys.shared.terminal import Terminal


class Note:
    """One key of the notes that the journal saves with each of the terminal's commits."""

    def __init__(self, terminal: "Terminal", key: str) -> None:
        self._terminal = terminal
        self._key = key
        self._timer = Timer(terminal.clock)

    def get(self, default: Any = None) -> Any:
        return self._terminal.source.notes.get(self._key, default)

    def set(self, value: Any) -> None:
        """Asks for a commit if the value is new, so that it outlasts a kill."""
        if value != self.get():
            self._terminal.source.notes[self._key] = value
            # Not at once: the bus may be in the middle of sending a frame.
            self._timer.set(0, self._save)

    def _save(self) -> None:
        if not self._terminal.stopped and not self._terminal.broadcast:
            self._terminal.store([])
