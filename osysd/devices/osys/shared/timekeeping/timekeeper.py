"""Sets a terminal's clock, and reads its stamps in the light of how it was set."""

import re
from datetime import UTC, datetime, timedelta, timezone
from functools import partial

from osysd.devices.osys.shared.core import Note, TerminalCore
from osysd.devices.osys.shared.fitted import OptionalPart
from osysd.devices.osys.shared.timekeeping.stamp_trust import StampTrust
from osysd.devices.osys.shared.timekeeping.stamps import is_short, resolve

_SETS_CLOCK = re.compile(r"(?:(NHA|m)|NHB|d)([0-9]{2}:[0-9]{2}:[0-9]{2})")


class Timekeeper:
    def __init__(self, terminal: TerminalCore) -> None:
        self._terminal = terminal
        self._zone = terminal.zone
        self.part = OptionalPart(terminal, "clock")
        self.trust = StampTrust(terminal)
        self._stamping = Note(terminal, "stamping")
        #: The UTC offset that we gave the clock, and since when.
        self._offset: timedelta | None = None
        self._offset_since = datetime.max.replace(tzinfo=UTC)
        #: The offset when degraded mode began.
        self._degraded_offset: timedelta | None = None

    def now(self) -> datetime:
        return datetime.fromtimestamp(self._terminal.clock.wall(), self._zone)

    async def start_stamps(self) -> None:
        """Applies the `stamps` setting. It runs before `setup`, so that `setup` can override it."""
        if self._terminal.settings.stamps:
            if await self.part.send(b"NHF1") and await self.part.send(b"NHD0"):
                self._stamping.set(True)
        elif self._stamping.get():
            # `stamps` was turned off, and the terminal would go on stamping until its next power cut.
            await self.part.send(b"NHD1")
            self._stamping.set(False)

    async def set_if_wanted(self) -> None:
        if self._terminal.settings.set_clock:
            await self._set(None)

    async def set(self, moment: datetime | None = None) -> None:
        if not await self._set(moment):
            self.part.require()

    def sent(self, command: str, delay: float) -> None:
        """Any command that gives the clock another time than ours ends our trust in it."""
        if sets := _SETS_CLOCK.fullmatch(command):
            form, now = "%H:%M:%S" if sets[1] else "%d:%m:%y", self.now()
            if delay or sets[2] not in (now.strftime(form), (now - timedelta(seconds=1)).strftime(form)):
                self.trust.forget()

    async def _set(self, moment: datetime | None) -> bool:
        """Sets the clock. Returns False if the terminal has none."""
        # Time before date, each read as it is sent: midnight between the two then does no harm.
        for form in ("NHA%H:%M:%S", "NHB%d:%m:%y"):
            if not await self.part.send(partial(self._spell, form, moment)):
                return False
        now = self.now()
        if moment is None and self._terminal.settings.set_clock and not self._terminal.broadcast:
            self.trust.clock_was_set(now.utcoffset())
        if now.utcoffset() != self._offset:
            self._offset, self._offset_since = now.utcoffset(), now.astimezone(UTC)
        return True

    def _spell(self, form: str, moment: datetime | None) -> bytes:
        return (moment or self.now()).strftime(form).encode()

    def read_stamp(self, stamp: str, event_type: str = "", degraded: bool = False) -> str | None:
        moment, _ = self._read(stamp, event_type, degraded)
        return moment.isoformat() if moment else None

    def date_event(self, stamp: str, event_type: str, degraded: bool) -> tuple[str | None, float | None]:
        """The stamp as a date, and, if it can be trusted, when the event happened."""
        moment, offset = self._read(stamp, event_type, degraded)
        if moment is None:
            return None, None
        return moment.isoformat(), self.trust.judge(moment.timestamp(), offset, is_short(stamp), degraded)

    def _read(self, stamp: str, event_type: str, degraded: bool) -> tuple[datetime | None, timedelta | None]:
        """The moment, and the UTC offset that the clock is taken to have run on."""
        now = self.now().astimezone(UTC)
        moment = resolve(stamp, now, self._zone)
        if event_type == "degraded_start":
            if (
                moment is not None
                and moment.fold
                and self._was_unmoved(moment, moment.replace(fold=0).utcoffset())
            ):
                moment = moment.replace(fold=0)
            self._degraded_offset = moment.utcoffset() if moment else None
        elif degraded and self._degraded_offset is not None:
            # Nobody moves a cut-off terminal's clock for summer time.
            unmoved = resolve(stamp, now, timezone(self._degraded_offset))
            if unmoved is not None and self._was_unmoved(unmoved, self._degraded_offset):
                return unmoved.astimezone(self._zone), self._degraded_offset
        return moment, moment.utcoffset() if moment else None

    def _was_unmoved(self, moment: datetime, offset: timedelta | None) -> bool:
        """Whether, for all we know, the clock still ran on `offset` at that moment."""
        return self._offset == offset or moment.astimezone(UTC) < self._offset_since
