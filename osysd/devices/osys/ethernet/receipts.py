"""Runs `state.py` for one terminal: frames and time become its inputs, and its actions are carried out."""

from collections import deque
from math import inf
from typing import NamedTuple

from osysd.core.clock import Timer
from osysd.devices.osys.codec import ACK, Frame
from osysd.devices.osys.ethernet.peer import Peer
from osysd.devices.osys.ethernet.state import IDLE, SURE, Action, Damage, Input, Receipt, State, step
from osysd.devices.osys.shared.terminal import Terminal

#: A terminal gives up on our ACK, and sends its message again, between these two times.
_SOONEST_RESEND_SECONDS = 0.8
_LATEST_RESEND_SECONDS = 5.0
#: A damaged frame is reported as a possible loss if no message follows in this time, which allows for a
#: second resend or a new connection.
_REPAIR_SECONDS = 10.0
#: A terminal that has been quiet this long has nothing more to send, and is sent ESC Z.
_QUIET_SECONDS = 0.5
#: How soon ESC Z follows our ACK when proof is urgent: sooner than a person can press a key twice.
_PROMPT_PROOF_SECONDS = 0.1
_FLAGGED = ("possible_duplicate",)


class Question(NamedTuple):
    """Something that we sent and that the terminal must reply to."""

    at: float
    #: How many ACKs went out before it.
    after: int


class Receipts:
    def __init__(self, terminal: Terminal, acknowledging: bool) -> None:
        self._terminal = terminal
        self._acknowledging = acknowledging
        self._source = source = terminal.source
        self._clock = terminal.clock
        # Release 1.0.0 left no note.
        unproved = source.notes.get("receipts", "unproved" if source.in_doubt else "") == "unproved"
        source.in_doubt = unproved and acknowledging
        self.state = State(Receipt.IN_DOUBT if source.in_doubt else Receipt.SETTLED)
        if source.in_doubt:
            source.notes["receipts"] = "unproved"
        self._connection: Peer | None = None
        self._last: Frame | None = None
        #: The latest message that equalled the one before it.
        self._repeat: Frame | None = None
        #: The message whose commit we wait for, to feed `Input.STORED`.
        self._awaited: Frame | None = None
        self._damaged = b""
        self._acks = 0
        #: Each ESC Z that is not answered yet, oldest first.
        self._questions: deque[Question] = deque()
        self._asked_at = self._acknowledged_at = self._active_at = self._damaged_at = -inf
        self._connected_at = self._seen_empty_at = -inf
        #: Whatever arrives from now on left the terminal after this time.
        self._sent_after = -inf
        self._no_resend_before = -inf
        self._proof_due_at = inf
        self._timer = Timer(terminal.clock)

    @property
    def is_drained(self) -> bool:
        """Whether the terminal has nothing more to send.

        Quiet is not enough: it is also quiet while it waits for our ACK, or to resend a damaged frame.
        """
        quiet = self._clock.seconds() - self._active_at > _QUIET_SECONDS
        return quiet and self.state.receipt in IDLE and self.state.damage is not Damage.UNREPAIRED

    @property
    def wants_presence(self) -> bool:
        """Whether the answer to ESC Z would settle something now."""
        now, receipt = self._clock.seconds(), self.state.receipt
        if now - self._asked_at < _PROMPT_PROOF_SECONDS:
            return False
        if receipt is Receipt.ACKNOWLEDGED:
            return now >= self._proof_due_at
        if receipt in (Receipt.HOLDING, Receipt.AWAITING_RESEND):
            # Each answer also shows how recently the resend left the terminal. An identical entry that
            # follows too soon to be another resend can then be stored at once.
            return True
        return self._seen_empty_at < self._active_at and self.is_drained

    def feed(self, input: Input) -> tuple[Action, ...]:
        before = self.state.receipt
        self.state, actions = step(self.state, input)
        if (receipt := self.state.receipt) is not before:
            # Write the note before any action, so that a message and its note share a commit.
            self._source.notes["receipts"] = "proved" if receipt in SURE else "unproved"
            self._source.in_doubt = receipt is Receipt.IN_DOUBT
        for action in actions:
            self._perform(action)
        return actions

    def connected(self, connection: Peer, greeted: bool) -> None:
        self._connection, self._connected_at = connection, self._clock.seconds()
        if greeted:
            self._questions.append(Question(connection.opened_at, self._acks))

    def connection_ended(self, in_good_order: bool, by_us: bool) -> None:
        """Only a terminal that answers our closing with its own is sure to have read every ACK."""
        self._timer.cancel()
        self._questions.clear()
        self._sent_after = self._no_resend_before = -inf
        self.feed(Input.CLOSED if in_good_order and by_us else Input.CUT)

    def take(self, frame: Frame, connection: Peer) -> None:
        now = self._clock.seconds()
        previous_at, self._active_at = self._active_at, now
        if not self._acknowledging:
            self._terminal.receive(frame)
            return
        same = frame.message == self._last.message if self._last else self._terminal.is_last_stored(frame)
        self._last, self._connection = frame, connection
        if same:
            self._repeat = frame
        if frame.message.startswith(b"INIT"):
            self._restarted()
        elif self._source.notes.pop("unproved_before_init", None) == frame.message.decode("latin-1"):
            self.feed(Input.SAME_AS_BEFORE_INIT)
            return
        if same and now >= self._no_resend_before:
            self.feed(Input.SAME_AT_ONCE if now - previous_at < _SOONEST_RESEND_SECONDS else Input.SAME)
            return
        if self.state.receipt is Receipt.ACKNOWLEDGED:
            self._sent_after = max(self._sent_after, self._acknowledged_at)
        self.feed(Input.NEW)

    def take_copy(self, frame: Frame, is_reply: bool) -> None:
        """A message that may be the reply to ESC B, for which the terminal expects no ACK."""
        terminal = self._terminal
        if self._acknowledging:
            # Drop it. If it was a new entry, the terminal resends it for want of an ACK.
            self._active_at = self._clock.seconds() + _LATEST_RESEND_SECONDS
        elif is_reply:
            terminal.receive_if_new(frame)
        else:
            terminal.receive(frame, _FLAGGED if terminal.is_last_stored(frame) else ())

    def expect_copy(self, seconds: float = 0.0) -> None:
        """ESC B is going out. Its copy is expected until ESC Z is answered, however long that takes."""
        self.feed(Input.COPY_ASKED)

    def damaged(self, heard: bytes) -> None:
        if not self._acknowledging:
            self._terminal.keep_damaged(heard)
        elif self.state.damage is Damage.REPORTED and heard.endswith(self._damaged[2:]):
            return  # It sends the same bad frame over and over, and one report is enough.
        elif Action.AWAIT_REPAIR in self.feed(Input.DAMAGED):
            self._damaged, self._damaged_at = heard, self._clock.seconds()

    def question(self) -> Question:
        return Question(self._clock.seconds(), self._acks)

    def presence_asked(self) -> None:
        self._asked_at = self._clock.seconds()
        self._questions.append(self.question())

    def all_arrived(self) -> None:
        """ESC Z was answered. Which one is unknown, so the oldest is assumed: it proves the least."""
        self.feed(Input.PRESENT)
        if self._questions:
            question = self._questions.popleft()
            self._answered(question)
            if question.at - max(self._active_at, self._connected_at) >= _LATEST_RESEND_SECONDS:
                self.feed(Input.NOT_RESENT)
        if self.is_drained and self.state.receipt is not Receipt.ACKNOWLEDGED:
            self._seen_empty_at = self._clock.seconds()
            self._terminal.found_empty()

    def command_acknowledged(self, question: Question) -> None:
        # While an earlier ESC Z is unanswered, this may be the late acknowledgement of an earlier command.
        self._answered(min(question, self._questions[0]) if self._questions else question)

    def tick(self) -> None:
        """Called about once a second, for all terminals together, so that their proofs share a commit."""
        now = self._clock.seconds()
        if now - self._damaged_at >= _REPAIR_SECONDS:
            self.feed(Input.REPAIR_OVERDUE)
        if now - self._active_at >= _QUIET_SECONDS:
            self.feed(Input.AT_REST)

    def _restarted(self) -> None:
        message = (self._source.last or b"")[2:-1]
        if self.state.receipt not in SURE and b"#" in message[:2]:
            self._source.notes["unproved_before_init"] = message.decode("latin-1")
        self.feed(Input.RESTARTED)

    def _answered(self, question: Question) -> None:
        self._sent_after = max(self._sent_after, question.at)
        if question.after == self._acks:
            self.feed(Input.PROOF)

    def _perform(self, action: Action) -> None:
        terminal, frame, connection = self._terminal, self._last, self._connection
        if action is Action.SAVE_PROOF:
            terminal.store([])
        elif action is Action.REPORT_LOSS:
            terminal.keep_damaged(self._damaged)
        elif frame is None or connection is None:
            return
        elif action is Action.ACKNOWLEDGE:
            self._acknowledge(connection)
        elif action is Action.STORE or action is Action.STORE_FLAGGED:
            self._no_resend_before = self._sent_after + _SOONEST_RESEND_SECONDS
            self._awaited = frame
            stored = terminal.receive(frame, () if action is Action.STORE else _FLAGGED)
            if stored is None:
                self._stored(0, frame, connection)
            else:
                stored.addCallback(self._stored, frame, connection)
        elif action is Action.KEEP_COPY:
            terminal.receive(frame, _FLAGGED)
        elif action is Action.KEEP_HELD and self._repeat is not None:
            terminal.receive(self._repeat, _FLAGGED)
        elif action is Action.CLOSE:
            connection.close()

    def _stored(self, id: int, frame: Frame, connection: Peer) -> int:
        if frame is not self._awaited:
            # A later message came before this ACK. Each still gets one, on the connection that brought it.
            connection.write(self._terminal.address, ACK)
            return id
        if self._connection is not None and self._connection.closing:
            self.feed(Input.CUT)
        self.feed(Input.STORED)
        if id:  # Release the commands held behind this ACK. A reply to one proves that the ACK arrived.
            self._terminal.bus.terminal_stored(self._terminal)
        return id

    def _acknowledge(self, connection: Peer) -> None:
        self._acks += 1
        self._acknowledged_at = self._active_at = now = self._clock.seconds()
        self._proof_due_at = now + _QUIET_SECONDS
        if self._no_resend_before < self._proof_due_at:
            # The time alone will not tell a second, identical entry from a resend.
            self._proof_due_at = now + _PROMPT_PROOF_SECONDS
            self._timer.set(_PROMPT_PROOF_SECONDS, self._terminal.bus.terminal_stored, self._terminal)
        connection.write(self._terminal.address, ACK)
