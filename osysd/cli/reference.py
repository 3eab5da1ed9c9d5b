"""`osysd reference`: the command reference, as Markdown, from the declarations."""

import argparse
from collections.abc import Iterator
from itertools import groupby

from osysd.core.commands import Command
from osysd.devices.registry import FAMILIES

_INTRODUCTION = """\
# Command reference

Made by `osysd reference` from the declarations; `make docs` refreshes it.

Send a command as `call DEVICE COMMAND [ARGUMENT...]`. Arguments in brackets are optional. The code is the
maker's own. Marks: **R** only reads, so the read role may send it; **1** is never sent twice, and ends in
`outcome-unknown` if its reply is lost; **B** may go to `BUS:all`, every device of a bus at once.
A command with no "Returns" line gives an empty result.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(options: argparse.Namespace) -> int:
    print(reference(), end="")
    return 0


def reference() -> str:
    return "\n".join(_lines()) + "\n"


def _lines() -> Iterator[str]:
    yield _INTRODUCTION.rstrip()
    for title, families in groupby(FAMILIES.values(), key=lambda family: family.title):
        first, *others = families
        yield from (
            "",
            f"## {title}",
            "",
            "Protocol: " + ", ".join(f"`{f.protocol}`" for f in (first, *others)) + ".",
        )
        for group, commands in groupby(first.commands, key=lambda command: command.group):
            yield from ("", f"### {group}") if group else ()
            yield from ("", "| Command | Code | Marks | Meaning |", "|---|---|---|---|")
            yield from map(_row, commands)
        if appendix := first.appendix():
            yield from ("", appendix.rstrip())


def _row(command: Command) -> str:
    marks = "R" * (not command.changes) + "1" * (not command.repeatable) + "B" * command.broadcast
    meaning = [
        command.help,
        *(f"`{argument.name}`: {argument.describe()}." for argument in command.arguments),
    ]
    meaning += [f"Returns `{key.name}`: {key.describe()}." for key in command.result]
    meaning += [f"Returns {command.returns}."] * bool(command.returns and not command.result)
    meaning += [f"Example: `{command.name} {command.example}`"] * bool(command.example)
    cells = (f"`{command.usage()}`", command.code, " ".join(marks), "<br>".join(meaning))
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
