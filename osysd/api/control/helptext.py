"""Help for people, made from the declarations."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from osysd.core.commands import Command


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def list_commands(commands: Iterable[Command]) -> list[str]:
    lines = []
    for group, members in groupby(commands, key=lambda command: command.group):
        lines += [f"{group}:"] if group else []
        lines += [
            f"  {row}" for row in table([(c.name, c.help.partition(". ")[0].rstrip(".")) for c in members])
        ]
    return lines


def explain(command: Command, prefix: str = "") -> list[str]:
    rows = [(argument.name, argument.describe()) for argument in command.arguments]
    return [
        prefix + command.usage(),
        command.help,
        *(f"  {row}" for row in table(rows)),
        *([f"Returns: {command.returns}"] if command.returns else []),
        f"Example: {prefix}{command.name} {command.example}".rstrip(),
    ]
