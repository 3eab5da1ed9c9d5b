from datetime import time
from zoneinfo import ZoneInfo

import pytest

from osysd.core.arguments import Moment, TimeOfDay
from osysd.core.dates import how_read
from osysd.core.errors import BadRequest

READ = {
    "2026-01-13T00:00:00": ["13/01/2026", " 13.1.2026 ", "13-01-2026", "13/01/26", "2026/1/13", "20260113"],
    "2026-01-13T08:30:00": [
        "13/01/2026 8h30",
        "13/01/2026 à 8 H 30",
        "13/01/2026\u00a008:30",
        "2026-01-13T0830",
    ],
    "2026-01-13T08:00:00": ["2026-01-13 8:00", "13/01/2026 8h", "2026-01-13T08"],
    "2026-01-13T08:30:05.250000+00:00": ["2026-01-13T08:30:05.250Z"],
    "2026-01-13T08:30:05+01:00": ["13/01/2026 8:30:05+01:00"],
    "2026-12-01T00:00:00": ["2026-12", "12/2026", "30/11/2026 24h"],
}


@pytest.mark.parametrize(("text", "meant"), [(text, meant) for meant in READ for text in READ[meant]])
def test_dates_as_people_type_them(text, meant):
    assert Moment("since").parse(text).isoformat() == meant


@pytest.mark.parametrize(
    "text",
    ["01/13/2026", "31/02/2026", "13/01", "26-01-13", "13/01/2026 25h", "2026-01-13 08.30", "2026-13", "", 5],
)
def test_what_is_no_date_is_refused(text):
    with pytest.raises(BadRequest, match="since must be a date"):
        Moment("since").parse(text)


def test_a_time_of_day_may_have_an_h():
    assert [*map(TimeOfDay("time").parse, ["8h30", "8h", "8:30"])] == [time(8, 30), time(8), time(8, 30)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("03/04/2026", "was read as 3 April 2026, with the day first"),
        ("13/01/26", "was read as 13 January 2026, with the day first"),
        ("25/10/2026 2h30", "falls in a change of summer time, and was read as 2026-10-25T02:30:00+02:00"),
        ("29/03/2026 2h30", "falls in a change of summer time, and was read as 2026-03-29T03:30:00+02:00"),
        *((text, None) for text in ("13/01/2026", "04/04/2026", "2026-03-04")),
    ],
)
def test_only_a_doubtful_date_is_explained(text, said):
    assert how_read("since", text, ZoneInfo("Europe/Paris")) == ([f"since {text} {said}"] if said else [])
