"""Finds the master's requests in a stream that may also carry junk."""

import re
from functools import cache

from osysd.devices.osys.simulator.dialect import Dialect

BROADCAST = 0
POLL = b"\x1bA"
# Room for a port's whole transmit buffer with every byte written as \xNN.
LONGEST_FRAME = 1024

#: An address and a message.
Request = tuple[int, bytes]

_ADDRESS = re.compile(rb"(?=[0-2][0-9]|3[01])")
_ADDRESSED_COMMAND = re.compile(rb"(?:[0-2][0-9]|3[01])\x1b")


@cache
def _polls(dialect: Dialect) -> dict[bytes, tuple[Request]]:
    return {dialect.frame(address, POLL): ((address, POLL),) for address in range(1, 32)}


class RequestReader:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._polls = _polls(dialect)
        self._partial = b""

    def drop_partial(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> tuple[Request, ...]:
        if not self._partial and (poll := self._polls.get(data)):
            return poll
        stream = self._partial + self._dialect.on_wire(data)
        check_size = self._dialect.check_size
        requests = []
        start = 0
        while (end := stream.find(b"\r", start) + 1) and end + check_size <= len(stream):
            body = stream[max(start, end - LONGEST_FRAME) : end]
            request = self._request_ending(body, stream[end : end + check_size])
            if request is None:
                # What stood in place of the check bytes may open the next frame.
                start = end
            else:
                requests.append(request)
                start = end + check_size
        self._partial = stream[start:][-LONGEST_FRAME - check_size :]
        return tuple(requests)

    def _request_ending(self, body: bytes, check: bytes) -> Request | None:
        if check:
            starts = (match.start() for match in _ADDRESS.finditer(body))
            start = next((at for at in starts if self._dialect.check(body[at:]) == check), None)
        elif command := _ADDRESSED_COMMAND.search(body):
            # With no checksum, only ESC tells where a frame starts within junk.
            start = command.start()
        else:
            start = 0 if _ADDRESS.match(body) else None
        if start is None or b"\n" in body[start:]:
            return None
        return int(body[start : start + 2]), body[start + 2 : -1]
