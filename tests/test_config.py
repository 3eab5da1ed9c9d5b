import io
import sys

import pytest

from osysd.cli import main
from osysd.config import ConfigError, load
from tests.e2e.harness import ROOT

GOOD = """\
[server]
timezone = "Europe/Paris"
[bus.shop]
protocol = "osys"
port = "/dev/ttyUSB0"
format = "7E1"
echo = true
[device.door]
bus = "shop"
address = 1
model = "TR22"
setup = ["display Entrée"]
"""


@pytest.fixture
def read(tmp_path):
    def read(data):
        path = tmp_path / "osysd.toml"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return load(path)

    return read


def test_defaults_are_the_protocols_own_and_paths_follow_the_file(read, tmp_path):
    config = read(GOOD)
    shop = config.buses["shop"].settings
    assert (shop.baud, shop.checksum, shop.checksum_order, shop.delimiters) == (
        4800,
        "arc",
        "low-first",
        "osys",
    )
    assert config.journal == tmp_path / "journal.sqlite3"
    assert str(config.listeners["control"]) == "tcp:7070:interface=127.0.0.1"


@pytest.mark.parametrize(
    "data",
    [
        GOOD.encode("utf-8-sig"),
        GOOD.encode("utf-16"),
        b"\xfe\xff" + GOOD.encode("utf-16-be"),
        GOOD.encode("utf-16-le"),
        GOOD.replace(" = ", "\u00a0=\u00a0"),
        GOOD.replace("\n", "\r\n").encode("cp1252"),
        GOOD.replace('"osys"', '"OSYS"')
        .replace("7E1", "7e1")
        .replace("TR22", "tr22")
        .replace("Paris", "paris"),
        GOOD.replace("[bus.", "[Bus.")
        .replace("port =", "Port =")
        .replace("true", "True")
        .replace('"shop"', '"SHOP"'),
    ],
)
def test_a_file_as_people_save_or_type_it_means_the_same(read, data):
    assert read(data) == read(GOOD)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (GOOD, "# nothing", "the file is empty"),
        ("echo", "ecko", ":7: bus.shop.ecko: unknown key; did you mean echo?"),
        ("protocol", "protocole", "bus.shop.protocole: unknown key; did you mean protocol?"),
        ('"osys"', '"osis"', "not 'osis'; did you mean osys?"),
        (
            "TR22",
            "TR23",
            "device.door.model: must be one of TR22, TR60, TR80, TR100, TR110, not 'TR23'; did you mean",
        ),
        ("address = 1", "address = 32", ":10: device.door.address: must be less than or equal to 31, not 32"),
        ("address = 1", "address = true", "device.door.address: true is not valid here"),
        ("address = 1", "", ":8: device.door.address: is required"),
        ('bus = "shop"', 'bus = "shpo"', "device.door.bus: there is no [bus.shpo]; did you mean shop?"),
        ("[device.door]", "[devices.door]", "devices: unknown section; did you mean device?"),
        ("[device.door]", '[device."a b"]', "a name is up to 64 letters"),
        ("Europe/Paris", "Paris", "did you mean Europe/Paris?"),
        ("display Entrée", "buz 1", "device.door.setup: 'buz 1': no command 'buz'; did you mean buzz?"),
        ("display Entrée", "buzz 0", "seconds must be a number from 0.1"),
        ("display Entrée", "reset", "cannot run at every restart"),
        ("display Entrée", "raw T", "cannot run at every restart"),
        ("/dev/ttyUSB0", "COM3", "not a Linux serial port"),
        ("/dev/ttyUSB0", "soket://a:1", "did you mean socket?"),
        ("/dev/ttyUSB0", "socket://host", "must look like socket://HOST:PORT"),
        ('"osys"', "“osys”", "use straight double quotes"),
        ('"osys"', "osys", "text goes in double quotes"),
        ("[server]", '[server]\ncontrol = "7070"', "server.control: '7070' is not an endpoint such as"),
        ("[server]", '[server]\namp = "tcp:7070:interface=127.0.0.1"', "is the same port as server.control"),
        (
            "[server]",
            '[server]\ncontrol = "tcp:7070"',
            "other machines could reach it, and no client is configured",
        ),
        (
            "[server]",
            '[device.twin]\nbus = "shop"\naddress = 1\n[server]',
            "1 is already the address of twin on bus shop",
        ),
        (
            "[server]",
            '[bus.twin]\nprotocol = "osys"\nport = "/dev/ttyUSB0"\n[server]',
            "same port as bus.twin.port",
        ),
        ("[server]", '[client.a]\nrole = "write"\n[server]', "client.a.token: is required"),
        ("[server]", '[client.a]\ntoken_file = "none"\n[server]', "client.a.token_file: cannot read"),
    ],
)
def test_a_mistake_is_refused_with_the_file_the_key_and_the_reason(read, old, new, message):
    with pytest.raises(ConfigError) as refusal:
        read(GOOD.replace(old, new))
    assert "osysd.toml" in str(refusal.value) and message in str(refusal.value)


def test_every_mistake_is_reported_at_once(read):
    with pytest.raises(ConfigError) as refusal:
        read(GOOD.replace("7E1", "9X9").replace("TR22", "?"))
    assert len(str(refusal.value).splitlines()) == 2


@pytest.mark.parametrize("line", ["token = 123456789", "token = s3cret-123456789", 'token = "123456789\\q"'])
def test_no_message_quotes_a_token(read, line):
    with pytest.raises(ConfigError) as refusal:
        read(f"[client.a]\n{line}\n")
    assert "123456789" not in str(refusal.value)


def test_a_token_file_saved_by_notepad_gives_the_token(read, tmp_path):
    (tmp_path / "token").write_bytes("0123456789abcdef\r\n".encode("utf-16"))
    (client,) = read('[client.a]\ntoken_file = "token"\n').clients
    assert (client.token, client.role) == ("0123456789abcdef", "read")


@pytest.mark.parametrize("example", sorted((ROOT / "etc").glob("*.toml")), ids=lambda path: path.name)
def test_check_accepts_each_example_and_says_what_it_means(example, capsys):
    assert main(["check", "-c", str(example)]) == 0
    output = capsys.readouterr().out
    assert "  device " in output and "warning" not in output


def test_check_fails_on_a_missing_file(tmp_path, capsys):
    assert main(["check", "-c", str(tmp_path / "none.toml")]) == 1
    assert "No such file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('journal = "a\\u0000"', "NUL"),
        ('control = "unix:a\\u0000"', "NUL"),
        ('journal = "."', "is a folder"),
        ('control = "tcp:7070:interface=127.0.0.1:backlog=x"', "backlog must be a whole number"),
        ('control = "unix:a.sock:mode=999"', "mode must be octal"),
        ('control = "tcp:7070:port=7072"', "gives port twice"),
        ('control = "tcp6:7070:interface=::1"', "escape the colons"),
        ('control = "ssl:7070:interface=127.0.0.1"', "needs :privateKey"),
        ("retention_days = 1e300", "100000"),
        pytest.param("retention_days = " + "9" * 5000, "too many digits", id="digits"),
        ('web_hosts = ["http://plant:7080"]', "a bare name"),
        ('[mqtt]\nurl = "mqtt://broker:x"', "must look like"),
        ('[mqtt]\nurl = "mqtt://a..b"', "must look like"),
        ('[client.a]\ntoken_file = "absent"', "cannot read"),
    ],
)
def test_a_value_that_could_not_work_is_refused_once_with_its_cause(read, line, cause):
    with pytest.raises(ConfigError, match=cause) as error:
        read(f"[server]\n{line}")
    assert len(str(error.value).splitlines()) == 1


def test_an_ipv6_listener_is_written_as_the_message_says(read):
    assert read("[server]\ncontrol = 'tcp6:7070:interface=\\:\\:1'").listeners["control"].interface == "::1"


@pytest.mark.parametrize("line", ["password = hunter2", "url = mqtt://me:hunter2@broker"])
def test_a_syntax_error_never_quotes_a_password(read, line):
    with pytest.raises(ConfigError, match="double quotes") as error:
        read(f"[mqtt]\n{line}")
    assert "hunter2" not in str(error.value)


def test_check_warns_of_a_journal_with_no_folder(read, capsys):
    assert main(["check", "-c", str(read('[server]\njournal = "absent/journal.sqlite3"').path)]) == 0
    assert "absent must exist" in capsys.readouterr().out


def test_text_that_an_ascii_console_cannot_show_is_escaped(monkeypatch, tmp_path):
    (tmp_path / "osysd.toml").write_text('[server]\nsite = "Besançon"')
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), "ascii", write_through=True))
    assert main(["check", "-c", str(tmp_path / "osysd.toml")]) == 0
    assert b"Besan\\xe7on" in output.getvalue()


METER = '[bus.lab]\nprotocol = "ditel"\nport = "sim://"\n[device.scale]\nbus = "lab"\naddress = 1\n'
MODBUS = '[modbus]\nlisten = "tcp:5020:interface=127.0.0.1"\n[modbus.registers]\n'


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ('[sink.erp]\nurl = "sqlite:///journal.sqlite3"', "sink.erp.url: is the journal itself"),
        ('[sink.erp]\nurl = "sqlite:///e.db"\ntypes = ["bagde"]', "did you mean badge"),
        (f'[sink.{"e" * 60}]\nurl = "sqlite:///e.db"', "a sink's name is up to 59"),
        (
            MODBUS + '0 = {device = "scale", channel = "dispaly"}',
            ":22: modbus.registers.0.channel: scale has no",
        ),
        (MODBUS + '0 = {device = "door", channel = "blue"}', "door has no channels"),
        (
            MODBUS + '0 = {mailbox = "a", max_aeg = 1}',
            "registers.0.max_aeg: unknown key; did you mean max_age",
        ),
        (MODBUS + '0 = "scale"', "modbus.registers.0: must be a table"),
        (MODBUS + '0 = {mailbox = "a"}\n35 = {mailbox = "b"}', "modbus.registers.35: overlaps"),
        (MODBUS.replace("5020", "7080") + '0 = {mailbox = "a"}', "listen: is the same port as server.web"),
    ],
)
def test_a_mistake_in_an_outlet_is_named(read, toml, message):
    with pytest.raises(ConfigError) as refusal:
        read(GOOD + METER + toml)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "toml",
    [
        '[sink.erp]\nurl = "postgresql://osysd:hunter2',
        "[sink.erp]\nurl = postgresql://db/erp?pwd=hunter2",
        '[sink.erp]\nurl = ["postgresql://osysd:hunter2@db/erp"]',
        '[sink.erp]\nurl = "postgresql:/osysd:hunter2@db/erp"',
        '[sink.erp]\nurl = "postgresql://db/erp"\npasword = hunter2',
        '[sink.erp]\nurl = "postgresql://db/erp"\npassword = ["hunter2"]',
        '[sink]\nerp = "postgresql://osysd:hunter2@db/erp"',
        '[sinc.erp]\nurl = "postgresql://osysd:hunter2',
    ],
)
def test_no_message_repeats_a_sinks_password(read, toml):
    with pytest.raises(ConfigError) as refusal:
        read(GOOD + toml)
    assert "hunter2" not in str(refusal.value)


def test_check_shows_the_outlets_and_the_register_map(read, tmp_path, capsys):
    (tmp_path / "secret").write_text("hunter2\n")
    sink = '[sink.erp]\nurl = "postgresql://osysd@db/erp"\npassword_file = "secret"\ndevices = ["dor"]\n'
    config = read(GOOD + METER + sink + MODBUS + '10 = {Device = "scale", channel = "display"}')
    assert config.sinks["erp"].password == "hunter2"
    main(["check", "-c", str(config.path)])
    shown = capsys.readouterr().out
    assert "into osysd_events at postgresql+psycopg://osysd@db/erp" in shown
    assert "10-11 40011-40012 scale display: value" in " ".join(shown.split())
    assert "sink.erp.devices:" in shown and "hunter2" not in shown + repr(config)
