"""What we know of a terminal on Ethernet, as a pure state machine.

With the ACK protocol a terminal sends its oldest message and keeps it until we acknowledge it. It
sends it again after a while, and on each new connection. Neither messages nor ACKs carry a number, and
two entries can be identical. All that we have is order: on one connection, frames arrive as they were
sent. The state has three parts, and every input goes to all three.

Receipt follows the last message. It is acknowledged once it is on disk, and only once, because a second
ACK would pass for that of the next message, which the terminal would then forget before we had it. So
an ACK goes only to a terminal that is sure to be waiting for one.

Until we have acknowledged a message, the same bytes are a resend, and are not stored. The exception is
a copy that arrives together with the original. It is stored with a flag, since a terminal that was set
up without the ACK protocol sends two identical entries in just that way.

After our ACK, the same bytes are a new entry if something proves that the ACK arrived: a different
message, a reply to something that we sent after the ACK, or a close that we began and the terminal
completed. Without proof they may be a resend that crossed the ACK, so we hold them, unacknowledged, and
get the proof. A real entry is then sent again, and is sure. If nothing is sent again we close the
connection, which frees a terminal that resends only on a new one. Bytes that were held and do not come
again are stored with a flag, because the manual does not promise a resend. So is a repeat after a cut.

A restart wipes a terminal, and it then sends INIT. Only entries made in degraded mode survive, behind
that INIT. So for them INIT proves nothing, and one that was unproved before it is flagged after it.

A message is stored together with a note that its ACK is unproved. The proof is saved later, when the
terminal is at rest, so a crash at rest leaves no doubt and a busy terminal costs no extra commit.

Damage follows a frame that we could not read. The terminal cannot get past a message that we have not
acknowledged, so its next message makes up for that frame. It is a possible loss only if the terminal
restarts first, or if no message comes.

Dialogue follows our commands. An event may come in place of a command's acknowledgement or only cross
it, so after one the answer to ESC Z decides. After a silence a late reply may be on its way, and after
ESC B a copy may be, so no command is sent until ESC Z is answered.

An input that a table does not list leaves that part as it is.
"""

from enum import IntEnum, auto
from functools import cache
from typing import NamedTuple


class Receipt(IntEnum):
    SETTLED = auto()  # Our last ACK arrived, and the journal says so.
    PROVED = auto()  # It arrived, and the journal does not say so yet.
    STORING = auto()
    STORING_CUT = auto()  # The connection that brought the message has ended.
    WITHHELD = auto()  # On disk, and never acknowledged.
    ACKNOWLEDGED = auto()  # On this connection, with no proof yet.
    HOLDING = auto()  # The same bytes came again before any proof.
    AWAITING_RESEND = auto()  # The proof came after them.
    IN_DOUBT = auto()  # The ACK may have gone with a connection, or with the server.


class Damage(IntEnum):
    NONE = auto()
    UNREPAIRED = auto()
    REPORTED = auto()


class Dialogue(IntEnum):
    IN_STEP = auto()
    CROSSED = auto()  # An event came while a command waited for its acknowledgement.
    ADRIFT = auto()  # A request went unanswered, so a late reply may be on its way.
    COPYING = auto()  # ESC B went out, so a copy of the last message may be on its way.


class Input(IntEnum):
    NEW = auto()  # A message that cannot be a resend of the last one.
    SAME = auto()  # The same bytes as the last message.
    SAME_AT_ONCE = auto()  # The same bytes, too soon to be a resend.
    SAME_AS_BEFORE_INIT = auto()
    RESTARTED = auto()  # Comes before the input for the message INIT itself.
    STORED = auto()
    PROOF = auto()  # A reply to something that we sent after our last ACK.
    AT_REST = auto()
    NOT_RESENT = auto()  # It answers ESC Z, and has had time to resend whatever it holds.
    CLOSED = auto()  # By us, and then by the terminal.
    CUT = auto()  # The connection ended in any other way.
    DAMAGED = auto()
    REPAIR_OVERDUE = auto()
    COPY_ASKED = auto()
    CROSSING = auto()
    REPLIED = auto()
    UNANSWERED = auto()
    PRESENT = auto()


class Action(IntEnum):
    STORE = auto()  # STORED follows.
    STORE_FLAGGED = auto()  # STORED follows.
    KEEP_COPY = auto()  # Store the last message once more, with a flag. Nothing follows.
    KEEP_HELD = auto()  # The same, for the bytes that were held.
    ACKNOWLEDGE = auto()
    SAVE_PROOF = auto()
    CLOSE = auto()
    AWAIT_REPAIR = auto()
    REPORT_LOSS = auto()
    AWAIT_ACKNOWLEDGEMENT = auto()


class State(NamedTuple):
    receipt: Receipt
    damage: Damage = Damage.NONE
    dialogue: Dialogue = Dialogue.IN_STEP


#: The states in which the same bytes again are a new entry, and a restarted server may be told so.
SURE = frozenset({Receipt.SETTLED, Receipt.PROVED})
#: The states in which the terminal is not known to wait for us.
IDLE = SURE | {Receipt.ACKNOWLEDGED, Receipt.IN_DOUBT}

_HELD = frozenset({Receipt.HOLDING, Receipt.AWAITING_RESEND})

RECEIPT_RULES: dict[tuple[Receipt, Input], tuple[Receipt, Action | None]] = {
    (Receipt.SETTLED, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.SETTLED, Input.SAME): (Receipt.STORING, Action.STORE),
    (Receipt.PROVED, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.PROVED, Input.SAME): (Receipt.STORING, Action.STORE),
    (Receipt.PROVED, Input.AT_REST): (Receipt.SETTLED, Action.SAVE_PROOF),
    (Receipt.STORING, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.STORING, Input.SAME_AT_ONCE): (Receipt.STORING, Action.KEEP_COPY),
    (Receipt.STORING, Input.STORED): (Receipt.ACKNOWLEDGED, Action.ACKNOWLEDGE),
    (Receipt.STORING, Input.CLOSED): (Receipt.STORING_CUT, None),
    (Receipt.STORING, Input.CUT): (Receipt.STORING_CUT, None),
    (Receipt.STORING_CUT, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.STORING_CUT, Input.SAME): (Receipt.STORING, None),
    (Receipt.STORING_CUT, Input.STORED): (Receipt.WITHHELD, None),
    (Receipt.WITHHELD, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.WITHHELD, Input.SAME): (Receipt.ACKNOWLEDGED, Action.ACKNOWLEDGE),
    (Receipt.WITHHELD, Input.NOT_RESENT): (Receipt.IN_DOUBT, None),
    (Receipt.ACKNOWLEDGED, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.ACKNOWLEDGED, Input.SAME): (Receipt.HOLDING, None),
    (Receipt.ACKNOWLEDGED, Input.PROOF): (Receipt.PROVED, None),
    (Receipt.ACKNOWLEDGED, Input.CLOSED): (Receipt.PROVED, None),
    (Receipt.ACKNOWLEDGED, Input.CUT): (Receipt.IN_DOUBT, None),
    (Receipt.HOLDING, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.HOLDING, Input.PROOF): (Receipt.AWAITING_RESEND, None),
    (Receipt.HOLDING, Input.CLOSED): (Receipt.PROVED, None),
    (Receipt.HOLDING, Input.CUT): (Receipt.IN_DOUBT, Action.KEEP_COPY),
    (Receipt.AWAITING_RESEND, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.AWAITING_RESEND, Input.SAME): (Receipt.STORING, Action.STORE),
    (Receipt.AWAITING_RESEND, Input.NOT_RESENT): (Receipt.PROVED, Action.CLOSE),
    (Receipt.AWAITING_RESEND, Input.CLOSED): (Receipt.PROVED, None),
    (Receipt.AWAITING_RESEND, Input.CUT): (Receipt.PROVED, Action.KEEP_COPY),
    (Receipt.IN_DOUBT, Input.NEW): (Receipt.STORING, Action.STORE),
    (Receipt.IN_DOUBT, Input.SAME): (Receipt.STORING, Action.STORE_FLAGGED),
    (Receipt.IN_DOUBT, Input.NOT_RESENT): (Receipt.PROVED, None),
}

DAMAGE_RULES: dict[tuple[Damage, Input], tuple[Damage, Action | None]] = {
    (Damage.NONE, Input.DAMAGED): (Damage.UNREPAIRED, Action.AWAIT_REPAIR),
    (Damage.UNREPAIRED, Input.NEW): (Damage.NONE, None),
    (Damage.UNREPAIRED, Input.SAME): (Damage.NONE, None),
    # Before our ACK, the damaged frame can only have been a resend of the message that is now on disk.
    (Damage.UNREPAIRED, Input.STORED): (Damage.NONE, None),
    (Damage.UNREPAIRED, Input.RESTARTED): (Damage.NONE, Action.REPORT_LOSS),
    (Damage.UNREPAIRED, Input.REPAIR_OVERDUE): (Damage.REPORTED, Action.REPORT_LOSS),
    (Damage.REPORTED, Input.DAMAGED): (Damage.UNREPAIRED, Action.AWAIT_REPAIR),
    (Damage.REPORTED, Input.NEW): (Damage.NONE, None),
    (Damage.REPORTED, Input.SAME): (Damage.NONE, None),
}

DIALOGUE_RULES: dict[tuple[Dialogue, Input], tuple[Dialogue, Action | None]] = {
    (Dialogue.IN_STEP, Input.CROSSING): (Dialogue.CROSSED, Action.AWAIT_ACKNOWLEDGEMENT),
    (Dialogue.IN_STEP, Input.UNANSWERED): (Dialogue.ADRIFT, None),
    (Dialogue.IN_STEP, Input.COPY_ASKED): (Dialogue.COPYING, None),
    (Dialogue.CROSSED, Input.REPLIED): (Dialogue.IN_STEP, None),
    (Dialogue.CROSSED, Input.UNANSWERED): (Dialogue.ADRIFT, None),
    (Dialogue.ADRIFT, Input.PRESENT): (Dialogue.IN_STEP, None),
    (Dialogue.COPYING, Input.PRESENT): (Dialogue.IN_STEP, None),
}


@cache
def step(state: State, input: Input) -> tuple[State, tuple[Action, ...]]:
    if input is Input.SAME_AS_BEFORE_INIT:
        state, actions = step(state, Input.NEW)
        return state, tuple(Action.STORE_FLAGGED if action is Action.STORE else action for action in actions)
    if input is Input.SAME_AT_ONCE and (state.receipt, input) not in RECEIPT_RULES:
        input = Input.SAME
    receipt, for_receipt = RECEIPT_RULES.get((state.receipt, input), (state.receipt, None))
    damage, for_damage = DAMAGE_RULES.get((state.damage, input), (state.damage, None))
    dialogue, for_dialogue = DIALOGUE_RULES.get((state.dialogue, input), (state.dialogue, None))
    if input in (Input.CLOSED, Input.CUT):
        dialogue = Dialogue.IN_STEP  # No reply outlives its connection.
    gives_up = state.receipt in _HELD and (input is Input.NEW or for_receipt is Action.CLOSE)
    for_held = Action.KEEP_HELD if gives_up else None
    actions = tuple(each for each in (for_damage, for_held, for_receipt, for_dialogue) if each is not None)
    return State(receipt, damage, dialogue), actions
