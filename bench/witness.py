"""Watches a simulated terminal and its line, to tell the ledger what became of each entry and why."""

from collections import deque
from typing import Any

from bench.ledger import Account, Entry
from osysd.core.errors import Refused
from osysd.devices.osys.simulator import SimulatedEthernetTerminal, SimulatedOsysLine, SimulatedTerminal

_REPEAT, _PRESENCE = b"\x1bB", b"\x1bZ"
_TRACE_STEPS = 30


class _Message(bytes):
    """An entry in a terminal's memory."""

    entry: Entry


class _Buffer(deque[bytes]):
    #: The entry that is being made.
    making: Entry | None = None

    def append(self, message: bytes) -> None:
        if self.making is not None:
            message = _Message(message)
            message.entry, self.making = self.making, None
        super().append(message)


class Witness:
    def __init__(self, terminal: SimulatedTerminal, account: Account) -> None:
        self.terminal, self.account = terminal, account
        self._now = terminal.clock.seconds
        self._steps: deque[tuple[float, str, bytes]] = deque(maxlen=_TRACE_STEPS)
        #: When each thing that can put a frame in doubt last happened.
        self._causes: dict[str, float] = {}
        #: When each fault ends, for those that were active since the server last heard the terminal.
        self._faults: dict[str, float] = {}
        #: No whole reply has reached the server since it last polled the terminal, or started.
        self._unheard = False
        self._buffer = terminal.buffer = terminal.store.buffer = _Buffer(terminal.buffer)
        self._respond = terminal.respond
        terminal.respond = self._hears
        account.cause_since, account.trace = self._cause_since, lambda: tuple(self._steps)

    def scan(self, text: str) -> bool:
        entry = self._buffer.making = Entry()
        try:
            self.terminal.scan(text)
        except Refused:
            return False
        finally:
            self._buffer.making = None
        self.account.enter(text, entry)
        return True

    def fault(self, kind: str, seconds: float = 0.0) -> None:
        self._faults[kind] = max(self._faults.get(kind, 0.0), self._now() + seconds)
        self.step(f"FAULT {kind}" + (f" for {seconds:.2f} s" if seconds else ""))

    def losing_power(self) -> None:
        for message in (*self._buffer, self.terminal.last_sent):
            if isinstance(message, _Message):
                message.entry.wiped = True
        self.suspect("its power was cut")

    def server_killed(self) -> None:
        if self._unheard and self._faults.keys() - {"kill"}:
            self.suspect(f"the server was killed while the terminal was unheard ({self._fault_names()})")
        self._unheard = self.account.polled
        self.fault("kill")

    def addressed(self, request: bytes) -> None:
        """The server has sent this, which may never get there."""
        if request not in (_PRESENCE, _REPEAT):  # A command can take a message, as a poll does.
            self._unheard = True
        elif request == _PRESENCE and self._unheard and self._faults:
            self.suspect(f"ESC Z was sent while it was unheard ({self._fault_names()})")

    def heard_whole(self, frame: bytes) -> None:
        self._unheard = False
        self.step("server gets", frame)
        if self._faults:
            now = self._now()
            self._faults = {kind: end for kind, end in self._faults.items() if end > now}

    def step(self, what: str, data: bytes = b"") -> None:
        # A terminal that is asked the same thing over and over must not push the rest out.
        if len(self._steps) < 2 or not self._steps[-1][1:] == self._steps[-2][1:] == (what, data):
            self._steps.append((self._now(), what, data))

    def suspect(self, cause: str) -> None:
        self._causes.pop(cause, None)
        self._causes[cause] = self._now()

    def _hears(self, request: bytes, polled: bool = True) -> bytes | None:
        last = self.terminal.last_sent
        reply = self._respond(request, polled)
        self.step("hears", request if reply is None else request + b" -> " + reply)
        if request == _PRESENCE and self._unheard and self._faults:
            self.suspect(f"it heard ESC Z while its last frame was unheard ({self._fault_names()})")
        if polled and isinstance(last, _Message) and self.terminal.last_sent is not last:
            last.entry.trace = tuple(self._steps)
            if not last.entry.arrived and self._faults:
                self.suspect(f"its unheard entry was replaced after {request[:4]!r} ({self._fault_names()})")
        return reply

    def _fault_names(self) -> str:
        return ", ".join(self._faults)

    def _cause_since(self, seconds: float) -> str:
        return "; ".join([cause for cause, at in self._causes.items() if at >= seconds][-3:])


class _Sending(bytes):
    """A frame on its way, as spoiled by any fault. Its slices remember it."""

    witness: Witness
    message: _Message | None
    whole: bytes
    arrived = b""

    def __getitem__(self, part: Any) -> Any:
        piece = _Piece(super().__getitem__(part))
        piece.of, piece.is_last = self, part.stop >= len(self)
        return piece


class _Piece(bytes):
    of: _Sending
    is_last: bool


class _Watched:
    """Follows each reply to the server's end of the link."""

    #: By address.
    witnesses: dict[int, Witness]
    clock: Any
    transport: Any
    _addressed: Witness | None = None
    _unfinished: _Sending | None = None

    def dataReceived(self, data: bytes) -> None:
        # Requests can run together, and each ends with CR and two check bytes.
        start = 0
        while (end := data.find(b"\r", start)) >= 0:
            address = data[start : start + 2]
            if address.isdigit() and (witness := self.witnesses.get(int(address))):
                self._addressed = witness
                witness.addressed(data[start + 2 : end])
            start = end + 3
        super().dataReceived(data)

    def reply(self, device: SimulatedTerminal, frame: bytes, delay: float = 0.0) -> None:
        witness, last = self.witnesses[device.address], device.last_sent
        message = last if isinstance(last, _Message) and frame.startswith(last, 2) else None
        if message is not None and message.entry.sent_at is None:
            message.entry.sent_at, message.entry.vanished = self.clock.seconds(), not self.resends
        if device.faults:
            witness.fault(device.faults[0], self.late_by if device.faults[0] == "late" else 0.0)
        self._replying = witness, message, frame
        super().reply(device, frame, delay)

    def _transmit(self, device: SimulatedTerminal | None, frame: bytes, delay: float) -> None:
        if device is not None:
            frame = _Sending(frame)
            frame.witness, frame.message, frame.whole = self._replying
        super()._transmit(device, frame, delay)

    def _leave(self, data: bytes) -> None:
        if self.transport is None:
            return
        if isinstance(data, _Piece):
            self._follow(data)
        else:
            for witness in self.witnesses.values():
                witness.fault("stray")
            self._blame("stray bytes reached the server in its turn")
        super()._leave(bytes(data))

    def _follow(self, piece: _Piece) -> None:
        sending = piece.of
        witness, message = sending.witness, sending.message
        sending.arrived += piece
        if message is not None:
            if witness.terminal.last_sent is message:
                message.entry.vanished = False
            # Check bytes that are missing can be made up by whatever follows them.
            message.entry.arrived |= sending.arrived.startswith(sending.whole[:-2])
        if sending.arrived == sending.whole:
            witness.heard_whole(sending.whole[2:-3])
        elif piece.is_last:
            witness.step("server gets, spoiled,", sending.arrived)
            witness.suspect("its frame reached the server spoiled")
            if self._addressed is not witness:
                self._blame("a neighbour's spoiled frame reached the server in its turn")
        self._unfinished = None if piece.is_last else sending

    def interrupt(self, kind: str, witness: Witness | None = None) -> None:
        """A fault is about to cut off what `witness`, or anyone, is sending."""
        if self._unfinished is not None and witness in (None, self._unfinished.witness):
            self._unfinished.witness.suspect(f"its frame was cut short ({kind})")

    def drop_connection(self) -> None:
        self.interrupt("dropped connection")
        super().drop_connection()

    def _blame(self, cause: str) -> None:
        if self._addressed is not None:
            self._addressed.suspect(cause)


class WatchedLine(_Watched, SimulatedOsysLine):
    resends = False


class WatchedConnection(_Watched, SimulatedEthernetTerminal):
    resends = True

    def __init__(self, witness: Witness) -> None:
        super().__init__(witness.terminal.clock, witness.terminal, ack=True)
        self.witnesses = {witness.terminal.address: witness}
        self._addressed = witness

    def _handle(self, address: int, message: bytes) -> None:
        if message == b"\x06":
            head = self.terminal.buffer[0] if self._awaiting_ack else b""
            self._addressed.step("hears ACK, and forgets" if head else "hears a spare ACK", head)
            if isinstance(head, _Message):
                head.entry.trace = self._addressed.account.trace()
        super()._handle(address, message)
