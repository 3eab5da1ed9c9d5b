"""Decides whether a terminal's stamp can be taken for the time at which something happened."""

from datetime import timedelta

from osysd.devices.osys.shared.core import Note, TerminalCore

#: How far off a terminal's clock may be while we keep it set, from dropped fractions and from drift.
_ERROR_SECONDS = 10.0
#: A clock that nobody could set drifts on, by up to about 9 seconds a day.
_DRIFT = 1e-4
_STEP_SECONDS = 2.0
#: Beyond this, the day of the month in a short stamp can stand for two dates.
_SHORTEST_MONTH_SECONDS = 27 * 86400.0


class StampTrust:
    """A stamp is trusted if the clock was ours when it was made, and if it is possible.

    The clock is ours from the time that we set it until someone sets it to another time, or our
    own clock steps. Entries made before that can still be waiting, and nothing tells them from newer
    ones, so trust starts only when the terminal has next been seen empty.
    """

    def __init__(self, terminal: TerminalCore) -> None:
        self._clock = terminal.clock
        self._notes = terminal.source.notes
        #: `set_at` and `set_offset` say when we last set the clock, and to which UTC offset. Once the
        #: terminal has been seen empty, `since` and `offset` say from when, and on which offset, its
        #: stamps are trusted.
        self._note = Note(terminal, "clock")
        self._epoch = self._read_epoch()
        if not terminal.settings.set_clock:
            self._notes.pop("clock", None)

    def clock_was_set(self, offset: timedelta | None) -> None:
        self._check_our_clock()
        setting = {"set_at": self._clock.wall(), "set_offset": (offset or timedelta()).total_seconds()}
        self._note.set((self._note.get() or {}) | setting)

    def forget(self) -> None:
        self._note.set(None)

    def found_empty(self) -> None:
        note = self._note.get()
        if note and note.get("offset") != note["set_offset"]:
            self._note.set({"since": note["set_at"]} | note | {"offset": note["set_offset"]})

    def judge(self, moment: float, offset: timedelta | None, is_short: bool, degraded: bool) -> float | None:
        """When an event happened, or None if unsure. `moment` is its stamp, read on the UTC `offset`."""
        self._check_our_clock()
        note, now = self._note.get() or {}, self._clock.wall()
        if "since" not in note or offset != timedelta(seconds=note["offset"]):
            return None
        # Degraded mode keeps entries back while the terminal seems empty.
        earliest = note["since"] if degraded else max(note["since"], self._notes.get("empty at", 0.0))
        error = _ERROR_SECONDS + _DRIFT * max(0.0, now - note["set_at"])
        latest = moment + 60 * is_short
        if moment > now + error or latest < earliest - error:
            return None
        if is_short:
            unseen_since = max(earliest, self._notes.get("fed at", 0.0))
            # A short stamp has no seconds. If it is of this minute, the time of arrival is as good.
            if latest >= now - error or now - unseen_since > _SHORTEST_MONTH_SECONDS:
                return None
            moment = max(moment, min(earliest, latest))
        return float(min(moment, now))

    def _check_our_clock(self) -> None:
        """If our clock has stepped, the time that we gave the terminal is in doubt."""
        epoch = self._read_epoch()
        if abs(epoch - self._epoch) > _STEP_SECONDS:
            self._epoch = epoch
            self.forget()

    def _read_epoch(self) -> float:
        return self._clock.wall() - self._clock.seconds()
