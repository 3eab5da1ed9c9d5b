import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from twisted.internet.testing import StringTransport

from osysd.api.control.protocol import ControlProtocol
from osysd.api.listener import FrontEnd
from osysd.core import limits
from osysd.core.events import Event
from osysd.core.words import join_words, split_words


class Console(StringTransport):
    def __init__(self, front_end):
        super().__init__()
        self.clock = front_end.gateway.journal.clock
        self.protocol = front_end.buildProtocol(None)
        self.protocol.makeConnection(self)
        self.greeting = self.value()
        self.clear()

    def send(self, data, wait=1.0):
        """Every line that comes back in that time."""
        self.protocol.dataReceived(data if isinstance(data, bytes) else data.encode() + b"\n")
        self.clock.run(wait)
        lines = self.value().decode().splitlines()
        self.clear()
        return lines

    def ask(self, data, wait=1.0):
        return [line for line in self.send(data, wait) if not line.startswith("  ")]


@pytest.fixture
def port(gateway):
    return FrontEnd(gateway, "control", ControlProtocol)


@pytest.fixture
def console(port):
    return Console(port)


def test_the_greeting_is_text_lines_with_no_prompt(console):
    assert console.greeting.startswith(b"  osysd") and console.greeting.endswith(b"\n")


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        ("Hello", "Hello"),
        ("Hello big world", "Hello big world"),
        ('"a  b"', "a  b"),
        ('"a\\nb"', "a\nb"),
        ("a\\nb", "a\nb"),
        ('text="x=1" line=2', "x=1"),
        ("line=2 007", "007"),
        ("Opération", "Operation"),
        ('"a\\r01\\u001bT"', "a 01 T"),
    ],
)
def test_arguments_are_words_strings_or_named(console, arguments, shown):
    assert console.ask(f"call door display {arguments}") == [f"OK {json.dumps({'shown': shown})}"]


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("devcies", "unknown-command no command 'devcies'; did you mean devices?"),
        ("door buzz", "unknown-command door is a device; did you mean: call door COMMAND"),
        ("call dor buzz", "unknown-device no device 'dor'; did you mean door?"),
        ("call door NbB", "unknown-command no command 'NbB'; did you mean buzz-stop?"),
        ("call door", "bad-request usage: call DEVICE COMMAND"),
        ("call door display", "bad-request text is missing; usage: display TEXT [line=...]"),
        ("call door display a lin=2", "bad-request display has no argument 'lin'; did you mean line?"),
        ('call door display "a', "bad-request bad quoted text at column"),
        ("call door buzz 1 2", "bad-request too many arguments"),
        ("call door buzz nan", "bad-request seconds must be a number"),
        ("call door buzz 0.15", "bad-request seconds must be a number from 0.1 to 99.9 s, in steps of 0.1"),
        ('call door display {"a":' + "[" * 5000, "bad-request JSON is nested more than 16"),
        ("subscribe type=bagde", "bad-request no event type 'bagde'; did you mean badge?"),
        ("subscribe after=-1", "bad-request after must be a whole number"),
        ("ack 1", "bad-request nothing to acknowledge"),
        ("@", "bad-request a tag is"),
        (b"caf\xe9\n", "bad-request the line is not UTF-8"),
        (b"a\xff\x01b\n", "bad-request the line is not UTF-8"),
    ],
)
def test_a_malformed_line_gets_one_error_and_the_connection_lives_on(console, line, error):
    (reply,) = console.send(line)
    assert reply.startswith(f"ERR {error}")
    assert console.ask("unsubscribe") == ["OK {}"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.characters(exclude_characters="\n\r\0\b\x7f", exclude_categories=["Cs"])))
def test_any_text_gets_exactly_one_reply(console, text):
    (reply,) = console.ask(f"call nobody {text}x", wait=0)
    assert reply.startswith("ERR ") and "internal" not in reply[:13]


@given(st.lists(st.text().filter(lambda word: "=" not in word and "\\n" not in word)))
def test_joined_words_split_back_the_same(words):
    assert [word.text for word in split_words(join_words(words))] == words


def test_an_over_long_line_is_refused_before_it_ends(console):
    assert console.send(b"@7 " + b"x" * 70_000) == ["@7 ERR bad-request the line is longer than 65536 bytes"]
    assert console.ask(b"x" * 200_000 + b"\nunsubscribe\n") == ["OK {}"]


def test_replies_keep_the_order_of_requests_unless_tagged(console):
    lines = console.ask("call door buzz\nnonsense\n@a call door buzz\n@b unsubscribe")
    assert [line[:6] for line in lines] == ["@b OK ", "OK {}", "ERR un", "@a OK "]


def test_telnet_negotiation_is_refused_and_its_line_endings_understood(console):
    console.protocol.dataReceived(b"\xff\xfd\x03\xff\xfb\x18\xff\xfa\x18\x00xterm\xff\xf0")
    assert console.value() == b"\xff\xfc\x03\xff\xfe\x18"
    console.clear()
    for byte in b"unsubscrx\x7fibe\r\0\r\nunsubscribe\r\n":
        console.protocol.dataReceived(bytes([byte]))
    assert console.value() == b"OK {}\r\n" * 2


def test_help_gives_examples(console):
    assert "  Example: call door buzz 1.5" in console.send("help door buzz")
    assert "  Example: ack 42" in console.send("help ack")
    assert any("take-counter" in line for line in console.send("help door"))


def test_events_come_after_the_reply_to_subscribe(console):
    lines = console.send("call door buzz\nsubscribe after=0")
    assert [line[:8] for line in lines] == ["OK {}", 'OK {"aft', 'EVENT {"', 'EVENT {"']


def test_a_devices_text_stays_inside_its_event_line(console, shop):
    console.ask("subscribe")
    shop.journal.append("shop", "door", [Event("barcode", {"text": "a\nOK {}\x85\u2028\x1b[2J"})])
    (line,) = console.send(b"")
    assert json.loads(line[6:])["data"]["text"] == "a\nOK {}\x85\u2028\x1b[2J" and line.isprintable()


def test_a_consumer_resumes_after_its_acknowledgement(port):
    first = Console(port)
    first.ask("subscribe consumer=sfao")
    assert first.ask("ack 1") == ['OK {"acknowledged": 1}']
    assert [json.loads(line[6:])["id"] for line in Console(port).ask("subscribe consumer=sfao")[1:]] == [2]


def test_a_client_that_stops_reading_is_sent_nothing_more_and_loses_nothing(console, shop):
    console.ask("subscribe")
    console.producer.pauseProducing()
    shop.journal.append("shop", "door", [Event("key")] * 1000)
    assert console.send("devices") == []
    assert console.producerState == "paused"
    console.producer.resumeProducing()
    assert len(console.ask(b"")) == 1001


def test_a_script_that_closes_its_end_still_gets_its_replies(console):
    console.protocol.dataReceived(b"call door buzz\ncall door output 1 o")
    console.protocol.readConnectionLost()
    assert not console.disconnecting
    assert console.send(b"") == ["OK {}", "ERR bad-request the last line has no line ending, and was not run"]
    assert console.disconnecting


def test_quit_waits_for_earlier_replies(console):
    assert console.send("call door buzz\nquit\ndevices") == ["OK {}", "OK {}"]
    assert console.disconnecting


@pytest.mark.parametrize("opening", [b"POST / HTTP/1.1\r\n", b"POST /" + b"a" * 70_000 + b" HTTP/1.1\r\n"])
def test_a_web_page_cannot_drive_the_port(console, shop, opening):
    assert console.send(opening + b"\r\ncall door buzz\n") == []
    assert console.disconnected and not [frame for frame in shop.sent if b"NbA" in frame]


def test_pending_commands_are_limited(console, gateway, shop, monkeypatch):
    monkeypatch.setattr(limits, "PENDING_PER_CONNECTION", 3)
    lines = console.ask("\n".join(f"@{n} call door buzz" for n in range(4)), wait=0)
    assert lines == ["@3 ERR busy 3 commands from this connection are already pending"]


def test_connections_and_subscriptions_are_limited(port):
    consoles = [Console(port) for _ in range(limits.CONNECTIONS_PER_LISTENER + 1)]
    assert consoles[-1].greeting == b"ERR busy the server already has 512 connections\n"
    replies = [console.ask("subscribe", wait=0)[0] for console in consoles[: limits.SUBSCRIPTIONS + 1]]
    assert replies[-2].startswith("OK") and replies[-1] == "ERR busy the server already has 256 subscriptions"
    consoles[0].protocol.connectionLost()
    assert Console(port).ask("subscribe")[0].startswith("OK")


def test_a_bug_is_an_internal_error_and_the_connection_lives_on(console, shop, log):
    shop.bus.devices["door"].send = None
    assert console.ask("call door buzz\nunsubscribe")[0].startswith("ERR internal")
    assert log.lines("unexpected error")
    log.events.clear()
