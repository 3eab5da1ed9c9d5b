from types import SimpleNamespace

from osysd.bus.lastheard import LastHeard
from osysd.core.events import Source


def journal_and_commits():
    source, commits = Source("any"), []

    def append(bus, device, events, source):
        commits.append(dict(source.notes["devices"]))

    return SimpleNamespace(healthy=True, source=lambda key: source, append=append), commits


def test_it_is_saved_every_five_minutes_and_when_the_clock_goes_back():
    journal, commits = journal_and_commits()
    door = LastHeard(journal, "shop", "door", ())
    for second in (*range(1000, 1700), 5):
        door.note(second)
    assert commits == [{"door": 1300}, {"door": 1600}, {"door": 5}]


def test_a_bus_that_goes_offline_is_saved_once():
    journal, commits = journal_and_commits()
    devices = [LastHeard(journal, "shop", name, ()) for name in ("door", "press")]
    for device in devices:
        device.note(1000)
    for device in devices:
        device.save(1001)
    assert commits == [{"door": 1000, "press": 1000}]
