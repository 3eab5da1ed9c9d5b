"""One direction of the link between a server and a line: an adapter, or a network."""

from collections import deque
from collections.abc import Callable

from osysd.core.clock import Clock, Timer


class LinkPath:
    """Bytes come out in the order in which they went in, however they are held up."""

    def __init__(self, clock: Clock, deliver: Callable[[bytes], None]) -> None:
        self._clock = clock
        self._deliver = deliver
        self._held: deque[tuple[float, bytes]] = deque()
        self._stalled_until = 0.0
        self._timer = Timer(clock)

    @property
    def is_clear(self) -> bool:
        return not self._held and self._clock.seconds() >= self._stalled_until

    def send(self, data: bytes, delay: float = 0.0) -> None:
        now = self._clock.seconds()
        if not self._held and not delay and now >= self._stalled_until:
            self._deliver(data)
            return
        self._held.append((now + delay, data))
        if not self._timer.active:
            self._release_due()

    def stall(self, seconds: float) -> None:
        self._stalled_until = max(self._stalled_until, self._clock.seconds() + seconds)

    def lose_held(self) -> None:
        self._held.clear()
        self._timer.cancel()

    def _release_due(self) -> None:
        while self._held:
            wait = max(self._held[0][0], self._stalled_until) - self._clock.seconds()
            # The small margin keeps rounding from holding back bytes that are due.
            if wait > 1e-7:
                self._timer.set(wait, self._release_due)
                return
            self._deliver(self._held.popleft()[1])
