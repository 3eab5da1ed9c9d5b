"""Every interleaving of the Ethernet state machine with a small model of a terminal, a wire and a disk.

The model knows which entry each frame carries. The machine sees only its text. A run has up to the entries
and faults in `DEPTHS`, with any number of ordinary steps between them, in any order. A frame or a
commit is late whenever other steps go first, and a resend that this causes counts as a fault.
"""

from typing import NamedTuple

import pytest

from osysd.devices.osys.ethernet.state import SURE, Action, Input, Receipt, State, step

DEPTHS = [(3, 2), (2, 3)]  # Entries and faults.
UNPROVED = (Receipt.ACKNOWLEDGED, Receipt.HOLDING)


class World(NamedTuple):
    # The terminal. A message is its number and its text.
    made: int = 0
    buffer: tuple = ()
    # The connection.
    up: tuple = ()
    down: tuple = ()
    closing: bool = False
    # The server's memory. `asked` is whether the ESC Z on its way was sent after our last ACK.
    state: State = State(Receipt.SETTLED)
    last: tuple | None = None
    asked: bool | None = None
    commits: tuple = ()
    # The disk.
    saved_text: str | None = None
    saved_proof: bool = True
    # The judge's books.
    stored: frozenset = frozenset()
    sure: frozenset = frozenset()
    #: An entry of which we heard only a damaged frame.
    owed_report: int | None = None
    spoilt_acks: int = 0
    faults: int = 0


def feed(w, input):
    state, actions = step(w.state, input)
    w = w._replace(state=state)
    for action in actions:
        if action in (Action.STORE, Action.STORE_FLAGGED):
            earlier = tuple((*commit[:3], False) for commit in w.commits)
            w = w._replace(commits=(*earlier, (w.last, action is Action.STORE, state.receipt in SURE, True)))
        elif action is Action.KEEP_COPY:
            w = w._replace(commits=(*w.commits, (w.last, False, state.receipt in SURE, False)))
        elif action is Action.SAVE_PROOF:
            w = w._replace(commits=(*w.commits, (None, False, state.receipt in SURE, False)))
        elif action is Action.ACKNOWLEDGE:
            w = w._replace(down=(*w.down, "ack"), asked=None if w.asked is None else False)
        elif action is Action.CLOSE:
            w = w._replace(closing=True)
        elif action is Action.REPORT_LOSS:
            w = w._replace(owed_report=None)
    return w


def commit(w):
    (message, sure, proof, awaited), *rest = w.commits
    w = w._replace(commits=tuple(rest), saved_proof=proof)
    if message:
        number, text = message
        assert number >= max(w.stored, default=0), "out of order"
        if not sure:
            assert w.faults, "flagged with no fault"
        elif number in w.sure and text != "INIT":
            # No design can help this one: see the last test.
            assert w.spoilt_acks, "doubled without a flag"
            w = w._replace(spoilt_acks=w.spoilt_acks - 1)
        w = w._replace(
            stored=w.stored | {number}, sure=w.sure | {number} if sure else w.sure, saved_text=text
        )
    return feed(w, Input.STORED) if awaited else w


def server_reads(w):
    frame, w = w.up[0], w._replace(up=w.up[1:])
    if frame == "present":
        proof, w = w.asked, w._replace(asked=None)
        return feed(w, Input.PROOF) if proof else w
    if w.closing:
        return w
    same = frame[1] == (w.last[1] if w.last else w.saved_text)
    w = w._replace(last=frame, owed_report=None if w.owed_report == frame[0] else w.owed_report)
    w = feed(feed(w, Input.RESTARTED) if frame[1] == "INIT" else w, Input.SAME if same else Input.NEW)
    assert same or (w.commits and w.commits[-1][0] == frame), "a new message was heard, and not stored"
    return w


def terminal_reads(w):
    frame, w = w.down[0], w._replace(down=w.down[1:])
    if frame == "presence":
        return w._replace(up=(*w.up, "present"))
    if w.buffer:
        number, text = w.buffer[0]
        assert number in w.stored or text == "INIT", "the terminal forgets an entry that is not on disk"
        return send(w._replace(buffer=w.buffer[1:]))
    return w


def send(w):
    return w._replace(up=w.up + w.buffer[:1])


def reconnect(w, how=Input.CUT):
    return send(feed(w._replace(up=(), down=(), asked=None, closing=False), how))


def crash(w):
    state = State(Receipt.SETTLED if w.saved_proof else Receipt.IN_DOUBT)
    return reconnect(w._replace(state=state, last=None, commits=(), owed_report=None))


def restart(w):
    """Whatever the terminal held is gone. If all that we heard of an entry was damaged, we must say so."""
    w = w._replace(buffer=((w.made + 1, "INIT"),), made=w.made + 1)
    return reconnect(w)


def ordinary_steps(w):
    if w.up:
        yield server_reads(w)
    if w.down:
        yield terminal_reads(w)
    if w.commits:
        yield commit(w)
    if w.state.receipt in UNPROVED and w.asked is None and not w.closing:
        yield w._replace(down=(*w.down, "presence"), asked=True)
    if (rested := feed(w, Input.AT_REST)) != w:
        yield rested


def timeouts(w):
    """What happens when nothing else can."""
    if w.closing:
        yield reconnect(w, Input.CLOSED)
    elif w.buffer:
        yield send(w)
    elif (later := feed(feed(w, Input.REPAIR_OVERDUE), Input.NOT_RESENT)) != w:
        yield later


def faults(w):
    w = w._replace(faults=w.faults + 1)
    yield reconnect(w)
    yield crash(w)
    yield restart(w)
    if w.buffer:
        yield send(w)
    if w.up:
        heard = w._replace(up=w.up[1:], asked=None if w.up[0] == "present" else w.asked)
        known = w.stored | {message[0] for message, *_ in w.commits if message}
        if w.up[0] != "present" and w.up[0][0] not in known and w.up[0][1] != "INIT":
            heard = heard._replace(owed_report=w.up[0][0])
        yield feed(heard, Input.DAMAGED)
    if w.down and w.down[0] == "ack":
        yield w._replace(down=w.down[1:], spoilt_acks=w.spoilt_acks + 1)
    elif w.down:
        yield w._replace(down=w.down[1:], asked=None)
    if not w.down:
        yield reconnect(w, Input.CLOSED)


def entries(w):
    for text in "AB" if w.made else "A":
        entered = w._replace(made=w.made + 1, buffer=(*w.buffer, (w.made + 1, text)))
        yield entered if w.buffer else send(entered)


def explore(most_entries, most_faults):
    """Returns how many worlds there are."""
    seen, todo, calm = {(World(), 0)}, [(World(), 0)], {}
    while todo:
        w, count = todo.pop()
        steps = list(ordinary_steps(w)) or list(timeouts(w))
        calm[w] = steps
        following = [(step, count) for step in steps]
        if count < most_entries:
            following += [(entered, count + 1) for entered in entries(w)]
        if w.faults < most_faults:
            following += [(hit, count) for hit in faults(w)]
        for node in following:
            if node not in seen:
                seen.add(node)
                todo.append(node)
                assert len(node[0].up) + len(node[0].commits) < 20, "it never rests"
    check_progress(calm)
    return len(seen)


def check_progress(calm):
    """Once faults stop, every order of steps ends, with the terminal empty and nothing left in doubt."""
    ends = {}

    def finish(w):
        if w in ends:
            assert ends[w], "it goes round for ever"
            return
        ends[w] = False
        for following in calm[w]:
            finish(following)
        if not calm[w]:
            assert not w.buffer and w.state.receipt is Receipt.SETTLED and w.saved_proof, w
            assert w.owed_report in (None, *w.stored), "lost without a report"
        ends[w] = True

    for w in calm:
        finish(w)


@pytest.mark.parametrize(("most_entries", "most_faults"), DEPTHS)
def test_nothing_is_lost_doubled_or_reordered_and_everything_arrives(most_entries, most_faults):
    assert explore(most_entries, most_faults) > 10_000


def test_no_design_can_tell_a_spoilt_ack_from_a_second_identical_entry():
    """TCP delivers an ACK whole or not at all. If something beyond it spoils one, we hear the same frames."""

    def heard(spoilt):
        w = next(entries(World()))
        frames = list(w.up)
        w = commit(server_reads(w))
        w = w._replace(down=()) if spoilt else terminal_reads(w)
        w = terminal_reads(w._replace(down=("presence",)))
        w = send(w) if spoilt else next(entries(w))
        return w.made, [frame if frame == "present" else frame[1] for frame in frames + list(w.up)]

    assert heard(spoilt=True) == (1, ["A", "present", "A"])
    assert heard(spoilt=False) == (2, ["A", "present", "A"])
