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
during the next transaction and seem to confirm it. While such answers are owed, a frame that could be
one of them proves nothing. Any other frame shows that they have all come or never will.

Probe last. A restarted terminal has nothing to repeat, and only ESC Z tells it from a broken wire.
But ESC Z may replace the frame in doubt. So it waits, and what it may have replaced is reported. An
idle terminal is left with an acknowledgement as its last frame, so that a pulled cable raises no alarm.

Plain polling takes silence for "nothing to say" and never marks. It sends ESC B only after damage, an
unanswered command, a lost link or a crash.
"""

from collections.abc import Callable
from functools import lru_cache

from osysd.devices.osys.codec import ACK, MARKER_TAGS, is_marker
from osysd.devices.osys.polled import damage
from osysd.devices.osys.polled.state import (
    NULL,
    Do,
    Input,
    Loss,
    Phase,
    Probe,
    Proof,
    Reading,
    Record,
    Request,
    State,
    Twin,
    is_message,
)

Step = tuple[State, tuple[Do, ...]]
Rule = Callable[[State, bytes], Step]

#: ESC B goes out this many times in a row before the other terminals get the line back.
REPEATS = 3
#: After this many failures to mark a terminal, it is polled the plain way.
REFUSALS = 4
#: No link holds back more of one terminal's answers. Asking for so many takes longer than
#: the silence after which a network link is opened again.
MOST_OWED = 40
_TEST_REPEATS = 2
_INIT, _DEGRADED = b"INIT", b"#"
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


# Requests going out


def _polled(state: State, _: bytes) -> Step:
    return state._replace(phase=Phase.POLLED, opener=Request.POLL, is_unsent=False), ()


def _commanded(state: State, _: bytes) -> Step:
    state = state._replace(opener=Request.COMMAND, asked=1, nudge_due=False, is_unsent=False)
    return state._replace(phase=Phase.COMMANDED), ()


def _marker_asked(state: State, data: bytes) -> Step:
    state, actions = _commanded(state, data)
    return state._replace(opener=Request.MARKER, tag=next_tag(state)), actions


def next_tag(state: State) -> int:
    return state.tag % MARKER_TAGS + 1


def _asked_again(state: State, _: bytes) -> Step:
    return state._replace(asked=min(state.asked + 1, MOST_OWED)), ()


def _probed(state: State, data: bytes) -> Step:
    return _asked_again(state._replace(probe=max(state.probe, Probe.SENT)), data)


def _pinged(state: State, _: bytes) -> Step:
    return state._replace(phase=Phase.CHECKING, asked=1), ()


def _fetching(state: State, _: bytes) -> Step:
    """A user asked for ESC B. It takes nothing, so nothing is in doubt."""
    twin = Twin.NEW if state.twin is Twin.NEW else Twin.COPY
    return state._replace(phase=Phase.UNCONFIRMED, opener=Request.REPEAT, asked=1, twin=twin), ()


def _check(state: State, _: bytes) -> Step:
    return state._replace(phase=Phase.CHECKING, twin=_unarmed(state.twin)), ()


# What came of a poll or a command


def _replied(state: State, frame: bytes) -> Step:
    if frame == NULL and state.phase is Phase.COMMANDED:
        return state, ()
    state, actions = _take(state, frame, Do.STORE) if is_message(frame) else _took_nothing(state, frame)
    return state, (*actions, Do.REPLIED)


def _poll_unanswered(state: State, _: bytes) -> Step:
    if state.is_plain:
        return _found_empty(_close(state)._replace(phase=Phase.READY))
    return state._replace(phase=Phase.UNCONFIRMED), ()


def _command_unanswered(state: State, _: bytes) -> Step:
    if state.is_plain:
        return state._replace(phase=Phase.UNCONFIRMED, twin=Twin.COPY), (Do.MISSED,)
    return state._replace(phase=Phase.UNCONFIRMED), ()


def _reply_damaged(state: State, noise: bytes) -> Step:
    twin, last = state.twin, state.last
    if state.is_plain:
        twin = Twin.UNSURE if last is not None and damage.could_be(noise, state.number, last) else Twin.COPY
    elif state.phase is Phase.POLLED and last is not None and damage.surely_is(noise, state.number, last):
        twin = Twin.NEW
    heard = noise if damage.looks_like_frame(noise, state.number) else b""
    return state._replace(phase=Phase.UNCONFIRMED, twin=twin, heard=heard), ()


def _damage_nearby(state: State, noise: bytes) -> Step:
    """It may be the late reply to a plain poll."""
    # With no last message to compare it to, a repeat could be from before our time.
    if not state.is_plain or (not noise and state.last is None):
        return state, ()
    return _reply_damaged(state, noise)


def _cut_off(state: State, noise: bytes) -> Step:
    heard = noise if damage.looks_like_frame(noise, state.number) else b""
    twin = Twin.UNSURE if state.is_plain else state.twin
    return state._replace(phase=Phase.UNCONFIRMED, twin=twin, heard=heard), ()


# While a frame is in doubt


def _repeated(state: State, frame: bytes) -> Step:
    if is_message(frame):
        return _recover(state, frame)
    if not state.asked:
        return state, ()  # It is from before the link was opened.
    if frame == NULL and state.probe >= Probe.SENT:
        return _null_after_probe(state)
    return _took_nothing(state, frame)


def _recover(state: State, frame: bytes) -> Step:
    if frame != state.last or state.twin is Twin.NEW:
        # If the reading was learnt wrong, every idle poll would end here. So check it again.
        proof = Proof.UNTESTED if frame == state.last else state.proof
        return _take(state._replace(proof=proof), frame, Do.STORE_RECOVERED)
    is_unsure, may_not_mark = state.twin is Twin.UNSURE, state.proof is Proof.REPEATS
    state = _close(state, frame)._replace(twin=Twin.COPY, marker_queued=False)
    if may_not_mark:
        return _settle(state._replace(refusals=state.refusals + 1, held=state.held + is_unsure)), ()
    return _settle(state), (Do.STORE_UNSURE,) * is_unsure


def _null_after_probe(state: State) -> Step:
    """It answers ESC Z, or ESC B repeats that answer. Either way, the frame in doubt may still come."""
    if state.phase is Phase.PROBING:
        probe = Probe.ANSWERED
    else:
        probe = Probe.OVERHEARD if state.probe is Probe.SENT else Probe.REPLACED
    silences = state.silences + 1 if state.probe >= Probe.ANSWERED else 0
    state = state._replace(phase=Phase.UNCONFIRMED, probe=max(probe, state.probe), silences=silences)
    return _give_up(state) if silences >= REPEATS else (state, ())


def _repeat_unanswered(state: State, _: bytes) -> Step:
    return _count_silence(state, may_probe=state.reading is not Reading.EVERY_FRAME)


def _repeat_long_unanswered(state: State, _: bytes) -> Step:
    return _count_silence(state, may_probe=True)


def _count_silence(state: State, may_probe: bool) -> Step:
    if state.twin is Twin.COPY and not state.heard:
        return _close(state, ACK, answered=False)._replace(phase=Phase.CHECKING), ()
    if may_probe and not state.silences:
        # Save "probed" early. Waiting for that commit just before ESC Z would leave a gap
        # in which the terminal could be plugged back in and lose its last frame.
        state = state._replace(probe=max(state.probe, Probe.ANNOUNCED))
    if state.silences + 1 < REPEATS:
        return state._replace(silences=state.silences + 1), ()
    if state.probe >= Probe.ANSWERED:
        return _give_up(state)
    if state.probe is Probe.NONE:
        return _miss(state)
    return state._replace(phase=Phase.PROBING, silences=0), ()


def _probe_unanswered(state: State, _: bytes) -> Step:
    return _miss(state._replace(phase=Phase.UNCONFIRMED))


def _repeat_damaged(state: State, noise: bytes) -> Step:
    count, latest, run = state.garbled
    count, run = (count + 1) % REPEATS, run + 1 if noise == latest else 1
    if run >= REPEATS and damage.looks_like_frame(noise, state.number):
        # The same bad frame each time is what the terminal holds, and not noise.
        return _give_up(state._replace(heard=noise))
    state = state._replace(garbled=(count, noise, min(run, REPEATS)), silences=0)
    return (state, ()) if count else _miss(state)


def _give_up(state: State) -> Step:
    has_spoken = state.reading < Reading.UNKNOWN or state.last is not None
    must_report = bool(state.heard) or (state.probe is Probe.OVERHEARD and has_spoken)
    is_suspect = state.reading < Reading.UNKNOWN or (state.probe is Probe.REPLACED and has_spoken)
    state = _close(state, ACK, answered=False)._replace(
        phase=Phase.CHECKING,
        twin=Twin.COPY,
        loss=Loss.SUSPECTED if is_suspect and not must_report else state.loss,
        given_up=state.heard,
        proof=Proof.UNTESTED,
    )
    return state, (Do.REPORT,) if must_report else ()


def _miss(state: State) -> Step:
    """Whatever answers next may be another terminal that was put in its place."""
    return state._replace(silences=0, proof=Proof.UNTESTED), (Do.MISSED,)


# While nothing is in doubt


def _unasked(state: State, frame: bytes) -> Step:
    """A late copy; or, with plain polling, the late reply to a poll."""
    if not is_message(frame) or (frame == state.last and not state.is_plain):
        return state, ()
    is_copy = frame == state.last and state.phase is not Phase.READY
    state, actions = _note(state, frame, Do.STORE_COPY if is_copy else Do.STORE)
    if state.phase < Phase.POLLED and not state.is_plain:
        state = state._replace(phase=Phase.CHECKING)
    return state, actions


def _checked(state: State, frame: bytes) -> Step:
    if frame not in (NULL, ACK) or not state.asked:
        return _unasked(state, frame)
    state = _close(state, frame)
    must_test = state.proof is Proof.UNTESTED or (state.proof is Proof.REPEATS and state.marker is not None)
    if state.is_plain:
        must_test = state.reading is Reading.NEVER and state.proof is Proof.UNTESTED
        return state._replace(phase=Phase.TESTING if must_test else Phase.READY), (Do.REPLIED,)
    if must_test:
        state = state._replace(phase=Phase.TESTING)
    elif state.reading is Reading.EVERY_FRAME and state.proof is Proof.MARKS and frame == NULL:
        state = state._replace(phase=Phase.READY, twin=Twin.NEW, nudge_due=True)
    elif state.twin is Twin.NEW:
        state = state._replace(phase=Phase.READY)
    else:
        state = state._replace(phase=Phase.ARMED, twin=Twin.UNSURE, is_unsent=True)
    return state, (Do.REPLIED,)


def _check_unanswered(state: State, _: bytes) -> Step:
    return _miss(state)


def _tested(state: State, frame: bytes) -> Step:
    if not state.asked:
        return _unasked(state, frame)
    state = _close(state, frame)
    if not is_message(frame):
        reading = Reading.EVERY_FRAME if frame == NULL else Reading.MESSAGES
        state = state._replace(reading=reading, proof=Proof.MARKS, twin=Twin.NEW, nudge_due=frame == NULL)
        return _settle(state._replace(refusals=0, held=0)), (Do.STORE_HELD,) * state.held
    # It has sent a marker since this message, so it doesn't repeat markers.
    refusals = REFUSALS if frame == state.last and state.marker is not None else 0
    state = state._replace(reading=Reading.MESSAGES, twin=Twin.COPY, marker=None)
    actions: tuple[Do, ...] = ()
    if state.last is None and state.loss is Loss.NONE:
        state = state._replace(last=frame)  # It went to whoever polled the terminal before us.
    elif frame != state.last:
        state, actions = _note(state, frame, Do.STORE_RECOVERED)
    return _settle(state._replace(proof=Proof.REPEATS, refusals=refusals)), actions


def _test_unanswered(state: State, _: bytes) -> Step:
    if state.silences + 1 < _TEST_REPEATS and not state.is_plain:
        return state._replace(silences=state.silences + 1), ()
    state = _close(state, NULL, answered=False)
    if state.is_plain:
        return state._replace(phase=Phase.READY), ()
    state = state._replace(proof=Proof.SILENT, twin=Twin.COPY, marker=None, marker_queued=False)
    return _settle(state._replace(refusals=state.refusals + 1)), ()


# Ending a transaction


def _take(state: State, frame: bytes, store: Do) -> Step:
    needs_barrier = state.is_plain and state.phase is not Phase.POLLED and state.phase is not Phase.COMMANDED
    queued = state.marker_queued or state.opener is Request.MARKER
    state = _close(state, frame)._replace(marker_queued=queued, has_backlog=queued)
    state, actions = _note(state, frame, store)
    return state._replace(phase=Phase.CHECKING) if needs_barrier else _settle(state), actions


def _note(state: State, frame: bytes, store: Do) -> Step:
    """Takes in a message, after the report of a loss that it doesn't explain."""
    is_init = frame.startswith(_INIT)
    if state.loss is Loss.SUSPECTED:
        loss, must_report = Loss.UNLESS_RESTARTED if is_init else Loss.NONE, not is_init
    else:
        loss, must_report = Loss.NONE, state.loss is Loss.UNLESS_RESTARTED and frame.startswith(_DEGRADED)
    proof = Proof.UNTESTED if is_init or state.proof is Proof.SILENT else state.proof
    refusals = 0 if state.proof >= Proof.REPEATS else state.refusals
    actions = (Do.STORE_HELD,) * state.held + (Do.REPORT,) * must_report + (store,)
    state = state._replace(last=frame, twin=Twin.COPY, marker=None, held=0, loss=loss, given_up=b"")
    return state._replace(proof=proof, refusals=refusals), actions


def _took_nothing(state: State, frame: bytes) -> Step:
    opener, is_new_marker = state.opener, is_marker(frame) and frame != state.marker
    if is_new_marker and opener is Request.POLL:
        state = state._replace(asked=state.asked + 1)  # It may be the poll's own reply.
    state = _close(state, frame)._replace(twin=_unarmed(state.twin), is_unsent=state.twin is Twin.UNSURE)
    if is_new_marker:
        proof = Proof.UNTESTED if state.proof is Proof.SILENT else state.proof
        twin = Twin.NEW if proof is Proof.MARKS else state.twin
        state = _settle(state._replace(marker=frame, marker_queued=False, proof=proof, twin=twin))
        if state.has_backlog and state.phase is Phase.READY:
            # Asked for now, while the last frame is a marker, the next one can leave nothing unsure.
            state = state._replace(phase=Phase.MARKING)
        return state._replace(has_backlog=False), ()
    if opener is Request.MARKER:
        state = state._replace(marker_queued=frame == ACK)
    state = _settle(state)
    if opener is not Request.POLL:
        return state, ()
    if (
        state.phase is Phase.READY
        and state.reading is Reading.EVERY_FRAME
        and (state.nudge_due or state.owed)
    ):
        state = state._replace(phase=Phase.NUDGING)
    return _found_empty(state._replace(marker_queued=False))


def _found_empty(state: State) -> Step:
    if state.loss is Loss.SUSPECTED:
        return state._replace(loss=Loss.NONE, given_up=b""), (Do.REPORT, Do.EMPTY)
    return state._replace(loss=Loss.NONE), (Do.EMPTY,)


def _close(state: State, frame: bytes | None = None, answered: bool = True) -> State:
    """Forgets the transaction, but for the answers that it may still bring.

    Late copies of a message need no counting: ESC Z is answered before the next poll.
    """
    overdue = {NULL} if state.probe >= Probe.SENT or not answered else set()
    if frame is not None and not is_message(frame):
        overdue |= {frame} if frame == NULL and answered else {frame, ACK, state.marker or frame}
    owed = state.asked - answered
    if not answered:
        owed, overdue = min(owed + state.owed, MOST_OWED), overdue | state.overdue
    if state.is_plain:
        overdue.discard(NULL)
    if owed <= 0 or not overdue:
        owed, overdue = 0, set()
    return state._replace(
        opener=None,
        asked=0,
        silences=0,
        heard=b"",
        garbled=(0, b"", 0),
        probe=Probe.NONE,
        owed=owed,
        overdue=frozenset(overdue),
    )


def _settle(state: State) -> State:
    """Chooses what follows a transaction that leaves nothing in doubt."""
    if state.refusals >= REFUSALS and not state.is_plain:
        proof = Proof.UNTESTED if state.proof is Proof.SILENT else state.proof
        state = state._replace(reading=Reading.NEVER, proof=proof, overdue=state.overdue - {NULL}, held=0)
        return state._replace(phase=Phase.CHECKING, is_unsent=False)
    # ESC Z is answered after all that is owed, and a null message can't be taken for any of it.
    must_flush = state.owed and state.overdue != {NULL}
    if state.is_plain:
        # Having spoken, it has something to repeat, so this is the moment to try it again.
        must_test = state.reading is Reading.NEVER and state.proof is Proof.UNTESTED
        phase = Phase.CHECKING if must_flush or must_test else Phase.READY
    elif must_flush or state.proof is Proof.UNTESTED:
        phase = Phase.CHECKING
    elif state.twin is Twin.NEW:
        phase = Phase.READY
    elif state.marker_queued and (state.reading is not Reading.EVERY_FRAME or state.proof is not Proof.MARKS):
        phase = Phase.RESTING
    else:
        phase = Phase.CHECKING
    return state._replace(phase=phase)


def _unarmed(twin: Twin) -> Twin:
    return Twin.COPY if twin is Twin.UNSURE else twin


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
        Input.SENT_POLL: _polled,
        Input.SENT_COMMAND: _commanded,
        Input.SENT_PRESENCE: _pinged,
        Input.SENT_REPEAT: _fetching,
        Input.FRAME: _unasked,
        Input.DAMAGE_NEARBY: _damage_nearby,
        Input.LINK_LOST: _check,
    },
    Phase.RESTING: {
        Input.TURN: _check,
        Input.FRAME: _unasked,
        Input.LINK_LOST: _check,
    },
    Phase.ARMED: {
        Input.SENT_POLL: _polled,
        Input.SENT_COMMAND: _commanded,
        Input.SENT_MARKER: _marker_asked,
        Input.SENT_PRESENCE: _pinged,
        Input.SENT_REPEAT: _fetching,
        Input.FRAME: _unasked,
        Input.LINK_LOST: _check,
    },
    Phase.MARKING: {
        Input.SENT_MARKER: _marker_asked,
        Input.FRAME: _unasked,
        Input.LINK_LOST: _check,
    },
    Phase.NUDGING: {
        Input.SENT_NUDGE: _commanded,
        Input.FRAME: _unasked,
        Input.LINK_LOST: _check,
    },
    Phase.POLLED: {
        Input.FRAME: _replied,
        Input.SILENCE: _poll_unanswered,
        Input.LONG_SILENCE: _poll_unanswered,
        Input.DAMAGE: _reply_damaged,
        Input.LINK_LOST: _cut_off,
    },
    Phase.COMMANDED: {
        Input.FRAME: _replied,
        Input.SILENCE: _command_unanswered,
        Input.LONG_SILENCE: _command_unanswered,
        Input.DAMAGE: _reply_damaged,
        Input.LINK_LOST: _cut_off,
    },
    Phase.UNCONFIRMED: {
        Input.SENT_REPEAT: _asked_again,
        Input.FRAME: _repeated,
        Input.SILENCE: _repeat_unanswered,
        Input.LONG_SILENCE: _repeat_long_unanswered,
        Input.DAMAGE: _repeat_damaged,
    },
    Phase.PROBING: {
        Input.SENT_PRESENCE: _probed,
        Input.FRAME: _repeated,
        Input.SILENCE: _probe_unanswered,
        Input.LONG_SILENCE: _probe_unanswered,
        Input.DAMAGE: _probe_unanswered,
        Input.LINK_LOST: _probe_unanswered,
    },
    Phase.CHECKING: {
        Input.SENT_PRESENCE: _asked_again,
        Input.FRAME: _checked,
        Input.SILENCE: _check_unanswered,
        Input.LONG_SILENCE: _check_unanswered,
        Input.DAMAGE: _check_unanswered,
    },
    Phase.TESTING: {
        Input.SENT_REPEAT: _asked_again,
        Input.FRAME: _tested,
        Input.SILENCE: _test_unanswered,
        Input.LONG_SILENCE: _test_unanswered,
        Input.DAMAGE: _test_unanswered,
    },
}
