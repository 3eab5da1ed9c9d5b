"""Keeps what is sent to a terminal's ports within their send buffers, which drop any excess."""

import math
import re
from collections import Counter, defaultdict

from twisted.internet.defer import DeferredLock

from osysd.core.clock import sleep
from osysd.core.errors import Busy, Refused, quoted
from osysd.devices.osys.shared.core import Note, TerminalCore
from osysd.devices.osys.shared.messages import Expect
from osysd.devices.osys.shared.tracking.nesting import unpack

SEND_BUFFER = 170
#: The most room that NPG can prove. It answers in whole percent, and may never go under 1.
PROVABLE_ROOM = 166
STALLED_SECONDS = 10.0
_RECHECK_SECONDS = 0.2
_SENDS = re.compile(r"(?:NPA([A-D])|X)(.*)", re.DOTALL)
_ESCAPE = re.compile(r"\\x[0-9A-F]{2}|\\\\")


class PortBuffers:
    def __init__(self, terminal: TerminalCore) -> None:
        self._terminal = terminal
        #: By port, the most characters that may be in its buffer. Flow control can stop a port for
        #: any length of time, so only a reading lowers this.
        self._filled = Note(terminal, "port buffers")
        self._drained_at: dict[str, float] = {}
        #: By port. Texts take their turns, so that a short one never overtakes a long one.
        self.turns: defaultdict[str, DeferredLock] = defaultdict(DeferredLock)

    def needs(self, payload: str) -> Counter[str]:
        """How many characters a command puts in each port's buffer."""
        needs: Counter[str] = Counter()
        for command, _ in unpack(payload):
            if sends := _SENDS.fullmatch(command):
                text = _ESCAPE.sub("?", sends[2]) if self._terminal.options.aux_extended else sends[2]
                needs[sends[1] or "A"] += len(text)
        return needs

    def filled(self, port: str) -> int:
        return int(self._filled.get({}).get(port, 0))

    def sent(self, command: str) -> None:
        for port, count in self.needs(command).items():
            self._set_filled(port, self.filled(port) + count)

    async def wait_for_room(self, port: str, count: int, since: float) -> None:
        """`since` is when the text began to wait."""
        terminal, is_first = self._terminal, True
        while self.filled(port) + min(count, PROVABLE_ROOM) > SEND_BUFFER:
            if not is_first:
                if terminal.clock.seconds() - max(since, self._drained_at.get(port, since)) > STALLED_SECONDS:
                    raise Busy(
                        f"port {port} of {terminal.name} has sent nothing for {STALLED_SECONDS:g} s and its "
                        "buffer is full, so the text was not sent; is the device on that port ready?"
                    )
                await sleep(terminal.clock, _RECHECK_SECONDS)
            is_first = False
            await self._read(port)

    async def _read(self, port: str) -> None:
        terminal = self._terminal
        answer = await terminal.send(f"NPG{port}".encode(), expect=Expect("aux", f"G{port}"))
        if not re.fullmatch("[0-9]{1,3}", percent := answer.text[2:]):
            raise Refused(f"{terminal.name} gave an answer that cannot be read: {quoted(answer.text)}")
        # One percent more, in case the terminal rounds down.
        filled = min(SEND_BUFFER, math.ceil((int(percent) + 1) * SEND_BUFFER / 100))
        if filled < self.filled(port):
            self._drained_at[port] = terminal.clock.seconds()
        self._set_filled(port, filled)

    def _set_filled(self, port: str, count: int) -> None:
        self._filled.set(self._filled.get({}) | {port: min(count, SEND_BUFFER)})
