import json

import pytest

from osysd.core.errors import BadRequest, Offline, OutcomeUnknown, Refused
from tests.devices.linax.manual import ACK, NAK, WRITABLE, settled, writes

h = bytes.fromhex

THREE = {"text.line1": "A", "blue.filter": 5, "system.speed1": 60}
FILTER = h("11 0012 01 05")


@pytest.fixture
def bench(rig):
    return settled(rig)


def restore(bench, values, switches="", **keys):
    document = {"format": "osysd-linax-backup", "version": 1, "parameters": values} | keys
    return bench.call(f"oven restore {json.dumps(document)} {switches}")


def test_a_backup_holds_every_setting_but_the_password_and_the_clock(bench):
    expected = {c[0]: c[3] for c in WRITABLE if not c[0].startswith(("clock.", "system.password"))}
    assert bench.call("oven backup")["parameters"] == expected


def test_restoring_a_fresh_backup_writes_nothing(bench):
    result = bench.call(f"oven restore {json.dumps(bench.call('oven backup'))}")
    assert (result["differences"], result["skipped"]) == ([], ["system.address", "system.baud"])
    assert writes(bench) == []


def test_bytes_that_could_not_be_written_back_are_kept_apart_and_left_alone(bench):
    bench.script.put(0x10, 0x02, "0e")
    bench.script.put(0x10, 0x07, "0000")
    bench.script.put(0x11, 0x16, "7fc00000")
    bench.script.put(0x11, 0x20, "ff")
    document = bench.call("oven backup")
    assert document["invalid"] == {
        "system.speed1": "0e",
        "system.simulation_period": "0000",
        "blue.limit1": "7fc00000",
        "blue.custom_unit": "ff7f20202000",
    }
    assert set(document["invalid"]) < set(bench.call(f"oven restore {json.dumps(document)}")["skipped"])
    assert writes(bench) == []


def test_only_what_differs_is_written_in_the_order_of_the_addresses(bench):
    result = restore(bench, THREE | {"red.limit2": 0.1})
    assert writes(bench) == [h("10 0002 01 06"), FILTER, h("17 0000 10 41" + "20" * 15)]
    assert (result["written"], result["unchanged"]) == (3, 1)


def test_a_dry_run_shows_the_differences_and_writes_nothing(bench):
    result = restore(bench, {"blue.filter": 5, "text.line2": "Été", "red.limit1": -12.5}, "dry_run=on")
    assert result["differences"] == [
        {"name": "blue.filter", "from": 60, "to": 5},
        {"name": "text.line2", "from": "80°C", "to": "Ete"},
    ]
    assert (result["written"], writes(bench)) == (0, [])


@pytest.mark.parametrize(
    ("values", "keys", "cause"),
    [
        (THREE, {"format": "other"}, "not a LINAX backup"),
        (THREE, {"version": 2}, "version 2, and this osysd reads up to 1"),
        (THREE, {"version": True}, "whole number"),
        ([], {}, 'needs "parameters"'),
        (THREE | {"red.filter": 61, "red.limt1": 1}, {}, "red.filter must be.*did you mean red.limit1"),
        (THREE | {"blue.value": 1}, {}, "blue.value is read-only"),
        (THREE | {"system.password": 1}, {}, "system.password is not restored"),
        (THREE | {"system.baud": 300}, {}, "system.baud must be"),
        (THREE | {"text.line2": {"a": 1}}, {}, "text.line2 must be text"),
        ({f"x{n}": 1 for n in range(500)}, {}, "'x9'. There are more faults$"),
    ],
)
def test_the_whole_document_is_checked_before_anything_is_sent(bench, values, keys, cause):
    with pytest.raises(BadRequest, match=cause):
        restore(bench, values, **keys)
    assert bench.sent == []


def test_the_link_is_left_alone_unless_asked_for(bench):
    result = restore(bench, {"system.address": 7, "system.baud": 600})
    assert (result["skipped"], result["link_cut"]) == (["system.address", "system.baud"], False)
    assert bench.sent == []


def test_the_link_goes_last_and_in_one_telegram(bench):
    result = restore(bench, THREE | {"system.address": 7, "system.baud": 600}, "link=on")
    assert bench.sent[-1] == h("68 09 09 68 05 00 16 10 00 0f 02 07 00 43 16")
    assert (result["written"], result["link_cut"]) == (5, True)
    assert "device.oven.address = 7 and bus.lab.baud = 600" in result["warning"]


@pytest.mark.parametrize(
    ("answer", "error", "label"), [(NAK, Refused, "Refused"), (b"", OutcomeUnknown, "In doubt")]
)
def test_a_restore_that_fails_says_how_far_it_got(bench, answer, error, label):
    bench.script.override = lambda frame: answer if FILTER in frame else None
    with pytest.raises(error, match="stopped after 1 of 4 changes") as caught:
        restore(bench, THREE | {"system.address": 7}, "link=on")
    progress = (
        f"Written, not verified: system.speed1. {label}: blue.filter. Not sent: text.line1, system.address"
    )
    assert str(caught.value).endswith(progress)
    assert writes(bench)[-1] == FILTER


def test_a_value_that_is_not_kept_is_named_and_the_link_stays(bench):
    bench.script.override = lambda frame: ACK if FILTER in frame else None
    with pytest.raises(Refused) as caught:
        restore(bench, THREE | {"system.address": 7}, "link=on")
    assert str(caught.value).endswith(
        "blue.filter is 60, not 5. Written and verified: system.speed1, text.line1. Not sent: system.address"
    )
    assert len(writes(bench)) == 3


def test_a_setting_that_another_write_moved_is_noticed(bench):
    bench.script.override = lambda frame: (
        bench.script.put(0x11, 0x06, "00000000") if frame[0] == 0x68 else None
    )
    with pytest.raises(Refused, match=r"blue\.range_end is 0\.0, not 20\.0"):
        restore(bench, {"blue.input": "Pt100", "blue.range_end": 20})


def test_a_restore_that_cannot_read_back_says_so(bench):
    bench.script.override = lambda frame: b"" if frame[0] == 0xA2 and writes(bench) else None
    with pytest.raises(OutcomeUnknown, match=r"could not read back.*not verified: blue\.filter"):
        restore(bench, {"blue.filter": 5})


def test_a_restore_that_cannot_compare_writes_nothing(bench):
    bench.script.override = lambda frame: b""
    with pytest.raises(Offline, match="nothing was written"):
        restore(bench, THREE)
    assert writes(bench) == []


def test_a_set_waits_for_a_restore_to_end(bench):
    document = {"format": "osysd-linax-backup", "version": 1, "parameters": THREE}
    restoring = bench.start(f"oven restore {json.dumps(document)}")
    assert bench.call("oven set blue.filter 9")["value"] == 9
    assert restoring.result["written"] == 3
    assert writes(bench)[-1] == h("11 0012 01 09")


def test_units_follow_a_restore(bench):
    restore(bench, {"green.scale_unit": "kPa"})
    assert bench.call("oven measure")["units"]["green"] == "kPa"
