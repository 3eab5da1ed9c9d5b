"""The recovery of release 1.0.0, for programs that drive it. The server uses `devices.osys.polled`."""

from osysd.core.events import Event
from osysd.devices.osys.codec import POLL, Frame
from osysd.devices.osys.shared.terminal import Terminal
from osysd.released.doubt import Cause, Doubt

#: For this long after ESC B, the same message again may be a late copy.
_COPY_SECONDS = 1.0
#: The same, when replies are known to be late. An answer to ESC Z ends it sooner.
_LATE_COPY_SECONDS = 30.0
_REPEATS_PER_MISS = 3
_ROUNDS_PER_PRESENCE = 3


class Station:
    def __init__(self, terminal: Terminal, watched: dict["Station", None]) -> None:
        self.terminal = terminal
        self.poll = terminal.dialect.frame(terminal.address, POLL)
        self.doubt = Doubt(Cause.INTERRUPTION) if terminal.source.in_doubt else None
        #: False from an unanswered request until ESC Z is answered: a late reply may be on its way.
        self.in_step = True
        self._source = terminal.source
        self._watched = watched
        #: ESC Z went out during this doubt, as far as we can know.
        self._probed = self._source.probed
        self._silent_polls = 0
        self._asked_at = self._copy_until = 0.0
        watched[self] = None

    def is_ready(self) -> bool:
        """Whether a poll or a command may go out. Either replaces the frame that ESC B repeats."""
        return not self._source.storing and self not in self._watched

    @property
    def is_empty(self) -> bool:
        # One silent poll could be a poll that it didn't hear.
        return self._silent_polls >= 2

    @property
    def is_urgent(self) -> bool:
        """Once a round of repeats has begun it goes on at once, so the terminal can't return unseen."""
        if self.doubt is None:
            return False
        return bool(self.doubt.silences) or (self.terminal.online is True and not self.terminal.misses)

    def is_due(self, urgent_only: bool) -> bool:
        return not self._source.storing and (not urgent_only or self.is_urgent)

    def wants_repeat(self) -> bool:
        """If not, it gets ESC Z."""
        if self.doubt is None:
            return False
        if not self.doubt.worth_asking:
            self._probed |= self.doubt.cause is not Cause.SILENCE
            return False
        self.expect_copy()
        return True

    def expect_copy(self) -> None:
        self._asked_at = self.terminal.clock.seconds()
        is_late = self.doubt is not None and (self.doubt.silences or self.doubt.cause is Cause.SILENCE)
        wait = _LATE_COPY_SECONDS if is_late else _COPY_SECONDS
        self._copy_until = max(self._copy_until, self._asked_at + wait)

    def watch(self) -> None:
        self._watched[self] = None
        if self.terminal.online is not False:
            self.terminal.probe_at = 0.0

    def suspect(self, doubt: Doubt) -> None:
        if doubt.cause is Cause.SILENCE and (self._source.last is None or self.terminal.online is False):
            # With nothing to compare it to, its last frame could be from before our time.
            return
        if self.doubt is None or doubt.cause > self.doubt.cause:
            doubt.heard = doubt.heard or (self.doubt.heard if self.doubt else b"")
            self.doubt = doubt
            self._source.in_doubt = doubt.cause is not Cause.SILENCE
        self.watch()

    def hand_over(self) -> None:
        """The bus is stopping. Its successor will ask again, but won't know what was heard."""
        if self.doubt is not None and self.doubt.heard:
            self.terminal.keep_damaged(self.doubt.heard)
            self.doubt.heard = b""
            self._record_probing(False)

    def had_nothing(self) -> None:
        self._silent_polls += 1
        if self._silent_polls == 2:
            self.terminal.answers.terminal_is_empty()

    def sent(self, frame: Frame, noise_before: bytes) -> None:
        """A message that we didn't ask it to repeat."""
        self._silent_polls = 0
        terminal = self.terminal
        if len(noise_before) > 3 and noise_before.startswith(frame.raw[:2]):
            # Two of its frames in one window: ESC B can't go back to the first.
            terminal.keep_damaged(noise_before)
        copy = terminal.clock.seconds() < self._copy_until and terminal.is_last_stored(frame)
        if self.doubt is not None and not copy:
            self._give_up()
        terminal.receive(frame, ("possible_duplicate",) if copy else ())
        self._review()

    def repeated(self, frame: Frame | None) -> None:
        """The reply to ESC B. None stands for an acknowledgement or a null message."""
        doubt = self.doubt or Doubt(Cause.INTERRUPTION)
        self._silent_polls = 0
        # An ESC Z that it heard may have replaced the frame, even if its answer never reached us.
        if frame is None and (doubt.proved_present or self._probed):
            if not doubt.heard and self._source.last is not None:
                self.terminal.store([Event("unknown", flags=("possible_loss",))])
            self._give_up()
        elif frame is not None and not self.terminal.is_last_stored(frame):
            self.terminal.receive(frame, ("recovered",))
        elif frame is not None and doubt.could_be(frame.raw):
            self.terminal.receive(frame, ("recovered", "possible_duplicate"))
        self._settle()

    def repeat_failed(self, damage: bytes) -> None:
        doubt = self.doubt
        if doubt is None:
            return
        if not damage:
            doubt.silences += 1
            if doubt.cause is not Cause.SILENCE and self._source.last is not None:
                # Save "probed" early. During a commit just before ESC Z, the terminal could be
                # plugged back in and lose its last frame.
                self._record_probing(True)
            if not doubt.worth_asking:
                self._round_was_silent(doubt)
        elif doubt.is_hopeless_after(damage):
            self._give_up()
        elif doubt.damaged_repeats % _REPEATS_PER_MISS == 0:
            doubt.silences = 0
            self.terminal.missed()

    def _round_was_silent(self, doubt: Doubt) -> None:
        """It is absent, or has restarted and has nothing to repeat. Only ESC Z can tell which."""
        doubt.silent_rounds += 1
        if doubt.proved_present:
            self._give_up()
        elif doubt.cause is not Cause.SILENCE and doubt.silent_rounds % _ROUNDS_PER_PRESENCE != 1:
            # A terminal plugged in just before ESC Z loses its last frame, so most rounds go without.
            self._miss()

    def damaged(self, doubt: Doubt, was_poll: bool) -> None:
        self._silent_polls = 0
        self.terminal.damaged += 1
        self.suspect(doubt)
        if not was_poll:
            self._miss()

    def unanswered(self) -> None:
        """ESC Z or a command met silence. Its reply, if there was one, could have been an event."""
        self.suspect(Doubt(Cause.SILENCE))
        self._miss()

    def proved_present(self) -> None:
        self.in_step = True
        self._copy_until = min(self._copy_until, self._asked_at + _COPY_SECONDS)
        if self.doubt is not None and self.doubt.cause is not Cause.SILENCE:
            self.doubt.proved_present, self.doubt.silences = True, 0
            self.watch()
        else:
            self._settle()

    def _miss(self) -> None:
        self.in_step = False
        self._watched[self] = None
        if self.doubt is not None:
            self.doubt.silences = 0
        self.terminal.missed()

    def _give_up(self) -> None:
        assert self.doubt is not None
        if self.doubt.heard:
            self.terminal.keep_damaged(self.doubt.heard)
        elif self.doubt.cause is Cause.INTERRUPTION and self._source.last is not None:
            self.terminal.faults.report("unrecovered", "could not repeat its last message; has it restarted?")
        self._settle()

    def _settle(self) -> None:
        self.doubt = None
        self._source.in_doubt = self._probed = False
        self._record_probing(False)
        self._review()

    def _record_probing(self, probed: bool) -> None:
        """So that a server that starts after us knows what an empty repeat may hide."""
        if probed != self._source.probed:
            self._source.probed = probed
            self.terminal.store([])

    def _review(self) -> None:
        if self.doubt is None and self.in_step and self.terminal.online:
            self._watched.pop(self, None)
        else:
            self.watch()
