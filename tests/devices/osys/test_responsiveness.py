"""Every kind of terminal gets its entries through and its commands done promptly, also after a fault."""

import random
from itertools import count

import pytest

from tests.devices.osys.test_confirmed import entries, ignore_markers, open_shop, reading  # noqa: F401


def interrupt(shop, switch, seconds):
    switch(False)
    shop.run(seconds)
    switch(True)


FAULTS = {
    "none": lambda shop, door: None,
    "cable": lambda shop, door: interrupt(shop, door.set_cable, 0.7),
    "power": lambda shop, door: interrupt(shop, door.set_power, 0.7),
    "absent neighbour": lambda shop, door: shop.simulators["press"].set_cable(False),
    "lost requests": lambda shop, door: shop.simulation.line.request_faults.extend(["drop"] * 8),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("delay", [0, 0.016])
@pytest.mark.parametrize("kind", ["confirming", "event for ack", "no repeat", "no marker", "confirm off"])
def test_an_operator_is_answered_promptly(open_shop, kind, delay, fault):  # noqa: F811
    shop = open_shop(
        "confirm = false" * (kind == "confirm off"),
        repeats=kind != "no repeat",
        event_for_ack=kind == "event for ack",
    )
    door, chance = shop.simulators["door"], random.Random(1)
    shop.simulation.line.delay = delay
    if kind == "no marker":
        ignore_markers(door)
    shop.run(3)
    FAULTS[fault](shop, door)
    shop.run(10)
    for number in range(8):
        began = shop.clock.seconds()
        door.scan(str(number))
        shop.until(lambda number=number: (str(number),) in entries(shop))
        shop.call("door buzz")
        assert shop.clock.seconds() - began < 0.6
        shop.run(chance.uniform(0, 0.5))
    assert [entry for entry in entries(shop) if entry[0]] == [(str(number),) for number in range(8)]


@pytest.mark.parametrize("event_for_ack", [False, True])
def test_a_terminal_that_is_never_empty_still_gets_its_commands(open_shop, event_for_ack):  # noqa: F811
    shop = open_shop(event_for_ack=event_for_ack)
    door, numbers = shop.simulators["door"], count()

    def refill():
        while len(door.buffer) < 3:
            door.scan(str(next(numbers)))
        shop.clock.callLater(0.01, refill)

    refill()
    for _ in range(3):
        shop.run(1)
        began = shop.clock.seconds()
        shop.call("door buzz")
        assert shop.clock.seconds() - began < 2
    found = entries(shop)
    assert len(found) > 20 and found == [(str(number),) for number in range(len(found))]
