"""Runs a dialog at every terminal of a server."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing, suppress
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, TypeVar

from osysd.client import AsyncioClient, CaughtUp, Event, JournalChanged, Subscribed
from osysd.core.errors import Busy, Offline, OsysdError, OutcomeUnknown
from osysd.dialog.engine import Engine, log
from osysd.dialog.screens import Screens
from osysd.dialog.steps import ENTRY_TYPES, Dialog
from osysd.dialog.store import Place, Store

_T = TypeVar("_T")
#: After these, a terminal's screen may no longer show its prompt.
_RETURNS = ("init", "online", "degraded_end")
_RETRY_SECONDS = 0.5


class JournalReplaced(JournalChanged):
    """The saved place is not in the server's journal. A person must say where to go on."""


async def run(
    dialog: Dialog,
    client: AsyncioClient,
    database: Any,
    *,
    device: str | None = None,
    resume_after: int | None = None,
) -> None:
    """Runs until it is cancelled or the client is closed. While another copy runs, it stands by.

    `database` is the path of a SQLite file, or a DB-API connection. `device` is a name or a glob.
    `resume_after` is the event to go on after if the saved place is refused at the start, and only then.
    """
    with closing(Store(dialog, database)) as store:
        runner = _Runner(dialog, client, store, device)
        while True:
            try:
                return await runner.follow()
            except Busy as refusal:
                if not runner.standing_by:
                    log.warning("standing by: %s", refusal)
                runner.standing_by = True
                await asyncio.sleep(_RETRY_SECONDS)
            except JournalChanged as refusal:
                # The id was chosen for the journal at the start. In a later one, it could book jobs twice.
                if resume_after is None or runner.has_subscribed:
                    raise JournalReplaced(
                        f"{refusal}. Nothing was booked from it. If this is the right server, start once "
                        "with --resume-after ID, where ID is the last of its events that is already "
                        "booked, or 0 if its journal is new"
                    ) from None
                runner.engine.start_over(resume_after)
                resume_after = None


class _Runner:
    def __init__(self, dialog: Dialog, client: AsyncioClient, store: Store, device: str | None) -> None:
        self._name, self._client, self._store, self._device = dialog.name, client, store, device
        self.engine = Engine(dialog, store)
        self.standing_by = self.has_subscribed = False
        self._screens = Screens(client, self.engine)
        #: Whether each known device is one of our terminals.
        self._ours: dict[str, bool] = {}
        #: The names that need no new listing, including those of devices that are gone.
        self._known: set[str] = set()
        self._backlog = True
        self._handled: Event | int | None = None
        self._acknowledging: asyncio.Task[None] | None = None

    async def follow(self) -> None:
        place = await _patiently(self._place)
        try:
            async for item in self._client.events(
                consumer=self._name,
                after=place.event,
                journal=place.journal,
                types=(*ENTRY_TYPES, *_RETURNS, "unknown"),
                device=self._device,
                exclusive=True,
                caught_up=True,
            ):
                if isinstance(item, Subscribed):
                    await self._subscribed(item)
                elif isinstance(item, CaughtUp):
                    await self._caught_up()
                else:
                    await self._event(item)
        finally:
            self._pause()

    def _place(self) -> Place:
        with self._store.transaction():
            return self._store.place()

    def _pause(self) -> None:
        self._backlog, self._handled = True, None
        self._screens.stop()
        if self._acknowledging:
            self._acknowledging.cancel()
            self._acknowledging = None

    async def _subscribed(self, start: Subscribed) -> None:
        self._pause()
        self.standing_by, self.has_subscribed = False, True
        self._known.clear()
        # Read again each time, because another copy may have had its turn.
        begin = partial(self.engine.subscribed, start.journal, start.after, start.missed)
        self._screens.states = await _patiently(begin)
        self._acknowledge(start.after)

    async def _caught_up(self) -> None:
        self._backlog = False
        log.info("%s has caught up, and is running", self._name)
        await self._list_terminals()
        for name, ours in self._ours.items():
            if ours:
                self._screens.refresh(name)

    async def _event(self, event: Event) -> None:
        if event.device not in self._known:
            # Before the entry is handled, because a new name may be that of a terminal with an open job.
            await self._list_terminals(event.device)
        device = self.engine.terminal(event)
        turn = await _patiently(partial(self.engine.handle, event, self._backlog))
        self._acknowledge(event)
        if turn:
            self._screens.states[device] = turn.state
        if not self._backlog:
            self._screens.skew = event.time.timestamp() - time.time()
            if turn and (event.type != "unknown" or self._ours.get(device)):
                self._screens.show(device, turn)
            elif event.type in _RETURNS and self._ours.get(device):
                # A terminal that comes back may have entries waiting.
                self._screens.refresh(device, settle=True)
        await asyncio.sleep(0)  # Screens and acknowledgements get their turn during a burst.

    async def _list_terminals(self, *asked_about: str) -> None:
        with suppress(Offline, OutcomeUnknown):  # The next connection lists them again.
            devices = await self._client.devices()
            names = {former: state["name"] for state in devices for former in state.get("formerly", ())}
            self._screens.states = await _patiently(partial(self.engine.rename, names))
            self._ours = {
                state["name"]: fnmatchcase(state["name"], self._device or "*")
                and (state["protocol"].startswith("osys") or self._has_job(state["name"]))
                for state in devices
            }
            self._known = {*self._ours, *asked_about, *self._known.difference(names)}

    def _has_job(self, device: str) -> bool:
        return device in self._screens.states and self._screens.states[device].active is not None

    def _acknowledge(self, handled: Event | int) -> None:
        """It only releases retention, so no entry waits for it."""
        self._handled = handled
        if self._acknowledging is None or self._acknowledging.done():
            self._acknowledging = asyncio.create_task(self._send_acknowledgements())

    async def _send_acknowledgements(self) -> None:
        while handled := self._handled:
            self._handled = None
            try:
                await self._client.acknowledge(handled)
            except OsysdError as error:
                log.warning("cannot acknowledge: %s", error)


async def _patiently(transaction: Callable[[], _T]) -> _T:
    """Waits out another program's lock on a SQLite file, such as a supervisor's."""
    while True:
        try:
            return transaction()
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_BUSY:
                raise
            log.warning("waiting for the database: %s", error)
            await asyncio.sleep(_RETRY_SECONDS)
