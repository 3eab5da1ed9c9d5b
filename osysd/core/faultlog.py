"""Logs a lasting fault when it starts and ends, and now and then between."""

import attrs
from twisted.logger import Logger

from osysd.core.clock import Clock
from osysd.core.text import one_line

SUMMARY_SECONDS = 600.0
_MOST_CHANGES = 10

_log = Logger("osysd")


def note(subject: str, message: str) -> None:
    _log.info("{subject}: {text}", subject=one_line(subject), text=one_line(message))


def warn(subject: str, message: str) -> None:
    _log.warn("{subject}: {text}", subject=one_line(subject), text=one_line(message))


def log_bug(subject: str) -> None:
    """Logs the exception being handled."""
    _log.failure("{subject}: unexpected error", subject=one_line(subject))


@attrs.define
class _Fault:
    logged_at: float
    unlogged: int = 0


class FaultLog:
    def __init__(self, clock: Clock, subject: str) -> None:
        self._clock = clock
        self._subject = subject
        self._faults: dict[str, _Fault] = {}
        self._changes = 0
        self._changes_since = clock.seconds()

    def report(self, kind: str, message: str) -> None:
        """`kind` must come from a bounded set: one record is kept for each."""
        now = self._clock.seconds()
        fault = self._faults.get(kind)
        if fault is None:
            warn(self._subject, message)
        elif now - fault.logged_at >= SUMMARY_SECONDS:
            minutes = (now - fault.logged_at) / 60
            warn(self._subject, f"{message} ({fault.unlogged + 1} times in {minutes:.0f} minutes)")
        else:
            fault.unlogged += 1
            return
        self._faults[kind] = _Fault(now)

    def clear(self, kind: str, message: str) -> None:
        if self._faults.pop(kind, None) is not None:
            note(self._subject, message)

    def persist(self, kind: str, message: str, is_new: bool) -> None:
        """A failed try: a change of state if its reason is new, else one more for the summary."""
        if is_new:
            self.change(message, good=False)
            self._faults.setdefault(kind, _Fault(self._clock.seconds()))
        else:
            self.report(kind, message)

    def change(self, message: str, good: bool) -> None:
        """Logs a change of state, unless the state has been changing over and over."""
        now = self._clock.seconds()
        if now - self._changes_since >= SUMMARY_SECONDS:
            if self._changes > _MOST_CHANGES:
                message += f" ({self._changes - _MOST_CHANGES} changes before this one were not logged)"
            self._changes, self._changes_since = 0, now
        self._changes += 1
        if self._changes <= _MOST_CHANGES:
            (note if good else warn)(self._subject, message)
