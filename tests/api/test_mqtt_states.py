"""What a server that stops leaves retained on the broker."""

import json
from types import SimpleNamespace

import pytest

from osysd.api.mqtt.states import States


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"reading": {"quality": "good", "stale": False}}, {"reading": {"quality": "good", "stale": True}}),
        ({"reading": None}, {"reading": None}),
        ({}, {}),
    ],
)
def test_the_last_reading_is_left_as_stale(before, after):
    retained = {}
    broker = SimpleNamespace(publish=lambda topic, payload, retain: retained.update({topic: payload}))
    oven = SimpleNamespace(name="oven", state=lambda: {"online": True, **before})
    states = States(SimpleNamespace(devices=lambda: [oven]), "osysd/site", set())
    states.publish_some(broker)
    states.leave(broker, for_good=False)
    assert json.loads(retained["osysd/site/oven/state"]) == {"online": False, **after}
