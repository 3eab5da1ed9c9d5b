"""The devices' end of a link, with bytes paced at the baud rate."""

import random
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, cast

import attrs
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from osysd.core.clock import Clock, Timer
from osysd.core.errors import Refused
from osysd.sim.device import SimulatedDevice
from osysd.sim.path import LinkPath

# After a reply's first byte, the rest goes out in pieces this long, to spare timers.
_PIECE_SECONDS = 0.008
_RECHECK_SECONDS = 0.01


@attrs.define
class _Reply:
    #: None for stray bytes.
    device: SimulatedDevice | None
    data: bytes
    start: float
    sent: int = 0


class SimulatedLine(Protocol):
    """A family's subclass parses requests in `hear` and answers with `reply`.

    `character_time` is the seconds that one character takes on the wire; 0 turns pacing off.
    """

    #: How long the `late` fault holds a reply back: past the family's window.
    late_by = 0.5

    def __init__(self, clock: Clock, devices: Mapping[str, SimulatedDevice], character_time: float) -> None:
        self.clock = clock
        self.devices = devices
        self.character_time = character_time
        #: Hand the master its own bytes back, as a two-wire adapter does.
        self.echo = False
        #: Seconds that an adapter or a network adds to everything on its way to the master.
        self.delay = 0.0
        #: Whether the link is a network connection, which can drop and come back.
        self.networked = False
        #: One for each of the next requests: "damage" or "drop".
        self.request_faults: deque[str] = deque()
        self.random = random.Random(0)
        self._paths = {"forward": LinkPath(clock, self._arrive), "return": LinkPath(clock, self._leave)}
        self._hang_up = Timer(clock)
        self._closing = Timer(clock)
        self._request_ends = 0.0
        self._line_free = 0.0
        self._replies: deque[_Reply] = deque()
        self._timer = Timer(clock)
        for device in devices.values():
            device.link = self

    def replace_devices(self, devices: Mapping[str, SimulatedDevice]) -> None:
        # In place, because a subclass may hold the same dictionary under a name of its own.
        mine = cast(dict[str, SimulatedDevice], self.devices)
        mine.clear()
        mine.update(devices)
        for device in devices.values():
            device.link = self

    def hear(self, data: bytes) -> None:
        """Bytes from the master, split anywhere. Devices that aren't `reachable` must ignore them."""
        raise NotImplementedError

    def reply(self, device: SimulatedDevice, frame: bytes, delay: float = 0.0) -> None:
        """Send `frame`, starting `delay` after the request has crossed the wire."""
        fault = device.faults.popleft() if device.faults else None
        if fault == "drop":
            return
        if fault == "late":
            delay += self.late_by
        elif fault == "cut":
            frame = frame[: self.random.randrange(1, max(2, len(frame)))]
        elif fault == "damage":
            frame = self._damaged(frame)
        self._transmit(device, frame, delay)

    def stray(self, data: bytes) -> None:
        """Send bytes that come from no device, after the frames that are already on their way."""
        self._transmit(None, data, 0.0)

    def stall(self, path: str, seconds: float, drop: bool = False) -> None:
        """Hold what travels on the "forward" or "return" path. With `drop`, it never arrives."""
        if drop and not self.networked:
            raise Refused("only a network connection can drop: simulate this bus on a socket:// port")
        if drop:
            # The margin lets the connection drop before the held bytes are due.
            self._hang_up.set(seconds, self.drop_connection)
            seconds += 0.001
        self._paths[path].stall(seconds)

    def close_in_order(self, close: Callable[[], object]) -> None:
        """TCP's orderly close travels behind the data, so it waits for whatever is held up."""
        if all(path.is_clear for path in self._paths.values()):
            close()
        else:
            self._closing.set(_RECHECK_SECONDS, self.close_in_order, close)

    def drop_connection(self) -> None:
        transport: Any = self.transport
        self._lose_held()
        if transport is not None:
            transport.abortConnection()

    def makeConnection(self, transport: Any) -> None:
        self._lose_held()
        super().makeConnection(transport)  # type: ignore[no-untyped-call]

    def _lose_held(self) -> None:
        for path in self._paths.values():
            path.lose_held()

    def _damaged(self, frame: bytes) -> bytes:
        spoiled = bytearray(frame)
        spoiled[self.random.randrange(len(frame))] ^= 1 << self.random.randrange(7)
        return bytes(spoiled)

    def _transmit(self, device: SimulatedDevice | None, frame: bytes, delay: float) -> None:
        start = max(max(self._request_ends, self.clock.seconds()) + delay, self._line_free)
        self._line_free = start + len(frame) * self.character_time
        self._replies.append(_Reply(device, frame, start))
        if not self._timer.active:
            self._send_due()

    def dataReceived(self, data: bytes) -> None:
        self._paths["forward"].send(data)

    def _arrive(self, data: bytes) -> None:
        self._request_ends = max(self._request_ends, self.clock.seconds()) + len(data) * self.character_time
        if self.echo:
            self._write(data)
        fault = self.request_faults.popleft() if self.request_faults else None
        if fault != "drop":
            self.hear(self._damaged(data) if fault else data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.transport = None
        self._timer.cancel()
        self._hang_up.cancel()
        self._closing.cancel()
        self._replies.clear()
        self._lose_held()

    def _send_due(self) -> None:
        now, step = self.clock.seconds(), self.character_time
        while self._replies:
            reply = self._replies[0]
            size = len(reply.data)
            # The small margin keeps rounding from holding back a byte that is due.
            elapsed = now - reply.start + 1e-7
            due = 0 if elapsed < 0 else min(size, int(elapsed / step)) if step else size
            if due > reply.sent:
                if reply.device is None or reply.device.audible:
                    self._write(reply.data[reply.sent : due])
                reply.sent = due
            if reply.sent < size:
                piece = max(1, int(_PIECE_SECONDS / step)) if reply.sent else 1
                self._timer.set(reply.start + min(size, reply.sent + piece) * step - now, self._send_due)
                return
            self._replies.popleft()

    def _write(self, data: bytes) -> None:
        self._paths["return"].send(data, self.delay)

    def _leave(self, data: bytes) -> None:
        if self.transport is not None:
            self.transport.write(data)
