"""A decoder raises nothing and holds little, whatever is on the wire."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.frames import Noise
from osysd.devices.dt102 import codec as dt102
from osysd.devices.kosmos import codec as kosmos
from osysd.devices.linax import codec as linax
from osysd.devices.niconix import codec as niconix
from osysd.devices.osys import codec as osys
from osysd.devices.osys.shared.messages import Options, read_message
from tests.fuzz.inputs import arbitrary, deliveries, fuzz, held_bytes, memory_in_proportion_to, streams

MESSAGES = [
    *(b"INIT", b"\x06", b"#DEBUT`14:22:07", b"#\x1dOF-1`14:22:07", b"`02:03:26-14:22:07", b"\x18a", b"{250"),
    *(b"\x1fZ001010", b"\x1fI000012", b"\x10B0+01234", b"\x12A1\\x0D", b"\x1612\x1c\x06", b"aD1 00001"),
]


def _osys(**keys):
    dialect = osys.Dialect(**keys)
    return lambda: osys.FrameDecoder(dialect), [dialect.frame(1, message) for message in MESSAGES]


#: How to make each decoder, and some valid frames.
DECODERS = {
    "osys": _osys(),
    "osys-8-bit": _osys(seven_bit=False, checksum="modbus"),
    "osys-unchecked": _osys(checksum="none"),
    "ditel": (kosmos.DitelDecoder, [b" +012.5\r", b" \x05\r"]),
    "iso1745": (kosmos.IsoDecoder, [kosmos.iso_request(1, "+012.5"), b"01\x06", b"01\x15"]),
    "linax": (
        linax.TelegramDecoder,
        [
            linax.request(0, 1, function, data).encode()
            for function, data in [(0x10, b""), (0x15, b"\x10\0\2\1"), (0x16, b"\x10\0\2\1\x16")]
        ],
    ),
    "dt102": (dt102.Decoder, [dt102.encode(1, b"\5\0"), dt102.encode(2, b"\5\3")]),
    "niconix": (niconix.Decoder, [b"$OK;", b"$NOK;", b"$V1.2;", b"$283130;"]),
}
MOST_HELD = 2048


@pytest.mark.parametrize("name", DECODERS)
@fuzz
@given(st.data())
def test_a_decoder_survives_any_bytes_and_reads_a_frame_after_a_flush(name, data):
    make, frames = DECODERS[name]
    for pieces in deliveries(data.draw(streams(frames))):
        decoder = make()
        for piece in pieces:
            decoder.feed(piece)
        decoder.flush()
        assert not decoder.pending
        (frame,) = decoder.feed(frames[0])
        assert not isinstance(frame, Noise)


@pytest.mark.parametrize("name", DECODERS)
@fuzz
@given(st.data())
def test_a_decoder_holds_little_of_a_frame_that_never_ends(name, data):
    make, frames = DECODERS[name]
    frame = data.draw(st.sampled_from(frames))
    filler = data.draw(st.binary(min_size=1, max_size=3) | st.sampled_from([b"0", b"A", frame[:-1]]))
    decoder = make()
    empty = held_bytes(decoder)
    decoder.feed(frame[: data.draw(st.integers(0, len(frame)))])
    for _ in range(3):
        decoder.feed((filler * MOST_HELD)[: MOST_HELD // 2])
        assert held_bytes(decoder) - empty < MOST_HELD


@fuzz
@given(arbitrary([b"\x10\0\2\1\x16", b"\1\1\1\1abcd", b"\3"]), st.sampled_from([0x10, 0x68, 0xA2]))
def test_any_recorder_telegram_is_read_as_an_answer_or_as_none(data, start):
    telegram, asked = linax.Telegram(start, 0, 1, linax.READ, data), b"\x10\0\2\1"
    assert len(linax.field_data(telegram, asked) or b"?") == 1
    assert linax.queue_length(telegram, asked) in (None, *range(256))
    assert len(linax.identification(telegram) or "four") == 4


@pytest.mark.parametrize("delimiters", ["osys", "pic"])
@fuzz
@given(
    arbitrary(MESSAGES, [b"#", b"`", b" ", b"\xb2", b"\\x"]),
    st.builds(Options, st.booleans(), st.booleans(), st.booleans(), st.booleans()),
)
def test_any_osys_message_is_an_event_or_an_answer(delimiters, message, options):
    with memory_in_proportion_to(message):
        reading = read_message(message, delimiters, options)
    assert reading.events or reading.answer
