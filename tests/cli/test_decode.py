import pytest

from osysd.cli import main
from osysd.cli.capture import read_capture
from osysd.core.errors import BadRequest


def crc16(data, start, reflected):
    """Bit by bit, apart from the product's."""
    for byte in data:
        start ^= byte if reflected else byte << 8
        for _ in range(8):
            start = (
                start >> 1 ^ 0xA001 * (start & 1)
                if reflected
                else (start << 1 ^ 0x8005 * (start >> 15)) & 0xFFFF
            )
    return start


@pytest.fixture
def decode(capsys):
    def decode(*words, status=0):
        assert main(["decode", *map(str, words)]) == status
        return capsys.readouterr().out

    return decode


@pytest.mark.parametrize(
    "text",
    [
        "30 31 1b 41 0d",
        "30311B410D",
        "0x30, 0x31, 0x1B, 0x41, 0xD",
        "{0x30,0x31,0x1b,0x41,0x0d};",
        "30:31:1b:41:0d",
        "30-31-1B-41-0D",
        "30h 31h 1Bh 41h 0Dh",
        "$30 $31 $1B $41 $0D",
        r"\x30\x31\x1b\x41\x0d",
        r"b'01\x1bA\r'",
        "30 31\n1b 41 0d  # a poll",
        "00000000: 3031 1b41 0d                             01.A.",
        "00000000  30 31 1b 41 0d                                    |01.A.|\n00000005",
        "2026-03-02T14:22:07.120Z > 30 31 1b 41 0d  # terminal 01: poll",
        'TRACE {"time": "t", "direction": "out", "hex": "30 31 1b 41 0d"}',
    ],
)
def test_every_usual_spelling_gives_the_same_bytes(text):
    assert [chunk.data for chunk in read_capture(text)] == [b"01\x1bA\r"]


@pytest.mark.parametrize(
    ("text", "reason"), [("30\n3g", "line 2: '3g' is not hex"), ("303", "odd number"), ("", "no bytes")]
)
def test_what_is_not_hex_is_named(text, reason):
    with pytest.raises(BadRequest, match=reason):
        read_capture(text)


@pytest.mark.parametrize(
    ("name", "start", "reflected"), [("arc", 0, True), ("modbus", 0xFFFF, True), ("buypass", 0, False)]
)
@pytest.mark.parametrize(("order", "ending"), [("low-first", "little"), ("high-first", "big")])
@pytest.mark.parametrize(("format", "mask"), [("7E1", 0x7F7F), ("8N1", 0xFFFF)])
def test_the_checksum_variant_of_a_capture_is_named(
    decode, name, start, reflected, order, ending, format, mask
):
    bodies = [b"01\x1bA\r", b"01\x1dOF-1234\r", b"02\x1bA\r", b"03\x1bZ\r", b"03\r"]
    capture = b"".join(body + (crc16(body, start, reflected) & mask).to_bytes(2, ending) for body in bodies)
    output = decode(capture.hex())
    assert 'terminal 01: barcode {"text": "OF-1234"}' in output
    assert f'protocol = "osys", checksum = "{name}", checksum_order = "{order}"' in output
    assert 'delimiters = "osys"' in output and 'format = "7E1"' not in output.replace(format, "")


def test_a_checksum_that_fits_no_variant_is_said_to(decode):
    output = decode(b"01\x1bA\rxy02\x1bA\rzw".hex(), "--protocol", "osys")
    assert "no known checksum variant fits" in output and "checksum =" not in output


def test_seven_bits_captured_as_eight_are_read(decode):
    capture = bytes(byte | (byte.bit_count() % 2) << 7 for byte in b"01\x7dBADGE\r")
    assert 'badge {"text": "BADGE"}' in decode(capture.hex())


@pytest.mark.parametrize(
    ("capture", "protocol", "meaning"),
    [
        (
            "00 02 02 18 00 1B 06 4C 41 52 54 45 54 00 14 02 31 32 33 34 35 36 00 0D 66 67 00 03",
            "dt102",
            "[line 1]LARTET[line 2]123456",
        ),
        ("00 02 01 08 05 00 00 0D 04 05 00 03", "dt102", "display 1: done"),
        ("A2 05 00 15 10 00 02 01 00 00 00 00 2D 16", "linax", "0 to 5: read system.speed1"),
        (b"*01D\r +012.5\r".hex(), "ditel", "meter 01: get display"),
        (b"\x0101\x020D\x03w".hex(), "iso1745", "meter 01: get display"),
        (b"$11;$OK;$2831;".hex(), "niconix", "key 3 pressed"),
    ],
)
def test_the_protocol_is_worked_out(decode, capture, protocol, meaning):
    output = decode(*capture.split())
    assert meaning in output and f'protocol = "{protocol}"' in output


def test_a_file_from_notepad_is_read_and_bytes_that_fit_nothing_fail(decode, tmp_path):
    (tmp_path / "capture").write_text("30 31 0d\r\n", encoding="utf-16")
    assert "terminal 01: here" in decode(tmp_path / "capture")
    assert "No frame" in decode("fe fd fc", status=1)
