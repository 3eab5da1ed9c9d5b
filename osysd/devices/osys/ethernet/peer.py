"""A TCP connection, as one terminal's session sees it. `listener.Connection` is the real one."""

from typing import Protocol


class Peer(Protocol):
    host: str
    opened_at: float
    #: Nothing more can be sent, though frames may still arrive.
    closing: bool
    closed_by_us: bool
    #: The terminal numbers that were sent ESC Z on this connection before any terminal had spoken.
    greeted_numbers: set[int]

    def write(self, address: int, message: bytes) -> None: ...

    def close(self) -> None: ...

    def drop(self, reason: str) -> None: ...
