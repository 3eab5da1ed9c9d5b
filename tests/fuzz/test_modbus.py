"""The Modbus parser raises only its own errors and holds little, however the bytes are cut."""

from hypothesis import given

from osysd.outlets.modbus.codec import NotModbus, Read, Refused, parse, take_frame
from tests.fuzz.inputs import arbitrary, deliveries, fuzz, streams

PDUS = [bytes.fromhex(pdu) for pdu in ("030000007d", "04ffff0001", "0600640001", "1000640001020001", "2b")]
FRAMES = [b"\0\1\0\0\0" + bytes([len(pdu) + 1, 1]) + pdu for pdu in PDUS]


def frames_of(pieces):
    buffer, frames = bytearray(), []
    for piece in pieces:
        buffer += piece
        try:
            while frame := take_frame(buffer):
                frames.append(frame)
        except NotModbus:
            return [*frames, "closed"]
        assert len(buffer) < 260
    return frames


@fuzz
@given(streams(FRAMES))
def test_frames_are_the_same_however_they_arrive(pieces):
    cut, whole, single = map(frames_of, deliveries(pieces))
    assert cut == whole == single


@fuzz
@given(arbitrary(PDUS).filter(bool))
def test_a_request_is_within_limits_or_refused(pdu):
    try:
        request = parse(pdu)
    except Refused as refused:
        expected = 3 if pdu[0] in (3, 4, 6, 16) else 1
        assert refused.code == expected
    else:
        assert 1 <= (request.registers if isinstance(request, Read) else len(request.values)) <= 125
