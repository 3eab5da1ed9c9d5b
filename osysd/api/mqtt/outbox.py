"""What waits to be published on one connection, and what earlier connections taught us."""

from collections import deque
from collections.abc import Callable

import attrs

#: The most that paho sends without an acknowledgement.
MOST_IN_FLIGHT = 20
#: A broker that fails this many times on one message, while it takes others, will never take it.
STRIKES = 3
_MOST_SUSPECTS = 1000


@attrs.frozen
class Message:
    topic: str
    payload: str
    retain: bool
    then: Callable[[], None]

    @property
    def is_event(self) -> bool:
        return self.topic.endswith("/event")

    @property
    def identity(self) -> tuple[str, str | int]:
        """A state holds a time, so it is never the same twice. Its length tells as much."""
        return self.topic, self.payload if self.is_event else len(self.payload)

    @property
    def packet_size(self) -> int:
        """Of an MQTT 5 PUBLISH at QoS 1 with no properties."""
        rest = 2 + len(self.topic.encode()) + 2 + 1 + len(self.payload.encode())
        return 1 + (rest.bit_length() + 6) // 7 + rest


@attrs.define
class History:
    """Outlives connections. A broker may hang up without a reason, which only a pattern then gives."""

    #: The messages that were in flight at a break, and how often each was surely to blame.
    suspects: dict[tuple[str, str | int], int] = attrs.Factory(dict)
    strikes: int = 0
    may_watch: bool = True
    hung_up_on_version5: bool = False
    took_version3: bool = False

    def suspect(self, message: Message, is_to_blame: bool) -> None:
        self.suspects[message.identity] = self.suspects.pop(message.identity, 0) + is_to_blame
        self.strikes += is_to_blame
        if len(self.suspects) > _MOST_SUSPECTS:
            del self.suspects[next(iter(self.suspects))]


class Outbox:
    """Keeps to the broker's limits, which paho does not."""

    def __init__(
        self, history: History, send: Callable[[Message], int], refuse: Callable[[Message, str], None]
    ) -> None:
        self.receive_maximum = MOST_IN_FLIGHT
        self.largest_packet: int | None = None
        self.waiting: deque[Message] = deque()
        self.sent: dict[int, Message] = {}
        self._suspects, self._send, self._refuse = history.suspects, send, refuse

    def flush(self) -> None:
        while self.waiting and len(self.sent) < min(self.receive_maximum, MOST_IN_FLIGHT):
            # A suspect travels alone, so that the next break can be put down to it.
            if self.sent and self._has_suspect(self.waiting[0], *self.sent.values()):
                return
            message = self.waiting.popleft()
            if self.largest_packet is not None and message.packet_size > self.largest_packet:
                self._refuse(message, f"{message.packet_size} bytes, and its limit is {self.largest_packet}")
            elif self._suspects.get(message.identity, 0) >= STRIKES:
                self._refuse(message, f"it failed on this message {STRIKES} times; check its size limit")
            else:
                self.sent[self._send(message)] = message

    def _has_suspect(self, *messages: Message) -> bool:
        return bool(self._suspects) and any(message.identity in self._suspects for message in messages)
