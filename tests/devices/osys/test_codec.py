"""Frames and their check bytes. The literals come from a bitwise CRC, not from the encoder."""

from itertools import pairwise, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.frames import Noise
from osysd.devices.osys.codec import Dialect, Frame, FrameDecoder

POLL, SCAN = b"01\x1bA\r", b"31\x1dOF-1234\r"
PLAIN = Dialect("none")
CHECKED = [
    Dialect(checksum, order, seven_bit=seven_bit)
    for checksum, order, seven_bit in product(
        ("arc", "modbus", "buypass"), ("low-first", "high-first"), (True, False)
    )
]

checked = st.sampled_from(CHECKED)
dialects = st.sampled_from([*CHECKED, PLAIN])
texts = st.text(st.characters(min_codepoint=0x20, max_codepoint=0x7E), max_size=80).map(str.encode)
messages = st.sampled_from([b"", b"\x06", b"INIT"]) | st.builds(
    lambda mark, text: bytes([mark]) + text,
    st.sampled_from(b"\x10\x12\x16\x18\x19\x1c\x1d\x1e\x1f#^_`a{|}~"),
    texts,
)
contents = st.tuples(st.integers(1, 31), messages)


def bitwise_crc(data, variant):
    """x^16 + x^15 + x^2 + 1, one bit at a time."""
    reflected = variant != "buypass"
    register = 0xFFFF if variant == "modbus" else 0
    for byte in data:
        for place in range(8) if reflected else range(7, -1, -1):
            feedback = (register >> 15) ^ (byte >> place & 1)
            register = (register << 1 & 0xFFFF) ^ (0x8005 * feedback)
    return int(f"{register:016b}"[::-1], 2) if reflected else register


def wire(dialect, address, message):
    body = b"%02d%b\r" % (address, message)
    if dialect.checksum == "none":
        return body
    high, low = divmod(bitwise_crc(body, dialect.checksum), 256)
    pair = (low, high) if dialect.order == "low-first" else (high, low)
    return body + bytes(byte % 128 if dialect.seven_bit else byte for byte in pair)


def decode(dialect, *chunks):
    decoder = FrameDecoder(dialect)
    return [item for chunk in chunks for item in decoder.feed(chunk)] + decoder.flush()


def frames(dialect, *chunks):
    return [(item.address, item.message) for item in decode(dialect, *chunks) if isinstance(item, Frame)]


def cut(data, stream):
    places = data.draw(st.lists(st.integers(0, len(stream)), max_size=12))
    return [stream[start:end] for start, end in pairwise([0, *sorted(places), len(stream)])]


@pytest.mark.parametrize(("variant", "value"), [("arc", 0xBB3D), ("modbus", 0x4B37), ("buypass", 0xFEE8)])
def test_the_bitwise_crc_gives_the_standard_check_values(variant, value):
    assert bitwise_crc(b"123456789", variant) == value


@pytest.mark.parametrize(
    ("checksum", "order", "bits", "after_poll", "after_scan"),
    [
        ("arc", "low-first", 8, b"\xcf\x6a", b"\x05\x91"),
        ("arc", "high-first", 8, b"\x6a\xcf", b"\x91\x05"),
        ("arc", "low-first", 7, b"\x4f\x6a", b"\x05\x11"),
        ("arc", "high-first", 7, b"\x6a\x4f", b"\x11\x05"),
        ("modbus", "low-first", 8, b"\xeb\x6a", b"\x03\x75"),
        ("modbus", "high-first", 8, b"\x6a\xeb", b"\x75\x03"),
        ("modbus", "low-first", 7, b"\x6b\x6a", b"\x03\x75"),
        ("modbus", "high-first", 7, b"\x6a\x6b", b"\x75\x03"),
        ("buypass", "low-first", 8, b"\x7d\xdb", b"\x16\x5a"),
        ("buypass", "high-first", 8, b"\xdb\x7d", b"\x5a\x16"),
        ("buypass", "low-first", 7, b"\x7d\x5b", b"\x16\x5a"),
        ("buypass", "high-first", 7, b"\x5b\x7d", b"\x5a\x16"),
        ("none", "low-first", 8, b"", b""),
        ("none", "low-first", 7, b"", b""),
    ],
)
def test_each_dialect_writes_and_reads_its_check_bytes(checksum, order, bits, after_poll, after_scan):
    dialect = Dialect(checksum, order, seven_bit=bits == 7)
    assert dialect.frame(1, b"\x1bA") == POLL + after_poll
    assert decode(dialect, SCAN + after_scan) == [Frame(31, b"\x1dOF-1234", SCAN + after_scan)]


def test_the_default_is_arc_low_byte_first_on_seven_bits():
    assert Dialect().frame(1, b"\x1bA") == b"01\x1bA\r\x4f\x6a"


def test_the_eighth_bit_of_a_check_byte_counts_only_on_an_eight_bit_line():
    assert frames(Dialect(), POLL + b"\xcf\xea") == [(1, b"\x1bA")]
    assert frames(Dialect(seven_bit=False), POLL + b"\xcf\xea") == []


@pytest.mark.parametrize(
    ("bits", "frame"),
    [
        (8, b"01\x1d9\r\r\x6b"),
        (8, b"01\x1d30202\r\xc4\r"),
        (8, b"01\x1d71\r\x1b\xc3"),
        (8, b"01\x1d440\r\x42\x1b"),
        (7, b"01\x1d7085\r\r\x46"),
        (7, b"01\x1d22670\r\r\r"),
    ],
)
def test_a_check_byte_may_be_cr_or_esc(bits, frame):
    dialect, expected = Dialect(seven_bit=bits == 7), Frame(1, frame[2:-3], frame)
    assert dialect.frame(1, frame[2:-3]) == frame
    assert decode(dialect, frame * 2) == [expected] * 2
    assert decode(dialect, *(bytes([byte]) for byte in frame * 2)) == [expected] * 2


@pytest.mark.parametrize("message", [b"a\rb", b"a\nb"])
def test_a_message_with_a_line_ending_cannot_be_framed(message):
    with pytest.raises(ValueError, match="CR or LF"):
        PLAIN.frame(1, message)


@pytest.mark.parametrize("stream", [b"32\x06\r", b"1\x06\r", b"\r", b"01\x1dOF\x001\r", b"0\x00\x1d12#4\r"])
def test_without_a_checksum_a_bad_number_or_a_parity_error_is_noise(stream):
    assert decode(PLAIN, stream) == [Noise(stream)]


def test_a_parity_error_that_fourteen_check_bits_miss_is_still_caught():
    sent, heard = wire(Dialect(), 1, b"\x1d(12345678"), wire(Dialect(), 1, b"\x1d\x0012345678")
    assert sent[-2:] == heard[-2:]
    assert frames(Dialect(), heard) == []


def test_a_frame_is_pending_until_its_last_check_byte():
    decoder = FrameDecoder(Dialect())
    assert (decoder.feed(POLL + b"\x4f"), decoder.pending) == ([], True)
    assert (len(decoder.feed(b"\x6a")), decoder.pending) == (1, False)


@given(dialects, contents)
def test_the_encoder_agrees_with_the_bitwise_crc(dialect, content):
    assert dialect.frame(*content) == wire(dialect, *content)


@given(dialects, st.lists(contents, max_size=12), st.data())
def test_frames_run_together_and_split_anywhere_all_come_out(dialect, sent, data):
    expected = [Frame(*content, wire(dialect, *content)) for content in sent]
    assert decode(dialect, *cut(data, b"".join(frame.raw for frame in expected))) == expected


@given(checked, st.lists(st.tuples(st.binary(max_size=20), contents), max_size=6), st.data())
def test_noise_between_checked_frames_costs_none_of_them(dialect, sent, data):
    stream = b"".join(noise + wire(dialect, *content) for noise, content in sent)
    assert frames(dialect, *cut(data, stream)) == [content for _, content in sent]


@given(st.lists(st.tuples(st.binary(max_size=20), contents), max_size=6), st.data())
def test_noise_with_no_digit_costs_no_unchecked_frame(sent, data):
    stream = b"".join(noise.translate(None, b"0123456789") + wire(PLAIN, *content) for noise, content in sent)
    assert frames(PLAIN, *cut(data, stream)) == [content for _, content in sent]


@given(checked, contents, st.data())
def test_a_damaged_character_never_gives_a_frame_nor_costs_the_next(dialect, content, data):
    frame = bytearray(wire(dialect, *content))
    place = data.draw(st.integers(0, len(frame) - 1))
    # On seven bits, one wrong bit or the NUL of a parity error: 14 check bits can miss worse.
    errors = [*(1 << bit for bit in range(7)), frame[place] or 1] if dialect.seven_bit else range(1, 256)
    frame[place] ^= data.draw(st.sampled_from(errors))
    assert frames(dialect, bytes(frame), wire(dialect, 2, b"\x1dNEXT")) == [(2, b"\x1dNEXT")]


@given(dialects, st.lists(st.tuples(st.binary(min_size=1, max_size=8), st.integers(1, 400)), max_size=10))
def test_every_byte_is_given_back_and_few_are_held(dialect, runs):
    decoder, fed, returned = FrameDecoder(dialect), b"", b""
    for pattern, times in runs:
        fed += pattern * times
        returned += b"".join(item.raw for item in decoder.feed(pattern * times))
        assert len(fed) - len(returned) <= 512
    assert returned + b"".join(item.raw for item in decoder.flush()) == fed
