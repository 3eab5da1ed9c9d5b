"""The methods of every client, written once for any event loop."""

import json
from collections.abc import AsyncGenerator, Iterable
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from math import isfinite
from typing import Any, Literal, Self, overload

from osysd.client.connection import Connection, Lost
from osysd.client.items import CaughtUp, Event, Subscribed
from osysd.client.link import ServerLink
from osysd.client.place import Place
from osysd.core.errors import BadRequest, Busy, Offline, OsysdError, OutcomeUnknown

#: The server may count our own dead connection as a subscriber for most of a minute.
_BUSY_TRIES = 60
_BUSY_PAUSE_SECONDS = 1.0


def _as_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal):
        return f"{value:f}"
    raise BadRequest(f"an argument of type {type(value).__name__} cannot be sent")


class BaseClient:
    def __init__(self, link: ServerLink, timeout: float) -> None:
        self._link = link
        self._timeout = timeout
        self._reading: Connection | None = None
        self._consumer: str | None = None
        #: The journal that the ids in `_acknowledged` belong to.
        self._journal: str | None = None
        self._acknowledged: dict[str, int] = {}

    async def __aenter__(self) -> Self:
        self._link.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def call(self, device: str, command: str, /, **arguments: Any) -> dict[str, Any]:
        """Runs a device's command. It is never sent twice: a lost answer raises `OutcomeUnknown`."""
        patience = 0.0
        if command.lower() == "ask":
            patience = 60.0
            with suppress(KeyError, TypeError, ValueError, OverflowError):  # The server judges the value.
                if isfinite(seconds := float(arguments["timeout"])):
                    patience = max(0.0, seconds)
        given = json.dumps(arguments, default=_as_text)
        return await self._request("Call", patience, device=device, command=command, arguments=given)

    async def devices(self) -> list[dict[str, Any]]:
        return list((await self._request("ListDevices"))["devices"])

    async def describe(self, device: str) -> list[dict[str, Any]]:
        return list((await self._request("Describe", device=device))["commands"])

    @overload
    def events(
        self,
        *,
        consumer: str | None = None,
        after: int | None = None,
        device: str | None = None,
        types: Iterable[str] = (),
        journal: str | None = None,
        text: str | None = None,
        exclusive: bool = False,
        caught_up: Literal[False] = False,
    ) -> AsyncGenerator[Event, None]: ...

    @overload
    def events(
        self,
        *,
        consumer: str | None = None,
        after: int | None = None,
        device: str | None = None,
        types: Iterable[str] = (),
        journal: str | None = None,
        text: str | None = None,
        exclusive: bool = False,
        caught_up: bool,
    ) -> AsyncGenerator[Event | Subscribed | CaughtUp, None]: ...

    async def events(
        self,
        *,
        consumer: str | None = None,
        after: int | None = None,
        device: str | None = None,
        types: Iterable[str] = (),
        journal: str | None = None,
        text: str | None = None,
        exclusive: bool = False,
        caught_up: bool = False,
    ) -> AsyncGenerator[Event | Subscribed | CaughtUp, None]:
        """Yields each event once and in order, across reconnections, until `close`.

        `journal` is the `Event.journal` that was saved with `after`. If the server has another journal,
        now or at a reconnection, this raises `JournalChanged`.

        With `exclusive`, this raises `Busy` if somebody else reads as `consumer`. With `caught_up`, each
        connection also yields `Subscribed`, and then `CaughtUp` after its backlog.
        """
        wanted = {
            "consumer": consumer,
            "device": device,
            "type": types if isinstance(types, str) else ",".join(types),
            "text": text or None,
            "exclusive": bool(exclusive) or None,
            "caught_up": bool(caught_up) or None,
        }
        place = Place(wanted, after, journal or None)
        closed = self._link.closed
        while (subscribed := await self._subscribe(place)) is not None:
            connection, reply = subscribed
            if caught_up:
                yield Subscribed(reply["journal"], reply["after"], reply["last_id"], reply["missed"])
            # An exclusive name goes with its connection, so what is left unread may be another's by now.
            while not closed.is_settled and not (connection.is_lost and (exclusive or not connection.inbox)):
                if (item := connection.take()) is None:
                    await self._link.driver.wait(connection.news)
                    continue
                if isinstance(item, Event):
                    place.after = item.id
                yield item

    async def acknowledge(self, event: Event | int) -> None:
        """Covers earlier events too. One lost with its connection is sent again on the next."""
        connection, consumer = self._reading, self._consumer
        if connection is None or consumer is None:
            raise RuntimeError("acknowledge only what events(consumer=...) has yielded")
        id = event if isinstance(event, int) else event.id
        if not isinstance(event, int) and event.journal not in (None, self._journal):
            # Only the server can judge an id of another journal, so it is not kept to be sent again.
            with suppress(Lost, Busy):
                await self._link.ask(connection, "Acknowledge", {"id": id, "journal": event.journal})
            return
        self._acknowledged[consumer] = max(id, self._acknowledged.get(consumer, 0))
        try:
            with suppress(Lost, Busy):
                await self._link.ask(connection, "Acknowledge", {"id": id})
        except BadRequest:
            # Sent again later, it would cover events that nobody has handled.
            self._acknowledged.pop(consumer, None)
            raise

    async def close(self) -> None:
        await self._link.close()

    async def _subscribe(self, place: Place) -> tuple[Connection, dict[str, Any]] | None:
        """Returns the connection and the server's reply, or None once the client is closed."""
        consumer = place.wanted["consumer"]
        tries = _BUSY_TRIES if place.is_resuming else 0
        while True:
            try:
                connection = await self._link.connected(None)
            except Offline:
                return None
            if connection.has_subscription:
                # An earlier loop's events may be on their way. A new connection has none.
                connection.drop("a new loop began")
                tries = _BUSY_TRIES
                continue
            try:
                reply = await self._ask_for(place, connection)
            except Lost:
                continue
            except Busy:
                if not tries:
                    raise
                tries -= 1
                await self._link.driver.wait(connection.ended, _BUSY_PAUSE_SECONDS)
                continue
            place.accept(reply)
            if self._journal not in (None, place.journal):
                self._acknowledged.clear()  # They would cover events that nobody has handled.
            self._reading, self._consumer, self._journal = connection, consumer, place.journal
            if consumer and self._acknowledged.get(consumer):
                await self.acknowledge(self._acknowledged[consumer])
            return connection, reply

    async def _ask_for(self, place: Place, connection: Connection) -> dict[str, Any]:
        connection.has_subscription = True
        if not place.is_resuming:
            # At a reconnection, acknowledgements are kept until the server has taken us back.
            self._reading, self._consumer = connection, place.wanted["consumer"]
        try:
            return await self._link.ask(connection, "Subscribe", place.request())
        except OsysdError as refusal:
            connection.has_subscription = False
            if isinstance(refusal, BadRequest):
                raise place.explain(refusal, self._link.where) from None
            raise

    async def _request(self, kind: str, patience: float = 0.0, /, **arguments: Any) -> dict[str, Any]:
        connection = await self._link.connected(self._timeout)
        try:
            return await self._link.ask(connection, kind, arguments, self._timeout + patience)
        except Lost:
            raise OutcomeUnknown(f"{self._link.where} did not answer; the command may have run") from None
