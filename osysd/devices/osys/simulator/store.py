"""The messages that a terminal has yet to send."""

from collections import deque
from collections.abc import Callable

BUFFER_BYTES = 64 * 1024
# Beyond the buffer's size, so that a full terminal can still answer.
_ANSWER_RESERVE = 4096

BACKED_BYTES = 60_000
_BACKED_OVERHEAD = 19
_MARKER_COST = 24


class _Backed(bytes):
    """A message in battery-backed memory."""

    cost: int


class MessageStore:
    def __init__(self, sent: Callable[[bytes], None], wiped: Callable[[list[bytes]], None]) -> None:
        #: What polls can fetch, oldest first.
        self.buffer: deque[bytes] = deque()
        #: What degraded mode is keeping back.
        self.held: list[bytes] = []
        #: Changes whenever the head of the buffer may have gone without being taken.
        self.wipes = 0
        self.on_waiting: Callable[[], None] = lambda: None
        self._sent = sent
        self._wiped = wiped
        self._used = 0
        self._backed_used = 0

    def add(self, message: str, *, urgent: bool = False, first: bool = False) -> bool:
        """Whether there was room."""
        if not self.buffer:
            # The buffer is public, and may have been emptied from outside.
            self._used = 0
        if self._used + len(message) + 1 > BUFFER_BYTES + (_ANSWER_RESERVE if urgent else 0):
            return False
        self._used += len(message) + 1
        (self.buffer.appendleft if first else self.buffer.append)(message.encode("latin-1"))
        self.on_waiting()
        return True

    def take(self) -> bytes | None:
        if not self.buffer:
            return None
        message = self.buffer.popleft()
        if isinstance(message, _Backed):
            self._backed_used -= message.cost
            message = bytes(message)
        else:
            self._used -= len(message) + 1
        self._sent(message)
        return message

    def hold_marker(self, marker: str, stamp: str) -> None:
        self._hold(marker, stamp, _MARKER_COST)

    def hold(self, message: str, stamp: str) -> bool:
        """Whether there was room. The character that names the source is part of the overhead."""
        cost = len(message) - 1 + _BACKED_OVERHEAD
        if self._backed_used + cost > BACKED_BYTES + _MARKER_COST:
            return False
        self._hold(message, stamp, cost)
        return True

    def release_held(self) -> None:
        if len(self.held) == 2 and self._backed_used > BACKED_BYTES + 2 * _MARKER_COST:
            # Markers with nothing between them must not pile up in a full store.
            self._backed_used -= 2 * _MARKER_COST
        else:
            self.buffer.extend(self.held)
        self.held.clear()
        self.on_waiting()

    def wipe(self, *, backed_too: bool) -> None:
        kept = [] if backed_too else [message for message in self.buffer if isinstance(message, _Backed)]
        lost = [bytes(message) for message in self.buffer if backed_too or not isinstance(message, _Backed)]
        self.buffer.clear()
        self.buffer.extend(kept)
        self._used = 0
        self.wipes += 1
        if backed_too:
            lost += map(bytes, self.held)
            self.held.clear()
            self._backed_used = 0
        if lost:
            self._wiped(lost)

    def _hold(self, message: str, stamp: str, cost: int) -> None:
        backed = _Backed(f"#{message}{stamp}".encode("latin-1"))
        backed.cost = cost
        self._backed_used += cost
        self.held.append(backed)
