"""What the author of a dialog writes: its steps, and what they return."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import attrs

from osysd.client import Event

ENTRY_TYPES = ("badge", "barcode", "keyboard", "aux", "key")


class Invalid(Exception):
    """Refuses an entry. The operator sees the message, and stays at the step."""


@attrs.frozen
class Done:
    """Ends the dialog. The operator sees `text` for a few seconds."""

    text: str = ""


class Job(dict[str, Any]):
    """What the steps have gathered so far, as JSON values."""

    def __init__(self, values: dict[str, Any], cursor: Any) -> None:
        super().__init__(values)
        self._cursor = cursor

    def execute(self, sql: str, parameters: Any = ()) -> Any:
        """Runs SQL in the transaction that also saves the step and the place. Returns the cursor."""
        self._cursor.execute(sql, parameters)
        return self._cursor


Next: TypeAlias = "Handler | Done"
Handler: TypeAlias = Callable[[Job, Event], Next]


@attrs.frozen
class Step:
    name: str
    prompt: str
    accepts: frozenset[str]
    handle: Handler

    def takes(self, entry: Event) -> bool:
        return entry.type in self.accepts or (entry.type == "key" and entry.data.get("key") in self.accepts)


@attrs.frozen
class Wording:
    """What the library itself puts on a screen. Each line fits the smallest one."""

    cancelled: str = "Cancelled"
    timed_out: str = "Timed out"
    unexpected: str = "Not expected"
    lost: str = "Entry lost?"
    failed: str = "Not booked\nSee supervisor"
    again: str = "Twice? {text}\n{yes} yes  {no} no"


@attrs.define
class Dialog:
    """The steps at one terminal. The first one declared starts each job."""

    #: Also the name of the consumer.
    name: str
    #: Statements to run at each start, such as CREATE TABLE IF NOT EXISTS.
    schema: str | Sequence[str] = ()
    #: The seconds allowed between two entries of a job, or None for no limit.
    timeout: float | None = 300.0
    cancel_key: str | None = "F1"
    yes_key: str = "F2"
    no_key: str = "F3"
    #: Whether an entry that a command made counts as a person's.
    accept_injected: bool = False
    wording: Wording = Wording()
    steps: dict[str, Step] = attrs.field(factory=dict, init=False)

    def __attrs_post_init__(self) -> None:
        if self.timeout is not None and not self.timeout > 0:
            raise ValueError(f"timeout must be above 0 seconds, or None, not {self.timeout}")

    def step(self, prompt: str, *, accepts: str | Iterable[str]) -> Callable[[Handler], Handler]:
        """Declares a step. `{name}` in the prompt is `job["name"]`. `accepts` has types, or keys as "F4"."""
        kinds = frozenset([accepts] if isinstance(accepts, str) else accepts)
        if not kinds or not all(kind in ENTRY_TYPES or _is_key(kind) for kind in kinds):
            raise ValueError(f"accepts={accepts!r}: give {', '.join(ENTRY_TYPES)}, or a key such as F4")
        if self.cancel_key in kinds:
            raise ValueError(f"{self.cancel_key} is the cancel key; give the dialog another cancel_key")
        if not self.steps:
            try:
                prompt.format_map({})
            except KeyError as name:
                raise ValueError(f"the first prompt cannot show {name}: the job is still empty") from None

        def declare(handle: Handler) -> Handler:
            name = handle.__name__
            if name in self.steps:
                raise ValueError(f"dialog {self.name} already has a step {name}")
            if inspect.iscoroutinefunction(handle):
                raise ValueError(f"step {name} runs inside a transaction, so it cannot be async")
            self.steps[name] = Step(name, prompt, kinds, handle)
            return handle

        return declare

    @property
    def first(self) -> Step:
        if not self.steps:
            raise ValueError(f"dialog {self.name} has no steps")
        return next(iter(self.steps.values()))


def _is_key(kind: str) -> bool:
    return len(kind) == 1 or (kind.startswith("F") and kind[1:].isdecimal())
