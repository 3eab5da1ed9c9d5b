"""Runs the rules for one terminal: gives them what the wire and the journal report, and does as they say."""

from math import inf

from osysd.core.events import Event, Source
from osysd.devices.osys.codec import ESC, POLL, PRESENCE, REPEAT, Frame
from osysd.devices.osys.polled import rules, unsent
from osysd.devices.osys.polled.state import Do, Input, Phase, Reading, Record, Request, Twin
from osysd.devices.osys.settings import OsysSettings
from osysd.devices.osys.shared.terminal import Terminal

#: For this long, a silent terminal is sent only ESC B, because its answer to ESC Z could replace a frame
#: that we still need. So a shorter break in its transmit wires loses nothing. The price is that a
#: restarted terminal, which has nothing to repeat, waits this long to be served.
PATIENCE_SECONDS = 5.0
#: A terminal that stays idle is noted as empty this often. At every poll, that would be a third of its cost.
_NOTE_EMPTY_SECONDS = 1.0

#: A command that does nothing: it writes no character, and leaves the message zone as it is.
_NO_OP = ESC + b"NAPA3D"
_MESSAGES = {Request.POLL: POLL, Request.REPEAT: REPEAT, Request.PRESENCE: PRESENCE, Request.NUDGE: _NO_OP}
_SENT = {request: Input(request) for request in Request}
_FLAGS = {
    Do.STORE: (),
    Do.STORE_RECOVERED: ("recovered",),
    Do.STORE_UNSURE: ("recovered", "possible_duplicate"),
    Do.STORE_COPY: ("possible_duplicate",),
}
_NOTE = "recovery"


class Station:
    def __init__(self, terminal: Terminal, watched: dict["Station", None]) -> None:
        """The station puts itself in `watched` whenever it needs a request before its next turn."""
        self.terminal = terminal
        self._frames = {r: terminal.dialect.frame(terminal.address, m) for r, m in _MESSAGES.items()}
        self.poll = self._frames[Request.POLL]
        self._source = terminal.source
        self._watched = watched
        settings = terminal.bus.config.settings
        assert isinstance(settings, OsysSettings)
        confirm = settings.confirm
        is_unsent = _NOTE in self._source.notes and unsent.take(self._source.notes[_NOTE]["unsent"])
        self.state = rules.start(b"%02d" % terminal.address, _record_of(self._source), confirm, is_unsent)
        self._unsent = unsent.UnsentFlag()
        self.silent_polls = self._messages_in_a_row = 0
        #: When the last byte of its oldest unanswered request left, for measuring the link's delay.
        self.asked_at: float | None = None
        #: The same for ESC Z alone. A restarted terminal answers that, after it has ignored ESC B.
        self.presence_asked_at: float | None = None
        self.last_asked_at = self.marker_asked_at = 0.0
        self._noted_empty_at = -inf
        #: When it was last heard, or the link was opened.
        self.heard_at = terminal.clock.seconds()
        terminal.confirmation = self.state.reading.label
        watched[self] = None

    def is_ready(self) -> bool:
        """Whether it can take a turn."""
        return rules.awaits_turn(self.state)

    @property
    def is_empty(self) -> bool:
        # One silent poll is not enough: the terminal may not have heard it.
        return self.silent_polls >= 2

    @property
    def is_urgent(self) -> bool:
        """Whether its next request goes ahead of other terminals' turns.

        It does while the terminal answers, and until a round of ESC B or a probe has ended.
        """
        state, terminal = self.state, self.terminal
        is_answering = bool(terminal.online) and not terminal.misses and state.asked <= 2 * rules.REPEATS
        return is_answering or bool(state.silences) or state.phase is Phase.PROBING

    @property
    def may_not_repeat(self) -> bool:
        return self.state.phase is Phase.TESTING or self.state.reading is Reading.NEVER

    @property
    def holds_line(self) -> bool:
        """Whether the others wait for its commit: its poll must follow ESC Z closely, or it has a backlog."""
        phase = self.state.phase
        return phase is Phase.ARMED or (phase is Phase.READY and self._messages_in_a_row > 2)

    def frame_for(self, request: Request) -> bytes:
        if request is Request.MARKER:
            marker = b"%bNRE%d%b" % (ESC, rules.next_tag(self.state), _NO_OP)
            return self.terminal.dialect.frame(self.terminal.address, marker)
        return self._frames[request]

    def sent(self, request: Request) -> None:
        if request is Request.COMMAND:
            self._noted_empty_at = -inf
        self.apply(_SENT[request])

    def heard(self, frame: Frame, now: float) -> tuple[Do, ...]:
        self.heard_at = now
        return self.apply(Input.FRAME, frame.message, frame)

    def was_silent(self, now: float, link_may_be_stalled: bool) -> tuple[Do, ...]:
        is_long = now - self.heard_at > PATIENCE_SECONDS and not link_may_be_stalled
        return self.apply(Input.LONG_SILENCE if is_long else Input.SILENCE)

    def apply(self, input: Input, data: bytes = b"", frame: Frame | None = None) -> tuple[Do, ...]:
        before = self.state
        state, actions = rules.step(before, input, data)
        self.state = state
        if state.is_unsent is not before.is_unsent:
            self._unsent.set(state.is_unsent)
        if state.phase <= Phase.RESTING:
            self._watched.pop(self, None)
        else:
            self._watched[self] = None
        if Do.SAVE in actions and state.saved is not None:
            # Note the record before any event is stored, so that the record and the events share a commit.
            self._remember(state.saved)
        if state.reading is not before.reading:
            self._announce(before.reading)
        for action in actions:
            self._do(action, frame, before.last)
        if self._source.in_doubt and not state.is_in_doubt:
            self._source.in_doubt = False
        return actions

    def hand_over(self) -> None:
        """The bus is stopping. Leaves the record that the next bus starts from, after a reload or restart."""
        self._remember(self.state.record_at_stop())
        self._source.in_doubt = self.state.is_in_doubt
        self._unsent.set(False)

    def _remember(self, record: Record) -> None:
        self._source.notes[_NOTE] = record.to_json() | {"unsent": self._unsent.token}
        self._source.probed = record.probed

    def _do(self, action: Do, frame: Frame | None, last: bytes | None) -> None:
        terminal = self.terminal
        if action is Do.EMPTY:
            self.silent_polls, self._messages_in_a_row = self.silent_polls + 1, 0
            if self.silent_polls > 2 and self.last_asked_at - self._noted_empty_at < _NOTE_EMPTY_SECONDS:
                terminal.answers.terminal_is_empty()
            elif self.is_empty:
                self._noted_empty_at = self.last_asked_at
                terminal.found_empty()
        elif action is Do.SAVE:
            terminal.store([]).addCallback(self._saved)
        elif action is Do.MISSED:
            self._source.in_doubt = self.state.is_in_doubt
            terminal.missed()
        elif action is Do.REPORT and self.state.given_up:
            terminal.keep_damaged(self.state.given_up)
        elif action is Do.REPORT:
            terminal.faults.report("lost", "came back unable to repeat its last frame; an entry may be lost")
            terminal.store([Event("unknown", flags=("possible_loss",))])
        elif action is Do.STORE_HELD and last is not None:
            held = Frame(terminal.address, last, terminal.dialect.frame(terminal.address, last))
            terminal.receive(held, _FLAGS[Do.STORE_UNSURE])
        elif action in _FLAGS and frame is not None:
            self.silent_polls, self._messages_in_a_row = 0, self._messages_in_a_row + 1
            # A terminal whose bus was renamed has no record, but its last message is in the journal.
            is_known = last is None and action is Do.STORE_RECOVERED and terminal.is_last_stored(frame)
            terminal.receive(frame, _FLAGS[Do.STORE_UNSURE if is_known else action])

    def _saved(self, id: int) -> int:
        self.apply(Input.SAVED)
        self.terminal.bus.terminal_stored(self.terminal)
        return id

    def _announce(self, before: Reading) -> None:
        terminal = self.terminal
        terminal.confirmation = self.state.reading.label
        if self.state.reading is Reading.NEVER:
            terminal.faults.report("unconfirmed", UNCONFIRMED)
        elif before is Reading.NEVER:
            terminal.faults.clear("unconfirmed", "confirms its polls again")


UNCONFIRMED = (
    "does not repeat its last frame as confirmed polling needs, so it is polled the plain way: "
    "a reply that vanishes whole is lost with no warning"
)


def _record_of(source: Source) -> Record:
    if _NOTE in source.notes:
        return Record.from_json(source.notes[_NOTE])
    # There is no record in a journal of format 1, or for a terminal that was never polled. Make one
    # from what every source has.
    last = source.last and source.last[2:-1]
    return Record(last, Twin.UNSURE if source.in_doubt else Twin.COPY, probed=source.probed)
