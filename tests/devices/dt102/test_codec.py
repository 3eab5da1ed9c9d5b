import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.frames import Noise
from osysd.devices.dt102.codec import PRESENTATION, Decoder, Line, Reply, encode, messages

WORKED = bytes.fromhex("00 02 02 18 00 1B 06 4C 41 52 54 45 54 00 14 02 31 32 33 34 35 36 00 0D 66 67 00 03")
# The last two have check bytes that look like the head and the end mark.
REPLIES = {
    bytes.fromhex("00 02 01 08 05 00 00 0D 04 05 00 03"): Reply(1, 0),
    bytes.fromhex("00 02 02 08 05 03 00 0D 07 06 00 03"): Reply(2, 3),
    bytes.fromhex("00 02 FF 08 05 05 00 0D FA 00 00 03"): Reply(255, 5),
    bytes.fromhex("00 02 05 08 05 07 00 0D 00 02 00 03"): Reply(5, 7),
    bytes.fromhex("00 02 05 08 05 06 00 0D 00 03 00 03"): Reply(5, 6),
}
replies = st.sampled_from(list(REPLIES))


def decode(*pieces):
    decoder = Decoder()
    return [item for piece in pieces for item in decoder.feed(piece)] + decoder.flush()


def found(*pieces):
    return [item for item in decode(*pieces) if not isinstance(item, Noise)]


def test_the_manuals_text_block():
    (data,) = messages({2: Line("123456"), 1: Line("LARTET")})
    assert encode(2, data) == WORKED


def test_the_manuals_presentation_block():
    assert encode(0, PRESENTATION) == bytes.fromhex("00 02 00 08 00 1D 00 0D 00 18 00 03")


def test_lines_share_a_block_up_to_a_count_of_250():
    (data,) = messages({1: Line("A" * 160), 2: Line("B" * 78)})
    assert encode(1, data)[3] == 250
    assert messages({1: Line("A" * 160), 2: Line("B" * 79)}) == [
        b"\x00\x1b\x06" + b"A" * 160,
        b"\x00\x1b\x00\x14\x02" + b"B" * 79,
    ]


@pytest.mark.parametrize("frame", REPLIES)
def test_a_reply_is_read_whole_or_byte_by_byte(frame):
    assert decode(frame) == decode(*(bytes([byte]) for byte in frame)) == [REPLIES[frame]]


@pytest.mark.parametrize("ours", [WORKED, bytes.fromhex("00 02 01 08 00 1D 00 0D 01 18 00 03")])
def test_our_own_blocks_are_no_replies(ours):
    assert found(ours) == []


@given(st.lists(replies, max_size=6), st.lists(st.integers(0, 72)))
def test_replies_run_together_survive_any_split(frames, cuts):
    stream, edges = b"".join(frames), [0, *sorted(cuts), 72]
    pieces = [stream[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
    assert decode(*pieces) == [REPLIES[frame] for frame in frames]


@given(st.lists(st.tuples(st.binary(max_size=11) | st.just(b"\x00\x02\x01\xfa"), replies), max_size=5))
def test_noise_between_replies_hides_none_and_is_all_reported(pairs):
    items = decode(b"".join(noise + frame for noise, frame in pairs))
    assert [item for item in items if isinstance(item, Reply)] == [REPLIES[frame] for _, frame in pairs]
    assert b"".join(item.raw for item in items if isinstance(item, Noise)) == b"".join(n for n, _ in pairs)


@given(replies, st.integers(0, 11), st.integers(1, 255), replies)
def test_a_corrupted_reply_is_dropped_and_the_next_is_read(frame, index, flip, following):
    spoiled = bytearray(frame)
    spoiled[index] ^= flip
    assert found(bytes(spoiled), following) == [REPLIES[following]]


@given(st.binary(max_size=600))
def test_less_than_one_reply_is_ever_held(data):
    decoder = Decoder()
    decoder.feed(b"\x00\x02\x01\xfa" + data)
    assert sum(len(item.raw) for item in decoder.flush()) < 12
    assert not decoder.pending
