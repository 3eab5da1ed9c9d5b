from osysd.devices.osys.doubt import Cause, Doubt
from osysd.devices.osys.recovery import Station

from osysd.devices.osys.codec import Frame
from tests.released.test_prompt import TOML
from tests.rig import stored_events


def test_a_program_can_still_drive_the_released_station(rig):
    shop = rig(TOML)
    shop.run(3)
    station = Station(shop.bus.devices["door"], {})
    first, second = (Frame(1, b"\x1d" + text, b"01\x1d%b\r" % text) for text in (b"A", b"B"))
    station.proved_present()
    station.sent(first, b"")
    station.damaged(Doubt(Cause.DAMAGE, b"01\x1d?\r"), was_poll=True)
    assert station.wants_repeat() and not station.is_ready()
    station.repeat_failed(b"")
    station.repeated(second)
    station.had_nothing()
    station.had_nothing()
    assert station.is_empty and not station.wants_repeat()
    shop.run(1)
    found = [(event["data"]["text"], event["flags"]) for event in stored_events(shop.journal, "barcode")]
    assert found == [("A", []), ("B", ["recovered"])]
