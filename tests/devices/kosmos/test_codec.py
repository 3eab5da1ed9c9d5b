from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.errors import BadRequest
from osysd.core.frames import Noise
from osysd.devices.kosmos.codec import (
    LONGEST_FRAME,
    Acknowledgement,
    Answer,
    DitelDecoder,
    IsoDecoder,
    Request,
    block_check,
    ditel_request,
    iso_request,
)
from osysd.devices.kosmos.values import format_like, parse_reading

DITEL = {
    b" +012.5\r": Answer(None, "+012.5"),
    b" -012.5\r": Answer(None, "-012.5"),
    b"  1234\r": Answer(None, " 1234"),
    b" -  12.5\r": Answer(None, "-  12.5"),
    b" oVFLo\r": Answer(None, "oVFLo"),
    b" \x05\r": Answer(None, "\x05"),
    b" \r\r": Answer(None, "\r"),
}
ISO = {
    b"\x0101\x02+012.5\x03\x20": Answer(1, "+012.5"),  # The XOR is 00H.
    b"\x0101\x02-012.5\x03\x26": Answer(1, "-012.5"),
    b"\x0199\x02+1234\x03\x2c": Answer(99, "+1234"),
    b"\x0112\x02+0008\x03\x20": Answer(12, "+0008"),  # The XOR is 20H, and stays so.
    b"\x0107\x02+12.5\x03\x30": Answer(7, "+12.5"),  # The BCC is a digit.
    b"\x0107\x02|\x03\x7f": Answer(7, "|"),
    b"\x0101\x02\x03\x03\x20": Answer(1, "\x03"),
    b"\x0101\x02\x01\x03\x22": Answer(1, "\x01"),
    b"01\x06": Acknowledgement(1, True),
    b"42\x15": Acknowledgement(42, False),
}
both = pytest.mark.parametrize(("kind", "known"), [(DitelDecoder, DITEL), (IsoDecoder, ISO)])


def decode(kind, *pieces):
    decoder = kind()
    return [item for piece in pieces for item in decoder.feed(piece)] + decoder.flush()


def frames(kind, *pieces):
    return [item for item in decode(kind, *pieces) if not isinstance(item, Noise)]


def split(data, stream):
    cuts = sorted(data.draw(st.sets(st.integers(0, len(stream)))))
    return [stream[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]


def flips(frame):
    for index in range(len(frame)):
        for bit in range(8):
            yield frame[:index] + bytes([frame[index] ^ 1 << bit]) + frame[index + 1 :]


def test_a_ditel_request_starts_with_a_star():
    assert ditel_request(7, "D") == b"\x2a\x30\x37\x44\x0d"


def test_an_iso_request_is_checked_from_after_stx_through_etx():
    assert iso_request(7, "0D") == b"\x01\x30\x37\x02\x30\x44\x03\x77"


@pytest.mark.parametrize(("text", "check"), [(b"TT", 0x23), (b"\x1c", 0x3F), (b"#", 0x20), (b'"', 0x21)])
def test_32_is_added_only_to_a_check_below_32(text, check):
    assert block_check(text) == check


@both
def test_every_frame_is_read_whole_and_byte_by_byte(kind, known):
    for raw, frame in known.items():
        assert kind().feed(raw) == [frame]
        assert decode(kind, *(bytes([byte]) for byte in raw)) == [frame]


@both
@given(data=st.data())
def test_frames_run_together_are_read_however_they_are_split(kind, known, data):
    sent = data.draw(st.lists(st.sampled_from(list(known)), max_size=6))
    assert decode(kind, *split(data, b"".join(sent))) == [known[raw] for raw in sent]


@given(data=st.data())
def test_ditel_answers_survive_glitches_and_whole_lines_of_noise(data):
    noise = st.sampled_from([b"", b"\x00", b"\xff\xfe", b"\r\n", b"*01D\r", b"x +1\r", b"?" * 200 + b" +1\r"])
    sent = data.draw(st.lists(st.tuples(noise, st.sampled_from(list(DITEL))), max_size=5))
    stream = b"".join(junk + raw for junk, raw in sent)
    assert frames(DitelDecoder, *split(data, stream)) == [DITEL[raw] for _, raw in sent]


@given(data=st.data())
def test_iso_frames_survive_noise_between_them(data):
    noise = st.binary(max_size=70).map(lambda junk: junk.translate(None, b"\x01\x06\x15"))
    sent = data.draw(st.lists(st.tuples(noise, st.sampled_from(list(ISO))), max_size=5))
    stream = b"".join(junk + raw for junk, raw in sent)
    assert frames(IsoDecoder, *split(data, stream)) == [ISO[raw] for _, raw in sent]


@pytest.mark.parametrize("kind", [DitelDecoder, IsoDecoder])
@given(data=st.data())
def test_any_bytes_give_the_same_frames_however_split_and_little_is_held(kind, data):
    parts = st.sampled_from([*DITEL, *ISO, b"\x01", b"\x0101\x02", b"\x03", b" ", b"\r", b"7" * 47])
    stream = b"".join(data.draw(st.lists(parts | st.binary(max_size=4), max_size=10)))
    assert frames(kind, *split(data, stream)) == frames(kind, stream)
    decoder = kind()
    decoder.feed(stream)
    assert sum(len(noise.raw) for noise in decoder.flush()) <= LONGEST_FRAME
    assert not decoder.pending


@pytest.mark.parametrize("raw", [b"\x0101\x02+012.5\x03\x20", b"\x0101\x02+0156\x03\x2a"])
def test_no_wrong_bit_makes_another_value_or_an_acknowledgement_of_an_iso_answer(raw):
    assert len(frames(IsoDecoder, raw)) == 1
    for spoiled in flips(raw):
        # The BCC leaves the address out: the driver drops what is not from the meter that it asked.
        assert all(isinstance(f, Answer) and f.address != 1 for f in frames(IsoDecoder, spoiled)), spoiled


def test_only_a_digit_turned_into_another_gets_past_the_shape_of_a_ditel_answer():
    raw = b" -  12.5\r"
    for spoiled in flips(raw):
        for frame in frames(DitelDecoder, spoiled):
            value = parse_reading(frame.text).value
            assert value in (None, -12.5) or (value < 0 and spoiled[4:8].replace(b".", b"").isdigit())


@both
def test_a_frame_cut_short_is_noise(kind, known):
    for raw in known:
        for length in range(1, len(raw)):
            assert frames(kind, raw[:length]) == []


def test_an_iso_answer_is_found_after_one_that_was_cut_short():
    assert frames(IsoDecoder, b"\x0102\x02+01\x0199\x02+1234\x03\x2c") == [Answer(99, "+1234")]


@pytest.mark.parametrize("payload", ["0D", "0t", "L1", "TT", "NB", "0I", "M1+012.5", "M2 012.5"])
def test_our_own_request_is_never_an_answer(payload):
    assert [type(frame) for frame in frames(IsoDecoder, iso_request(1, payload))] == [Request]
    assert frames(DitelDecoder, ditel_request(1, payload)) == []


@pytest.mark.parametrize(
    ("text", "value", "decimals"),
    [
        ("+012.5", 12.5, 1),
        ("-012.5", -12.5, 1),
        (" 1234", 1234, 0),
        ("+1234.", 1234, 0),
        ("-  1.50", -1.5, 2),
        ("+.0001", 0.0001, 4),
        ("+99999", 99999, 0),
    ],
)
def test_a_number_keeps_its_decimals(text, value, decimals):
    assert parse_reading(text) == (text, value, decimals)


def test_zero_has_no_sign():
    assert str(parse_reading("-000.0").value) == "0.0"


@pytest.mark.parametrize(
    "text",
    ["oVFLo", "+----", "+", "+ .", "012.5", "!012.5", "+1.2.5", "+1 2.5", "+1e5", "+inf", "+1_0", "+²"],
)
def test_what_is_not_a_sign_and_digits_has_no_value(text):
    assert parse_reading(text) == (text, None, None)


@pytest.mark.parametrize(
    ("model", "value", "text"),
    [
        ("+100.0", "25", "+025.0"),
        ("+100.0", "-12.50", "-012.5"),
        ("-100.0", "-0", "+000.0"),
        (" 1000", "9999", "+9999"),
        ("+1000.", "7", "+0007."),
        ("+  1.00", "1e2", "+100.00"),
        ("+.1000", "0.0001", "+.0001"),
    ],
)
def test_a_value_takes_the_meters_digits_and_point(model, value, text):
    assert format_like(parse_reading(model), Decimal(value)) == text


@pytest.mark.parametrize("value", ["1000", "-1000", "12.55", "12.5" + "0" * 28 + "1"])
def test_a_value_that_does_not_fit_is_refused_with_what_would(value):
    with pytest.raises(BadRequest, match=r"from -999\.9 to 999\.9 in steps of 0\.1"):
        format_like(parse_reading("+100.0"), Decimal(value))
