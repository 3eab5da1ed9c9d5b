"""Sets a terminal's clock, and reads its stamps in the light of how it was set."""

from datetime import UTC, datetime, timedelta, timezone
from typing import TYPE_CHECKING

from osysd.devices.osys.stamps import resolve

if TYPE_CHECKING:
    from osysd.devices.osys.terminal import Terminal


class Timekeeper:
    def __init__(self, terminal: "Terminal") -> None:
        self._terminal = terminal
        self._zone = terminal.bus.context.zone
        #: The UTC offset that we gave the clock, and since when.
        self._offset: timedelta | None = None
        self._offset_since = datetime.max.replace(tzinfo=UTC)
        #: The offset when degraded mode began.
        self._degraded_offset: timedelta | None = None

    def now(self) -> datetime:
        return datetime.fromtimestamp(self._terminal.clock.wall(), self._zone)

    async def start_stamps(self) -> None:
        """Runs before `setup`, which can then choose otherwise."""

    async def set_if_wanted(self) -> None:
        if self._terminal.settings.set_clock:
            await self.set()

    async def set(self, moment: datetime | None = None) -> None:
        # Time before date, each read as it is sent: midnight between the two then does no harm.
        await self._terminal.send(lambda: (moment or self.now()).strftime("NHA%H:%M:%S").encode())
        await self._terminal.send(lambda: (moment or self.now()).strftime("NHB%d:%m:%y").encode())
        now = self.now()
        if now.utcoffset() != self._offset:
            self._offset, self._offset_since = now.utcoffset(), now.astimezone(UTC)

    def read_stamp(self, stamp: str, event_type: str = "", degraded: bool = False) -> str | None:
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
                moment = unmoved.astimezone(self._zone)
        return moment.isoformat() if moment else None

    def _was_unmoved(self, moment: datetime, offset: timedelta | None) -> bool:
        """Whether, for all we know, the clock still ran on `offset` at that moment."""
        return self._offset == offset or moment.astimezone(UTC) < self._offset_since
