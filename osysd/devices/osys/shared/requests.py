"""Commands on their way to a terminal, and the answers that they wait for."""

from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

import attrs

from osysd.bus.queue import DeviceRequest
from osysd.core.clock import Timer
from osysd.core.errors import OsysdError
from osysd.devices.osys.codec import ESC, MARKER_TAGS
from osysd.devices.osys.shared.core import Outgoing, TerminalCore
from osysd.devices.osys.shared.messages import Answer, Expect
from osysd.devices.osys.shared.tracking.effects import Effects

#: How long a command waits for its answer. An answer can queue behind events, so the time starts again
#: at each message from the terminal.
ANSWER_SECONDS = 5.0
_LONGEST_ANSWER_SECONDS = 300.0
_HIGHEST_TAG = 65_535


class Recipient(TerminalCore, Protocol):
    """What a request needs of the terminal that it is for."""

    last_message_at: float
    effects: Effects

    @property
    def reached(self) -> Sequence["Recipient"]: ...


_T = TypeVar("_T", bound=Recipient, covariant=True)


@attrs.define(eq=False, slots=False)
class OsysRequest(DeviceRequest, Generic[_T]):
    device: _T
    #: What follows ESC. A function is called at the moment of sending.
    payload: Outgoing
    expect: Expect | None = None
    #: It is safe to send again if no reply comes.
    repeatable: bool = True
    #: The terminal replies to it.
    acknowledged: bool = True
    #: False for plain text, which has no ESC before it.
    escape: bool = True
    #: From `raw`: it is sent as typed, with no tag, where that is safe.
    verbatim: bool = False
    #: Goes ahead of other commands.
    urgent: bool = False
    #: It is sent only when the terminal has just shown that it holds no message.
    when_empty: bool = False
    #: On Ethernet, the copy of a broadcast that goes over this terminal's connection.
    to_all: bool = False
    tag: int | None = attrs.field(default=None, init=False)
    tries: int = attrs.field(default=0, init=False)
    sent_at: float = attrs.field(default=0.0, init=False)
    #: The payload as it last went out.
    sent: str | None = attrs.field(default=None, init=False)

    def __attrs_pre_init__(self) -> None:
        super().__init__()

    def succeed(self, result: object) -> None:
        if self.sent is not None and not self.done.called:
            for terminal in self.reached:
                terminal.effects.taken(self.sent, self.sent_at)
        super().succeed(result)

    @property
    def reached(self) -> list[Recipient]:
        """The terminals that are assumed to hear it. A broadcast leaves out those that are offline."""
        return [each for each in self.device.reached if each is self.device or each.online is not False]

    @property
    def is_repeat(self) -> bool:
        return self.escape and self.payload == b"B"


class Answers:
    """Matches answers to the commands that asked, with an NRE tag wherever a mix-up is possible."""

    def __init__(self, terminal: Recipient) -> None:
        self._terminal = terminal
        self._waiting: list[OsysRequest[Recipient]] = []
        self._timer = Timer(terminal.clock)
        # Tags follow the clock, so that one left in the terminal before a restart matches nothing.
        self._tag = int(terminal.clock.wall() * 10) % _HIGHEST_TAG
        self._seen_empty = False
        #: The answer to a command that was given up or sent twice may still be in the terminal.
        self._abandoned = False

    def message_for(self, request: OsysRequest[Recipient]) -> bytes:
        """The message to send now. From here on, the request's answer is awaited."""
        payload = request.payload if isinstance(request.payload, bytes) else request.payload()
        request.tries += 1
        request.sent_at = self._terminal.clock.seconds()
        if request.escape:
            request.sent = payload.decode("latin-1")
            for terminal in request.reached:
                terminal.effects.sent(request.sent)
        if request.expect is not None:
            self._abandoned |= request.tries > 1
            if request.tag is None and self._needs_tag(request, request.expect):
                request.tag = self.next_tag()
            if request.tag is not None:
                payload = b"NRE%d%b%b" % (request.tag, ESC, payload)
            if request not in self._waiting:
                self._waiting.append(request)
            if not self._timer.active:
                self._timer.set(ANSWER_SECONDS, self._expire)
        return ESC + payload if request.escape else payload

    def next_tag(self) -> int:
        self._tag = max(self._tag % _HIGHEST_TAG, MARKER_TAGS) + 1
        return self._tag

    def claim(self, answer: Answer) -> OsysRequest[Recipient] | None:
        """Finds the request that this answers, and takes it off the waiting list."""
        for request in self._waiting:
            assert request.expect is not None
            fits = answer.source == request.expect.source and answer.text.startswith(request.expect.prefix)
            if fits and request.tag == answer.tag and not request.done.called:
                self._waiting.remove(request)
                return request
        return None

    def terminal_is_empty(self) -> None:
        self._seen_empty, self._abandoned = True, False

    def fail(self, error: OsysdError) -> None:
        waiting, self._waiting = self._waiting, []
        self._timer.cancel()
        for request in waiting:
            self._abandoned = True
            if request.repeatable:
                request.fail(error)
            else:
                request.give_up("was lost before it answered")

    def _needs_tag(self, request: OsysRequest[Recipient], expect: Expect) -> bool:
        if expect.clears_counter:
            # Without a tag, the same count twice running would pass for a repeat of the first.
            return True
        stale_possible = self._abandoned or not (self._seen_empty or request.verbatim)
        return expect.resembles_event or stale_possible or any(w.expect == expect for w in self._waiting)

    def _expire(self) -> None:
        now = self._terminal.clock.seconds()
        for request in list(self._waiting):
            silent_for = now - max(request.sent_at, self._terminal.last_message_at)
            if silent_for >= ANSWER_SECONDS or now - request.sent_at >= _LONGEST_ANSWER_SECONDS:
                self._waiting.remove(request)
                self._abandoned = True
                request.give_up("gave no answer")
        if self._waiting:
            self._timer.set(1.0, self._expire)
