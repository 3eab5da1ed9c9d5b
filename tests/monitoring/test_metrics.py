import pytest
from prometheus_client.parser import text_string_to_metric_families

from osysd.api.web.metrics import render_metrics
from osysd.core.events import Event
from tests.api.conftest import gateway, shop  # noqa: F401

COUNTERS = ("possible_losses", "possible_duplicates", "recovered_entries")


@pytest.fixture
def scrape(gateway):  # noqa: F811
    def scrape(name, devices=None):
        devices = devices or [device.state() for device in gateway.devices()]
        families = text_string_to_metric_families(render_metrics(gateway.status(), devices).decode())
        return {
            sample.labels.get("alarm") or sample.labels.get("device"): sample.value
            for family in families
            for sample in family.samples
            if sample.name == f"osysd_{name}"
        }

    return scrape


def test_flags_count_from_zero_and_only_once_they_are_stored(scrape, shop):  # noqa: F811
    def counts():
        return [scrape(f"device_{name}_total") for name in COUNTERS]

    flags = [("recovered",), ("recovered", "possible_duplicate"), ("late",)]
    shop.journal.writer.hold()
    shop.journal.append("shop", "door", [Event("badge", flags=each) for each in flags])
    shop.journal.append("shop", "shop:07", [Event("unknown", flags=("damaged", "possible_loss"))])
    shop.run(0.01)
    assert counts() == [{"door": 0}] * 3
    shop.journal.writer.release()
    shop.run(1)
    assert counts() == [{"door": 0, "shop:07": 1}, {"door": 1}, {"door": 2}]


def test_only_a_terminal_that_will_not_confirm_is_unconfirmed(scrape):
    devices = [{"bus": "shop", "name": str(how), "confirmation": how} for how in ("never", "messages", None)]
    assert scrape("device_unconfirmed", devices) == {"never": 1, "messages": 0}


def test_active_alarms_are_counted_and_named(scrape):
    reading = {"acquired": "2026-03-02T14:22:07Z", "values": {}, "alarms": ["low"]}
    devices = [
        {"bus": "b", "name": "oven", "alarms": ["high", 'a "b"\n'], "reading": None},
        {"bus": "b", "name": "calm", "alarms": [], "reading": reading},
        {"bus": "b", "name": "tank", "reading": reading},
        {"bus": "b", "name": "door"},
    ]
    assert scrape("device_active_alarms", devices) == {"oven": 2, "calm": 0, "tank": 1}
    assert scrape("alarm_active", devices) == {"high": 1, 'a "b"\n': 1, "low": 1}


def test_a_clock_that_goes_back_years_is_distrusted(scrape, clock):
    assert scrape("server_clock_trusted") == {None: 1}
    clock.wall_offset -= 20 * 365 * 86400
    assert scrape("server_clock_trusted") == {None: 0}


def test_free_disk_is_left_out_until_it_is_known(scrape, shop):  # noqa: F811
    assert scrape("journal_free_bytes") == {}
    shop.journal.free_bytes = 5000
    assert scrape("journal_free_bytes") == {None: 5000}
