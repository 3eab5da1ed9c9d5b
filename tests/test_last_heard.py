from types import SimpleNamespace

from osysd.bus.lastheard import LastHeard
from osysd.core.events import Source


def journal_and_commits():
    source, commits = Source("any"), []

    def append(bus, device, events, source):
        commits.append(dict(source.notes["devices"]))

    return SimpleNamespace(healthy=True, source=lambda key: source, append=append), commits


def test_it_is_saved_at_first_then_every_five_minutes_and_when_the_clock_goes_back():
    journal, commits = journal_and_commits()
    door = LastHeard(journal, "shop", "door", ())
    for second in (*range(1000, 1700), 5):
        door.note(second)
    assert commits == [{"door": 1002}, {"door": 1302}, {"door": 1602}, {"door": 5}]


def test_a_bus_that_goes_offline_is_saved_once():
    journal, commits = journal_and_commits()
    devices = [LastHeard(journal, "shop", name, ()) for name in ("door", "press")]
    for device in devices:
        device.note(1000)
    for device in devices:
        device.save(1001)
    assert commits == [{"door": 1000, "press": 1000}]


def test_devices_that_return_after_a_long_silence_are_soon_saved_together():
    journal, commits = journal_and_commits()
    journal.source("any").notes.update(devices={"door": 10, "press": 10}, saved=999)
    devices = [LastHeard(journal, "shop", name, ()) for name in ("door", "press")]
    for second in range(1000, 1100):
        for device in devices:
            device.note(second)
    assert commits == [{"door": 1001, "press": 1000}]


def test_a_device_that_takes_its_old_name_back_keeps_the_later_time():
    journal, _ = journal_and_commits()
    journal.source("any").notes["devices"] = {"door": 10, "gate": 20}
    assert LastHeard(journal, "shop", "door", ["gate"]).time == 20
