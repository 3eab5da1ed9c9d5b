"""Reads a stamp by the offset that its clock ran on, and decides how far it can be believed."""

import math
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

from osysd.devices.osys.shared.core import TerminalCore
from osysd.devices.osys.shared.timekeeping.history import ClockHistory, Period
from osysd.devices.osys.shared.timekeeping.stamps import is_short, resolve

_DAY = 86400.0
_YEAR = 366 * _DAY
#: How far off a terminal's clock may be while we keep it set, from dropped fractions and from drift.
_ERROR_SECONDS = 10.0
#: A clock that nobody could set drifts on, by up to about 9 seconds a day.
_DRIFT = 1e-4
#: Beyond this, the day of the month in a short stamp can stand for two dates.
_SHORTEST_MONTH = 27 * _DAY
#: After a kill during a move, degraded mode begins within 99 s. The rest allows for a slow line.
_LAPSE_SECONDS = 300.0
#: Whatever our own clock says, a stamp before 2020 comes from a clock that has lost its time.
_EARLIEST = datetime(2020, 1, 1, tzinfo=UTC).timestamp()


class Dated(NamedTuple):
    device_time: str | None = None
    #: When the event happened, if the stamp can be trusted.
    happened: float | None = None
    is_bad: bool = False


class _Fit(NamedTuple):
    period: Period
    moment: float


class Dating:
    """A stamp is trusted if it fits one period of the clock's history alone, and that period is ours."""

    def __init__(self, terminal: TerminalCore, history: ClockHistory) -> None:
        self._terminal = terminal
        self._history = history
        self._notes = terminal.source.notes

    def date_event(self, stamp: str, event_type: str, degraded: bool) -> Dated:
        """Call it before the event is stored, so that what it learns shares the event's commit."""
        self._history.check_our_clock()
        floor = self._history.drained_at
        if not degraded:
            floor = max(floor, self._notes.get("empty at", 0.0))
        # An entry that is still to come was made in a period that ended after the terminal was empty.
        periods = self._history.periods
        possible = [each for each in periods if each.until is None or each.until >= floor]
        fits = self._fits(stamp, possible, floor)
        if degraded and not fits:
            # A watchdog that we knew nothing of can have kept it back while the terminal seemed empty.
            floor, fits = 0.0, self._fits(stamp, periods, 0.0)
        if event_type == "degraded_start" and len(fits) > 1:
            moved_at = periods[-1].since
            fits = [fit for fit in fits if abs(fit.moment - moved_at) < _LAPSE_SECONDS] or fits
        # A clock that we did not set can have given any stamp.
        strange = [each for each in possible if not each.is_ours]
        if strange and strange[0].offset is None and strange[0] is periods[0]:
            fits = []
        moment = _likeliest(fits, floor) if fits else self._guess(stamp, event_type, degraded, possible[0])
        if moment is None or not self._is_plausible(moment, degraded):
            return Dated(is_bad=True)
        if is_short(stamp) and self._now is None and not self._last_known:
            return Dated()  # Nothing gives its month or its year.
        if len(fits) != 1 or strange or not fits[0].period.is_ours:
            return Dated(self._spell(moment))
        self._history.proved(fits[0].period, moment, has_lapsed=event_type == "degraded_start")
        happened = self._happened(moment, is_short(stamp), max(floor, fits[0].period.since))
        self._notes["stamped at"] = moment
        return Dated(self._spell(moment), happened)

    def read_clock(self, stamp: str) -> str | None:
        """The time that the terminal's clock has just said it is."""
        moment = self._resolve(stamp, self._history.periods[-1].offset)
        return None if moment is None else self._spell(moment)

    @property
    def _now(self) -> float | None:
        return self._terminal.clock.wall() if self._terminal.journal.clock_is_trusted else None

    @property
    def _last_known(self) -> float:
        """The latest time that is known to have passed, or 0."""
        history = self._history
        return float(max(history.drained_at, history.periods[-1].set_at, self._notes.get("stamped at", 0.0)))

    def _resolve(self, stamp: str, offset: float | None) -> float | None:
        """With no clock to go by, a short stamp is put in the weeks that follow the last known time."""
        now = self._now or self._last_known + _SHORTEST_MONTH - _DAY
        zone = self._terminal.zone if offset is None else timezone(timedelta(seconds=offset))
        moment = resolve(stamp, datetime.fromtimestamp(now, UTC), zone)
        return moment.timestamp() if moment else None

    def _fits(self, stamp: str, periods: list[Period], floor: float) -> list[_Fit]:
        fits: dict[float, _Fit] = {}
        for period in periods:
            if period.offset is None or (moment := self._resolve(stamp, period.offset)) is None:
                continue
            error = _ERROR_SECONDS + _DRIFT * max(0.0, moment - period.set_at)
            start, end = max(floor, period.since), min(period.until or math.inf, self._now or math.inf)
            if start - error - 60 * is_short(stamp) <= moment <= end + error:
                fits[moment] = _Fit(period, moment)
        return list(fits.values())

    def _guess(self, stamp: str, event_type: str, degraded: bool, oldest: Period) -> float | None:
        """The best reading of a stamp that fits no known period. `oldest` is the first that may hold it."""
        if oldest.offset is not None and not degraded:
            return self._resolve(stamp, oldest.offset)
        if degraded and event_type != "degraded_start" and "cut-off offset" in self._notes:
            # Nobody moves a cut-off terminal's clock for summer time.
            offset = self._notes["cut-off offset"]
            if event_type == "degraded_end":
                del self._notes["cut-off offset"]
            return self._resolve(stamp, offset)
        offset = self._likely_offset(stamp) if oldest.offset is None else oldest.offset
        if event_type == "degraded_start":
            self._notes["cut-off offset"] = offset
        return self._resolve(stamp, offset)

    def _likely_offset(self, stamp: str) -> float | None:
        """The zone's own, unless the stamp is in the future and summer time ended in the last month."""
        moment, now = self._resolve(stamp, None), self._now
        if moment is None:
            return None
        # The hour that spring skips is read on the offset before it, so the offset is worked out.
        offset = moment - (self._resolve(stamp, 0.0) or moment)
        offset = -offset if abs(offset) < _DAY else self._offset_at(moment)
        if now is not None and moment > now + 300:
            before = self._offset_at(now - 31 * _DAY)
            if moment + offset - before <= now + 300:
                return before
        return offset

    def _offset_at(self, moment: float) -> float:
        offset = datetime.fromtimestamp(moment, self._terminal.zone).utcoffset()
        return (offset or timedelta()).total_seconds()

    def _is_plausible(self, moment: float, degraded: bool) -> bool:
        # Only backed-up memory keeps an entry through the power cuts of several years.
        longest_wait = (5 if degraded else 1) * _YEAR
        set_at, now = self._history.periods[-1].set_at, self._now
        if now is not None:
            return min(now, set_at or now) - longest_wait <= moment <= max(now, set_at) + _DAY
        if known := self._last_known:
            return known - longest_wait <= moment <= known + 5 * _YEAR
        return moment >= _EARLIEST or moment < _YEAR  # The second is a short stamp, which has no year.

    def _happened(self, moment: float, short: bool, earliest: float) -> float | None:
        now = self._now
        if now is None:
            return moment
        if short:
            # A short stamp has no seconds. If it is of this minute, the time of arrival is as good.
            if moment + 60 >= now - _ERROR_SECONDS or now - earliest > _SHORTEST_MONTH:
                return None
            moment = max(moment, min(earliest, moment + 60))
        return min(moment, now)

    def _spell(self, moment: float) -> str:
        return datetime.fromtimestamp(moment, self._terminal.zone).isoformat()


def _likeliest(fits: list[_Fit], floor: float) -> float:
    """The newer period, unless the clock was moved over a backlog, which comes out first."""
    until = fits[0].period.until
    return fits[0 if until is not None and until - floor > 60 else -1].moment
