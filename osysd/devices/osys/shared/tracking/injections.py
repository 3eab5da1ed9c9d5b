"""Tells the entries that a command made from those that a person made. On the wire they are alike."""

import re
from typing import Any, Protocol

from osysd.devices.osys.shared.core import Note, TerminalCore
from osysd.devices.osys.shared.timekeeping.watchdog import Watchdog
from osysd.devices.osys.shared.tracking.nesting import unpack_list

_INJECTS = re.compile(r"(?:NRA|NRB0)(.+)", re.DOTALL)
_RULE = re.compile(r"NRC([1-8])([^@]*)(.*)", re.DOTALL)
#: How far the terminal's timing of a delay may differ from ours.
_SLACK_SECONDS = 0.5
#: A stamp drops the fraction of a second, and so did the command that set the clock.
_STAMP_SECONDS = 3.0
_MOST_AWAITED = 1024


class _Terminal(TerminalCore, Protocol):
    watchdog: Watchdog


class Injections:
    def __init__(self, terminal: _Terminal) -> None:
        self._terminal = terminal
        #: The messages that commands have asked for, and that have not come yet.
        self._awaited = Note(terminal, "injections")
        #: By slot. A rule is `settled` once the entries made before it have all been fetched.
        self._rules = Note(terminal, "rules")
        # `_now` starts at the wall clock, to hold across a restart, but then never steps with it.
        self._epoch = terminal.clock.wall() - terminal.clock.seconds()

    def sent(self, command: str, delay: float) -> None:
        if injects := _INJECTS.fullmatch(command):
            held = self._terminal.watchdog.may_have_lapsed
            entry = {"message": injects[1], "due": self._now() + delay, "held": held}
            self._awaited.set([*self._awaited.get([]), entry][-_MOST_AWAITED:])
        elif rule := _RULE.fullmatch(command):
            rules = self._rules.get({})
            if rule[1] in rules and rules[rule[1]]["command"] != command:
                self._rules.set({slot: kept for slot, kept in rules.items() if slot != rule[1]})

    def taken(self, command: str) -> None:
        if (rule := _RULE.fullmatch(command)) and rule[3] and rule[1] not in self._rules.get({}):
            made = [match[1] for inner, _ in unpack_list(command) if (match := _INJECTS.fullmatch(inner))]
            entry = {"command": command, "trigger": rule[2], "makes": made, "settled": False}
            self._rules.set(self._rules.get({}) | {rule[1]: entry})

    def claim(self, forms: tuple[str, ...], age: float | None) -> bool:
        """Whether a command made this message. `age` is in seconds, if a trusted stamp gives it."""
        awaited: list[dict[str, Any]] = self._awaited.get([])
        latest_due = self._now() + (
            _SLACK_SECONDS if age is None else min(_SLACK_SECONDS, _STAMP_SECONDS - age)
        )
        for index, entry in enumerate(awaited):
            if entry["message"] in forms and entry["due"] <= latest_due:
                self._awaited.set(awaited[:index] + awaited[index + 1 :])
                return True
        # A terminal doesn't send an event that triggers a rule. So if this message is a trigger and some
        # rule makes it too, it came from that rule, and not from a person.
        rules = [rule for rule in self._rules.get({}).values() if rule["settled"]]
        return any(rule["trigger"] in forms for rule in rules) and any(
            made in forms for rule in rules for made in rule["makes"]
        )

    def found_empty(self) -> None:
        """Forgets overdue messages. They will never come, and a person's entry could be taken for one."""
        if awaited := self._awaited.get():
            overdue = self._now() - 2 * _SLACK_SECONDS
            self._awaited.set([entry for entry in awaited if entry["due"] > overdue])
        if rules := self._rules.get():
            self._rules.set({slot: rule | {"settled": True} for slot, rule in rules.items()})

    def restarted(self) -> None:
        """Only what degraded mode stored outlasts a restart."""
        if awaited := self._awaited.get():
            self._awaited.set([entry for entry in awaited if entry["held"] and entry["due"] <= self._now()])
        if self._rules.get():
            self._rules.set({})

    def _now(self) -> float:
        return self._epoch + self._terminal.clock.seconds()
