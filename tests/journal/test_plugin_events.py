"""A plugin's events may use the keys that export looks for, with values of any shape."""

import csv
import json
from datetime import UTC

import pytest

from osysd.core.events import StoredEvent
from osysd.journal.export import Exporter


@pytest.mark.parametrize(
    ("data", "value"),
    [
        ({"state": "stable"}, "stable"),
        ({"value": "=1+1"}, "'=1+1"),
        ({"values": [1, 2]}, ""),
        ({"values": {}}, ""),
        ({"values": {"net": 2.5}, "units": "kg"}, "2.5"),
    ],
)
def test_an_event_of_any_shape_is_exported(data, value):
    event = dict.fromkeys(("time", "site", "bus", "device", "type", "happened"), "x")
    event |= {"id": 1, "data": data, "device_time": None, "flags": [], "raw": None}
    exporter = Exporter("csv", UTC)
    text = exporter.heading() + exporter.events([StoredEvent(1, "x", "x", "x", json.dumps(event))])
    (row,) = csv.DictReader(text.splitlines())
    assert (row["value"], json.loads(row["data"])) == (value, data)
