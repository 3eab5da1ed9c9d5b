"""The two shapes that nearly every OSYS command has: an order, and a question."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypedDict, Unpack

import attrs

from osysd.core.arguments import Argument
from osysd.core.commands import Catalogue, Command, Result
from osysd.core.errors import Offline, OutcomeUnknown, Refused, Timeout, quoted
from osysd.core.results import Key
from osysd.devices.osys.shared.messages import Expect
from osysd.devices.osys.shared.terminal import Terminal

#: A format string over the arguments, or a function of the terminal and the arguments.
Payload = str | Callable[..., str]


def _build(payload: Payload, terminal: Terminal, arguments: dict[str, Any]) -> bytes:
    if isinstance(payload, str):
        # The terminals say 1 for blocked, so each switch also comes inverted.
        inverted = {f"not_{name}": not value for name, value in arguments.items()}
        return payload.format(**arguments, **inverted).encode("ascii")
    return payload(terminal, **arguments).encode("ascii")


@attrs.frozen
class TerminalCommand(Command):
    """Checks the terminal's model before any command, and scrolls to what it wrote afterwards."""

    async def run(self, target: object, given: Mapping[str, Any]) -> Result:
        assert isinstance(target, Terminal)
        target.check_model(self.code, self.check(given))
        result = await super().run(target, given)
        await _bring_into_view(target)
        return result


async def _bring_into_view(terminal: Terminal) -> None:
    """After `display`, alone or inside another command, scrolls back to what it wrote."""
    due = [each for each in terminal.reached if each.screen.window_due]
    for each in due:
        each.screen.window_due = False
    if any(each.mirror.may_be_scrolled for each in due) and (
        not terminal.broadcast or due[0].screen.top == 1
    ):
        await terminal.place_window()


@attrs.frozen
class Order:
    """A command that is acknowledged and has no answer."""

    payload: Payload
    repeatable: bool
    #: Notes the effect in our copy of a terminal's state, and may give the result.
    effect: Callable[..., Result | None] | None
    code: str = ""

    def encode(self, terminal: Terminal, **arguments: Any) -> bytes:
        # Checked here too, for an order inside another command.
        terminal.check_model(self.code, arguments)
        return _build(self.payload, terminal, arguments)

    def apply(self, terminal: Terminal, **arguments: Any) -> Result | None:
        effect = self.effect
        results = [effect(each, **arguments) for each in terminal.reached] if effect else []
        return results[0] if results else None

    async def __call__(self, terminal: Terminal, **arguments: Any) -> Result | None:
        # All are encoded first, so that what doesn't fit one model is sent to none.
        payloads = [(each, self.encode(each, **arguments)) for each in terminal.reached or [terminal]]
        if len({payload for _, payload in payloads}) == 1:
            await terminal.send(payloads[0][1], repeatable=self.repeatable)
        else:
            # No one frame suits these screens or port settings, so each terminal gets its own.
            terminal.require_reachable()
            for each, payload in payloads:
                with suppress(Offline, Timeout, OutcomeUnknown):  # A broadcast passes over absent ones too.
                    await each.send(payload, repeatable=self.repeatable)
        return self.apply(terminal, **arguments)


@attrs.frozen
class Question:
    payload: str
    source: str
    #: What the answer starts with, as a format string.
    prefix: str
    #: The rest of the answer. Its groups are given to `decode`.
    pattern: str
    decode: Callable[..., Result]
    repeatable: bool

    async def __call__(self, terminal: Terminal, **arguments: Any) -> Result:
        expect = Expect(self.source, self.prefix.format(**arguments))
        payload = _build(self.payload, terminal, arguments)
        answer = await terminal.send(payload, expect=expect, repeatable=self.repeatable)
        match = re.fullmatch(self.pattern, answer.text[len(expect.prefix) :], re.DOTALL | re.ASCII)
        if match is None:
            error = Refused if self.repeatable else OutcomeUnknown
            raise error(f"{terminal.name} gave an answer that cannot be read: {quoted(answer.text)}")
        return arguments | self.decode(*match.groups())


class _Traits(TypedDict, total=False):
    """The optional fields of `Command`, but for `repeatable`, which a handler needs too."""

    code: str
    example: str
    returns: str
    result: tuple[Key, ...]
    group: str
    changes: bool
    broadcast: bool
    in_setup: bool
    warning: str


class Group(Catalogue):
    def __init__(self, title: str) -> None:
        super().__init__()
        self.title = title

    def add(self, command: Command) -> None:
        super().add(TerminalCommand(**attrs.asdict(command, recurse=False) | {"group": self.title}))

    def order(
        self,
        name: str,
        help: str,
        payload: Payload,
        *arguments: Argument,
        effect: Callable[..., Result | None] | None = None,
        repeatable: bool = True,
        kind: type[Order] = Order,
        **traits: Unpack[_Traits],
    ) -> None:
        traits.setdefault("code", _code(payload))
        traits.setdefault("broadcast", True)
        handler = kind(payload, repeatable, effect, traits["code"])
        self.add(Command(name, help, arguments, handler, repeatable=repeatable, **traits))

    def question(
        self,
        name: str,
        help: str,
        payload: str,
        *arguments: Argument,
        answer: tuple[str, str, str],
        decode: Callable[..., Result],
        repeatable: bool = True,
        **traits: Unpack[_Traits],
    ) -> None:
        """`answer` is the source, the prefix and the pattern."""
        handler = Question(payload, *answer, decode, repeatable)
        traits |= {"code": _code(payload), "changes": not repeatable}
        self.add(Command(name, help, arguments, handler, repeatable=repeatable, **traits))


def _code(payload: Payload) -> str:
    return payload.partition("{")[0][:3] if isinstance(payload, str) else ""


def bits(digits: str) -> list[bool]:
    return [digit == "1" for digit in digits]
