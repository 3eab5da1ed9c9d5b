"""The clock, time stamps and degraded mode."""

from datetime import datetime, timedelta
from typing import Any

from osysd.bus.servertime import require_trusted_clock
from osysd.core import results
from osysd.core.arguments import Choice, Integer, Moment, Switch, Text
from osysd.core.clock import sleep
from osysd.core.commands import Command, Result
from osysd.core.errors import BadRequest
from osysd.core.results import TEXT
from osysd.devices.osys.commands.declare import Group, Order
from osysd.devices.osys.commands.display import fit
from osysd.devices.osys.shared.messages import Expect
from osysd.devices.osys.shared.terminal import Terminal
from osysd.devices.osys.shared.timekeeping.timekeeper import MIDNIGHT_SECONDS

group = Group("Clock and degraded mode")

MOMENT = Moment("time", default=None, help="now, if left out")


def local_time(terminal: Terminal, time: datetime | None) -> datetime:
    if time is None:
        require_trusted_clock(terminal.journal)
        return terminal.timekeeper.now()
    # The offset can change the year. Far-off years are left alone, as converting them can overflow.
    if time.tzinfo and 1999 <= time.year <= 2100:
        time = time.astimezone(terminal.bus.context.zone)
    if not 2000 <= time.year <= 2099:
        raise BadRequest("the terminal's clock runs from 2000 to 2099")
    return time


class HalfClockOrder(Order):
    """Sets the time or the date alone. Around midnight, either could leave the terminal on a wrong day."""

    async def __call__(self, terminal: Terminal, **arguments: Any) -> Result | None:
        if arguments["time"] is not None:
            return await super().__call__(terminal, **arguments)
        margin, timekeeper = timedelta(seconds=MIDNIGHT_SECONDS), terminal.timekeeper
        now = local_time(terminal, None)
        if (now - margin).date() != (now + margin).date():
            await sleep(terminal.clock, 2 * MIDNIGHT_SECONDS)
        day = timekeeper.now().date()
        await super().__call__(terminal, **arguments)
        if (timekeeper.now() + margin).date() != day:
            await timekeeper.set()  # It waited for its turn until midnight.
        return None


def _with_clock(terminal: Terminal, payload: str) -> str:
    """Refuses at once if there is no clock. A timeout would not say why, and would run `setup` again."""
    terminal.timekeeper.part.require()
    return payload


def clock_question(name: str, help: str, code: str) -> Command:
    async def read(terminal: Terminal) -> Result:
        answer = await terminal.send(_with_clock(terminal, code).encode(), expect=Expect("clock"))
        return {"time": terminal.timekeeper.read_stamp(answer.text), "text": answer.text}

    return Command(
        name,
        help,
        (),
        read,
        code=code,
        result=(results.MOMENT.or_null("time", "null if impossible"), TEXT("text")),
        changes=False,
    )


@group.declare(
    "set-clock",
    "Set the time and the date.",
    MOMENT,
    code="NHA NHB",
    example="2026-03-02T14:22:07",
    broadcast=True,
)
async def _set_clock(terminal: Terminal, time: datetime | None) -> None:
    await terminal.timekeeper.set(time and local_time(terminal, time))


group.add(clock_question("get-clock", "Read the date and time.", "NHE"))
group.add(clock_question("get-clock-short", "Read the hour, the minute and the day of the month.", "NHC"))
group.order(
    "stamps",
    "Stamp events with the terminal's time, or not.",
    lambda terminal, on: _with_clock(terminal, f"NHD{not on:d}"),
    Switch("on"),
    code="NHD",
    example="on",
)
group.order(
    "stamp-format",
    "Choose stamps with hour, minute and day, or with the full date and seconds.",
    lambda terminal, format: _with_clock(terminal, f"NHF{format}"),
    Choice("format", {"short": 0, "full": 1}),
    code="NHF",
    example="full",
)

group.order(
    "degraded-mode",
    "Arm or disarm the watchdog by hand. With the `watchdog` setting, osysd arms and feeds it for you.",
    lambda terminal, on, seconds: _with_clock(terminal, f"NDA{on:d}{seconds:02d}"),
    Switch("on"),
    Integer("seconds", 0, 99, "s", default=30),
    code="NDA",
    example="on seconds=30",
)
group.order(
    "feed-watchdog",
    "Feed the watchdog once, which ends degraded mode.",
    lambda terminal: _with_clock(terminal, "NDB"),
    code="NDB",
)


def _declare_text(name: str, code: str, room: int, purpose: str, example: str) -> None:
    group.order(
        name,
        f"Set the text that {purpose} in degraded mode. Kept through a power cut.",
        lambda terminal, text: _with_clock(terminal, code + fit(text, room)),
        Text("text", room),
        code=code,
        example=example,
    )


_declare_text("degraded-greeting", "NDC", 16, "greets the operator", "HORS LIGNE")
_declare_text("degraded-question", "NDD", 8, "asks to confirm an entry", "VALIDER?")
_declare_text("degraded-confirmation", "NDE", 8, "confirms an entry", "MERCI")
