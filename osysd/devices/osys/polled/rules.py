"""How the master gets each message out of a polled terminal once. Pure: no clock, wire or journal.

ESC A takes a message out of the terminal for good, and so can any command, because a terminal may
send a message in place of an acknowledgement. ESC B repeats only the last frame. Hence five rules.

Confirm. After a poll or a command, the terminal gets nothing but ESC B until it has been heard.

Mark. Once a message is on disk, the terminal is made to send a frame that is no message. From then
on, a message that ESC B brings is new, even if it equals the one before. The marker is the answer to
ESC Z where ESC B repeats that, and otherwise the answer to an NRE command. That answer waits behind
the terminal's messages. Until it comes, each turn starts with ESC Z, to see that the terminal is
there, and with a commit. Only a fault in the instant after those leaves a repeat unsure.

Save first. Nothing that can take a message goes out until `State.record` is on disk.

Count. A link keeps frames in order, but may hold them for any time, so an answer to ESC B can arrive
during the next exchange and seem to confirm it. While such answers are owed, a frame that could be
one of them proves nothing. Any other frame shows that they have all come or never will.

Probe last. A restarted terminal has nothing to repeat, and only ESC Z tells it from a broken wire.
But ESC Z may replace the frame in doubt. So it waits, and what it may have replaced is reported. An
idle terminal is left with an acknowledgement as its last frame, so that a pulled cable raises no alarm.

Plain polling takes silence for "nothing to say" and never marks. It sends ESC B only after damage, an
unanswered command, a lost link or a crash.

The table at the end says which rule meets which input. The rules are in `confirming.py` and
`learning.py`, and what they share is in `closing.py`.
"""

from collections.abc import Callable
from functools import lru_cache

from osysd.devices.osys.polled import confirming, learning
from osysd.devices.osys.polled.confirming import REPEATS, next_tag
from osysd.devices.osys.polled.state import (
    Do,
    Input,
    Phase,
    Probe,
    Reading,
    Record,
    Request,
    State,
    Step,
    Twin,
)

__all__ = ["REPEATS", "awaits_turn", "due", "next_tag", "start", "step"]

Rule = Callable[[State, bytes], Step]

_STORING = frozenset({Do.STORE, Do.STORE_RECOVERED, Do.STORE_UNSURE, Do.STORE_COPY, Do.STORE_HELD, Do.REPORT})


def start(number: bytes, record: Record, confirm: bool, is_unsent: bool = False) -> State:
    if is_unsent and record.twin is Twin.UNSURE:
        record = record._replace(twin=Twin.COPY)
    reading = Reading.UNKNOWN if record.reading >= Reading.NEVER else record.reading
    in_doubt = record.twin is not Twin.COPY or bool(record.heard)
    return State(
        number,
        Phase.UNCONFIRMED if in_doubt else Phase.CHECKING,
        reading if confirm else Reading.OFF,
        last=record.last,
        twin=record.twin,
        loss=record.loss,
        held=record.held,
        marker_queued=record.marker_queued,
        has_backlog=record.marker_queued,
        heard=record.heard,
        probe=Probe.SENT if in_doubt and record.probed else Probe.NONE,
    )


def due(state: State) -> Request | None:
    """What the terminal must get before anything else. An armed one may get a command in place of a poll."""
    if state.phase is Phase.UNCONFIRMED:
        return Request.REPEAT
    if state.saving:
        return None
    if state.phase is Phase.ARMED:
        return Request.POLL if state.marker_queued else Request.MARKER
    return _DUE.get(state.phase)


def awaits_turn(state: State) -> bool:
    return not state.saving and state.phase <= Phase.RESTING


# An idle terminal goes round the same few states, so most steps are looked up.
@lru_cache(maxsize=16_384)
def step(state: State, input: Input, data: bytes = b"") -> Step:
    if input is Input.SAVED:
        return state._replace(saving=state.saving - 1), ()
    if input is Input.FLUSHED:
        return state._replace(asked=0, owed=0), ()
    if input is Input.FRAME and state.owed and data in state.overdue:
        return state._replace(owed=state.owed - 1), ()
    rule = _RULES[state.phase].get(input)
    state, actions = rule(state, data) if rule else (state, ())
    record = state.record()
    if record != state.saved or not _STORING.isdisjoint(actions):
        return state._replace(saved=record, saving=state.saving + 1), (*actions, Do.SAVE)
    return state, actions


_DUE = {
    Phase.MARKING: Request.MARKER,
    Phase.NUDGING: Request.NUDGE,
    Phase.PROBING: Request.PRESENCE,
    Phase.CHECKING: Request.PRESENCE,
    Phase.TESTING: Request.REPEAT,
}

#: An input that is not listed changes nothing.
_RULES: dict[Phase, dict[Input, Rule]] = {
    Phase.READY: {
        Input.SENT_POLL: confirming.polled,
        Input.SENT_COMMAND: confirming.commanded,
        Input.SENT_PRESENCE: confirming.pinged,
        Input.SENT_REPEAT: confirming.fetching,
        Input.FRAME: learning.unasked,
        Input.DAMAGE_NEARBY: confirming.damage_nearby,
        Input.LINK_LOST: confirming.check,
    },
    Phase.RESTING: {
        Input.TURN: confirming.check,
        Input.FRAME: learning.unasked,
        Input.LINK_LOST: confirming.check,
    },
    Phase.ARMED: {
        Input.SENT_POLL: confirming.polled,
        Input.SENT_COMMAND: confirming.commanded,
        Input.SENT_MARKER: confirming.marker_asked,
        Input.SENT_PRESENCE: confirming.pinged,
        Input.SENT_REPEAT: confirming.fetching,
        Input.FRAME: learning.unasked,
        Input.LINK_LOST: confirming.check,
    },
    Phase.MARKING: {
        Input.SENT_MARKER: confirming.marker_asked,
        Input.FRAME: learning.unasked,
        Input.LINK_LOST: confirming.check,
    },
    Phase.NUDGING: {
        Input.SENT_NUDGE: confirming.commanded,
        Input.FRAME: learning.unasked,
        Input.LINK_LOST: confirming.check,
    },
    Phase.POLLED: {
        Input.FRAME: confirming.replied,
        Input.SILENCE: confirming.poll_unanswered,
        Input.LONG_SILENCE: confirming.poll_unanswered,
        Input.DAMAGE: confirming.reply_damaged,
        Input.LINK_LOST: confirming.cut_off,
    },
    Phase.COMMANDED: {
        Input.FRAME: confirming.replied,
        Input.SILENCE: confirming.command_unanswered,
        Input.LONG_SILENCE: confirming.command_unanswered,
        Input.DAMAGE: confirming.reply_damaged,
        Input.LINK_LOST: confirming.cut_off,
    },
    Phase.UNCONFIRMED: {
        Input.SENT_REPEAT: confirming.asked_again,
        Input.FRAME: confirming.repeated,
        Input.SILENCE: confirming.repeat_unanswered,
        Input.LONG_SILENCE: confirming.repeat_long_unanswered,
        Input.DAMAGE: confirming.repeat_damaged,
    },
    Phase.PROBING: {
        Input.SENT_PRESENCE: confirming.probed,
        Input.FRAME: confirming.repeated,
        Input.SILENCE: confirming.probe_unanswered,
        Input.LONG_SILENCE: confirming.probe_unanswered,
        Input.DAMAGE: confirming.probe_unanswered,
        Input.LINK_LOST: confirming.probe_unanswered,
    },
    Phase.CHECKING: {
        Input.SENT_PRESENCE: confirming.asked_again,
        Input.FRAME: learning.checked,
        Input.SILENCE: learning.check_unanswered,
        Input.LONG_SILENCE: learning.check_unanswered,
        Input.DAMAGE: learning.check_unanswered,
    },
    Phase.TESTING: {
        Input.SENT_REPEAT: confirming.asked_again,
        Input.FRAME: learning.tested,
        Input.SILENCE: learning.test_unanswered,
        Input.LONG_SILENCE: learning.test_unanswered,
        Input.DAMAGE: learning.test_unanswered,
    },
}
