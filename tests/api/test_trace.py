import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.api.control.protocol import ControlProtocol
from osysd.api.listener import FrontEnd
from osysd.cli.console import ServerCompleter
from osysd.cli.remote import Answer
from osysd.core.trace import Trace
from osysd.devices.registry import FAMILIES
from tests.api.test_control import Console


@pytest.fixture
def console(gateway):
    return Console(FrontEnd(gateway, "control", ControlProtocol))


def traced(lines):
    return [
        (r["direction"], r["meaning"])
        for r in (json.loads(line[6:]) for line in lines if line[:5] == "TRACE")
    ]


def test_a_trace_shows_whole_frames_and_hides_the_routine(console, shop):
    assert traced(console.send("trace shop", wait=20)) == []
    shop.door.scan("OF-1")
    poll, (direction, meaning), *_ = traced(console.send(b""))
    assert (poll, direction) == (("out", "terminal 01: poll"), "in")
    assert meaning.startswith('terminal 01: barcode {"text": "OF-1"}')
    assert traced(console.send("call door buzz-stop")) == [
        ("out", "terminal 01: buzz-stop 'NbB'"),
        ("in", "terminal 01: acknowledgement"),
    ]
    shop.door.set_cable(False)
    assert ("out", "terminal 01: are you there?") in traced(console.send(b"", wait=7))


def test_idle_polls_show_when_asked_and_nothing_listens_afterwards(console, shop):
    assert traced(console.send("trace shop idle=on")).count(("out", "terminal 01: poll")) > 15
    console.send("untrace")
    assert not shop.bus.trace.listeners


def trace_of(clock, exchanges, delimiters="osys"):
    family, shown = FAMILIES["osys"], []
    settings = family.bus_settings(protocol="osys", port="sim://", checksum="none", delimiters=delimiters)
    trace = Trace(clock, "shop", lambda data, sent: family.explain(settings, data, sent))
    trace.listen(lambda record: shown.append(record["meaning"].removeprefix("terminal 01: ")), idle=False)
    for request, reply in exchanges:
        trace.sent(request)
        trace.received(reply)
    trace.flush()
    return shown


@pytest.mark.parametrize(
    ("answer", "delimiters"),
    [(b"", "osys"), (b"01\r", "osys"), (b"01\x161\x1c\x06\r", "osys"), (b"01\x161{\x06\r", "pic")],
)
def test_a_confirmation_that_finds_nothing_is_routine(clock, answer, delimiters):
    assert trace_of(clock, [(b"01\x1bA\r", b""), (b"01\x1bB\r", answer)] * 2, delimiters) == []


def test_an_acknowledgement_is_shown_after_a_command_but_not_when_it_is_repeated(clock):
    exchanges = [(request, b"01\x06\r") for request in (b"01\x1bNbB\r", b"01\x1bB\r")]
    assert trace_of(clock, exchanges) == ["buzz-stop 'NbB'", "acknowledgement"]


def test_a_confirmation_that_finds_a_message_is_shown(clock):
    assert trace_of(clock, [(b"01\x1bB\r", b"01\x1e7\r")]) == [
        "repeat your last frame",
        'badge {"text": "7"}',
    ]


def test_a_client_that_cannot_keep_up_is_told_what_it_missed(console):
    console.send("trace shop idle=on")
    console.producer.pauseProducing()
    assert console.send(b"") == []
    console.producer.resumeProducing()
    assert "earlier frames dropped" in traced(console.send(b""))[0][1]


@pytest.mark.parametrize(
    "family", [family for family in FAMILIES.values() if family.survey], ids=lambda f: f.protocol
)
@given(data=st.data(), sent=st.sampled_from([True, False, None]))
def test_any_bytes_are_explained_and_none_goes_missing(family, data, sent):
    settings = family.bus_settings(protocol=family.protocol, port="sim://")
    request = family.survey.request(settings, family.survey.addresses[0])
    heard = b"".join(data.draw(st.lists(st.binary(max_size=20) | st.just(request))))
    assert b"".join(piece.raw for piece in family.explain(settings, heard, sent)) == heard


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("", "subscribe"),
        ("call ", "door"),
        ("call door ", "take-counter"),
        ("call door edges 1 ", "rising"),
        ("call door output 1 ", "on"),
        ("call door output 1 on ", "seconds="),
        ("call door aux-setup A 9600 flow=", "flow=xon-xoff"),
        ("subscribe type=badge,", "type=badge,barcode"),
        ("trace ", "shop"),
    ],
)
def test_the_console_completes_devices_commands_and_choices(console, typed, expected):
    def ask(line):
        return Answer(None, json.loads(console.ask(line, wait=0)[0][3:]), [])

    *done, partial = typed.split(" ")
    assert expected in ServerCompleter(ask).candidates(done, partial)
