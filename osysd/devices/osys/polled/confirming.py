"""The rules from a request going out until its outcome is known. `rules.py` gives the reasons."""

from osysd.devices.osys.codec import ACK, MARKER_TAGS
from osysd.devices.osys.polled import closing, damage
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

#: ESC B goes out this many times in a row before the other terminals get the line back.
REPEATS = 3


# Requests going out


def polled(state: State, _: bytes) -> Step:
    return state._replace(phase=Phase.POLLED, opener=Request.POLL, is_unsent=False), ()


def commanded(state: State, _: bytes) -> Step:
    state = state._replace(opener=Request.COMMAND, asked=1, nudge_due=False, is_unsent=False)
    return state._replace(phase=Phase.COMMANDED), ()


def marker_asked(state: State, data: bytes) -> Step:
    state, actions = commanded(state, data)
    return state._replace(opener=Request.MARKER, has_backlog=False, tag=next_tag(state)), actions


def next_tag(state: State) -> int:
    return state.tag % MARKER_TAGS + 1


def asked_again(state: State, _: bytes) -> Step:
    return state._replace(asked=min(state.asked + 1, closing.MOST_OWED)), ()


def probed(state: State, data: bytes) -> Step:
    return asked_again(state._replace(probe=max(state.probe, Probe.SENT)), data)


def pinged(state: State, _: bytes) -> Step:
    return state._replace(phase=Phase.CHECKING, asked=1), ()


def fetching(state: State, _: bytes) -> Step:
    """A user asked for ESC B. It takes nothing, so nothing is in doubt."""
    twin = Twin.NEW if state.twin is Twin.NEW else Twin.COPY
    return state._replace(phase=Phase.UNCONFIRMED, opener=Request.REPEAT, asked=1, twin=twin), ()


def check(state: State, _: bytes) -> Step:
    return state._replace(phase=Phase.CHECKING, twin=closing.unarmed(state.twin)), ()


# What came of a poll or a command


def replied(state: State, frame: bytes) -> Step:
    if frame == NULL and state.phase is Phase.COMMANDED:
        return state, ()
    state, actions = (
        closing.take(state, frame, Do.STORE) if is_message(frame) else closing.took_nothing(state, frame)
    )
    return state, (*actions, Do.REPLIED)


def poll_unanswered(state: State, _: bytes) -> Step:
    if state.is_plain:
        # It has run empty without sending a marker, so the held repeats were only echoes.
        return closing.found_empty(closing.close(state)._replace(phase=Phase.READY, held=0))
    return state._replace(phase=Phase.UNCONFIRMED), ()


def command_unanswered(state: State, _: bytes) -> Step:
    if state.is_plain:
        return state._replace(phase=Phase.UNCONFIRMED, twin=Twin.COPY), (Do.MISSED,)
    return state._replace(phase=Phase.UNCONFIRMED), ()


def reply_damaged(state: State, noise: bytes) -> Step:
    twin, last = state.twin, state.last
    if state.is_plain:
        twin = Twin.UNSURE if last is not None and damage.could_be(noise, state.number, last) else Twin.COPY
    elif last is not None and damage.surely_is(noise, state.number, last):
        twin = Twin.NEW
    elif state.phase is Phase.COMMANDED and damage.is_acknowledgement(noise, state.number):
        twin = closing.unarmed(twin)
    heard = noise if damage.looks_like_frame(noise, state.number) else b""
    return state._replace(phase=Phase.UNCONFIRMED, twin=twin, heard=heard), ()


def damage_nearby(state: State, noise: bytes) -> Step:
    """It may be the late reply to a plain poll."""
    # With no last message to compare it to, a repeat could be from before our time.
    if not state.is_plain or (not noise and state.last is None):
        return state, ()
    return reply_damaged(state, noise)


def cut_off(state: State, noise: bytes) -> Step:
    heard = noise if damage.looks_like_frame(noise, state.number) else b""
    twin = Twin.UNSURE if state.is_plain else state.twin
    return state._replace(phase=Phase.UNCONFIRMED, twin=twin, heard=heard), ()


# While a frame is in doubt


def repeated(state: State, frame: bytes) -> Step:
    if is_message(frame):
        return _recover(state, frame)
    if not state.asked:
        return state, ()  # It is from before the link was opened.
    if frame == NULL and state.probe >= Probe.SENT:
        return _null_after_probe(state)
    return closing.took_nothing(state, frame)


def _recover(state: State, frame: bytes) -> Step:
    if frame != state.last or state.twin is Twin.NEW:
        # If the reading was learnt wrong, every idle poll would end here. So check it again.
        proof = Proof.UNTESTED if frame == state.last else state.proof
        return closing.take(state._replace(proof=proof), frame, Do.STORE_RECOVERED)
    was_acknowledged = state.twin is Twin.COPY and (state.marker_queued or state.opener is Request.MARKER)
    is_unsure, may_not_mark = state.twin is Twin.UNSURE, state.proof is Proof.REPEATS
    state = closing.close(state, frame)._replace(twin=Twin.COPY, marker_queued=was_acknowledged)
    if may_not_mark:
        return closing.settle(state._replace(refusals=state.refusals + 1, held=state.held + is_unsure)), ()
    return closing.settle(state), (Do.STORE_UNSURE,) * is_unsure


def _null_after_probe(state: State) -> Step:
    """It answers ESC Z, or ESC B repeats that answer. Either way, the frame in doubt may still come."""
    if state.phase is Phase.PROBING:
        probe = Probe.ANSWERED
    else:
        probe = Probe.OVERHEARD if state.probe is Probe.SENT else Probe.REPLACED
    silences = state.silences + 1 if state.probe >= Probe.ANSWERED else 0
    state = state._replace(phase=Phase.UNCONFIRMED, probe=max(probe, state.probe), silences=silences)
    return _give_up(state) if silences >= REPEATS else (state, ())


def repeat_unanswered(state: State, _: bytes) -> Step:
    return _count_silence(state, may_probe=state.reading is not Reading.EVERY_FRAME)


def repeat_long_unanswered(state: State, _: bytes) -> Step:
    return _count_silence(state, may_probe=True)


def _count_silence(state: State, may_probe: bool) -> Step:
    if state.twin is Twin.COPY and not state.heard:
        return closing.close(state, ACK, answered=False)._replace(phase=Phase.CHECKING), ()
    if may_probe and not state.silences:
        # Save "probed" early. Waiting for that commit just before ESC Z would leave a gap
        # in which the terminal could be plugged back in and lose its last frame.
        state = state._replace(probe=max(state.probe, Probe.ANNOUNCED))
    if state.silences + 1 < REPEATS:
        return state._replace(silences=state.silences + 1), ()
    if state.probe >= Probe.ANSWERED:
        return _give_up(state)
    if state.probe is Probe.NONE:
        return closing.miss(state)
    return state._replace(phase=Phase.PROBING, silences=0), ()


def probe_unanswered(state: State, _: bytes) -> Step:
    return closing.miss(state._replace(phase=Phase.UNCONFIRMED))


def repeat_damaged(state: State, noise: bytes) -> Step:
    count, latest, run = state.garbled
    count, run = (count + 1) % REPEATS, run + 1 if noise == latest else 1
    if run >= REPEATS and damage.looks_like_frame(noise, state.number):
        # The same bad frame each time is what the terminal holds, and not noise.
        return _give_up(state._replace(heard=noise))
    state = state._replace(garbled=(count, noise, min(run, REPEATS)), silences=0)
    return (state, ()) if count else closing.miss(state)


def _give_up(state: State) -> Step:
    has_spoken = state.reading < Reading.UNKNOWN or state.last is not None
    must_report = bool(state.heard) or (state.probe is Probe.OVERHEARD and has_spoken)
    is_suspect = state.reading < Reading.UNKNOWN or (state.probe is Probe.REPLACED and has_spoken)
    state = closing.close(state, ACK, answered=False)._replace(
        phase=Phase.CHECKING,
        twin=Twin.COPY,
        loss=Loss.SUSPECTED if is_suspect and not must_report else state.loss,
        given_up=state.heard,
        proof=Proof.UNTESTED,
    )
    return state, (Do.REPORT,) if must_report else ()
