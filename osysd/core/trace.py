"""What crosses a bus, for those who ask to see it."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from osysd.core.clock import Clock, iso_time

_MOST_HELD = 1024

Record = dict[str, Any]


class Piece(NamedTuple):
    """A frame, or a run of bytes that is none."""

    raw: bytes
    meaning: str
    #: `odd` is a sound frame that means nothing to us. The last four are a line's routine,
    #: but a `receipt` only where it answers a poll or a check: after a command, it is worth seeing.
    kind: Literal["frame", "odd", "noise", "poll", "check", "present", "receipt"] = "frame"


def trace_line(record: Record) -> str:
    """The saved form, which `osysd decode` reads."""
    arrow = ">" if record["direction"] == "out" else "<"
    return f"{record['time']} {arrow} {record['hex']}  # {record['meaning']}"


class Trace:
    """A bus calls it only while it has `listeners`, so it costs nothing when off."""

    def __init__(self, clock: Clock, bus: str, explain: Callable[[bytes, bool], list[Piece]]) -> None:
        #: Each with whether it wants idle polls too.
        self.listeners: dict[Callable[[Record], None], bool] = {}
        self._clock, self._bus, self._explain = clock, bus, explain
        self._heard = b""
        self._heard_at = 0.0
        #: A routine request, held until it is known whether its reply is routine too.
        self._held: tuple[Record, str] | None = None
        #: False if the trace began after the request that is being answered.
        self._saw_request = False

    def sent(self, frame: bytes) -> None:
        self.flush()
        self._saw_request = True
        for piece in self._explain(frame, True):
            self._release(idle=self._held is not None and self._held[1] == "poll")
            record = self._record("out", piece, self._clock.wall())
            if piece.kind in ("poll", "check"):
                self._held = (record, piece.kind)
            else:
                self._emit(record, idle=False)

    def received(self, data: bytes) -> None:
        if not self._heard:
            self._heard_at = self._clock.wall()
        self._heard += data
        if len(self._heard) > _MOST_HELD:
            self.flush()

    def flush(self) -> None:
        """What was being heard has ended."""
        heard, self._heard = self._heard, b""
        for piece in self._explain(heard, False) if heard else ():
            after_routine = self._held is not None or not self._saw_request
            idle = piece.kind == "present" or (piece.kind == "receipt" and after_routine)
            self._release(idle)
            self._emit(self._record("in", piece, self._heard_at), idle)

    def listen(self, listener: Callable[[Record], None], idle: bool) -> None:
        if not self.listeners:
            self._heard, self._held, self._saw_request = b"", None, False
        self.listeners[listener] = idle

    def _record(self, direction: str, piece: Piece, wall: float) -> Record:
        return {
            "time": iso_time(wall),
            "bus": self._bus,
            "direction": direction,
            "hex": piece.raw.hex(" "),
            "meaning": piece.meaning,
        }

    def _release(self, idle: bool) -> None:
        held, self._held = self._held, None
        if held is not None:
            self._emit(held[0], idle)

    def _emit(self, record: Record, idle: bool) -> None:
        for listener, wants_idle in list(self.listeners.items()):
            if wants_idle or not idle:
                listener(record)
