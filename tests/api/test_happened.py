"""When an event happened, and a terminal's state, as clients see them."""

import json
from datetime import UTC, datetime

import pytest

from osysd.api.web.metrics import render_metrics
from osysd.api.web.openapi import _EVENT
from osysd.cli.ctl import Output
from osysd.client import Event
from tests.api.test_trace import console  # noqa: F401
from tests.rig import stored_events

OLD = {
    "id": 1,
    "time": "2026-03-02T14:22:07.120Z",
    "site": "lyon",
    "bus": "shop",
    "device": "door",
    "type": "badge",
    "data": {},
    "device_time": "2026-03-02T08:00:00+01:00",
    "flags": [],
    "raw": None,
}
ARRIVAL, MORNING = datetime(2026, 3, 2, 14, 22, 7, 120_000, UTC), datetime(2026, 3, 2, 7, tzinfo=UTC)


@pytest.mark.parametrize(
    ("more", "happened"),
    [({"happened": "2026-03-02T07:00:00.000Z"}, MORNING), ({}, ARRIVAL), ({"flags": ["degraded"]}, MORNING)],
)
def test_the_client_knows_when_it_happened_with_a_new_or_an_old_server(more, happened):
    assert Event.from_json(json.dumps(OLD | more)).happened == happened


def test_an_event_can_still_be_made_from_ten_arguments():
    assert Event(1, ARRIVAL, "lyon", "shop", "door", "badge", {}, None, (), None).happened == ARRIVAL


def test_openapi_lists_the_fields_that_are_stored(shop):
    assert stored_events(shop.journal)[0].keys() == _EVENT.keys()


@pytest.mark.parametrize(
    ("more", "ending"),
    [
        ({}, "door badge"),
        ({"happened": "2026-03-02T14:22:06.000Z"}, "door badge"),
        (
            {"happened": "2026-03-02T07:00:00.000Z", "flags": ["late"]},
            "[late] (happened 2026-03-02T07:00:00.000Z)",
        ),
    ],
)
def test_ctl_says_when_it_happened_only_if_that_is_news(capsys, more, ending):
    Output(as_json=False).stream("EVENT", OLD | more)
    assert capsys.readouterr().out.endswith(f"{ending}\n")


def test_devices_and_metrics_show_degraded_mode_and_confirmation(console, gateway, shop):  # noqa: F811
    door = shop.bus.devices["door"]
    state = door.state() | {"degraded": True, "confirmation": "messages"}
    door.state = lambda: state
    heading, row = (line.split()[-2:] for line in console.send("devices")[:2])
    assert (heading, row) == (["DEGRADED", "CONFIRMATION"], ["YES", "messages"])
    metrics = render_metrics(gateway.status(), [state, {"bus": "ovens", "name": "oven"}]).decode()
    assert 'osysd_device_degraded{bus="shop",device="door"} 1.0' in metrics
    assert 'osysd_device_confirmation{bus="shop",confirmation="messages",device="door"} 1.0' in metrics
    assert "oven" not in metrics
