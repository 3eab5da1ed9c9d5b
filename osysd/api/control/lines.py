"""Splits a control connection's bytes into lines, whether they come from telnet or from a program."""

import re
from collections.abc import Callable

from twisted.conch.telnet import IAC, Telnet

from osysd.core import limits
from osysd.core.errors import BadRequest

#: A line; or why it is refused, with its first bytes.
Line = str | tuple[BadRequest, bytes]


class _Negotiator(Telnet):
    """Refuses every option, which leaves a telnet client editing lines by itself."""

    def __init__(self, write: Callable[[bytes], None], deliver: Callable[[bytes], None]) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._write = write  # type: ignore[method-assign]
        self.applicationDataReceived = deliver  # type: ignore[method-assign]

    def _subnegotiationLengthExceeded(self) -> None:
        raise ValueError("endless subnegotiation")


class LineReader:
    def __init__(self, write: Callable[[bytes], None]) -> None:
        #: Whether the client ends its own lines with CR LF.
        self.wants_crlf = False
        self._telnet = _Negotiator(write, self._collect)
        self._buffer = bytearray()
        self._lines: list[Line] = []
        self._skipping = False
        self._after_cr = False

    def feed(self, data: bytes) -> list[Line]:
        # In character mode, telnet sends CR NUL for the Enter key.
        if self._after_cr and data.startswith(b"\0"):
            data = b"\n" + data[1:]
        self._after_cr = data.endswith(b"\r")
        data = data.replace(b"\r\0", b"\r\n")
        self.wants_crlf |= b"\r" in data
        if IAC not in data and self._telnet.state == "data":
            self._collect(data)
        else:
            for piece in re.findall(rb"[^\n]*\n|[^\n]+", data):
                self._negotiate(piece)
        lines, self._lines = self._lines, []
        return lines

    def finish(self) -> list[Line]:
        """An unended line may have been cut short, so it is not run."""
        if self._buffer.strip():
            self._refuse("the last line has no line ending, and was not run")
        return self._lines

    def _negotiate(self, piece: bytes) -> None:
        try:
            self._telnet.dataReceived(piece)  # type: ignore[no-untyped-call]
        except (ValueError, IndexError):
            self._telnet.state = "data"
            self._refuse("the line is not UTF-8")
            self._skipping = not piece.endswith(b"\n")

    def _collect(self, data: bytes) -> None:
        for index, piece in enumerate(data.split(b"\n")):
            if index:
                self._end_line()
            if not self._skipping:
                self._buffer += piece
                if len(self._buffer) > limits.LINE_BYTES + 1:
                    self._refuse(f"the line is longer than {limits.LINE_BYTES} bytes")

    def _refuse(self, reason: str) -> None:
        if not self._skipping:
            self._lines.append((BadRequest(reason), bytes(self._buffer[:80])))
        self._buffer.clear()
        self._skipping = True

    def _end_line(self) -> None:
        try:
            line = self._buffer.decode().removeprefix("\ufeff")
        except UnicodeDecodeError:
            self._refuse("the line is not UTF-8")
        else:
            if "\b" in line or "\x7f" in line:
                line = _erase(line)
            if line := line.strip(" \t\r"):
                self._lines.append(line)
        self._buffer.clear()
        self._skipping = False


def _erase(line: str) -> str:
    kept: list[str] = []
    for character in line:
        if character in "\b\x7f":
            del kept[-1:]
        else:
            kept.append(character)
    return "".join(kept)
