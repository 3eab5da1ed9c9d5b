"""The time stamps that terminals put at the end of messages."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

#: A terminal that was cut off through the end of summer time is an hour fast.
FAST_CLOCK = timedelta(minutes=90)
_DRIFT = timedelta(minutes=5)

_FORMS = r"\d\d:\d\d(?:-\d\d|:\d\d-\d\d:\d\d:\d\d)"
_STAMP = re.compile(rf"`({_FORMS})\Z".encode())


def split_stamp(message: bytes) -> tuple[bytes, str | None]:
    """A barcode can hold a backtick, so only a well-formed stamp at the very end counts."""
    match = _STAMP.search(message)
    return (message[: match.start()], match[1].decode()) if match else (message, None)


def is_short(stamp: str) -> bool:
    """Whether it gives only the hour, the minute and the day of the month."""
    return stamp.count(":") == 1


def resolve(stamp: str, now: datetime, zone: tzinfo) -> datetime | None:
    """The moment that a stamp stands for, or None if there is no such date.

    The short form has no month or year: it is the latest moment that fits.
    """
    if not re.fullmatch(_FORMS, stamp):
        return None
    numbers = [int(number) for number in re.split("[:-]", stamp)]
    if len(numbers) == 6:
        hour, minute, second, day, month, year = numbers
        return _moment(now, zone, 2000 + year, month, day, hour, minute, second)
    hour, minute, day = numbers
    latest = (now + FAST_CLOCK).astimezone(zone)
    for back in range(3):
        year, month = divmod(latest.year * 12 + latest.month - 1 - back, 12)
        moment = _moment(now, zone, year, month + 1, day, hour, minute, 0)
        if moment is not None and moment.astimezone(UTC) <= now + FAST_CLOCK:
            return moment
    return None


def _moment(
    now: datetime, zone: tzinfo, year: int, month: int, day: int, hour: int, minute: int, second: int
) -> datetime | None:
    try:
        first = datetime(year, month, day, hour, minute, second, tzinfo=zone)
    except ValueError:
        return None
    # In the hour that summer time repeats, take the second pass once it has come.
    second_pass = first.replace(fold=1)
    return second_pass if first.astimezone(UTC) < second_pass.astimezone(UTC) <= now + _DRIFT else first
