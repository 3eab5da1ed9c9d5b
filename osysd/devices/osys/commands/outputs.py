"""The buzzer, the outputs and the lamps."""

from osysd.core.arguments import Integer, Number, Pattern, Switch
from osysd.core.results import BOOLEAN, INTEGER, list_of
from osysd.devices.osys.commands.declare import Group, bits
from osysd.devices.osys.shared.terminal import Terminal

group = Group("Buzzer, outputs and lamps")

group.order(
    "buzz",
    "Sound the buzzer.",
    lambda _, seconds: f"NbA{int(seconds * 10):03d}",
    # The lowest value matters: the terminal reads 0 as ten minutes.
    Number("seconds", 0.1, 99.9, "s", step=0.1, default=0.5),
    code="NbA",
    example="1.5",
    repeatable=False,
)
group.order("buzz-long", "Sound the buzzer for ten minutes, or until `buzz-stop`.", "NbA000")
group.order("buzz-stop", "Silence the buzzer.", "NbB")


def _declare_switching(name: str, what: str, count: int, one: str, all: str, banks: tuple[str, ...]) -> None:
    def switched(terminal: Terminal, number: int, on: bool, seconds: int | None) -> None:
        for bank in banks:
            getattr(terminal, bank).set(number, on, seconds)

    def all_switched(terminal: Terminal, states: str) -> None:
        for number, on in enumerate(bits(states)):
            switched(terminal, number, on, None)

    group.order(
        name,
        f"Switch one {what}, for good or for some seconds.",
        lambda _, number, on, seconds: f"{one}{number:02d}{on:d}" + (f"{seconds:02d}" if seconds else ""),
        Integer("number", 0, count - 1),
        Switch("on"),
        Integer("seconds", 1, 99, "s", default=None),
        effect=switched,
        code=one,
        example="1 on seconds=3",
        # Sending it again would lengthen a timed pulse, such as a door's.
        repeatable=False,
    )
    group.order(
        "-and-".join(banks),
        f"Switch every {what} at once.",
        all + "{states}",
        Pattern("states", f"[01]{{1,{count}}}", f"up to {count} digits 0 or 1, number 0 first"),
        effect=all_switched,
        example="0101",
    )


_declare_switching("output", "output", 32, "NSB", "NSA", ("outputs",))
_declare_switching("lamp", "lamp", 8, "NSF", "NSE", ("lamps",))
_declare_switching("output-and-lamp", "output and its lamp", 8, "NSJ", "NSI", ("outputs", "lamps"))

for _what, _highest, _all, _one in (("output", 31, "C", "D"), ("lamp", 5, "G", "H")):
    group.question(
        f"get-{_what}s",
        f"Read every {_what}.",
        f"NS{_all}",
        answer=("outputs", _all, "([01]+)"),
        decode=lambda digits: {"states": bits(digits)},
        result=(list_of(BOOLEAN)("states", "number 0 first"),),
    )
    group.question(
        f"get-{_what}",
        f"Read one {_what}.",
        f"NS{_one}{{number:02d}}",
        Integer("number", 0, _highest),
        answer=("outputs", _one + "{number:02d}", "([01])"),
        decode=lambda digit: {"on": digit == "1"},
        example="1",
        result=(INTEGER("number"), BOOLEAN("on")),
    )
