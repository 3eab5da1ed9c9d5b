"""The meters' commands, the same in both protocols."""

from decimal import Decimal

from osysd.core.arguments import Choice, Number, Text
from osysd.core.commands import RAW_WARNING, Catalogue, Result
from osysd.core.errors import BadRequest, quoted
from osysd.core.results import BOOLEAN, HEX, INTEGER, NUMBER, TEXT, one_of
from osysd.devices.kosmos.codec import LONGEST_TEXT, Answer
from osysd.devices.kosmos.protocol import DISPLAY, Meter
from osysd.devices.kosmos.values import MOST_DIGITS, Reading

COMMANDS = Catalogue()

_SETPOINTS = {f"setpoint{number}": number for number in range(1, 5)}
_VALUES = {"display": DISPLAY, "peak": "P", "valley": "V", "tare": "T"}
_VALUES |= {name: f"L{number}" for name, number in _SETPOINTS.items()}
_LARGEST = 10**MOST_DIGITS - 1

_READING = (
    NUMBER.or_null("value", "null if the answer is not a number"),
    TEXT("text"),
    INTEGER.or_null("decimals"),
    TEXT.or_null("unit"),
    one_of("good", "bad")("quality"),
)
_CONFIRMED = BOOLEAN("confirmed", "false in DITEL and for a broadcast, as no meter answers")


def _describe(meter: Meter, reading: Reading) -> Result:
    text, value, decimals = reading
    quality = "bad" if value is None else "good"
    return {
        "value": value,
        "text": text,
        "decimals": decimals,
        "unit": meter.settings.unit,
        "quality": quality,
    }


@COMMANDS.declare(
    "get",
    "Read a value.",
    Choice("name", _VALUES, help="setpoints 3 and 4 are on later models"),
    code="D P V T L1 L2 L3 L4",
    example="display",
    result=_READING,
    changes=False,
)
async def _get(meter: Meter, name: str) -> Result:
    return _describe(meter, await meter.read(name))


@COMMANDS.declare(
    "set",
    "Change a setpoint, and read it back.",
    Choice("name", _SETPOINTS),
    Number("value", -_LARGEST, _LARGEST, help="it must fit the meter's digits and decimal point"),
    code="M1 M2 M3 M4",
    example="setpoint1 25",
    result=(*_READING, BOOLEAN("confirmed")),
)
async def _set(meter: Meter, name: int, value: Decimal) -> Result:
    return _describe(meter, await meter.write_setpoint(name, value)) | {"confirmed": True}


@COMMANDS.declare(
    "tare",
    "Take the value on display as the tare.",
    code="t",
    result=(_CONFIRMED,),
    repeatable=False,
    broadcast=True,
    in_setup=False,
)
async def _tare(meter: Meter) -> Result:
    return {"confirmed": await meter.order("t", repeatable=False)}


@COMMANDS.declare(
    "reset",
    "Clear a memory.",
    Choice("name", {"peak": "p", "valley": "v", "tare": "r"}),
    code="p v r",
    example="peak",
    result=(_CONFIRMED,),
    broadcast=True,
    warning="The value in that memory will be lost.",
)
async def _reset(meter: Meter, name: str) -> Result:
    return {"confirmed": await meter.order(name, repeatable=True)}


@COMMANDS.declare(
    "identify",
    "Read the model and version of a later model.",
    code="TT",
    result=(TEXT("text"),),
    changes=False,
)
async def _identify(meter: Meter) -> Result:
    return {"text": await meter.read_text("TT")}


@COMMANDS.declare(
    "cards",
    "Read the code of the cards fitted to a later model.",
    code="NB",
    result=(TEXT("text"),),
    changes=False,
)
async def _cards(meter: Meter) -> Result:
    return {"text": await meter.read_text("NB")}


@COMMANDS.declare(
    "alarms",
    "Read the alarm byte of a later model. Its layout is unknown, so it is not decoded.",
    code="I",
    result=(TEXT("text"), HEX("hex", "the same bytes")),
    changes=False,
)
async def _alarms(meter: Meter) -> Result:
    text = await meter.read_text("I")
    return {"text": text, "hex": text.encode("latin-1").hex()}


@COMMANDS.declare(
    "raw",
    "Send any command. The address, the framing and the BCC are added.",
    Text("payload", LONGEST_TEXT, help="in ISO 1745, a code has two characters, such as 0D"),
    example="L1",
    result=(TEXT.or_null("answer", "null if it has no text"), BOOLEAN("confirmed")),
    repeatable=False,
    warning=RAW_WARNING,
)
async def _raw(meter: Meter, payload: str) -> Result:
    if not (payload and payload.isascii() and payload.isprintable()):
        raise BadRequest(f"payload must be printable ASCII, not {quoted(payload)}")
    if "*" in payload and not meter.checked:
        raise BadRequest("payload cannot hold *, which starts a DITEL request; osysd adds it and the address")
    frame = await meter.raw(payload)
    return {"answer": frame.text if isinstance(frame, Answer) else None, "confirmed": frame is not None}
