import pytest
from pydantic import ValidationError

from osysd.core.events import TYPES
from osysd.outlets.modbus.settings import ModbusSettings, problems, register_map

BLUE = {"device": "oven", "channel": "blue"}
BOX = {"mailbox": "press"}


def found(**keys):
    listed = problems(ModbusSettings(**keys), {"oven": ["blue"], "gate": [], "other": None}, TYPES)
    return [f"{'.'.join(path)}: {reason}" for path, reason in listed]


@pytest.mark.parametrize(
    ("registers", "problem"),
    [
        ({"0": BOX, "35": BLUE}, "registers.35: overlaps the entry that takes registers 0 to 35"),
        ({"1": BLUE, "01": BLUE}, "registers.01: overlaps"),
        ({"65533": BLUE}, "registers.65533: its 4 registers go past"),
        ({"0": BOX, "36": BOX}, "registers.36.mailbox: the mailbox at 0 is also named press"),
        ({"0": BLUE | {"channel": "bleu"}}, "registers.0.channel: oven has no channel"),
        ({"0": BLUE | {"device": "gate"}}, "registers.0.device: gate has no channels"),
        ({"0": BLUE | {"device": "ovne"}}, "registers.0.device: there is no device"),
        ({"0": BOX | {"device": "door*"}}, "registers.0.device: there is no device"),
        ({"0": BOX | {"types": "scan"}}, "registers.0.types: there is no event type"),
    ],
)
def test_a_mistake_in_the_map_is_named(registers, problem):
    (only,) = found(registers=registers)
    assert only.startswith(problem)


def test_beyond_loopback_needs_allow():
    registers = {"0": BLUE | {"device": "other"}, "4": BOX | {"device": "g*"}}
    assert found(listen="tcp:5020", registers=registers)[0].startswith("allow: ")
    assert found(listen="tcp:5020", allow="192.0.2.0/24", registers=registers) == []


@pytest.mark.parametrize(
    ("registers", "reason"),
    [
        ({"x": BLUE}, "not an address"),
        ({"0": BLUE | BOX}, "either channel"),
        ({"0": {"channel": "blue"}}, "needs a device"),
        ({"0": BLUE | {"max_age": 5}}, "is for a mailbox"),
    ],
)
def test_an_entry_that_makes_no_sense_is_refused(registers, reason):
    with pytest.raises(ValidationError, match=reason):
        ModbusSettings(registers=registers)


def test_the_map_has_both_numberings():
    lines = register_map(ModbusSettings(registers={"100": BOX, "0": BLUE}))
    assert lines[1] == "0-1          40001-40002    oven blue: value, float32, high word first"
    assert lines[-1] == "104-135      40105-40136    mailbox press: text of badge, barcode from any device"
    assert register_map(ModbusSettings(registers={"9999": BLUE}))[1].startswith("9999-10000   410000-410001")
