import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyprofibus.fdl import FdlError, FdlTelegram, FdlTelegram_stat0, FdlTelegram_stat8, FdlTelegram_var

from osysd.core.frames import Noise
from osysd.devices.linax import codec
from osysd.devices.linax.codec import SD1, SD2, SD3, Telegram, TelegramDecoder

h = bytes.fromhex

stations, octets = st.integers(0, 126), st.integers(0, 255)
# Delimiters are the bytes most likely to mislead a decoder.
tricky = st.lists(st.sampled_from([0x10, 0x16, 0x68, 0xA2]) | octets, min_size=1, max_size=40).map(bytes)
telegrams = st.one_of(
    st.builds(Telegram, st.just(SD1), stations, stations, octets),
    st.builds(
        Telegram, st.just(SD2), stations, stations, octets, tricky | st.binary(min_size=240, max_size=246)
    ),
    st.builds(Telegram, st.just(SD3), stations, stations, octets, st.binary(min_size=8, max_size=8)),
)


def profibus(telegram):
    """The same telegram as pyprofibus frames it."""
    ends = {"da": telegram.destination, "sa": telegram.source, "fc": telegram.function}
    if telegram.start == SD1:
        return bytes(FdlTelegram_stat0(**ends).getRawData())
    kind = FdlTelegram_var if telegram.start == SD2 else FdlTelegram_stat8
    return bytes(kind(**ends, dae=b"", sae=b"", du=telegram.data).getRawData())


def decode(*pieces):
    decoder = TelegramDecoder()
    items = [item for piece in pieces for item in decoder.feed(piece)] + decoder.flush()
    assert not decoder.pending
    return items


def frames(items):
    return [item for item in items if not isinstance(item, Noise)]


@pytest.mark.parametrize(
    ("request_", "wire"),
    [
        ((5, 0, 0x01), "10 05 00 01 06 16"),
        ((126, 126, 0x4E), "10 7e 7e 4e 4a 16"),
        ((5, 0, 0x15, h("1e 0000 23")), "a2 05 00 15 1e 00 00 23 00 00 00 00 5b 16"),
        ((5, 0, 0x16, h("10 0002 01 04")), "68 08 08 68 05 00 16 10 00 02 01 04 32 16"),
        ((132, 0, 0x16, h("10 0002 01 04")), "68 08 08 68 84 00 16 10 00 02 01 04 b1 16"),
    ],
)
def test_a_request_takes_the_form_that_its_function_needs(request_, wire):
    assert codec.request(*request_).encode() == h(wire)
    assert decode(h(wire)) == [codec.request(*request_)]


def test_an_offset_goes_high_byte_first():
    assert codec.header(0x17, 0x0134, 2) == h("17 01 34 02")


@given(telegrams)
def test_pyprofibus_reads_what_we_write(telegram):
    wire = telegram.encode()
    theirs = FdlTelegram.fromRawData(wire)
    assert FdlTelegram.getSizeFromRaw(wire) == len(wire)
    assert Telegram(theirs.sd, theirs.da, theirs.sa, theirs.fc, bytes(theirs.du or b"")) == telegram


@given(telegrams)
def test_we_read_what_pyprofibus_writes(telegram):
    assert decode(profibus(telegram)) == [telegram]


@given(st.lists(telegrams, max_size=5), st.data())
def test_telegrams_run_together_survive_any_split(sent, data):
    wire = b"".join(map(profibus, sent))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(wire)), max_size=8)))
    assert decode(*(wire[a:b] for a, b in zip([0, *cuts], [*cuts, len(wire)], strict=True))) == sent


@given(telegrams)
def test_a_telegram_comes_out_at_its_last_byte(telegram):
    decoder = TelegramDecoder()
    *early, last = [decoder.feed(bytes([byte])) for byte in profibus(telegram)]
    assert not any(early)
    assert last == [telegram]


@given(st.lists(st.tuples(tricky, telegrams), max_size=4))
def test_noise_between_telegrams_hides_none_and_every_byte_is_accounted_for(pairs):
    wire = b"".join(noise + profibus(telegram) for noise, telegram in pairs)
    items = decode(wire)
    assert frames(items) == [telegram for _, telegram in pairs]
    assert b"".join(item.raw if isinstance(item, Noise) else item.encode() for item in items) == wire


@given(telegrams, telegrams, st.data())
def test_a_flipped_bit_spoils_that_telegram_alone(first, second, data):
    wire = bytearray(profibus(first))
    wire[data.draw(st.integers(0, len(wire) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(FdlError):
        FdlTelegram.fromRawData(wire)
    assert frames(decode(bytes(wire), profibus(second))) == [second]


def test_a_telegram_behind_one_cut_short_is_found():
    cut, acknowledgement = h("68 2a 2a 68 00 05 15"), h("10 00 05 10 15 16")
    assert decode(cut + acknowledgement) == [Noise(cut), Telegram(SD1, 0, 5, 0x10)]


@pytest.mark.parametrize("head", ["68 fa fa 68", "68 03 03 68", "68 08 09", "68 08 08 69"])
def test_an_impossible_length_is_not_waited_for(head):
    decoder = TelegramDecoder()
    assert frames(decoder.feed(h(head) + b"\0")) == []
    assert not decoder.pending


@given(st.lists(tricky | st.just(h("68 f9 f9 68")), max_size=60))
def test_less_than_one_telegram_is_ever_held(pieces):
    decoder, held = TelegramDecoder(), 0
    for piece in pieces:
        items = decoder.feed(piece)
        held += len(piece) - sum(len(i.raw if isinstance(i, Noise) else i.encode()) for i in items)
        assert 0 <= held < 255


@pytest.mark.parametrize("header", ["", "00 0000 0c"])
def test_an_identification_is_cut_by_the_lengths_received(header):
    answer = Telegram(SD2, 0, 5, 0x15, h(header + "03 02 01 02") + b"GMCL4A01")
    assert codec.identification(answer) == [b"GMC", b"L4", b"A", b"01"]


def test_lengths_that_do_not_fit_are_no_identification():
    assert codec.identification(Telegram(SD2, 0, 5, 0x15, h("03 11 05 05") + b"GMC")) is None
