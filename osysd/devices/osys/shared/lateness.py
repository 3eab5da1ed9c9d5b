"""Tells whether an entry waited in its terminal for so long that its operator may have left."""

import math

from osysd.devices.osys.settings import EthernetSettings, OsysSettings, TerminalsConfig
from osysd.devices.osys.shared.core import TerminalCore

LATE_SECONDS = 10.0
#: On a slow line, an entry is late only after this many idle cycles, if they outlast `LATE_SECONDS`.
_CYCLES = 3
#: The length of an idle terminal's turn: a poll, the ESC B that confirms it, and the reply to that.
_CHARACTERS_A_TURN = 24
#: On Ethernet, a terminal answers ESC Z even in the middle of a backlog. The answer shows that it is
#: empty only if it has sent no message for this long.
_QUIET_SECONDS = 0.4
#: A terminal on Ethernet that holds another message sends it sooner than this.
_BACK_TO_BACK_SECONDS = 0.05


class Lateness:
    def __init__(self, terminal: TerminalCore, config: TerminalsConfig) -> None:
        self._clock = terminal.clock
        self._source = terminal.source
        self._journal = terminal.journal
        self._unpolled = isinstance(config.settings, EthernetSettings)
        self.fit_to(config)
        age = self._clock.wall() - self._source.notes.get("empty at", -math.inf)
        self._empty_at = self._clock.seconds() - age if age >= 0 else -math.inf
        self._message_at = -math.inf
        self._was_on_time = False

    def fit_to(self, config: TerminalsConfig) -> None:
        """Works out the limits, which on a line depend on the number of terminals."""
        if isinstance(config.settings, EthernetSettings):
            self._limit = LATE_SECONDS
            self._unseen_limit = LATE_SECONDS + config.settings.presence_seconds
        else:
            assert isinstance(config.settings, OsysSettings)
            turn = _CHARACTERS_A_TURN * config.settings.character_time + 2 * config.settings.reply_window
            self._limit = self._unseen_limit = max(LATE_SECONDS, _CYCLES * len(config.devices) * turn)

    def found_empty(self) -> bool:
        """Notes that the terminal seems to hold no message. Returns whether that can be believed."""
        now = self._clock.seconds()
        if self._unpolled and (self._source.storing or now - self._message_at < _QUIET_SECONDS):
            return False
        self._empty_at = now
        # This changes at every poll, so it gets no commit of its own. If a crash leaves an older value,
        # the worst result is a needless `late` flag.
        if self._journal.clock_is_trusted:
            self._source.notes["empty at"] = self._clock.wall()
        return True

    def is_late(self, age: float | None, degraded: bool) -> bool:
        """Call it for each entry. `age` is in seconds, if a trusted stamp gives it."""
        now = self._clock.seconds()
        if self._unpolled and self._was_on_time and now - self._message_at > _BACK_TO_BACK_SECONDS:
            # Steady work puts off the presence check, but each pause shows that nothing was waiting.
            self._empty_at = max(self._empty_at, self._message_at)
        unseen_for = math.inf if degraded else now - self._empty_at
        late = unseen_for > self._unseen_limit if age is None else min(age, unseen_for) > self._limit
        self._message_at, self._was_on_time = now, not late
        return late
