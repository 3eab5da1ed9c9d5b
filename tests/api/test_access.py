import json

import attrs
import pytest

from osysd.api.control.protocol import ControlProtocol
from osysd.api.listener import FrontEnd
from tests.api.conftest import READER, WRITER
from tests.api.test_control import Console


@pytest.fixture
def port(secured):
    return FrontEnd(secured, "control", ControlProtocol)


def signed_in(port, client):
    console = Console(port)
    assert console.ask(f"auth {client.token}") == [
        f'OK {{"client": "{client.name}", "role": "{client.role}"}}'
    ]
    return console


@pytest.mark.parametrize(
    "line", ["devices", "status", "subscribe", "call door ping", "help door", "reload", "audit"]
)
def test_nothing_is_told_before_signing_in(port, line):
    assert Console(port).send(line) == ["ERR unauthorized send a token first"]


@pytest.mark.parametrize(
    "line", ["call door buzz", "call door raw NEH", "call door sim-scan 1", "reload", "forget a"]
)
def test_the_read_role_changes_nothing(port, line):
    assert signed_in(port, READER).ask(line)[0].startswith("ERR forbidden")


def test_the_read_role_reads(port):
    replies = signed_in(port, READER).ask(
        "call door get-inputs\ndevices\nsubscribe consumer=board device=x\nack 1"
    )
    assert [reply[:2] for reply in replies] == ["OK"] * 4


def test_a_line_sent_right_behind_auth_waits_for_its_verdict(port):
    replies = Console(port).ask(f"auth wrong\ncall door buzz\nauth {WRITER.token}\ncall door buzz", wait=3)
    assert [reply.split()[:2] for reply in replies] == [["ERR", "unauthorized"]] * 2 + [
        ["OK", '{"client":'],
        ["OK", "{}"],
    ]


def test_failed_tries_are_slowed_across_connections_and_no_token_is_logged(port, clock, log):
    consoles = [Console(port) for _ in range(40)]
    for number, console in enumerate(consoles):
        console.protocol.dataReceived(b"auth guess-%d\n" % number)
    assert consoles[-1].value().startswith(b"ERR busy too many wrong tokens")
    clock.run(2)
    assert sum(b"unauthorized" in console.value() for console in consoles) == 4
    assert not log.lines("guess") and len(log.lines("wrong token from")) == 1


def test_a_connection_that_never_signs_in_is_closed(port, clock):
    idle, known = Console(port), signed_in(port, READER)
    clock.run(61)
    assert idle.disconnected and not known.disconnected


def test_a_withdrawn_token_is_hung_up_on_and_a_changed_role_applies(port, secured):
    writer, reader = signed_in(port, WRITER), signed_in(port, READER)
    secured.access.clients = (attrs.evolve(WRITER, role="read"),)
    secured.drop_revoked()
    assert reader.disconnected and not writer.disconnected
    assert writer.ask("call door buzz")[0].startswith("ERR forbidden")


def test_every_change_is_recorded_with_its_sender_and_its_outcome(port, shop):
    writer = signed_in(port, WRITER)
    signed_in(port, READER).ask("call door buzz")
    writer.ask('call door display "a\\nb"\ncall door get-inputs')
    shop.door.faults.append("drop")
    writer.ask("call door output 1 on\n@later call door ask Ready?", wait=3)
    records = json.loads(writer.ask("audit")[0][3:])["commands"]
    assert [(r["client"].split()[0], r["command"], r["outcome"].partition(":")[0]) for r in records] == [
        ("board", "buzz", "forbidden"),
        ("sfao", "display", "ok"),
        ("sfao", "output", "outcome-unknown"),
        ("sfao", "ask", "started"),
    ]
    assert json.loads(records[1]["arguments"]) == {"text": "a\nb"}
