"""A device's history, from summaries and from the newest events."""

import random
from bisect import bisect_right
from contextlib import closing

import pytest

from osysd.core.clock import iso_time
from osysd.journal import blocks
from osysd.journal.reader import read_history
from osysd.journal.store import Batch, Store
from tests.journal.test_packing import START, event, tidy


@pytest.fixture(params=["packed", "plain"])
def history(request, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "TAIL", 40)
    monkeypatch.setattr(blocks, "BLOCK_EVENTS", 16)

    def ask(since, until, points, device="oven", now=10**8):
        bounds = [None if second is None else iso_time(START + second) for second in (since, until)]
        return read_history(store.path, device, *bounds, points, START + now)["channels"]

    def make(rows):
        rows = [*rows, *[(0, "door", "key", {})] * 80]
        store.write(Batch([event(id, *row) for id, row in enumerate(rows, 1)]))
        if request.param == "packed":
            tidy(store)
        return ask

    with closing(Store(tmp_path / "journal")) as store:
        store._database.execute("PRAGMA synchronous = OFF")
        make.store = store
        yield make


def sample(second, value, **more):
    return second, "oven", "measurement", {"values": {"blue": value}, **more}


def means(channels, name="blue"):
    return [point["mean"] for point in channels[name]]


def test_each_point_has_the_figures_of_exactly_its_own_readings(history):
    chance, second, rows = random.Random(1), 0, []
    for _ in range(700):
        second += chance.choice((0.3, 1, 1, 7, 200, 20_000, -900))
        rows.append(sample(second, chance.uniform(-50, 50)))
    ask = history(rows)
    for _ in range(40):
        since = chance.choice(rows)[0] - chance.random()
        until, wanted = since + 10 ** chance.uniform(1, 6.5), chance.choice((1, 7, 60))
        points = ask(since, until, wanted)["blue"]
        edges = [point["time"] for point in points] + [iso_time(START + until)]
        assert (len(set(edges)), edges[0], edges) == (wanted + 1, iso_time(START + since), sorted(edges))
        expected = {}
        for second, _, _, data in rows:
            index = bisect_right(edges, iso_time(START + second)) - 1
            expected.setdefault(index, []).append(data["values"]["blue"])
        for index, point in enumerate(points):
            if values := expected.get(index):
                assert (point["min"], point["max"]) == (min(values), max(values))
                assert point["mean"] == pytest.approx(sum(values) / len(values))


def test_a_spike_of_one_second_shows_in_a_month(history):
    rows = [sample(hour * 3600, 20) for hour in range(720)]
    rows[300:300] = [sample(300 * 3600 - 2, 900), sample(300 * 3600 - 1, 20)]
    assert sorted(point["max"] for point in history(rows)(None, None, 500)["blue"]) == [20] * 499 + [900]


def test_a_held_value_is_no_gap_but_a_bad_reading_a_silence_and_a_stop_are(history):
    online, offline = (lambda second, type=type: (second, "oven", type, {}) for type in ("online", "offline"))
    rows = [online(1), sample(1, 5), offline(2.5), online(5), sample(5.1, 6), sample(7, None), sample(9, 7)]
    ask = history([*rows, sample(11, 8), online(14), sample(14.1, 9)])
    assert means(ask(0, 18, 18, now=15.5)) == [
        *(None, 5, 5, None, None, 6, 6, None, None, 7, 7, 8, None, None, 9, 9, None, None)
    ]
    assert means(ask(10, 11, 2)) == [7, 7]
    assert means(ask(3, 5, 2)) == [None, None]
    assert means(ask(10**6, 10**7, 2)) == [9, 9]


def test_bad_values_are_left_out_and_analog_inputs_are_channels(history):
    analog = [
        (1, "oven", "analog", {"input": 3, "value": v, "quality": q})
        for v, q in ((1, "good"), (2, "overrange"))
    ]
    others = [sample(2, value) for value in (True, "9", None, float("inf"), 4)]
    half = (3, "oven", "measurement", {"values": {"blue": 6, "red": None}, "quality": "bad"})
    channels = history([*analog, *others, half, sample(4, 99, qualities={"blue": "bad"})])(None, None, 1)
    assert [means(channels, name) for name in ("3", "blue", "red")] == [[1], [5], [None]]


def test_former_names_count_and_an_unknown_device_has_no_channels(history):
    ask = history([sample(1, 2), (2, "kiln", *sample(2, 4)[2:])])
    assert means(ask(None, None, 1, ("kiln", "oven"))) == [3]
    assert ask(None, None, 5, "*") == {}


def test_what_retention_dropped_is_not_shown(history):
    ask = history([sample(minute * 60, 900 if minute < 100 else 1) for minute in range(200)])
    history.store.drop_events(100)
    assert [ask(since, 10**7, 1)["blue"][0]["max"] for since in (None, -(10**7))] == [1, 1]
