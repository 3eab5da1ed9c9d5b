"""The alarms of a journal from 1.0.0, which has their events but no record of them."""

import json

import pytest
from twisted.internet.defer import succeed

from osysd.bus.alarms import AlarmRecord
from osysd.core.events import Source, StoredEvent


class OldJournal:
    healthy = True
    last_id = 1

    def __init__(self):
        self.announced = []
        self._source = Source("alarms")

    def source(self, key):
        return self._source

    def read(self, wanted, after, through, limit, latest):
        line = json.dumps({"data": {"alarm": "high", "active": True}})
        return succeed(wanted.select([StoredEvent(1, "2026-03-02T14:22:07.120Z", "oven", "alarm", line)]))

    def append(self, bus, device, events, source):
        self.announced += [event.data["active"] for event in events]
        return succeed(2)


@pytest.mark.parametrize(("active", "announced"), [(["high"], []), ([], [False])])
def test_an_alarm_outlives_an_upgrade_that_renames_its_device(active, announced):
    journal = OldJournal()
    record = AlarmRecord(journal, "shop", "kiln", formerly=["oven"])
    record.load()
    record.announce(active)
    assert journal.announced == announced
