"""The end of an exchange: what is stored, which answers may still come, and what follows."""

from osysd.devices.osys.codec import ACK, is_marker
from osysd.devices.osys.polled.state import (
    NULL,
    Do,
    Loss,
    Phase,
    Probe,
    Proof,
    Reading,
    Request,
    State,
    Step,
    Twin,
    is_message,
)

#: After this many failures to mark a terminal, it is polled the plain way.
REFUSALS = 4
#: No link holds back more of one terminal's answers. Asking for so many takes longer than
#: the silence after which a network link is opened again.
MOST_OWED = 40
_INIT, _DEGRADED = b"INIT", b"#"


def take(state: State, frame: bytes, store: Do) -> Step:
    needs_barrier = state.is_plain and state.phase is not Phase.POLLED and state.phase is not Phase.COMMANDED
    queued = state.marker_queued or state.opener is Request.MARKER
    state = close(state, frame)._replace(marker_queued=queued, has_backlog=queued)
    state, actions = note(state, frame, store)
    return state._replace(phase=Phase.CHECKING) if needs_barrier else settle(state), actions


def note(state: State, frame: bytes, store: Do) -> Step:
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


def took_nothing(state: State, frame: bytes) -> Step:
    opener, is_new_marker = state.opener, is_marker(frame) and frame != state.marker
    if is_new_marker and opener is Request.POLL:
        state = state._replace(asked=state.asked + 1)  # It may be the poll's own reply.
    state = close(state, frame)._replace(twin=unarmed(state.twin), is_unsent=state.twin is Twin.UNSURE)
    if is_new_marker:
        # One that was given up on does send markers after all, so it is tested again.
        proof = Proof.UNTESTED if state.proof is Proof.SILENT or state.is_plain else state.proof
        twin = Twin.NEW if proof is Proof.MARKS else state.twin
        state = settle(state._replace(marker=frame, marker_queued=False, proof=proof, twin=twin))
        return state._replace(held=0), (Do.STORE_HELD,) * state.held
    if opener is Request.MARKER:
        state = state._replace(marker_queued=frame == ACK)
    state = settle(state)
    if opener is not Request.POLL:
        return state, ()
    if (
        state.phase is Phase.READY
        and state.reading is Reading.EVERY_FRAME
        and (state.nudge_due or state.owed)
    ):
        state = state._replace(phase=Phase.NUDGING)
    return found_empty(state._replace(marker_queued=False))


def found_empty(state: State) -> Step:
    if state.loss is Loss.SUSPECTED:
        return state._replace(loss=Loss.NONE, given_up=b""), (Do.REPORT, Do.EMPTY)
    return state._replace(loss=Loss.NONE), (Do.EMPTY,)


def close(state: State, frame: bytes | None = None, answered: bool = True) -> State:
    """Forgets the exchange, but for the answers that it may still bring.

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


def settle(state: State) -> State:
    """Chooses what follows an exchange that leaves nothing in doubt."""
    if state.refusals >= REFUSALS and not state.is_plain:
        proof = Proof.UNTESTED if state.proof is Proof.SILENT else state.proof
        state = state._replace(reading=Reading.NEVER, proof=proof, overdue=state.overdue - {NULL})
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
        phase = once_marked(state)
    elif state.marker_queued and (state.reading is not Reading.EVERY_FRAME or state.proof is not Proof.MARKS):
        phase = Phase.RESTING
    else:
        phase = Phase.CHECKING
    return state._replace(phase=phase)


def once_marked(state: State) -> Phase:
    # Asked for now, while the last frame is a marker, the next one can leave nothing unsure.
    needs_marker = state.has_backlog and not state.marker_queued and state.reading is Reading.MESSAGES
    return Phase.MARKING if needs_marker else Phase.READY


def unarmed(twin: Twin) -> Twin:
    return Twin.COPY if twin is Twin.UNSURE else twin


def miss(state: State) -> Step:
    """Whatever answers next may be another terminal that was put in its place."""
    return state._replace(silences=0, proof=Proof.UNTESTED), (Do.MISSED,)
