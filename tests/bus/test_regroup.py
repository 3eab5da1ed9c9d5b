"""A reload that changes some devices of a bus, on every family that has a line."""

import attrs
import pytest

from osysd.bus.instrument import InstrumentBus
from osysd.bus.regroup import can_regroup, regroup
from osysd.config import parse
from osysd.core.errors import Offline
from tests.fakes import Outcome


def toml(protocol, *devices, bus=""):
    return f'[bus.b]\nprotocol = "{protocol}"\nport = "sim://"\n{bus}\n' + "".join(devices)


def device(name, address=None, more=""):
    return f'[device.{name}]\nbus = "b"\n{f"address = {address}" if address else ""}\n{more}\n'


def config_of(bench, text):
    return parse(text, bench.folder / "osysd.toml").buses["b"]


def started(rig, text):
    bench = rig(text)
    bench.bus.simulation = bench.simulation
    bench.run(5)
    return bench


def reload(bench, text):
    config = config_of(bench, text)
    assert can_regroup(bench.bus, config)
    outcome = Outcome(regroup(bench.bus, config, dict(bench.bus.devices)))
    bench.until(lambda: outcome.done)
    assert outcome.result is None


def seen(bench, name):
    return [line.rstrip() for line in bench.simulators[name].state()["screen"]]


@pytest.mark.parametrize("protocol", ["osys", "dt102", "linax", "ditel", "iso1745"])
def test_only_the_devices_that_changed_are_disturbed(rig, protocol):
    bench = started(rig, toml(protocol, device("a", 1), device("gone", 2)))
    simulator = bench.simulators["a"]
    reload(bench, toml(protocol, device("new", 3), device("a", 1)))
    bench.run(30)
    presence = [(event["device"], event["type"]) for event in bench.events("online", "offline")]
    assert presence[2:] == [("new", "online")]
    assert list(bench.bus.devices) == ["new", "a"]
    assert bench.simulators["a"] is simulator


def test_a_question_and_queued_commands_go_on_and_setup_is_not_run_again(rig):
    door = device("door", 1, 'setup = ["buzz 1.7"]')
    bench = started(rig, toml("osys", door, device("gone", 2)))
    question = bench.start("door ask Quantite?")
    bench.run(1)
    queued = [bench.start(f"{name} backlight on") for name in ["door"] * 5 + ["gone"]]
    reload(bench, toml("osys", door, device("new", 3)))
    bench.run(5)
    assert not question.done
    assert [each.result for each in queued[:5]] == [{}] * 5
    with pytest.raises(Offline):
        _ = queued[5].result
    assert sum(b"NbA017" in frame for frame in bench.sent) == 1


@pytest.mark.parametrize("delay", [0.004 * step for step in range(25)])
def test_a_terminal_that_changes_at_any_moment_loses_and_doubles_no_scan(rig, delay):
    bench = started(rig, toml("osys", device("a", 1), device("b", 2)))
    for name in "ab":
        for number in range(3):
            bench.simulators[name].scan(f"{name}{number}")
    bench.run(delay * 4)
    reload(bench, toml("osys", device("a", 1, "watchdog = 60"), device("b", 2)))
    bench.run(10)
    texts = sorted(event["data"]["text"] for event in bench.events("barcode"))
    assert texts == ["a0", "a1", "a2", "b0", "b1", "b2"]
    assert bench.events("unknown") == []


@pytest.mark.parametrize(("protocol", "address"), [("osys", 1), ("dt102", 1), ("niconix", None)])
@pytest.mark.parametrize("name", ["sign", "renamed"])
def test_a_new_setup_shows_beneath_the_text_of_an_application(rig, protocol, address, name):
    bench = started(rig, toml(protocol, device("sign", address, 'setup = ["display Avant"]')))
    bench.call('sign display "ALARME FOUR 2" line=2')
    reload(bench, toml(protocol, device(name, address, 'setup = ["display Apres"]')))
    bench.run(5)
    assert seen(bench, name)[:2] == ["Apres", "ALARME FOUR 2"]


def test_a_bus_restarts_for_its_own_keys_or_if_it_is_a_plugins(rig):
    bench = started(rig, toml("dt102", device("a", 1)))
    assert not can_regroup(bench.bus, config_of(bench, toml("dt102", device("a", 1), bus="baud = 4800")))
    bench.bus.__class__ = type("PluginBus", (InstrumentBus,), {"__module__": "osysd_plugin"})
    config = config_of(bench, toml("dt102", device("a", 2)))
    assert not can_regroup(bench.bus, config)
    family = attrs.evolve(config.family, independent_devices=True)
    bench.bus.config = attrs.evolve(bench.bus.config, family=family)
    assert can_regroup(bench.bus, attrs.evolve(config, family=family))
