"""Finding a stamp in a message, and the moment that it stands for."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.devices.osys.shared.timekeeping.stamps import resolve, split_stamp

PARIS = ZoneInfo("Europe/Paris")


def moment(stamp, now):
    found = resolve(stamp, datetime.fromisoformat(now).astimezone(UTC), PARIS)
    return found and found.isoformat()


@pytest.mark.parametrize(
    ("message", "body", "stamp"),
    [
        (b"\x18a`15:22-10", b"\x18a", "15:22-10"),
        (b"\x18a`15:22:07-10:03:26", b"\x18a", "15:22:07-10:03:26"),
        (b"\x1dA`B`15:22-10", b"\x1dA`B", "15:22-10"),
        (b"\x1d`01:02-03`15:22-10", b"\x1d`01:02-03", "15:22-10"),
    ],
)
def test_a_stamp_is_taken_from_the_very_end(message, body, stamp):
    assert split_stamp(message) == (body, stamp)


@pytest.mark.parametrize(
    "message",
    [b"A`", b"A`15:22", b"A`15:22-1", b"A`15:22-10X", b"A`15:22-10\n", b"A15:22-10", b"A`15:22:07-10"],
)
def test_what_only_resembles_a_stamp_stays_in_the_message(message):
    assert split_stamp(message) == (message, None)


def test_a_full_stamp_is_local_time_with_the_day_before_the_month():
    assert moment("15:22:07-10:07:25", "2026-03-02T12:00+01:00") == "2025-07-10T15:22:07+02:00"
    assert moment("00:00:00-29:02:28", "2026-03-02T12:00+01:00") == "2028-02-29T00:00:00+01:00"


@pytest.mark.parametrize(
    "stamp",
    [
        *("24:00-10", "12:60-10", "12:00-00", "12:00-32"),
        *("12:00:60-10:03:26", "12:00:00-29:02:26", "12:00:00-31:04:26", "12:00:00-10:13:26"),
        *("00:00:00-00:00:00", "", "12:00", "??:??-??"),
    ],
)
def test_an_impossible_stamp_has_no_moment(stamp):
    assert moment(stamp, "2026-03-02T12:00+01:00") is None


@pytest.mark.parametrize(
    ("stamp", "now", "expected"),
    [
        ("15:22-10", "2026-03-10T15:22:30+01:00", "2026-03-10T15:22:00+01:00"),
        ("15:22-10", "2026-03-09T15:22+01:00", "2026-02-10T15:22:00+01:00"),
        ("23:59-28", "2026-03-01T00:01+01:00", "2026-02-28T23:59:00+01:00"),
        ("23:59-29", "2028-03-01T00:01+01:00", "2028-02-29T23:59:00+01:00"),
        ("08:00-30", "2026-03-02T12:00+01:00", "2026-01-30T08:00:00+01:00"),
        ("08:00-31", "2026-05-30T12:00+02:00", "2026-03-31T08:00:00+02:00"),
        ("23:59-31", "2027-01-01T00:01+01:00", "2026-12-31T23:59:00+01:00"),
    ],
)
def test_a_short_stamp_is_the_latest_moment_that_fits(stamp, now, expected):
    assert moment(stamp, now) == expected


@pytest.mark.parametrize(
    ("stamp", "now", "expected"),
    [
        ("15:25-10", "2026-03-10T15:22+01:00", "2026-03-10T15:25:00+01:00"),
        ("00:01-01", "2026-02-28T23:58+01:00", "2026-03-01T00:01:00+01:00"),
        ("00:01-01", "2026-12-31T23:58+01:00", "2027-01-01T00:01:00+01:00"),
        ("09:02-26", "2026-10-26T08:00+01:00", "2026-10-26T09:02:00+01:00"),
    ],
)
def test_a_clock_a_little_fast_does_not_put_the_event_a_month_back(stamp, now, expected):
    assert moment(stamp, now) == expected


@pytest.mark.parametrize("form", ["{}-29", "{}:00-29:03:26"])
@pytest.mark.parametrize(("time", "offset"), [("01:59", "+01:00"), ("02:30", "+01:00"), ("03:00", "+02:00")])
def test_the_hour_that_spring_skips_is_read_as_a_clock_not_yet_moved(form, time, offset):
    assert moment(form.format(time), "2026-03-29T03:31+02:00") == f"2026-03-29T{time}:00{offset}"


@pytest.mark.parametrize("stamp", ["02:30-25", "02:30:00-25:10:26"])
@pytest.mark.parametrize(
    ("now", "offset"),
    [
        ("02:31+02:00", "+02:00"),
        ("02:10+01:00", "+02:00"),
        ("02:28+01:00", "+01:00"),
        ("09:00+01:00", "+01:00"),
    ],
)
def test_the_hour_that_autumn_repeats_is_its_second_pass_once_that_has_come(stamp, now, offset):
    assert moment(stamp, f"2026-10-25T{now}") == f"2026-10-25T02:30:00{offset}"


@given(st.datetimes(datetime(2001, 1, 1), datetime(2098, 1, 1)), st.integers(-90, 27 * 24 * 60))
def test_a_short_stamp_up_to_27_days_old_gives_its_own_moment(made, minutes_old):
    made = made.replace(second=0, microsecond=0, tzinfo=UTC)
    assert resolve(f"{made:%H:%M-%d}", made + timedelta(minutes=minutes_old), UTC) == made
