"""Dates and times as people type them. Unless the year comes first, the day does."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo

_TIME = re.compile(
    r"(?P<hour>\d\d?)(?: ?h ?|(?=:\d)|$)(?::?(?<=\D)(?P<minute>\d\d)(?:(?::|min|m)(?P<second>\d\d)?s?)?)?",
    re.ASCII | re.IGNORECASE,
)
_THEN = r"(?:(?:T|,? (?:à |at )?)(?P<time>\d[^+Z-]*?) ?(?P<offset>Z|[+-]\d\d(?::?\d\d)?)?)?"
_DAY_FIRST = (
    re.compile(rf"(?P<day>\d\d?)([/.-])(?P<month>\d\d?)\2(?P<year>\d{{4}}){_THEN}", re.ASCII),
    # With hyphens, a short year could as well be the first number.
    re.compile(rf"(?P<day>\d\d?)([/.])(?P<month>\d\d?)\2(?P<year>\d\d){_THEN}", re.ASCII),
)
_DATES = (
    *_DAY_FIRST,
    re.compile(rf"(?P<year>\d{{4}})([/.-])(?P<month>\d\d?)\2(?P<day>\d\d?){_THEN}", re.ASCII),
    re.compile(r"(?P<year>\d{4})[/.-](?P<month>\d\d?)", re.ASCII),
    re.compile(r"(?P<month>\d\d?)[/.-](?P<year>\d{4})", re.ASCII),
)
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
#: A fraction of a second. `fromisoformat` may also take the 30 of "08.30" for one, and read 08:00.
_FRACTION = re.compile(r"(?:\d\d:\d\d:\d\d|\d{6})[.,]\d")


def read_moment(text: str) -> datetime:
    """Naive if no offset was written. A day or a month stands for its start. Raises `ValueError`."""
    text = _tidy(text)
    parts = _parts(text, _DATES)
    clock = _clock(parts.get("time", "0"))
    if not parts or clock is None:
        if re.search("[.,]", text[11:]) and not _FRACTION.search(text):
            raise ValueError(text)
        return datetime.fromisoformat(text)
    year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
    zone = datetime.fromisoformat(f"2000-01-01T00:00{parts.get('offset', '')}").tzinfo
    day = datetime(year, int(parts["month"]), int(parts.get("day", 1)), tzinfo=zone)
    if clock == (24, 0, 0) and year < datetime.max.year:
        return day + timedelta(days=1)
    return day.replace(hour=clock[0], minute=clock[1], second=clock[2])


def read_hours(text: str) -> time:
    """Such as 8h or 8h30. Raises `ValueError`."""
    if "h" not in text.lower() or (clock := _clock(_tidy(text))) is None:
        raise ValueError(text)
    return time(*clock)


def how_read(name: str, text: str, zone: tzinfo) -> list[str]:
    """Warnings for a date, which `read_moment` accepts, that its writer may have meant otherwise."""
    moment, said, warnings = read_moment(text), f"{name} {_tidy(text)}", []
    if parts := _parts(_tidy(text), _DAY_FIRST):
        day, month, year = int(parts["day"]), int(parts["month"]), parts["year"]
        if (day <= len(_MONTHS) and day != month) or len(year) == 2:
            date = f"{day} {_MONTHS[month - 1]} {'20' * (len(year) == 2)}{year}"
            warnings.append(f"{said} was read as {date}, with the day first")
    if moment.tzinfo is None:
        local = moment.replace(tzinfo=zone)
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            meant = local.astimezone(UTC).astimezone(zone).isoformat()
            warnings.append(f"{said} falls in a change of summer time, and was read as {meant}")
    return warnings


def _tidy(text: str) -> str:
    return " ".join(text.split())


def _parts(text: str, forms: tuple[re.Pattern[str], ...]) -> dict[str, str]:
    match = next(filter(None, (form.fullmatch(text) for form in forms)), None)
    return {name: part for name, part in match.groupdict().items() if part} if match else {}


def _clock(text: str) -> tuple[int, int, int] | None:
    match = _TIME.fullmatch(text)
    return (int(match["hour"]), int(match["minute"] or 0), int(match["second"] or 0)) if match else None
