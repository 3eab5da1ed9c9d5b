"""What the master knows of one polled terminal. `rules.py` says how that changes."""

from enum import IntEnum, auto
from typing import Any, NamedTuple

from osysd.devices.osys.codec import ACK, is_marker

NULL = b""


def is_message(frame: bytes) -> bool:
    """An event or the answer to a question, as opposed to a frame that says nothing."""
    return frame not in (NULL, ACK) and not is_marker(frame)


class Phase(IntEnum):
    #: It may be polled or commanded.
    READY = auto()
    #: Its last frame is a stored message. Its turn starts with ESC Z and a commit.
    RESTING = auto()
    #: That ESC Z was answered. It gets its marker, poll or command as soon as the commit ends.
    ARMED = auto()
    #: It has just repeated a marker that waited behind messages, and is asked for the next.
    MARKING = auto()
    #: It gets a command that does nothing, so that its last frame is an acknowledgement.
    NUDGING = auto()
    POLLED = auto()
    COMMANDED = auto()
    #: It may have sent a frame that we don't have. It gets nothing but ESC B.
    UNCONFIRMED = auto()
    #: The same, but it has ignored ESC B for so long that it gets one ESC Z.
    PROBING = auto()
    #: Nothing is in doubt, and it gets ESC Z until it answers.
    CHECKING = auto()
    #: It has just answered ESC Z, and gets ESC B to show what it repeats.
    TESTING = auto()


class Reading(IntEnum):
    """What a terminal repeats on ESC B. The manual allows both of the first two."""

    EVERY_FRAME = auto()
    MESSAGES = auto()
    UNKNOWN = auto()
    #: It won't confirm, so it is polled the plain way.
    NEVER = auto()
    #: `confirm = false`.
    OFF = auto()

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


class Proof(IntEnum):
    """How far the reading has been checked since the terminal was last away."""

    UNTESTED = auto()
    #: It repeated nothing, as a terminal does that has sent nothing since power-up.
    SILENT = auto()
    #: It repeated its last message, but has yet to repeat a marker.
    REPEATS = auto()
    MARKS = auto()


class Twin(IntEnum):
    """What it means if ESC B brings the same message as the last one stored."""

    #: Nothing that takes a message has gone out since it was stored.
    COPY = auto()
    #: The terminal has sent a marker since, so this is a second, identical message.
    NEW = auto()
    UNSURE = auto()


class Probe(IntEnum):
    """How far ESC Z has gone while a frame is in doubt."""

    NONE = auto()
    #: The journal knows that it is about to be sent.
    ANNOUNCED = auto()
    SENT = auto()
    ANSWERED = auto()
    #: ESC B has since brought a null message, as it would from a terminal that has restarted.
    REPLACED = auto()
    #: ESC B brought a null message before any ESC Z was answered: it heard us while we couldn't hear it.
    OVERHEARD = auto()


class Loss(IntEnum):
    """A frame in doubt was given up. That is reported, unless the terminal turns out to have restarted."""

    NONE = auto()
    SUSPECTED = auto()
    #: INIT followed, which is also how a terminal leaves degraded mode.
    UNLESS_RESTARTED = auto()


class Request(IntEnum):
    POLL = auto()
    COMMAND = auto()
    MARKER = auto()
    NUDGE = auto()
    REPEAT = auto()
    PRESENCE = auto()


class Input(IntEnum):
    #: These six are the `Request` of the same value, as it goes out.
    SENT_POLL = auto()
    SENT_COMMAND = auto()
    SENT_MARKER = auto()
    SENT_NUDGE = auto()
    SENT_REPEAT = auto()
    SENT_PRESENCE = auto()
    #: A resting terminal's turn has come.
    TURN = auto()
    #: A whole frame with its number. The data is what lies between the number and CR.
    FRAME = auto()
    #: Its reply window closed on bytes that are no frame. The data is those bytes.
    DAMAGE = auto()
    #: Damage outside its window. The data is empty unless the bytes bore its number.
    DAMAGE_NEARBY = auto()
    SILENCE = auto()
    #: Silence from a terminal that has not been heard for longer than `station.PATIENCE_SECONDS`.
    LONG_SILENCE = auto()
    #: Another terminal has answered a much later request, so the link holds nothing of this one's.
    FLUSHED = auto()
    SAVED = auto()
    LINK_LOST = auto()


class Do(IntEnum):
    #: Take in the message that was just heard: as it is, flagged `recovered`, or also `possible_duplicate`.
    STORE = auto()
    STORE_RECOVERED = auto()
    STORE_UNSURE = auto()
    #: Take it in flagged `possible_duplicate` alone.
    STORE_COPY = auto()
    #: Take in the message before this step's once more, flagged `recovered` and `possible_duplicate`.
    STORE_HELD = auto()
    #: Store a `possible_loss`, with the bytes in `State.given_up`.
    REPORT = auto()
    #: Commit `State.saved` together with whatever this step stored, then give `Input.SAVED`.
    SAVE = auto()
    #: The frame that was just heard is the reply to the poll or the command.
    REPLIED = auto()
    #: A poll found nothing.
    EMPTY = auto()
    #: Count one miss towards being offline, and let the other terminals go first.
    MISSED = auto()


class Record(NamedTuple):
    """All that a new server needs. It is on disk before anything goes out that would make it untrue."""

    last: bytes | None = None
    twin: Twin = Twin.COPY
    reading: Reading = Reading.UNKNOWN
    probed: bool = False
    heard: bytes = b""
    loss: Loss = Loss.NONE
    held: int = 0
    marker_queued: bool = False

    def to_json(self) -> dict[str, Any]:
        return {
            "last": None if self.last is None else self.last.hex(),
            "twin": self.twin.name,
            "reading": self.reading.name,
            "probed": self.probed,
            "heard": self.heard.hex(),
            "loss": self.loss.name,
            "held": self.held,
            "marker_queued": self.marker_queued,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Record":
        last = None if saved["last"] is None else bytes.fromhex(saved["last"])
        twin, reading, loss = Twin[saved["twin"]], Reading[saved["reading"]], Loss[saved["loss"]]
        heard, queued = bytes.fromhex(saved["heard"]), saved.get("marker_queued", False)
        return cls(last, twin, reading, saved["probed"], heard, loss, saved["held"], queued)


class State(NamedTuple):
    #: The two digits that its frames start with.
    number: bytes
    phase: Phase
    reading: Reading
    proof: Proof = Proof.UNTESTED
    #: Failures in a row to have it repeat a marker.
    refusals: int = 0

    #: The last message taken in.
    last: bytes | None = None
    twin: Twin = Twin.COPY
    loss: Loss = Loss.NONE
    given_up: bytes = b""
    #: Unsure repeats of `last` that wait for the terminal's first marker. One that sends no markers
    #: repeats `last` after every empty poll, and those repeats must not become events.
    held: int = 0
    #: The marker heard since `last`, if any.
    marker: bytes | None = None
    #: The tag of the last marker asked for. It changes each time, so that no two markers look alike.
    tag: int = 0
    #: A marker waits in the terminal, behind its messages.
    marker_queued: bool = False
    #: A message has come out ahead of that marker.
    has_backlog: bool = False
    #: Its last frame is the answer to our own ESC Z.
    nudge_due: bool = False

    # The exchange in progress: a request, and whatever it takes to learn what came of it.
    opener: Request | None = None
    #: Its requests that must be answered, which is all but the poll.
    asked: int = 0
    silences: int = 0
    #: What was heard of the reply to `opener`.
    heard: bytes = b""
    #: Damaged replies to ESC B: how many, the latest, and how often that one has come in a row.
    garbled: tuple[int, bytes, int] = (0, b"", 0)
    probe: Probe = Probe.NONE

    #: How many answers to earlier exchanges may still be on their way, and what they can be.
    owed: int = 0
    overdue: frozenset[bytes] = frozenset()

    #: The record last handed to the journal, and how many commits have yet to end.
    saved: Record | None = None
    saving: int = 0
    #: The journal may say `Twin.UNSURE`, but nothing has gone out that makes it so. See `unsent.py`.
    is_unsent: bool = False

    @property
    def is_plain(self) -> bool:
        return self.reading >= Reading.NEVER

    @property
    def is_in_doubt(self) -> bool:
        return Phase.POLLED <= self.phase <= Phase.PROBING

    def record(self) -> Record:
        # Plain polls go out with no commit before them, so any of them may have been in flight.
        twin = Twin.UNSURE if self.is_plain else self.twin
        probed = self.probe is not Probe.NONE
        return Record(
            self.last, twin, self.reading, probed, self.heard, self.loss, self.held, self.marker_queued
        )

    def record_at_stop(self) -> Record:
        """After a clean stop nothing more goes out, so only an open exchange leaves doubt."""
        twin = self.twin if self.is_in_doubt else Twin.COPY
        return self.record()._replace(twin=twin, probed=self.probe >= Probe.SENT)


#: What a rule gives: the new state, and what to do.
Step = tuple[State, tuple[Do, ...]]
