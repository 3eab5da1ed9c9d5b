"""The rules while nothing is in doubt: see that the terminal is there, and learn what it repeats."""

from osysd.devices.osys.codec import ACK
from osysd.devices.osys.polled import closing
from osysd.devices.osys.polled.state import (
    NULL,
    Do,
    Loss,
    Phase,
    Proof,
    Reading,
    State,
    Step,
    Twin,
    is_message,
)

_TEST_REPEATS = 2


def unasked(state: State, frame: bytes) -> Step:
    """A late copy; or, with plain polling, the late reply to a poll."""
    if not is_message(frame) or (frame == state.last and not state.is_plain):
        return state, ()
    is_copy = frame == state.last and state.phase is not Phase.READY
    state, actions = closing.note(state, frame, Do.STORE_COPY if is_copy else Do.STORE)
    if state.phase < Phase.POLLED and not state.is_plain:
        state = state._replace(phase=Phase.CHECKING)
    return state, actions


def checked(state: State, frame: bytes) -> Step:
    if frame not in (NULL, ACK) or not state.asked:
        return unasked(state, frame)
    follows_silence = bool(state.overdue)
    state = closing.close(state, frame)
    must_test = state.proof is Proof.UNTESTED or (state.proof is Proof.REPEATS and state.marker is not None)
    if state.is_plain:
        must_test = state.reading is Reading.NEVER and state.proof is Proof.UNTESTED and not follows_silence
        return state._replace(phase=Phase.TESTING if must_test else Phase.READY), (Do.REPLIED,)
    if must_test:
        state = state._replace(phase=Phase.TESTING)
    elif state.reading is Reading.EVERY_FRAME and state.proof is Proof.MARKS and frame == NULL:
        state = state._replace(phase=Phase.READY, twin=Twin.NEW, nudge_due=True)
    elif state.twin is Twin.NEW:
        state = state._replace(phase=closing.once_marked(state))
    else:
        state = state._replace(phase=Phase.ARMED, twin=Twin.UNSURE, is_unsent=True)
    return state, (Do.REPLIED,)


def check_unanswered(state: State, _: bytes) -> Step:
    return closing.miss(state)


def tested(state: State, frame: bytes) -> Step:
    if not state.asked:
        return unasked(state, frame)
    state = closing.close(state, frame)
    if not is_message(frame):
        reading = Reading.EVERY_FRAME if frame == NULL else Reading.MESSAGES
        state = state._replace(reading=reading, proof=Proof.MARKS, twin=Twin.NEW, nudge_due=frame == NULL)
        return closing.settle(state._replace(refusals=0, held=0)), (Do.STORE_HELD,) * state.held
    # It has sent a marker since this message, so it doesn't repeat markers.
    refusals = closing.REFUSALS if frame == state.last and state.marker is not None else 0
    state = state._replace(reading=Reading.MESSAGES, twin=Twin.COPY, marker=None)
    actions: tuple[Do, ...] = ()
    if state.last is None and state.loss is Loss.NONE:
        state = state._replace(last=frame)  # It went to whoever polled the terminal before us.
    elif frame != state.last:
        state, actions = closing.note(state, frame, Do.STORE_RECOVERED)
    return closing.settle(state._replace(proof=Proof.REPEATS, refusals=refusals)), actions


def test_unanswered(state: State, _: bytes) -> Step:
    if state.silences + 1 < _TEST_REPEATS and not state.is_plain:
        return state._replace(silences=state.silences + 1), ()
    state = closing.close(state, NULL, answered=False)
    if state.is_plain:
        # ESC Z first, or the next command's acknowledgement would pass for the late answer to this test.
        return state._replace(phase=Phase.CHECKING), ()
    state = state._replace(proof=Proof.SILENT, twin=Twin.COPY, marker=None, marker_queued=False)
    return closing.settle(state._replace(refusals=state.refusals + 1)), ()
