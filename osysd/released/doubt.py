"""Classes of release 1.0.0 that the rules in `osysd.devices.osys.polled` have replaced."""

from difflib import SequenceMatcher
from enum import IntEnum

import attrs

from osysd.devices.osys.codec import CR


class Cause(IntEnum):
    """In rising order of how likely it is that a repeat of our last message is a new one."""

    #: It fell silent, or was polled just before some damage. Nothing of its own was heard.
    SILENCE = 1
    #: A damaged frame bore its number while another terminal had the line.
    NAMED = 2
    #: Its reply was damaged.
    DAMAGE = 3
    #: The server or the link stopped, with no knowing what was on the wire.
    INTERRUPTION = 4


@attrs.define
class Doubt:
    cause: Cause
    heard: bytes = b""
    #: Damage shorter than this was not a message, unless it is the start of one.
    shortest: int = 4
    #: ESC Z has been answered since, which may have replaced the frame that ESC B repeats.
    proved_present: bool = False
    silences: int = 0
    silent_rounds: int = 0
    damaged_repeats: int = 0
    _last_repeat: bytes = b""
    _same_repeats: int = 0

    @property
    def worth_asking(self) -> bool:
        return self.silences < (1 if self.cause is Cause.SILENCE else 3)

    def could_be(self, frame: bytes) -> bool:
        """Whether this frame, the same as the last one stored, may have been sent a second time."""
        if self.cause is Cause.DAMAGE:
            return len(self.heard) >= self.shortest or frame.startswith(self.heard)
        if self.cause is Cause.NAMED:
            return frame.startswith(self.heard) or SequenceMatcher(None, self.heard, frame).ratio() > 0.8
        return self.cause is Cause.INTERRUPTION

    def is_hopeless_after(self, repeat: bytes) -> bool:
        """Counts a damaged repeat. The same bad frame three times is what the terminal holds, not noise."""
        self.damaged_repeats += 1
        self._same_repeats = self._same_repeats + 1 if repeat == self._last_repeat else 1
        self._last_repeat = repeat
        hopeless = self._same_repeats >= 3 and (CR in repeat[-3:] or repeat[:2].isdigit())
        if hopeless:
            self.heard = repeat
        return hopeless
