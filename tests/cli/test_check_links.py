"""What `check` says of links and of PEM files."""

import pytest

from osysd.config import ConfigError, adapters
from osysd.config.loader import parse


@pytest.fixture
def buses(tmp_path):
    def buses(*keys):
        text = "".join(f'[bus.b{n}]\nprotocol = "osys"\n{each}\n' for n, each in enumerate(keys))
        return parse(f'[server]\ntimezone = "UTC"\n{text}', tmp_path / "osysd.toml")

    return buses


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "b0.port: is required, or listen"),
        ('port = "a"\nlisten = "tcp:7002"', "b0.port: give port or listen, not both"),
        ('listen = "unix:a"', "b0.listen: serial servers connect with plain TCP"),
        ('listen = "tcp:7070"', "b0.listen: is the same port as server.control"),
        ('port = "a"\nallow = ["192.0.2.1"]', "b0.allow: has no effect without listen"),
        ('port = "a"\nrts_on_send = "LOW"', "b0.rts_on_send: has no effect without rs485"),
        ('port = "socket://a:1"\nrs485 = true\nrts_after_ms = 1', "b0.rts_after_ms: has no effect unless"),
        ('port = "a"\nrs485 = true\nrts_before_ms = 101', "b0.rts_before_ms: must be less"),
    ],
)
def test_each_mistake_gets_one_message(buses, keys, message):
    with pytest.raises(ConfigError, match=message) as caught:
        buses(keys)
    assert "\n" not in str(caught.value)


def test_a_listener_that_is_open_to_all_gets_a_warning(buses):
    config = buses('listen = "tcp:7002"', 'listen = "tcp:7003"\nallow = ["192.0.2.1"]')
    assert config.warnings == ("bus.b0: with no allow, any host can pose as its serial server",)


def test_adapters_that_can_swap_get_their_stable_names(buses, tmp_path, monkeypatch):
    monkeypatch.setattr(adapters, "STABLE_NAMES", tmp_path)
    ports = 'port = "/dev/ttyUSB0"', 'port = "/dev/ttyUSB1"'

    def link(name, number):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).symlink_to(f"/dev/ttyUSB{number}")

    def advice():
        return [each.rpartition(f"use {tmp_path}/")[2] for each in buses(*ports).warnings]

    assert buses(ports[0], 'port = "/dev/ttyS0"').warnings == ()
    assert ["can swap" in each and "by-id" in each for each in advice()] == [True, True]
    link("by-id/usb-A", 0), link("by-path/left", 0), link("by-path/right", 1)
    assert advice() == ["by-path/left", "by-path/right"]
    link("by-id/usb-B", 1)
    assert advice() == ["by-id/usb-A", "by-id/usb-B"]
    assert len(buses(ports[0], 'port = "by-id/usb-B"').warnings) == 1


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ('[server]\namp = "ssl:7071:interface=127.0.0.1:privateKey=a.pem"', "server.amp"),
        ('[mqtt]\nurl = "mqtts://broker"\nca_file = "a.pem"', "mqtt.ca_file"),
        ('[mqtt]\nurl = "mqtts://broker"\ncert_file = "a.pem"', "mqtt.cert_file"),
    ],
)
def test_pem_files_are_read(tmp_path, text, key):
    (tmp_path / "a.pem").write_text("not PEM")
    with pytest.raises(ConfigError, match=rf"{key}: .*a\.pem holds no .*PEM"):
        parse(text, tmp_path / "osysd.toml")
