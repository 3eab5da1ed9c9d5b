"""Command declarations: the one source of validation, help, API documents and forms."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from inspect import isawaitable
from typing import Any, TypedDict, TypeVar, Unpack

import attrs

from osysd.core.arguments import Argument, Text
from osysd.core.errors import BadRequest, UnknownCommand, did_you_mean, quoted
from osysd.core.results import Key, object_schema

Result = dict[str, Any]
Handler = Callable[..., Result | Awaitable[Result | None] | None]
_H = TypeVar("_H", bound=Handler)

RAW_WARNING = "osysd does not check what this does. It may wipe data or cut the link."


@attrs.frozen
class Command:
    name: str
    help: str
    arguments: tuple[Argument, ...]
    #: Called with the device, then the checked arguments by name.
    handler: Handler
    #: The manual's code for it.
    code: str = ""
    #: Arguments as typed on the console.
    example: str = ""
    #: The keys of the result, for people. If it is left out, it is made from `result`.
    returns: str = ""
    group: str = ""
    #: Needs the write role, and is recorded.
    changes: bool = True
    #: Running it twice does the same as running it once.
    repeatable: bool = True
    #: May be sent to all the devices of a bus at once.
    broadcast: bool = False
    #: May stand in `setup`. Not so if it restarts the device or waits for a person.
    in_setup: bool = True
    #: The keys of the result, with their types.
    result: tuple[Key, ...] = ()
    #: What it wipes or cuts. The page shows this, and asks before it sends the command.
    warning: str = ""
    #: If given, the warning holds only when an argument has one of these values.
    warning_for: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        if not self.returns:
            keys = ", ".join(f"{key.name} ({key.describe()})" for key in self.result)
            object.__setattr__(self, "returns", keys)

    @property
    def takes_sentence(self) -> bool:
        """Whether loose words on the console are joined into its last required argument."""
        required = [argument for argument in self.arguments if argument.required]
        return bool(required) and isinstance(required[-1], Text)

    def check(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The values for the handler. JSON null stands for an argument left out."""
        names = [argument.name for argument in self.arguments]
        for name in given:
            if name not in names:
                hint = did_you_mean(name, names) or f"; usage: {self.usage()}"
                raise BadRequest(f"{self.name} has no argument {quoted(name)}{hint}")
        values = {}
        for argument in self.arguments:
            value = given.get(argument.name)
            if value is None:
                if argument.required:
                    raise BadRequest(f"{argument.name} is missing; usage: {self.usage()}")
                value = argument.default
            values[argument.name] = None if value is None else argument.parse(value)
        return values

    async def run(self, target: object, given: Mapping[str, Any]) -> Result:
        result = self.handler(target, **self.check(given))
        return (await result if isawaitable(result) else result) or {}

    def usage(self) -> str:
        words = [a.placeholder if a.required else f"[{a.name}=...]" for a in self.arguments]
        return " ".join([self.name, *words])

    def schema(self) -> dict[str, Any]:
        """JSON Schema of the named arguments."""
        properties = {}
        for argument in self.arguments:
            description = "; ".join(filter(None, [argument.help, argument.expects()]))
            properties[argument.name] = argument.schema() | {"description": description}
            if not argument.required and argument.default is not None:
                properties[argument.name]["default"] = argument.default
        return {
            "type": "object",
            "properties": properties,
            "required": [argument.name for argument in self.arguments if argument.required],
            "additionalProperties": False,
        }

    def result_schema(self) -> dict[str, Any]:
        """JSON Schema of the result."""
        return object_schema(self.result)

    def describe(self) -> dict[str, Any]:
        plain = attrs.asdict(self, filter=attrs.filters.exclude("arguments", "handler", "result"))
        return plain | {"usage": self.usage(), "arguments": self.schema(), "result": self.result_schema()}


class Traits(TypedDict, total=False):
    """The optional fields of `Command`, as keyword arguments."""

    code: str
    example: str
    returns: str
    result: tuple[Key, ...]
    group: str
    changes: bool
    repeatable: bool
    broadcast: bool
    in_setup: bool
    warning: str
    warning_for: tuple[str, ...]


class Catalogue:
    """The commands of one kind of device."""

    def __init__(self, commands: Iterable[Command] = ()) -> None:
        self._commands: dict[str, Command] = {}
        for command in commands:
            self.add(command)

    def add(self, command: Command) -> None:
        if self._commands.setdefault(command.name, command) is not command:
            raise ValueError(f"{command.name} is declared twice")

    def declare(
        self, name: str, help: str, *arguments: Argument, **traits: Unpack[Traits]
    ) -> Callable[[_H], _H]:
        """Decorates a handler, and adds it as the command `name`."""

        def register(handler: _H) -> _H:
            self.add(Command(name, help, arguments, handler, **traits))
            return handler

        return register

    def find(self, name: str) -> Command:
        try:
            return self._commands[name.lower()]
        except KeyError:
            by_code = [c.name for c in self if name in c.code.split()]
            hint = f"; did you mean {by_code[0]}?" if by_code else did_you_mean(name, self._commands)
            raise UnknownCommand(f"no command {quoted(name)}{hint}") from None

    def __iter__(self) -> Iterator[Command]:
        return iter(self._commands.values())
