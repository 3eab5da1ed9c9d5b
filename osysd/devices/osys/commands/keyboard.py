"""The keyboard."""

import re

from osysd.core.arguments import Pattern, Switch
from osysd.core.errors import BadRequest, quoted
from osysd.core.results import BOOLEAN
from osysd.devices.osys.commands.declare import Group
from osysd.devices.osys.shared.terminal import Terminal

group = Group("Keyboard")

_SAVE = Switch("save", default=False, help="keep it through a power cut")


def key_code(key: str) -> str:
    """The character that the terminal sends for a key named as in events."""
    if match := re.fullmatch(r"[Ff](1[0-5]|[1-9])", key):
        return chr(ord("a") + int(match[1]) - 1)
    if not re.fullmatch("[!-~]", key):
        raise BadRequest(f"a key is F1 to F15 or one character, not {quoted(key)}")
    return key


def _remap(terminal: Terminal, first: str, last: str, key: str, save: bool) -> str:
    if first > last:
        raise BadRequest(f"first ({first}) comes after last ({last})")
    if ord(key_code(key)) + ord(last) - ord(first) > ord("~"):
        raise BadRequest(f"counting up from {key}, {last} would send a character past ~")
    return f"{'NCE' if save else 'NCF'}{first}{last}{key_code(key)}"


def _empty_entry_set(terminal: Terminal, on: bool) -> None:
    terminal.options.empty_entry = on


group.order(
    "keyboard",
    "Allow or block typing and the function keys.",
    "NCA{not_typing:d}{not_function_keys:d}",
    Switch("typing"),
    Switch("function_keys", default=True),
    example="off function_keys=on",
)
group.question(
    "get-keyboard",
    "Read what the keyboard allows.",
    "NCB",
    answer=("key", "B", "([01])([01])"),
    decode=lambda typing, keys: {"typing": typing == "0", "function_keys": keys == "0"},
    result=(BOOLEAN("typing"), BOOLEAN("function_keys")),
)
group.order(
    "scroll-keys",
    "Allow or block the up and down keys. Kept through a power cut.",
    "NCC{not_on:d}",
    Switch("on"),
    example="off",
)
group.order("auto-repeat", "Let a held key repeat, or not.", "NCD{not_on:d}", Switch("on"), example="off")
group.order(
    "remap-keys",
    "Turn a run of typing keys into function keys.",
    _remap,
    Pattern("first", "[!-~]", "one character"),
    Pattern("last", "[!-~]", "one character"),
    Pattern(
        "key", "[Ff](1[0-5]|[1-9])|[!-~]", "F1 to F15, or one character", help="what the first one sends"
    ),
    _SAVE,
    code="NCE NCF",
    example="A H F1 save=on",
)
group.order(
    "unmap-keys", "Undo `remap-keys`.", lambda _, save: "NCE" if save else "NCF", _SAVE, code="NCE NCF"
)
group.order(
    "empty-entry",
    "Report the validation key even when nothing was typed, as a `keyboard` event with no text.",
    "NCG{on:d}",
    Switch("on"),
    effect=_empty_entry_set,
    example="on",
)
