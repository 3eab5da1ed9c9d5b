"""`osysd init`, labels, defaults, and the cures that `check` names."""

import pytest

from osysd.cli import main
from osysd.config import ConfigError, load, parse
from tests.e2e.harness import ROOT

SHOP = """\
[bus.shop]
protocol = "osys"
port = "sim://"
[bus.shop.defaults]
model = "TR22"
[device.gate]
bus = "shop"
address = 1
label = "Entrée atelier"
formerly = ["door"]
[device.press]
bus = "shop"
address = 2
"""


def test_a_device_takes_the_defaults_that_it_does_not_replace(tmp_path):
    devices = parse(SHOP + 'model = "TR60"', tmp_path / "a.toml").buses["shop"].devices
    assert [(d.model, d.label, d.formerly) for d in devices.values()] == [
        ("TR22", "Entrée atelier", ("door",)),
        ("TR60", None, ()),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("TR22", "TR23", ":5: bus.shop.defaults.model: must be one of"),
        ("model", "modle", ":5: bus.shop.defaults.modle: unknown key; did you mean model?"),
        ('model = "TR22"', 'setup = ["reset"]', ":5: bus.shop.defaults.setup: 'reset' cannot run"),
        ('model = "TR22"', 'bus = "shop"', ":5: bus.shop.defaults.bus: cannot be a default"),
        ('[bus.shop.defaults]\nmodel = "TR22"', 'defaults.model = "x"', ":4: bus.shop.defaults.model"),
        ('"door"', '"press"', ":10: device.gate.formerly: press is the name of another device"),
        ("address = 2", 'address = 2\nformerly = ["door"]', "door is already a former name of gate"),
        ("Entrée atelier", "a\\nb", "label: must be one line"),
        ("address = 1", "address = 01", "no leading zero: write 1)"),
        ("address = 1", "dead_band = 0,5", "takes a point: write 0.5)"),
        ('"sim://"', '"sim://"\nquiet_ms = "0,5"', "takes a point: write 0.5)"),
        ('"sim://"', '"sim://"\nbaud = 9 600', "write 9600)"),
        ("address = 1", "dead_band = {blue = 0,5, red = 1}", "takes a point: write 0.5)"),
        ("address = 1", "dead_band = 0,5 °C", "no unit: write 0.5,"),
        ("address = 1", "every = 2min", "no unit: write 120, in seconds"),
        ("address = 1", "address = 1;", "remove the semicolon"),
        ("address = 1", "address: 1", "write key = value"),
        ("address = 1", "; address = 1", "a comment starts with #"),
        ('"Entrée atelier"', '"Entrée atelier', "the closing quote is missing"),
        ('"Entrée atelier"', "'Porte d'entrée'", "an apostrophe goes in double quotes"),
        ('["door"]', "[door]", 'as in ["one", "two"]'),
        ('["door"]', '["door"; "hall"]', 'as in ["one", "two"]'),
        ("[device.gate]", "[device.main gate]", "a name has no space"),
        ("[bus.shop.defaults]", "[bus.shop.default]", "unknown key; did you mean defaults?"),
        ("[bus.shop.defaults]", "[bus.shp.defaults]", "there is no [bus.shp]; did you mean shop?"),
        ("[bus.shop.defaults]", "", "give it under [device.NAME], or under [bus.shop.defaults]"),
        ('"sim://"', '"sim://"\nbaud = 4,800', "write 4.800, or 4800 if the comma marks thousands"),
        ('"sim://"', '"sim://"\nformat = 7E1', "put it in double quotes"),
        ('"sim://"', '"sim://"\nparity = "even"', 'in format, as in "7E1"'),
        ('"sim://"', '"sim://"\necho = "oui"', "write true or false"),
        ('"sim://"', '"sim://"\nchecksum = false', "write one of arc, modbus, buypass, none"),
        ("sim://", "192.0.2.5 4001", '"socket://192.0.2.5:4001"'),
        ("sim://", "socket:/192.0.2.5:4001", 'write port = "socket://192.0.2.5:4001"'),
        ("sim://", "[2001:db8::1]:4001", '"socket://[2001:db8::1]:4001"'),
        ("sim://", "/dev/ttyusb0", 'write port = "/dev/ttyUSB0"'),
        ("sim://", "USB0", 'write port = "/dev/ttyUSB0"'),
        ("sim://", "dev/osysd/shop", 'write port = "/dev/osysd/shop"'),
        ('"osys"', '"Kosmos"', '"ditel" or "iso1745"'),
        ("sim://", "192.0.2.5:4001", 'write port = "socket://192.0.2.5:4001"'),
        ("sim://", "ttyS0", 'write port = "/dev/ttyS0"'),
        ("[bus.shop]", '[server]\nweb = "0.0.0.0:7080"\n[bus.shop]', 'write "tcp:7080" for every network'),
        ("[bus.shop]", '[server]\nweb = "tcp:127.0.0.1:80"\n[bus.shop]', '"tcp:80:interface=127.0.0.1"'),
    ],
)
def test_check_names_the_line_and_the_cure_once(tmp_path, capsys, old, new, message):
    (tmp_path / "a.toml").write_text(SHOP.replace(old, new))
    assert main(["check", "-c", str(tmp_path / "a.toml")]) == 1
    assert capsys.readouterr().err.count(message) == 1


@pytest.mark.parametrize("zone", ["GMT+1", "UTC+01:00", "France"])
def test_no_zone_with_other_hours_is_suggested(tmp_path, zone):
    with pytest.raises(ConfigError, match="Europe/Paris; name the nearest large city") as error:
        parse(f'[server]\ntimezone = "{zone}"\n{SHOP}', tmp_path / "a.toml")
    assert "did you mean" not in str(error.value)


def test_a_dead_band_in_quotes_gets_its_cure(tmp_path):
    oven = '[bus.ovens]\nprotocol = "linax"\nport = "sim://"\n[device.oven]\nbus = "ovens"\naddress = 1\n'
    with pytest.raises(ConfigError, match=r"takes a point: write 0\.5"):
        parse(oven + 'dead_band = "0,5"', tmp_path / "a.toml")


def test_a_line_added_in_windows_1252_does_not_spoil_the_labels_in_utf_8(tmp_path):
    (tmp_path / "a.toml").write_bytes(SHOP.encode() + 'label = "Presse à découper"\n'.encode("cp1252"))
    devices = load(tmp_path / "a.toml").buses["shop"].devices
    assert [device.label for device in devices.values()] == ["Entrée atelier", "Presse à découper"]


def test_a_port_that_is_not_plugged_in_yet_is_no_mistake(tmp_path):
    assert parse(SHOP.replace("sim://", "/dev/ttyUSB97"), tmp_path / "a.toml").mistakes == ()


def test_a_default_that_no_device_takes_is_checked(tmp_path):
    with pytest.raises(ConfigError, match=r"defaults\.model: must be one of"):
        parse(SHOP.partition("[device")[0].replace("TR22", "x"), tmp_path / "a.toml")


def test_a_mistaken_port_does_not_stop_the_server_and_a_file_of_that_name_is_no_mistake(tmp_path):
    text = SHOP.replace("sim://", "ttyS0")
    assert "/dev/ttyS0" in parse(text, tmp_path / "a.toml").warnings[0]
    (tmp_path / "ttyS0").touch()
    assert parse(text, tmp_path / "a.toml").mistakes == ()


def test_init_writes_a_good_file_and_never_overwrites(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0 and main(["check", "-c", "osysd.toml"]) == 0
    assert load(tmp_path / "osysd.toml").buses["shop"].settings.simulated
    (tmp_path / "osysd.toml").write_text("mine")
    assert main(["init"]) == 1 and "already exists" in capsys.readouterr().err
    assert (tmp_path / "osysd.toml").read_text() == "mine"


@pytest.mark.parametrize(("what", "file"), [("systemd", "osysd.service"), ("udev", "99-osysd.rules")])
def test_init_prints_the_systems_files(capsys, what, file):
    assert main(["init", "--print", what]) == 0
    assert capsys.readouterr().out == (ROOT / "etc" / file).read_text()
