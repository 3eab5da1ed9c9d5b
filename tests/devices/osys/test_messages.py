"""What a terminal's messages mean."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.devices.osys.shared.messages import Answer, Options, read_message


def read(message, delimiters="osys", **options):
    return read_message(message, delimiters, Options(**options))


def events(message, delimiters="osys", **options):
    return [(event.type, event.data) for event in read(message, delimiters, **options).events]


def volts(input, value, cause, quality="good"):
    return {"input": input, "value": value, "unit": "V", "quality": quality, "cause": cause}


EVENTS = [
    (b"\x18a", b"^a", "key", {"key": "F1", "pressed": True}),
    (b"\x18o", b"^o", "key", {"key": "F15", "pressed": True}),
    (b"\x18B", b"^B", "key", {"key": "B", "pressed": True}),
    (b"\x1c12.5", b"{12.5", "keyboard", {"text": "12.5"}),
    (b"\x1dOF-1234", b"|OF-1234", "barcode", {"text": "OF-1234"}),
    (b"\x1e0042=7", b"}0042=7", "badge", {"text": "0042=7"}),
    (b"\x1fZ311", b"~Z311", "input", {"input": 31, "state": True}),
    (b"\x10B0-05000", b"aB0-05000", "analog", volts(0, -0.5, "threshold")),
    (b"\x10D1+00001", b"aD1+00001", "analog", volts(1, 0.0001, "periodic")),
    (b"\x10B7+12000", b"aB7+12000", "analog", volts(7, 1.2, "threshold", "overrange")),
    (b"\x12B 12.5 kg", b"\x12B 12.5 kg", "aux", {"text": " 12.5 kg", "port": "B"}),
]


@pytest.mark.parametrize(("osys", "pic", "type", "data"), EVENTS)
@pytest.mark.parametrize("stamp", [None, "15:22-10", "15:22:07-10:03:26"])
@pytest.mark.parametrize("prefix", [b"", b"#"])
def test_each_event_reads_the_same_in_both_sets_stamped_or_degraded(osys, pic, type, data, stamp, prefix):
    for delimiters, body in (("osys", osys), ("pic", pic)):
        message = prefix + body + (f"`{stamp}".encode() if stamp else b"")
        reading = read(message, delimiters)
        assert events(message, delimiters) == [(type, data)]
        assert (reading.stamp, reading.degraded, reading.answer) == (stamp, bool(prefix), None)


@pytest.mark.parametrize("delimiters", ["osys", "pic"])
@pytest.mark.parametrize("stamp", [b"", b"`15:22-10"])
@pytest.mark.parametrize(
    ("message", "type", "degraded"),
    [(b"INIT", "init", False), (b"#DEBUT", "degraded_start", True), (b"#FIN", "degraded_end", True)],
)
def test_the_markers_are_events(delimiters, stamp, message, type, degraded):
    reading = read(message + stamp, delimiters)
    assert ([event.type for event in reading.events], reading.degraded) == ([type], degraded)


def test_one_frame_can_hold_several_input_changes():
    assert events(b"\x1fZ001070311`15:22-10") == [
        ("input", {"input": 0, "state": True}),
        ("input", {"input": 7, "state": False}),
        ("input", {"input": 31, "state": True}),
    ]


@pytest.mark.parametrize("text", ["A`B", "`", "A`15:22", "`15:22-10X", "INIT", "#FIN", "W010019"])
@pytest.mark.parametrize("stamp", [b"", b"`15:22-10"])
def test_a_barcode_keeps_backticks_and_words_of_the_protocol(text, stamp):
    assert events(b"\x1d" + text.encode() + stamp) == [("barcode", {"text": text})]


def test_v_is_an_empty_entry_only_once_those_are_reported():
    assert events(b"\x1cv") == [("keyboard", {"text": "v"})]
    assert events(b"\x1cv", empty_entry=True) == [("keyboard", {"text": ""})]


@pytest.mark.parametrize(
    ("message", "options", "text", "port"),
    [
        (b"\x12Aone\x0e\x0ftwo", {}, "one\r\ntwo", "A"),
        (b"\x12A\\x1B", {}, "\\x1B", "A"),
        (b"\x12A\\x1B\\x0D\\xE9", {"aux_extended": True}, "\x1b\ré", "A"),
        (b"\x12A\\x1b\\X1B\\", {"aux_extended": True}, "\\x1b\\X1B\\", "A"),
        (b"\x12ABC", {"aux_preamble": False}, "ABC", None),
        (b"\x12123", {}, "123", None),
    ],
)
def test_port_text_follows_the_substitution_and_the_preamble(message, options, text, port):
    assert events(message, **options) == [("aux", {"text": text, "port": port})]


@pytest.mark.parametrize(
    ("message", "delimiters", "answer"),
    [
        (b"\x19C010", "osys", Answer("outputs", "C010")),
        (b"_C010", "pic", Answer("outputs", "C010")),
        (b"\x1fO0050,0025", "osys", Answer("inputs", "O0050,0025")),
        (b"aA0-00120", "pic", Answer("analog", "A0-00120")),
        (b"`15:22-10", "osys", Answer("clock", "15:22-10")),
        (b"\x167`15:22-10", "pic", Answer("clock", "15:22-10", 7)),
        (b"\x1610\x1c\x06", "osys", Answer("keyboard", "\x06", 10)),
        (b"\x16107\x1fW010019", "osys", Answer("inputs", "W010019", 107)),
        (b"\x1665535^B01", "pic", Answer("key", "B01", 65535)),
        (b"\x161\x12GA050`15:22-10", "osys", Answer("aux", "GA050", 1)),
    ],
)
def test_an_answer_is_never_an_event(message, delimiters, answer):
    reading = read(message, delimiters)
    assert (reading.answer, reading.events) == (answer, [])


@pytest.mark.parametrize("message", [b"\x1fI010019", b"\x1642\x1fI010019"])
def test_a_cleared_count_is_both_an_answer_and_an_event(message):
    assert read(message).answer.text == "I010019"
    assert events(message) == [("counter", {"input": 1, "count": 19})]


@pytest.mark.parametrize(
    "message",
    [b"?", b"#", b"FIN", b"\x18", b"\x18ab", b"\x1fZ", b"\x1fZ012", b"\x10B0+12", b"\x16", b"|1234"],
)
def test_what_cannot_be_read_is_kept_as_unknown(message):
    assert events(message) == [("unknown", {})]


@given(
    st.sampled_from(b"\x10\x12\x16\x18\x19\x1c\x1d\x1e\x1f#`a~"),
    st.binary(),
    st.sampled_from(["osys", "pic"]),
)
def test_any_message_gives_an_event_or_an_answer(mark, rest, delimiters):
    reading = read(bytes([mark]) + rest, delimiters, aux_extended=True)
    assert reading.events or reading.answer


@pytest.mark.parametrize(
    ("message", "options", "text"),
    [
        (b"\x1d10LOT7\\x1D21SN9", {"aux_extended": True}, "10LOT7\x1d21SN9"),
        (b"\x1d10LOT7\\x1D21SN9", {}, "10LOT7\\x1D21SN9"),
        (b"\x1dC:\\x41", {"aux_extended": True}, "C:\\x41"),
        (b"\x1done\x0e\x0ftwo", {}, "one\r\ntwo"),
        (b"\x1dPI\\xC3\\x88CE-7", {"aux_extended": True}, "PIÈCE-7"),
    ],
)
def test_a_barcode_from_a_port_has_its_substitution_undone(message, options, text):
    assert events(message, **options) == [("barcode", {"text": text})]


@pytest.mark.parametrize("mark", [b"\x1c", b"\x1d", b"\x1e", b"\x12A"])
@pytest.mark.parametrize("text", [b"PI\xc3\x88CE-7", b"PI\xc8CE-7"])
def test_text_is_utf_8_or_else_latin_1(mark, text):
    assert read(mark + text).events[0].data["text"] == "PIÈCE-7"


@pytest.mark.parametrize(("osys", "pic", "type", "data"), EVENTS)
@pytest.mark.parametrize("stamp", [b"", b"`15:22-10", b"`15:22:07-10:03:26"])
def test_in_a_replay_the_degraded_mark_can_follow_the_delimiter(osys, pic, type, data, stamp):
    for delimiters, body in (("osys", osys), ("pic", pic)):
        message = body[:1] + b"#" + body[1:] + stamp
        assert events(message, delimiters, replaying=True) == [(type, data)]
        assert read(message, delimiters, replaying=True).degraded


def test_a_barcode_that_starts_with_the_mark_keeps_it():
    assert events(b"\x1d#12`15:22-10") == [("barcode", {"text": "#12"})]
    assert events(b"#\x1d#12`15:22-10", replaying=True) == [("barcode", {"text": "#12"})]
