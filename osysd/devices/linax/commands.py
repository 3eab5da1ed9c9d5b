"""The recorder's commands."""

from collections.abc import Mapping
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any

from osysd.bus.servertime import require_trusted_clock
from osysd.core.arguments import Argument, Choice, Document, Moment, Switch, Text
from osysd.core.commands import RAW_WARNING, Catalogue, Command, Result
from osysd.core.errors import BadRequest, OsysdError, OutcomeUnknown, Refused, quoted
from osysd.core.results import BOOLEAN, HEX, INTEGER, MOMENT, TEXT
from osysd.devices.linax import backup, codec, results
from osysd.devices.linax.characters import decode_text, encode_text
from osysd.devices.linax.parameters import CLOCK, LINK, PARAMETERS, PASSWORD, PRINTER, Parameter, in_field
from osysd.devices.linax.protocol import Recorder
from osysd.devices.linax.readdress import check_link, write_link

COMMANDS = Catalogue()

_LINE_LENGTH = 16
_CENTURY = 2000
_NAME = Choice("name", PARAMETERS, help="`parameters` lists them")


class _Value(Text):
    """Any single JSON value. Being `Text` lets the console take a line of text without quotes."""

    parse = Argument.parse
    schema = Argument.schema

    def expects(self) -> str:
        return "a number, a word or text"


class _Set(Command):
    """Checks the value with the arguments, so that `osysd check` finds a bad one in `setup`."""

    def check(self, given: Mapping[str, Any]) -> dict[str, Any]:
        values = super().check(given)
        return {"parameter": values["name"], "data": values["name"].encode(values["value"])}


@COMMANDS.declare(
    "measure",
    "Read the four channels and the recorder's state.",
    code="1EH",
    result=results.MEASURE,
    changes=False,
)
async def _measure(recorder: Recorder) -> Result:
    sample = await recorder.measure()
    return {
        "values": sample.values,
        "units": sample.units,
        "quality": sample.quality,
        "qualities": sample.qualities,
        "alarms": sample.active_alarms,
        **sample.details,
    }


@COMMANDS.declare(
    "parameters",
    "List the parameters and what each accepts. Nothing is sent.",
    Text("glob", 64, default="*", help="which names"),
    example="blue.*",
    result=results.PARAMETERS,
    changes=False,
)
def _parameters(recorder: Recorder, glob: str) -> Result:
    return {"parameters": [p.describe() for p in PARAMETERS.values() if fnmatchcase(p.name, glob.lower())]}


@COMMANDS.declare(
    "get",
    "Read a parameter.",
    _NAME,
    code="15H",
    example="system.speed1",
    result=results.GET,
    changes=False,
)
async def _get(recorder: Recorder, name: Parameter) -> Result:
    if name is PASSWORD:
        raise BadRequest("get is open to the read role, so it never gives the password: use get-password")
    result = await _read(recorder, name)
    await recorder.read_scales_again([name])
    return result


async def _read(recorder: Recorder, parameter: Parameter) -> Result:
    return _as_result(parameter, (await recorder.read_bytes([parameter]))[parameter])


def _as_result(parameter: Parameter, data: bytes) -> Result:
    value = parameter.format.decode(data)
    return {"value": value, "unit": parameter.unit or None} | ({"raw": data.hex()} if value is None else {})


async def _set(recorder: Recorder, parameter: Parameter, data: bytes) -> Result:
    sent = _as_result(parameter, data)
    check_link(recorder, {parameter: data})
    async with recorder.exclusive(), recorder.changing([parameter]):
        if parameter not in LINK:
            await recorder.write(parameter.field, parameter.offset, data, f"that value of {parameter.name}")
        elif warning := await write_link(recorder, {parameter: data}):
            return sent | {"verified": False, "link_cut": True, "warning": warning}
        if recorder.broadcast:
            return sent | {"verified": False}
        try:
            kept = await _read(recorder, parameter)
        except OsysdError as error:
            raise OutcomeUnknown(f"{parameter.name} was acknowledged, but not read back: {error}") from None
    # The clock may have moved on in between.
    if kept != sent and parameter.field != CLOCK:
        raise Refused(
            f"{recorder.name} acknowledged {parameter.name}, but it reads back as {kept['value']!r}"
        )
    return kept | {"verified": kept == sent}


COMMANDS.add(
    _Set(
        "set",
        "Write a parameter and read it back. A new address or baud rate cuts the link.",
        (_NAME, _Value("value", help="as the parameter accepts")),
        _set,
        code="16H",
        example="system.speed1 20",
        result=results.SET,
        warning="The link will be cut until the configuration is changed to match.",
        warning_for=tuple(parameter.name for parameter in LINK),
        broadcast=True,
    )
)


@COMMANDS.declare(
    "get-password",
    "Read the front panel's password. It changes nothing, but needs the write role and is recorded.",
    result=(INTEGER("value"),),
    in_setup=False,
)
async def _get_password(recorder: Recorder) -> Result:
    return {"value": (await recorder.read([PASSWORD]))[PASSWORD.name]}


@COMMANDS.declare(
    "print",
    "Print a line on the chart. A full queue is `refused`.",
    Text("text", 64, help=f"{_LINE_LENGTH} once spelt in the recorder's characters"),
    Switch("date", default=False, help="add the date"),
    Switch("time", default=False, help="add the time"),
    code="F1H",
    example="LOT 42 time=on",
    result=(TEXT("shown", "the text as the device spells it"),),
    repeatable=False,
    broadcast=True,
)
async def _print(recorder: Recorder, text: str, date: bool, time: bool) -> Result:
    line = encode_text(text, _LINE_LENGTH, "text")
    refusal = "the line: its print queue is full, or it has no print head"
    # The options stand where a write has its offset.
    await recorder.write(PRINTER, 2 * date + time, line, refusal, repeatable=False)
    return {"shown": decode_text(line)}


@COMMANDS.declare(
    "print-queue",
    "Count the lines that wait to be printed.",
    code="F1H",
    result=(INTEGER("length"),),
    changes=False,
)
async def _print_queue(recorder: Recorder) -> Result:
    asked = codec.header(PRINTER, 0, 1)
    request = recorder.telegram(codec.READ, asked)
    length = await recorder.ask(
        request, lambda answer: codec.queue_length(answer, asked), "to count its queue"
    )
    return {"length": length}


@COMMANDS.declare(
    "set-clock",
    "Set the date and the time, to the nearest minute.",
    Moment("time", default=None, help="now, if left out"),
    code="1CH",
    example="2026-03-02T14:22",
    result=(MOMENT("time"),),
    broadcast=True,
)
async def _set_clock(recorder: Recorder, time: datetime | None) -> Result:
    if time is None:
        require_trusted_clock(recorder.journal)
    zone = recorder.bus.context.zone
    time = time or datetime.fromtimestamp(recorder.clock.wall(), zone)
    # Converting a time at the ends of the calendar would overflow.
    if abs(time.year - _CENTURY) < 1000:
        time = time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone)
        if time.second >= 30:
            # Through the epoch, as the next minute may be the first of summer or winter time.
            time = datetime.fromtimestamp(time.timestamp() + 30, zone)
    if not 0 <= time.year - _CENTURY <= 99:
        raise BadRequest(f"the recorder's clock runs from {_CENTURY} to {_CENTURY + 99}")
    data = bytes([time.day, time.month, time.year - _CENTURY, time.hour, time.minute])
    await recorder.write(CLOCK, 0, data, "that date and time")
    return {"time": time.replace(second=0, microsecond=0).isoformat()}


@COMMANDS.declare(
    "get-clock",
    "Read the date and the time.",
    code="1CH",
    result=(MOMENT.or_null("time", "null if impossible"), TEXT("text")),
    changes=False,
)
async def _get_clock(recorder: Recorder) -> Result:
    day, month, year, hour, minute = (await recorder.read(in_field(CLOCK))).values()
    text = f"{day:02}.{month:02}.{year:02} {hour:02}:{minute:02}"
    try:
        time = datetime(_CENTURY + year, month, day, hour, minute, tzinfo=recorder.bus.context.zone)
    except ValueError:
        return {"time": None, "text": text}
    return {"time": time.isoformat() if year <= 99 else None, "text": text}


@COMMANDS.declare(
    "identify",
    "Ask who made the recorder and which it is.",
    code="4EH",
    result=(TEXT("vendor"), TEXT("product"), TEXT("hardware"), TEXT("software")),
    changes=False,
)
async def _identify(recorder: Recorder) -> Result:
    strings = await recorder.ask(
        recorder.telegram(codec.IDENTIFY), codec.identification, "to identify itself"
    )
    return dict(zip(("vendor", "product", "hardware", "software"), map(decode_text, strings), strict=True))


@COMMANDS.declare(
    "self-test",
    "Ask whether the recorder has found a fault in itself. `measure` names the alarms.",
    code="01H",
    result=(BOOLEAN("passed"),),
    changes=False,
)
async def _self_test(recorder: Recorder) -> Result:
    return {"passed": await recorder.self_test()}


COMMANDS.declare(
    "backup",
    "Read all the settings but the password and the clock.",
    result=results.BACKUP,
    changes=False,
)(backup.backup)

COMMANDS.declare(
    "restore",
    "Check a backup, write what differs from it, and read it back.",
    Document("document", help="from `backup`, whole or with fewer parameters"),
    Switch("dry_run", default=False, help="only show the differences"),
    Switch("link", default=False, help="also the address and the baud rate"),
    example='{"format": "osysd-linax-backup", "version": 1, "parameters": {"system.speed1": 60}} dry_run=on',
    result=results.RESTORE,
    warning="The recorder's settings will be overwritten. With link on, the link may be cut.",
)(backup.restore)


@COMMANDS.declare(
    "raw",
    "Send any telegram. The delimiters, addresses, lengths, filler and checksum are added.",
    Text("payload", help="in hexadecimal: the function code, then any field, offset, count and data"),
    example="15 10 0002 01",
    result=(HEX.or_null("function", "of the answer; null for a broadcast"), HEX.or_null("data")),
    repeatable=False,
    broadcast=True,
    warning=RAW_WARNING,
)
async def _raw(recorder: Recorder, payload: str) -> Result:
    try:
        function, *data = bytes.fromhex(payload)
    except ValueError:
        raise BadRequest(f"payload must be pairs of hexadecimal digits, not {quoted(payload)}") from None
    if len(data) > codec.LONGEST_DATA:
        raise BadRequest(f"payload has {len(data)} bytes of data; the most is {codec.LONGEST_DATA}")
    request = recorder.telegram(function, bytes(data))
    async with recorder.changing(in_field(data[0]) if function == codec.WRITE and data else ()):
        if recorder.broadcast:
            await recorder.exchange(request.encode(), None, repeatable=False)
            return {"function": None, "data": None}
        answer = await recorder.ask(request, _unless_refusal, "the telegram (11H)", repeatable=False)
    return {"function": f"{answer.function:02x}", "data": answer.data.hex()}


def _unless_refusal(answer: codec.Telegram) -> codec.Telegram | None:
    return None if codec.verdict(answer) is False else answer
