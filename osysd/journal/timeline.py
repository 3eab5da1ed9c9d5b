"""Judges the wall clock, and knows how old the stored events are without it.

Age is counted in running time, on the monotonic clock, added up across restarts. Time spent stopped
is known only from the wall clock, so it counts only once a person has accepted that clock.
"""

import json
import math
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from itertools import pairwise, takewhile
from typing import NamedTuple

import attrs

from osysd.core.clock import Clock, iso_time
from osysd.core.errors import BadRequest

DAY = 86_400.0
#: No clock that shows an earlier time can be right: osysd is younger.
EARLIEST = datetime(2025, 1, 1, tzinfo=UTC).timestamp()
MOST_LEAP = 60 * DAY
#: Allows for a clock that was set in the wrong time zone, and is then corrected.
MOST_SETBACK = 2 * DAY
_STEADY_SECONDS = 7 * DAY
_STEP_SECONDS = 1.0
_SAVE_SECONDS = 60.0
_MARK_SECONDS = 3600.0


class Mark(NamedTuple):
    """The events and commands up to these ids were stored by this running time and this stopped time."""

    running: float
    #: Infinite while the clock is not trusted, since the stop before it is not counted yet.
    stopped: float
    event_id: int
    command_id: int


@attrs.define
class _Record:
    """An epoch is the wall time at running time 0, so that a steady clock keeps the same one."""

    running: float = 0.0
    stopped: float = 0.0
    accepted_stopped: float = 0.0
    #: By the clock as it was last trusted.
    epoch: float | None = None
    #: By the last clock that was accepted or ran steadily. A leap may be undone back to this one.
    proven_epoch: float | None = None
    #: The events and commands up to these ids are older than the marks. Only their stamps tell their age.
    inherited: tuple[int, int] = (0, 0)
    #: The latest believable stamp among those.
    inherited_until: float | None = None


class Timeline:
    def __init__(
        self,
        clock: Clock,
        meta: Mapping[str, str],
        last_ids: tuple[int, int],
        latest_stamps: Callable[[], list[str]],
    ) -> None:
        self._clock = clock
        self._marks = [Mark(*mark) for mark in json.loads(meta.get("marks", "[]"))]
        if "clock" in meta:
            record, latest = json.loads(meta["clock"])
            self._record = _Record(**record)
            self._marks += [Mark(*mark) for mark in latest if not self._marks or mark > [*self._marks[-1]]]
        else:
            known = self._latest_believable(latest_stamps()) if any(last_ids) else None
            self._record = _Record(epoch=known, proven_epoch=known, inherited=last_ids, inherited_until=known)
        self._zero = clock.seconds() - self._record.running
        self._steady_since = self._record.running
        self._stop_is_counted = False
        self._save_at = self._mark_until = 0.0
        self._marks_changed = True
        self._has_open_stops = True
        self._mark(math.inf if "clock" in meta else 0.0, *last_ids)
        self.close_mark()

    @property
    def running(self) -> float:
        return self._clock.seconds() - self._zero

    @property
    def inherited(self) -> tuple[int, int]:
        return self._record.inherited

    @property
    def inherited_until(self) -> float | None:
        return self._record.inherited_until

    @property
    def has_leapt(self) -> bool:
        known = self._record.epoch
        return known is not None and self._clock.wall() - self.running - known > MOST_LEAP

    def problem(self) -> str | None:
        """Why the wall clock cannot be trusted at this instant, if so."""
        record, wall, running = self._record, self._clock.wall(), self.running
        epoch = wall - running
        if wall < EARLIEST:
            return f"the server's clock shows {iso_time(wall)}, which cannot be right. Set it"
        if record.epoch is not None and record.proven_epoch is not None:
            leap = epoch - record.epoch
            if leap > MOST_LEAP or epoch < record.proven_epoch - MOST_SETBACK:
                way = "ahead of" if leap > 0 else "behind"
                return (
                    f"the server's clock shows {iso_time(wall)}, {abs(leap) / DAY:.0f} days {way} the last "
                    "time that osysd trusted. Set it, or if it is right, say so with: accept-clock"
                )
        self._follow(epoch, running)
        return None

    def accept(self) -> None:
        if (wall := self._clock.wall()) < EARLIEST:
            raise BadRequest(f"the server's clock shows {iso_time(wall)}, which cannot be right: set it")
        self._follow(wall - self.running, self.running)
        self._record.proven_epoch = self._record.epoch
        self._record.accepted_stopped = self._record.stopped
        self._save_at = 0.0

    def uncounted(self) -> float:
        """The stopped time that the oldest events would gain in age if the clock were accepted."""
        oldest = self._marks[0].stopped if self._marks else self._record.stopped
        return self._record.stopped - max(oldest, self._record.accepted_stopped)

    def age(self, running: float = 0.0, stopped: float = 0.0) -> float:
        """The time that has surely passed since a mark, or since the timeline began."""
        return self.running - running + max(0.0, self._record.accepted_stopped - stopped)

    def older_than(self, seconds: float) -> tuple[int, int]:
        """The ids up to which events and commands are surely that old."""
        old = list(takewhile(lambda mark: self.age(mark.running, mark.stopped) > seconds, self._marks))
        return (old[-1].event_id, old[-1].command_id) if old else (0, 0)

    def forget_marks(self, event_id: int, command_id: int) -> None:
        """Forgets the marks of what has been dropped, but for the last."""
        while self._marks[1:] and self._marks[0].event_id <= event_id:
            if self._marks[0].command_id > command_id:
                break
            del self._marks[0]

    def note_stored(self, event_id: int, command_id: int) -> None:
        self._mark(math.inf if self.problem() else round(self._record.stopped, 3), event_id, command_id)

    def _mark(self, stopped: float, event_id: int, command_id: int) -> None:
        if (event_id, command_id) == (self._marks[-1][2:] if self._marks else (0, 0)):
            return
        running = self.running
        mark = Mark(round(running, 3), stopped, event_id, command_id)
        self._has_open_stops |= math.isinf(stopped)
        if running < self._mark_until:
            self._marks[-1] = mark
            return
        # One mark a day is enough for what is older than two days.
        self._marks = [
            each
            for each, following in pairwise([*self._marks, mark])
            if running - each.running < 2 * DAY
            or each.running // DAY != following.running // DAY
            or following.stopped - each.stopped > DAY
        ] + [mark]
        self._mark_until, self._marks_changed = running + _MARK_SECONDS, True

    def close_mark(self) -> None:
        """What is stored from now on gets a mark of its own."""
        self._mark_until = 0.0

    def unsaved(self, everything: bool = False) -> dict[str, str]:
        """For `Batch.meta`. What a crash loses of it only makes events seem younger."""
        running, meta = self.running, {}
        if everything or self._marks_changed or running >= self._save_at:
            self.problem()
            self._record.running, self._save_at = running, running + _SAVE_SECONDS
            meta["clock"] = json.dumps([attrs.asdict(self._record), self._marks[-1:]])
        if self._marks_changed:
            meta["marks"], self._marks_changed = json.dumps(self._marks[:-1]), False
        return meta

    def _follow(self, epoch: float, running: float) -> None:
        record = self._record
        if record.epoch is None:
            record.epoch = record.proven_epoch = epoch
        elif abs(step := epoch - record.epoch) > _STEP_SECONDS:
            # A step forward while we run is no time that passed. One backward takes back a false stop.
            if step < 0 or not self._stop_is_counted:
                record.stopped += step
                record.accepted_stopped = min(record.accepted_stopped, record.stopped)
            record.epoch, self._steady_since, self._save_at = epoch, running, 0.0
        elif running - self._steady_since > _STEADY_SECONDS:
            record.proven_epoch = record.epoch
        self._stop_is_counted = True
        if self._has_open_stops:
            self._marks = [
                mark._replace(stopped=record.stopped) if math.isinf(mark.stopped) else mark
                for mark in self._marks
            ]
            self._has_open_stops, self._marks_changed = False, True

    def _latest_believable(self, stamps: list[str]) -> float | None:
        wall = self._clock.wall()
        times = [time for stamp in stamps if (time := datetime.fromisoformat(stamp).timestamp()) >= EARLIEST]
        if wall < EARLIEST:
            return min(times, default=None)
        return max((time for time in times if time <= wall + MOST_SETBACK), default=None)
