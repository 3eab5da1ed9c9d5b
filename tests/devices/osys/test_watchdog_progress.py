"""A consumer that is connected but hung."""

import pytest

from osysd.core.errors import StartupError
from tests.devices.osys.shopfloor import open_shop
from tests.journal.test_journal import add, follow

KEYS = 'watchdog = 3\nwatchdog_consumer = "sfao"\n'


def is_degraded_after(shop, seconds):
    shop.run(seconds)
    return shop.bus.devices["door"].state()["degraded"]


def test_feeding_stops_while_wanted_events_wait_unacknowledged(rig):
    shop, _ = open_shop(rig, KEYS + "watchdog_progress = 5")
    ids, subscription = follow(shop.journal, consumer="sfao", types="badge")
    add(shop.journal, type="measurement")
    assert not is_degraded_after(shop, 12)
    add(shop.journal, 5, type="badge")
    for id in ids[:3]:  # Slow, but alive.
        assert not is_degraded_after(shop, 4)
        subscription.acknowledge(id)
    assert is_degraded_after(shop, 9)
    subscription.acknowledge(ids[2])
    subscription.close()
    _, subscription = follow(shop.journal, consumer="sfao", types="badge")
    assert is_degraded_after(shop, 2)
    subscription.acknowledge(ids[-1])
    assert not is_degraded_after(shop, 12)


def test_without_the_setting_a_connection_is_enough(rig):
    shop, _ = open_shop(rig, KEYS)
    follow(shop.journal, consumer="sfao")
    add(shop.journal)
    assert not is_degraded_after(shop, 12)


def test_the_setting_needs_a_consumer(rig):
    with pytest.raises(StartupError, match="no effect without watchdog_consumer"):
        open_shop(rig, "watchdog = 3\nwatchdog_progress = 5")
