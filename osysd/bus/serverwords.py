"""What a serial server says for itself, as opposed to what it passes on from the line."""

import re
from typing import Any

from twisted.python.failure import Failure

from osysd.bus.serialport import LinkError
from osysd.core.clock import Timer

#: How long a server that has complained has to hang up, before its words pass for bytes from the line.
_HANG_UP_SECONDS = 0.5
_MOST_KEPT = 400

_SENTENCE = re.compile(rb"[\r\n]*[A-Za-z*%][!-~]* [ -~\r\n]{4,}")
_COMPLAINT = re.compile(rb"fail|error|in use|busy|denied|refused|unable|too many", re.IGNORECASE)
#: IAC, then WILL, WONT, DO or DONT, then one of the usual options.
_TELNET_OFFERS = re.compile(rb"(?:\xff[\xfb-\xfe][\x00-\x2f])+")


def telnet_offers(opening: bytes) -> int:
    """How many of a connection's first bytes are telnet's negotiation."""
    offers = _TELNET_OFFERS.match(opening)
    return offers.end() if offers else 0


def quote(words: bytes) -> str:
    text = "".join(each if each.isprintable() else " " for each in words.decode(errors="replace"))
    return " ".join(text.split())[:200]


class LastWords:
    """Stands before a line, and gives what a server said as the reason why it hung up.

    A complaint that opens the connection is kept from the line, which would take it for a damaged frame.
    """

    def __init__(self, clock: Any, url: str, line: Any) -> None:
        self._url, self._line = url, line
        self._timer = Timer(clock)
        self._is_opening = True
        self._last = b""

    def received(self, data: bytes) -> None:
        if not self._is_opening:
            self._last = data
            self._line.dataReceived(data)
            return
        self._last += data
        if len(self._last) > _MOST_KEPT or not self._is_complaint():
            self._release()
        elif not self._timer.active:
            self._timer.set(_HANG_UP_SECONDS, self._release)

    def lost(self, reason: Failure) -> None:
        self._timer.cancel()
        if self._is_complaint() or (_SENTENCE.fullmatch(self._last) and self._last.endswith(b"\n")):
            reason = Failure(LinkError(f"{self._url} hung up: {quote(self._last)}"))
        self._line.connectionLost(reason)

    def _is_complaint(self) -> bool:
        return bool(_SENTENCE.fullmatch(self._last) and _COMPLAINT.search(self._last))

    def _release(self) -> None:
        self._timer.cancel()
        self._is_opening = False
        self._line.dataReceived(self._last)
