"""Ordinary slips at the command line, against real processes."""

import socket
import subprocess

import pytest

from osysd.cli import main, remote
from tests.e2e.harness import BIN, PATIENCE, Site, osysd

TOML = """
[bus.shop]
protocol = "osys"
port = "sim://"
[device.door]
bus = "shop"
address = 1
"""


@pytest.fixture(scope="module")
def lyon(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("lyon"), TOML)
    try:
        site.start()
        site.control().wait_online()
        yield site
    finally:
        site.close()


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["call", "door", "--json", "display", "Hi"], "Hi"),
        (["--json", "call", "door", "display", "-1,5"], "-1,5"),
        (["--json", "call", "door", "display", "text=a=b c"], "a=b c"),
        (["--json", "--", "call", "door", "display", "--END--"], "--END--"),
    ],
)
def test_ctl_takes_options_anywhere_and_words_that_resemble_them(lyon, capsys, words, shown):
    assert main(["ctl", "-c", str(lyon.file), *words]) == 0
    assert capsys.readouterr().out == f'{{"shown": "{shown}"}}\n'


def test_ctl_refuses_an_empty_request(lyon, capsys):
    assert main(["ctl", "-c", str(lyon.file), " "]) == 2
    assert "empty" in capsys.readouterr().err


def test_ctl_refuses_a_port_that_would_wrap_round(lyon, capsys):
    with pytest.raises(SystemExit):
        main(["ctl", "--port", str(lyon.ports["control"] + 65536), "status"])
    assert "1 to 65535" in capsys.readouterr().err


def test_ctl_gives_up_on_a_port_that_never_greets(capsys, monkeypatch):
    monkeypatch.setattr(remote, "_GREETING_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert main(["ctl", "--port", str(silent.getsockname()[1]), "status"]) == 3
    assert "is that the control port?" in capsys.readouterr().err


def test_a_daemon_that_cannot_start_says_so_and_returns(lyon):
    command = [BIN / "twistd", "--pidfile=second.pid", "--logfile=second.log", "osysd", "-c", lyon.file]
    result = subprocess.run(command, cwd=lyon.folder, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 1 and "the journal" in result.stderr
    log = (lyon.folder / "second.log").read_text()
    assert "in use by another osysd server" in log and "Traceback" not in log


def test_the_simulators_console_outlives_a_line_that_is_not_text(tmp_path):
    site = Site(tmp_path, TOML.replace("sim://", "shop.tty"))
    result = osysd("simulate", "-c", site.file, input="\x81\ndoor swipe 1\nquit\n", encoding="latin-1")
    assert result.stdout.splitlines()[-2:] == ["ERR bad-request the line is not UTF-8", "OK {}"]
