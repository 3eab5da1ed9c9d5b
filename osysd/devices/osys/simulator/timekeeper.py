"""The battery-backed clock and time stamps (NH commands)."""

from datetime import datetime, timedelta, tzinfo
from typing import Protocol

from osysd.devices.osys.simulator.chassis import Chassis
from osysd.devices.osys.simulator.firmware import BIT, Malformed, Part, command

TIME_OF_DAY = "([01][0-9]|2[0-3]):([0-5][0-9]):([0-5][0-9])"
_DATE = "([0-9]{2}):([0-9]{2}):([0-9]{2})"


class _Display(Protocol):
    def follow_internal_clock(self) -> None: ...


class _Terminal(Chassis, Protocol):
    @property
    def display(self) -> _Display: ...


class Timekeeper(Part):
    terminal: _Terminal

    def __init__(self, terminal: _Terminal, zone: tzinfo) -> None:
        super().__init__(terminal)
        # Naive, as the terminal knows nothing of zones or summer time.
        self.set(datetime.fromtimestamp(self.clock.wall(), zone).replace(tzinfo=None))

    def start(self) -> None:
        self.stamping = False
        self._long_stamps = False

    def now(self) -> datetime:
        return self._set_to + timedelta(seconds=self.clock.seconds() - self._set_at)

    def set(self, moment: datetime) -> None:
        self._set_to: datetime = moment
        self._set_at: float = self.clock.seconds()

    def stamp(self) -> str:
        return self._read_long() if self._long_stamps else self._read_short()

    @command("NHA", TIME_OF_DAY)
    @command("m", TIME_OF_DAY)
    def _set_time(self, hour: str, minute: str, second: str) -> None:
        self.set(self.now().replace(hour=int(hour), minute=int(minute), second=int(second), microsecond=0))
        self.terminal.display.follow_internal_clock()

    @command("NHB", _DATE)
    @command("d", _DATE)
    def _set_date(self, day: str, month: str, year: str) -> None:
        try:
            self.set(self.now().replace(year=2000 + int(year), month=int(month), day=int(day)))
        except ValueError:
            raise Malformed from None

    @command("NHC")
    def _read_short(self) -> str:
        return f"{self.marks.time}{self.now():%H:%M-%d}"

    @command("NHE")
    @command("n")
    def _read_long(self) -> str:
        return f"{self.marks.time}{self.now():%H:%M:%S-%d:%m:%y}"

    @command("NHD", BIT)
    def _forbid_stamps(self, forbidden: str) -> None:
        self.stamping = forbidden == "0"

    @command("NHF", BIT)
    def _choose_format(self, long: str) -> None:
        self._long_stamps = long == "1"
