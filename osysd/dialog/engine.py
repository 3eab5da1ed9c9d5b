"""Takes one event through a dialog, in one transaction. It has no network and no clock.

A time-out is never stored when a timer runs out, because the entry that beat it may still be waiting in
the terminal or in the journal. It is judged when the next entry comes, by when the two happened.
"""

import json
import logging
from datetime import datetime
from typing import Any

import attrs

from osysd.client import Event
from osysd.dialog.steps import ENTRY_TYPES, Dialog, Done, Invalid, Job, Step
from osysd.dialog.store import Place, State, Store, entry_text

log = logging.getLogger("osysd.dialog")


@attrs.frozen
class Turn:
    """What an entry led to."""

    state: State
    #: Shown for a while in place of the prompt.
    answer: str | None = None
    #: False if the operator may have left.
    live: bool = True


class _StepFailed(Exception):
    """Its cause is what the step raised."""


class Engine:
    def __init__(self, dialog: Dialog, store: Store) -> None:
        self._dialog, self._store, self._first = dialog, store, dialog.first
        self._present_names: dict[str, str] = {}

    def terminal(self, event: Event) -> str:
        """The present name of its device. An event keeps the name that the device had then."""
        return self._present_names.get(event.device, event.device)

    def rename(self, present_names: dict[str, str]) -> dict[str, State]:
        """Takes the present name for each former one, moves the jobs, and returns each terminal's state."""
        with self._store.transaction():
            self._store.place()  # For its lock.
            states = self._store.states()
            for former in sorted(states.keys() & present_names.keys()):
                state, name = states.pop(former), present_names[former]
                self._store.drop(former)
                if name not in states:
                    states[name] = state
                    self._store.save(name, state)
                elif state.step:
                    self._store.set_aside("unfinished", former, state, f"the terminal is now {name}")
        self._present_names = present_names
        return states

    def handle(self, event: Event, backlog: bool = False) -> Turn | None:
        """Returns None if the screen has no reason to change, as for an event that was handled before."""
        live = not backlog and not _waited(event)
        try:
            return self._commit(event, live, None)
        except _StepFailed as failure:
            # The first attempt was rolled back, together with whatever the step wrote.
            return self._commit(event, live, failure.__cause__)

    def deadline(self, state: State) -> float | None:
        """When the terminal goes back to the first prompt, in seconds since 1970."""
        if self._dialog.timeout is None or state.active is None or not (state.step or state.question):
            return None
        return state.active + self._dialog.timeout

    def prompt(self, state: State, now: float | None = None) -> str:
        dialog, deadline = self._dialog, self.deadline(state)
        if not self._fits(state) or (now is not None and deadline is not None and now > deadline):
            state = State()
        if state.question:
            text = entry_text(Event.from_json(state.question))[:9]
            return dialog.wording.again.format(text=text, yes=dialog.yes_key, no=dialog.no_key)
        return self._step(state).prompt.format_map(state.values)

    def start_over(self, after: int) -> None:
        """Moves to another journal. Entries may be missing in between, so no open job goes on."""
        with self._store.transaction():
            self._store.set_aside("journal_replaced", None, State(), f"went on after event {after}")
            for device, state in self._store.states().items():
                if state.step:
                    self._store.set_aside("journal_replaced", device, state)
                self._store.save(device, State())
            self._store.move(Place(None, after))

    def subscribed(self, journal: str | None, after: int, missed: int) -> dict[str, State]:
        """Notes whose events follow, and returns each terminal's state."""
        with self._store.transaction():
            place = self._store.place()
            if place.event is not None and place.event < after + missed and missed:
                detail = f"the journal no longer has events {place.event + 1} to {after + missed}"
                log.error("%s", detail)
                self._store.set_aside("missed", None, State(), detail)
            if (place.event or 0) <= after + missed:
                self._store.move(Place(journal, after + missed))
            return self._store.states()

    def _commit(self, event: Event, live: bool, error: BaseException | None) -> Turn | None:
        with self._store.transaction():
            if event.id <= (self._store.place().event or 0):
                return None
            self._store.move(Place(event.journal, event.id))
            turn = self._decide(self._store.state(self.terminal(event)), event, live, error)
            if turn is None:
                return None
            self._store.save(self.terminal(event), turn.state)
        return turn if live else Turn(turn.state, live=False)

    def _decide(self, state: State, event: Event, live: bool, error: BaseException | None) -> Turn | None:
        dialog = self._dialog
        if "possible_loss" in event.flags:
            # It can be a false alarm, so the job goes on.
            self._set_aside("possible_loss", event, state)
            return self._remark(state, dialog.wording.lost)
        if not self._concerns(state, event):
            return None
        if "injected" in event.flags and not dialog.accept_injected:
            self._set_aside("injected", event, state)
            return None

        active = None if "bad_server_time" in event.flags else event.happened.timestamp()
        refusal = dialog.wording.unexpected
        if not self._fits(state):
            self._set_aside("unfinished", event, state, f"the step {state.step} was changed or removed")
            state = State()
        elif self._timed_out(state, event):
            if state.step:
                self._set_aside("timed_out", event, state)
            state, refusal = State(), dialog.wording.timed_out

        if "possible_duplicate" in event.flags:
            # Set aside at once, so that it stays there if the operator never answers.
            self._set_aside("possible_duplicate", event, state)
            if live and (self._step(state).takes(event) or self._first.takes(event)):
                return Turn(attrs.evolve(state, active=active, question=_as_json(event)))
            return Turn(state)

        question, state = state.question, attrs.evolve(state, active=active, question=None)
        key = event.data.get("key") if event.type == "key" else None
        if question and key in (dialog.yes_key, dialog.no_key):
            event = Event.from_json(question)
            self._store.settle(event, "confirmed" if key == dialog.yes_key else "denied")
            if key == dialog.no_key:
                return Turn(state)
        elif key is not None and key == dialog.cancel_key:
            return self._remark(State(), dialog.wording.cancelled)

        if not self._step(state).takes(event) and self._first.takes(event):
            self._set_aside("unfinished", event, state, "another job was started")
            state = State(active=active)
        if error is None and self._step(state).takes(event):
            return self._advance(state, event)
        if error is None or isinstance(error, Invalid):
            refusal = refusal if error is None else str(error)
            if not live:
                self._set_aside("refused", event, state, refusal)
            return self._remark(state, refusal)
        log.error("step %s failed at %s", self._step(state).name, event.device, exc_info=error)
        self._set_aside("failed", event, state, repr(error))
        return Turn(State(), dialog.wording.failed)

    def _advance(self, state: State, entry: Event) -> Turn:
        step, job = self._step(state), Job(state.values, self._store.cursor)
        try:
            result = step.handle(job, entry)
            if isinstance(result, Done):
                return Turn(State(), result.text or None)
            following = self._dialog.steps.get(getattr(result, "__name__", ""))
            if following is None:
                raise TypeError(f"step {step.name} must return a step or Done(), not {result!r}")
            # Values that can't be saved or shown are this step's fault, and must not stop the others.
            values = json.loads(json.dumps(job))
            following.prompt.format_map(values)
        except Exception as error:
            raise _StepFailed from error
        return Turn(State(following.name, values, state.active))

    def _concerns(self, state: State, event: Event) -> bool:
        if event.type != "key":
            # Nobody is behind what a port sends, so it is no mistake if no step wants it.
            wanted = any(step.takes(event) for step in self._dialog.steps.values())
            return wanted or (event.type in ENTRY_TYPES and event.type != "aux")
        dialog = self._dialog
        ours = (dialog.cancel_key, *((dialog.yes_key, dialog.no_key) if state.question else ()))
        return bool(event.data.get("pressed", True)) and (
            event.data.get("key") in ours or any(step.takes(event) for step in dialog.steps.values())
        )

    def _timed_out(self, state: State, event: Event) -> bool:
        # With no trusted stamp, an entry that waited has only the time at which the outage ended.
        undated = "bad_server_time" in event.flags or (_waited(event) and event.happened == event.time)
        deadline = self.deadline(state)
        return not undated and deadline is not None and event.happened.timestamp() > deadline

    def _fits(self, state: State) -> bool:
        """False if the state was saved by a version of the dialog whose steps were different."""
        try:
            self._step(state).prompt.format_map(state.values)
        except (LookupError, ValueError, TypeError, AttributeError):
            return False
        return True

    def _step(self, state: State) -> Step:
        return self._dialog.steps[state.step] if state.step else self._first

    def _remark(self, state: State, text: str) -> Turn:
        last_line = self.prompt(state).rpartition("\n")[2]
        return Turn(state, f"{text}\n{last_line}")

    def _set_aside(self, reason: str, event: Event, state: State, detail: str = "") -> None:
        log.warning("set aside at %s, event %d: %s", event.device, event.id, reason)
        self._store.set_aside(reason, event, state, detail)


def _waited(event: Event) -> bool:
    return "late" in event.flags or "degraded" in event.flags


def _as_json(event: Event) -> str:
    def plain(value: Any) -> str:
        return value.isoformat() if isinstance(value, datetime) else str(value.hex())

    return json.dumps(attrs.asdict(event), default=plain)
