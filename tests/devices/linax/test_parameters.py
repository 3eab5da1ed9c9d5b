import json
import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osysd.core.errors import BadRequest
from osysd.devices.linax.characters import decode_text, encode_text
from osysd.devices.linax.parameters import PARAMETERS, parameter_reference
from tests.devices.linax.manual import READ_ONLY, WRITABLE

h = bytes.fromhex


def decoded(name, data):
    return PARAMETERS[name].format.decode(h(data))


def test_every_parameter_has_a_case_with_literal_bytes():
    assert sorted(case[0] for case in WRITABLE + READ_ONLY) == sorted(PARAMETERS)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("system.speed1", [0, 2.5, 5, 10, 20, 30, 60, 120, 240, 300, 600, 1200]),
        ("system.date_format", ["european", "american"]),
        ("system.simulation", ["off", "ramp", "sine", "steps"]),
        ("system.baud", [600, 1200, 2400, 4800, 9600, 19200]),
        ("system.paper_out_relay", ["off", "DO1", "DO2", "DO3", "DO4"]),
        (
            "red.input",
            "off 0-20mA 4-20mA +-20mA +-10V +-75mV +-20V Pt100 "
            "TC-B TC-E TC-J TC-K TC-N TC-L TC-R TC-S TC-T TC-U",
        ),
        ("red.cold_junction", [0, 20, 50, 60, "internal"]),
        ("red.lead_resistance", [0, 10, 20, 40]),
        ("red.limit1_text", "off line1 line2 line3 line4 line5 line6 line7 line8"),
        ("red.scale_unit", "custom mA A mV V bar mbar Pa kPa °C °F K m3/h l/s % ‰ MW 1/min"),
        ("interval.values", "off 15min 30min 1h 2h 3h 6h 12h 24h"),
        ("trigger.marker1", "off DI1 DI2"),
    ],
)
def test_choices_count_from_code_zero(name, values):
    values = values.split() if isinstance(values, str) else values
    assert [PARAMETERS[name].encode(value)[0] for value in values] == list(range(len(values)))
    assert [decoded(name, f"{code:02x}") for code in range(len(values) + 1)] == [*values, None]


@pytest.mark.parametrize(
    ("name", "value", "data"),
    [
        ("system.speed1", "off", "00"),
        ("system.speed1", "2,5", "01"),
        ("system.speed1", 20.0, "04"),
        ("system.slow_feed", "on", "01"),
        ("blue.input", "4-20 MA", "02"),
        ("blue.input", "±10V", "04"),
        ("blue.input", "tc k", "0b"),
        ("blue.temperature_unit", "f", "01"),
        ("blue.limit1_text", 3, "03"),
        ("blue.limit1", "-1000", "c47a0000"),
        ("blue.limit1", 9999, "461c3c00"),
        ("sync.values", "6:05", "0605"),
    ],
)
def test_values_are_taken_as_people_type_them(name, value, data):
    assert PARAMETERS[name].encode(value) == h(data)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("system.password", 9999, "0 to 9998"),
        ("system.speed1", 25, "one of 0, 2.5, 5"),
        ("system.speed1", False, "one of 0, 2.5, 5"),
        ("system.simulation_period", 19, "20 to 2000"),
        ("system.scale_length", 501, "60 to 500"),
        ("system.address", 127, "0 to 126"),
        ("blue.input", "4-21mA", "did you mean 4-20mA"),
        ("blue.filter", 1.5, "whole number from 0 to 60"),
        ("blue.limit1", 9999.5, "-1000 to 9999"),
        ("blue.limit1", -1000.5, "-1000 to 9999"),
        ("blue.limit1", math.nan, "-1000 to 9999"),
        ("blue.scale_unit", "mW", "one of custom"),
        ("blue.custom_unit", "litres", "room for 5"),
        ("text.line1", "€" * 6, "takes 18"),
        ("text.line1", True, "up to 16"),
        ("sync.line1", "24:00", "time of day"),
        ("sync.line1", "12:00:30", "no seconds"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(name, value, cause):
    with pytest.raises(BadRequest, match=f"{name} .*{cause}"):
        PARAMETERS[name].encode(value)


@given(st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.lists(st.integers()))
def test_any_json_value_fills_its_place_exactly_or_is_refused(value):
    for parameter in PARAMETERS.values():
        try:
            data = parameter.encode(value)
        except BadRequest as error:
            assert parameter.name in str(error)
        else:
            assert len(data) == parameter.end - parameter.offset


@given(st.binary(min_size=33, max_size=33))
def test_any_bytes_read_as_strict_json(data):
    values = [p.format.decode(data[: p.format.size]) for p in PARAMETERS.values()]
    assert json.loads(json.dumps(values, allow_nan=False)) == values


@pytest.mark.parametrize(
    ("data", "spelling"),
    [
        ("c1480000", "-12.5"),
        ("3dcccccd", "0.1"),
        ("41ad999a", "21.7"),
        ("7f7fffff", "3.4028235e+38"),
        ("7fc00000", "null"),
        ("ff800000", "null"),
    ],
)
def test_a_float_has_its_shortest_spelling(data, spelling):
    assert json.dumps(decoded("blue.value", data)) == spelling


@given(st.floats(-1000, 9999, width=32))
def test_a_float_that_is_read_writes_back_the_same_bytes(number):
    data = struct.pack(">f", number)
    assert PARAMETERS["blue.limit1"].encode(decoded("blue.limit1", data.hex())) == data


def test_the_character_table_works_both_ways():
    signs, codes = "μπσΣτΦΩÀàÄäÖöÜü←√²£¥ !Az|~³‰°", bytes(range(12, 34)) + h("41 7a 7c 7e 7f 80 81")
    assert encode_text(signs, 29, "text") == codes
    assert decode_text(codes) == signs
    assert encode_text(decode_text(bytes(range(12, 130))), 118, "text") == bytes(range(12, 130))


def test_missing_characters_are_transliterated():
    assert encode_text("é\n\N{MICRO SIGN}\N{OHM SIGN}œ", 8, "text") == h("65 20 0c 12 6f 65 20 20")


def test_text_ends_at_a_nul_and_marks_unknown_codes():
    assert decode_text(b"A\xffB \0C") == "A\N{REPLACEMENT CHARACTER}B"


@given(st.text(max_size=8))
def test_any_text_becomes_codes_that_the_recorder_has(text):
    assert all(12 <= code <= 129 for code in encode_text(text, 500, "text"))


def test_the_reference_lists_the_channels_once():
    reference = parameter_reference()
    assert (
        "| `CHANNEL.limit1` | 11H, 12H, 13H, 14H | 16H | a number from -1000 to 9999 | Limit 1 |" in reference
    )
    assert (
        "| `CHANNEL.value` | 1EH | 00H, 04H, 08H, 0CH | a number | Measured value. Read-only |" in reference
    )
    assert reference.count("\n| `") == len(PARAMETERS) - 3 * 29
