import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.frames import Noise
from osysd.devices.niconix.codec import LONGEST_FRAME, Decoder, Frame, Order, encode, is_mirrored, spell

FRAMES = [
    Frame(b"$OK;", "ok"),
    Frame(b"$NOK;", "refusal"),
    Frame(b"$0A;", "echo"),
    Frame(b"$V1.2;", "version"),
    Frame(b"$2831;", "keys", (("3", True),)),
    Frame(b"$28111081;", "keys", (("1", True), ("1", False), ("8", True))),
    Frame(b"$28;", "keys"),
]
frames = st.sampled_from(FRAMES)


def decode(*pieces):
    decoder = Decoder()
    return [item for piece in pieces for item in decoder.feed(piece)] + decoder.flush()


def test_the_manuals_frame_under_both_readings():
    assert encode(Order("02", "10abcdefghij")) == b"$0210abcdefghij;"
    assert encode(Order("02", "abcdefghij"), length_prefix=True) == b"$0210abcdefghij;"


def test_only_lines_take_the_length_prefix():
    assert encode(Order("29", "ab"), length_prefix=True) == b"$29ab;"


@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_is_read_whole_or_byte_by_byte(frame):
    assert decode(frame.raw) == decode(*(bytes([byte]) for byte in frame.raw)) == [frame]


@pytest.mark.parametrize(
    "raw", [b"$2891;", b"$2801;", b"$2832;", b"$28311;", b"$V;", b"$;", b"$25;", b"$01OK;"]
)
def test_anything_else_is_unreadable(raw):
    assert decode(raw) == [Frame(raw, "unreadable")]


def test_the_cursor_positions_that_look_like_keys_are_known():
    mirrored = [position for position in range(1, 81) if is_mirrored(b"$28%02d;" % position)]
    assert mirrored == [10, 11, 20, 21, 30, 31, 40, 41, 50, 51, 60, 61, 70, 71, 80]


@given(st.text())
def test_no_text_can_break_a_frame(text):
    frame = encode(Order("01", spell(text)))
    assert set(frame[1:-1]) <= {0x12, 0x13, *range(0x20, 0x7F)} - set(b"$;")


@given(st.lists(frames, max_size=6), st.lists(st.integers(0, 60)))
def test_frames_run_together_survive_any_split(sent, cuts):
    stream, edges = b"".join(frame.raw for frame in sent), [0, *sorted(cuts), 60]
    assert decode(*(stream[edges[i] : edges[i + 1]] for i in range(len(edges) - 1))) == sent


@given(st.lists(st.tuples(st.binary(max_size=200).map(lambda b: b.replace(b";", b"$")), frames), max_size=4))
def test_noise_between_frames_hides_none_and_no_byte_is_lost(pairs):
    stream = b"".join(noise + frame.raw for noise, frame in pairs)
    items = decode(stream)
    assert [item for item in items if not isinstance(item, Noise)] == [frame for _, frame in pairs]
    assert b"".join(item.raw for item in items) == stream


@given(frames, st.integers(0, 9), st.integers(0, 7), frames)
def test_a_flipped_bit_makes_no_acknowledgement_and_spares_the_next_frame(frame, index, bit, following):
    spoiled = bytearray(frame.raw)
    spoiled[index % len(spoiled)] ^= 1 << bit
    *before, last = decode(bytes(spoiled), following.raw)
    assert last == following
    assert not [item for item in before if getattr(item, "kind", None) in ("ok", "echo")]


def test_a_frame_with_no_end_is_not_held_for_ever():
    decoder = Decoder()
    items = decoder.feed(b"$" + b"1" * 1000)
    assert {len(item.raw) for item in items} == {LONGEST_FRAME}
    assert not decoder.pending
