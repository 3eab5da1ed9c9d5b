"""The bridge's own logic, with a stand-in for the broker's connection."""

import json
from typing import ClassVar

import pytest

from osysd.api.mqtt import bridge as bridge_module
from osysd.api.mqtt.bridge import Bridge
from osysd.api.mqtt.settings import MqttSettings
from osysd.core.events import Event
from tests.rig import open_journal


class Connection:
    made: ClassVar[list] = []

    def __init__(self, reactor, settings, client_id, will, version5, listener):
        self.version5, self.version_refused, self.problem = version5, False, None
        self.published, self.unacknowledged, self.topics = [], [], []
        self.subscribe = self.topics.append
        self.made.append(self)

    @property
    def in_flight(self):
        return len(self.unacknowledged)

    def publish(self, topic, payload, retain=False, then=lambda: None):
        self.published.append((topic, payload, retain))
        self.unacknowledged.append((topic, then))

    def acknowledge(self, index=0):
        self.unacknowledged.pop(
            [n for n, (t, _) in enumerate(self.unacknowledged) if t.endswith("/event")][index]
        )[1]()

    def bodies(self, suffix):
        return [json.loads(payload) for topic, payload, _ in self.published if topic.endswith(suffix)]

    def close(self):
        pass


@pytest.fixture
def start(gateway, monkeypatch):
    monkeypatch.setattr(bridge_module, "Connection", Connection)

    def start(**settings):
        bridge = Bridge(None, gateway, MqttSettings(url="mqtt://broker", **settings))
        bridge.start()
        bridge.connected()
        return bridge, Connection.made[-1]

    return start


def cursor(shop):
    shop.run(0.5)
    return shop.journal.consumers.state()[0]["acknowledged"]


def test_the_cursor_moves_only_over_what_the_broker_has_acknowledged(start, shop):
    _, broker = start()
    assert [event["id"] for event in broker.bodies("osysd/lyon/door/event")] == [1, 2]
    broker.acknowledge(1)
    assert cursor(shop) == 0
    broker.acknowledge(0)
    assert cursor(shop) == 2


def test_memory_is_bounded_and_everything_goes_again_in_order_after_a_break(start, shop):
    bridge, broker = start()
    shop.journal.append("shop", "door", [Event("key")] * 5000)
    shop.run(5)
    assert len(broker.published) < 600
    broker.acknowledge()
    bridge.lost("gone")
    shop.run(1)
    bridge.connected()
    broker = Connection.made[-1]
    for _ in range(5001):
        broker.acknowledge()
        shop.run(0)
    assert [event["id"] for event in broker.bodies("/event")] == list(range(2, 5003))


def test_state_is_retained_and_published_only_when_it_changes(start, shop):
    _, broker = start()
    shop.run(20)
    shop.call("door display Hi")
    shop.run(20)
    assert [state["screen"][0].strip() for state in broker.bodies("/state")] == ["", "Hi"]
    assert {retain for topic, _, retain in broker.published if not topic.endswith("/event")} == {True}


def test_a_broker_without_mqtt_5_gets_3_1_1(start, shop):
    bridge, broker = start()
    broker.version_refused = True
    bridge.lost("refused")
    shop.run(1)
    assert (broker.version5, Connection.made[-1].version5) == (True, False)


def test_what_was_taken_after_a_gap_is_not_sent_again(start, shop):
    bridge, broker = start()
    broker.acknowledge(1)
    bridge.lost("gone")
    shop.run(1)
    bridge.connected()
    broker = Connection.made[-1]
    assert [event["id"] for event in broker.bodies("/event")] == [1]
    broker.acknowledge()
    assert cursor(shop) == 2


def test_commands_are_off_until_configured(start):
    assert start()[1].topics == []
    assert start(commands=True)[1].topics == ["osysd/lyon/+/command"]


def command(bridge, shop, message, retained=False, wait=1):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    bridge.message_received("osysd/lyon/door/command", payload, retained)
    shop.run(wait)


def buzzes(shop):
    return len([frame for frame in shop.sent if b"NbA" in frame])


BUZZ = {"id": "a1", "command": "buzz", "arguments": {"seconds": 1}}


def test_a_redelivered_command_is_answered_again_but_not_run_again(start, shop):
    bridge, broker = start(commands="write")
    for wait in (0, 1, 1):
        command(bridge, shop, BUZZ, wait=wait)
    assert broker.bodies("door/reply") == [{"id": "a1", "ok": True, "result": {}}] * 2
    assert buzzes(shop) == 1


def test_a_command_cut_short_by_a_crash_is_remembered_as_unknown(start, shop):
    bridge, _ = start(commands="write")
    command(bridge, shop, {"id": 7, "command": "ask", "arguments": {"prompt": "?"}})
    shop.journal.store.close()
    (reply,) = open_journal(shop.clock, shop.journal.store.path).replies.values()
    assert json.loads(reply)["error"] == "outcome-unknown"


@pytest.mark.parametrize(
    ("message", "retained", "role", "reason"),
    [
        (BUZZ, True, "write", "retained"),
        (BUZZ | {"expires": "2026-03-02T14:22:00Z"}, False, "write", "expired"),
        (BUZZ | {"expires": "2030-01-01T00:00:00"}, False, "write", "offset"),
        (BUZZ | {"expire": 1}, False, "write", "did you mean expires"),
        ({"command": "buzz"}, False, "write", "id is missing"),
        (b"buzz", False, "write", "not valid JSON"),
        (b" " * 70_000, False, "write", "at most 65536"),
        (BUZZ, False, "read", "write role"),
    ],
)
def test_a_command_is_refused_with_its_reason(start, shop, message, retained, role, reason):
    bridge, broker = start(commands=role)
    command(bridge, shop, message, retained)
    (reply,) = broker.bodies("/reply")
    assert not reply["ok"] and reason in reply["message"] and not buzzes(shop)
