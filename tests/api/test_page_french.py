"""The page's French catalogues keep in step with what the server declares."""

import ast
import json
import re

import pytest

from osysd.core.errors import ERRORS
from osysd.core.events import known_types
from osysd.devices.linax.parameters import ALARMS, PARAMETERS
from osysd.devices.registry import FAMILIES
from osysd.sim.device import SimulatedDevice
from tests.e2e.harness import ROOT

STATIC = ROOT / "osysd/api/web/static"
#: As in declared.js.
HOLES = {"#": r"-?\d+(?:[.,]\d+)*", "": r"\S+(?:, \S+)*", "*": ".+?", "+": ".+"}
HOLE = re.compile(r"\{([#*+]?)\w+\}")


def read_catalogues():
    """Each is written as JSON, but for its comments and its last comma."""
    text = "".join(file.read_text() for file in STATIC.glob("french-*.js"))
    text = re.sub(r"(?m)^ *//.*", "", text)
    found = re.findall(r"(?ms)^export const (\w+) = (\{$.*?),\n\};$", text)
    return {name: json.loads(body + "}") for name, body in found}


def is_built_in(thing):
    return thing.__module__.startswith("osysd.")


def descendants(kind):
    for child in kind.__subclasses__():
        yield child
        yield from descendants(child)


def keys_of(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
        schema = list(schema.values())
    for each in schema if isinstance(schema, list) else ():
        yield from keys_of(each)


def documented(heading):
    """The names in the first column of a table of docs/events.md."""
    table = (ROOT / "docs/events.md").read_text().partition(f"| {heading} |")[2].partition("\n\n")[0]
    return [name for cell in re.findall(r"(?m)^\| ([^|]+)", table) for name in re.findall(r"`(\w+)`", cell)]


def read_declarations():
    families = [family for family in FAMILIES.values() if is_built_in(family.device_settings)]
    commands = [command for family in families for command in family.commands]
    commands += [each for kind in filter(is_built_in, descendants(SimulatedDevice)) for each in kind.actions]
    arguments = [argument for command in commands for argument in command.arguments]
    parameters = [parameter.describe() for parameter in PARAMETERS.values()]
    texts = [text for command in commands for text in (command.group, command.help, command.warning)]
    keys = [key.replace("_", " ") for command in commands for key in keys_of(command.result_schema())]
    return {
        "COMMANDS": ["Simulator", *texts, *(argument.help for argument in arguments)],
        "LIMITS": [*(each.expects() for each in arguments), *(each["accepts"] for each in parameters)],
        "PARAMETERS": [each["help"] for each in parameters],
        # An analog event's data has a cause, which no result has.
        "KEYS": [*keys, "cause"],
        "EVENT_TYPES": known_types(*(family.event_types for family in families)),
        "KINDS": [family.kind for family in families],
        "FLAGS": documented("Flag"),
        "QUALITIES": documented("A channel's quality"),
        "ERRORS": ERRORS,
        "ALARMS": ALARMS,
    }


CATALOGUES, DECLARED = read_catalogues(), read_declarations()


def fits(entry, text):
    parts = HOLE.split(entry)
    pattern = "".join(HOLES[part] if index % 2 else re.escape(part) for index, part in enumerate(parts))
    return re.fullmatch(pattern, text)


@pytest.mark.parametrize("name", DECLARED)
def test_every_declared_text_has_french(name):
    texts = set(filter(None, DECLARED[name]))
    assert texts
    assert [text for text in texts if not any(fits(entry, text) for entry in CATALOGUES[name])] == []


@pytest.mark.parametrize("name", DECLARED)
def test_no_french_is_left_for_a_text_that_is_gone(name):
    texts = set(DECLARED[name])
    assert [entry for entry in CATALOGUES[name] if not any(fits(entry, text) for text in texts)] == []


def test_the_page_can_tell_an_arguments_limits_from_its_help():
    assert [text for text in DECLARED["LIMITS"] if "; " in text] == []


@pytest.mark.parametrize("name", CATALOGUES)
def test_french_keeps_the_holes_and_the_names_to_type(name):
    def kept(text):
        return set(re.findall(r"\{[#*+]?\w+\}|`[^`]+`", text))

    assert [english for english, french in CATALOGUES[name].items() if kept(english) != kept(french)] == []


def test_the_server_still_words_each_warning_as_the_catalogue_does():
    """Warnings are put together as they arise, so each run of words is looked for in the source."""
    trees = (ast.parse(file.read_text()) for file in (ROOT / "osysd").rglob("*.py"))
    strings = (node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    source = "\n".join(each for each in strings if isinstance(each, str))
    runs = [run.strip(" %:") for entry in CATALOGUES["STATUS"] for run in HOLE.split(entry)[::2]]
    assert runs
    assert [run for run in runs if run not in source] == []
