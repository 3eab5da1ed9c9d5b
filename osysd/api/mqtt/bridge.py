"""Publishes the journal and the devices' states."""

import json
from collections import deque
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, succeed

from osysd.api.gateway import Gateway
from osysd.api.mqtt.commands import Commands
from osysd.api.mqtt.connection import Connection
from osysd.api.mqtt.ledger import Ledger
from osysd.api.mqtt.outbox import History, Message
from osysd.api.mqtt.settings import MqttSettings
from osysd.api.mqtt.states import States
from osysd.api.session import MQTT_CONSUMER
from osysd.core.clock import Timer, sleep
from osysd.core.events import EventFilter, StoredEvent
from osysd.core.faultlog import FaultLog
from osysd.core.reconnect import Link
from osysd.journal.subscription import Subscription

#: Reading from the journal pauses while the broker owes this many acknowledgements.
WINDOW = 256
_TICK_SECONDS = 0.25
#: A connection that ends sooner may have been taken over by another server, whose retries are quicker.
_STEADY_SECONDS = 15.0
_STOP_SECONDS = 2.0


class Bridge:
    def __init__(self, reactor: Any, gateway: Gateway, settings: MqttSettings) -> None:
        self._reactor, self._gateway, self._settings = reactor, gateway, settings
        self._journal = gateway.journal
        self._clock = self._journal.clock
        self._site = self._journal.site
        self._prefix = f"osysd/{self._site}"
        self._faults = FaultLog(self._clock, "mqtt")
        self._link = Link(self._clock, self._connect, self._report)
        self._commands = Commands(gateway, settings.commands, self._reply)
        self._timer = Timer(self._clock)
        self._version5 = True
        self._problem: str | None = None
        self._connection: Connection | None = None
        self._subscription: Subscription | None = None
        #: The ids published, in order, until they and all before them are acknowledged.
        self._sent: deque[int] = deque()
        self._taken: set[int] = set()
        self._cursor = self._saved = 0
        self.history = History()
        self._ledger = Ledger(self._journal, settings.url)
        self._states = States(gateway, self._prefix, self._ledger.retained)
        self._connected_at = 0.0
        self._short_connections = self._strikes = 0
        self._stopping = False

    @property
    def problem(self) -> str | None:
        current = self._problem or (self._connection and self._connection.problem) or self._rival
        return "; ".join(filter(None, [current, self._ledger.warning])) or None

    @property
    def _rival(self) -> str | None:
        if self._short_connections < 2:
            return None
        return f'another server may be using the site "{self._site}" on this broker: give each its own site'

    def start(self) -> None:
        # Known from the start, so that retention waits for a broker that has never been reached.
        self._cursor = self._saved = self._journal.consumers.connect(MQTT_CONSUMER, 0)
        self._journal.consumers.disconnect(MQTT_CONSUMER)
        if not self._cursor:
            self._ledger.forget_refusals()  # Every event is about to be offered again.
        self._link.start()

    async def stop(self) -> None:
        self._stopping = True
        self._link.stop()
        if self._connection is not None and self._subscription is not None:
            self._subscription.close()
            self._timer.cancel()
            # If this isn't acknowledged in time, the will says it.
            self._connection.publish(f"{self._prefix}/status", "offline", retain=True)
            self._states.leave(self._connection, for_good=self._journal.site != self._site)
            deadline = self._clock.seconds() + _STOP_SECONDS
            while self._connection and self._connection.in_flight and self._clock.seconds() < deadline:
                await sleep(self._clock, 0.01)
        self._disconnect()

    def connected(self) -> None:
        assert self._connection is not None
        self._problem = None
        self._connected_at, self._strikes = self._clock.seconds(), self.history.strikes
        version = "" if self._version5 else " with MQTT 3.1.1"
        self._faults.change(f"connected to {self._settings.url}{version}", good=True)
        if self._settings.commands != "off":
            self._connection.subscribe(f"{self._prefix}/+/command")
        self._connection.publish(f"{self._prefix}/status", "online", retain=True)
        self._states.connected(self._connection)
        self._subscription = Subscription(
            self._journal, self._publish_events, EventFilter(), consumer=MQTT_CONSUMER
        )
        self._tick()

    def lost(self, problem: str) -> None:
        if self._connection is not None and self._connection.version_refused:
            self._version5 = not self._version5
        elif self._subscription is not None:
            self._version5 = True  # The broker may come back as a newer one.
        if self._subscription is not None:
            if problem.endswith("Session taken over"):
                self._short_connections = 2
            elif self.history.strikes > self._strikes:  # A message of ours is the likelier cause.
                self._short_connections = 0
            elif problem.endswith("closed the connection"):
                self._short_connections += 1
        elif "cannot be reached" in problem:
            self._short_connections = 0
        if self._rival and self._subscription is not None:
            self._faults.report("rival", self._rival)
            problem += f"; {self._rival}"
        self._disconnect()
        self._link.lost(problem)

    def refused(self, message: Message, reason: str) -> None:
        if message.is_event:
            id, device = json.loads(message.payload)["id"], message.topic.split("/")[-2]
            self._ledger.refuse(device, id, reason)
            self._faults.report(
                f"{device} refused",
                f"{self._settings.url} refused event {id} on {message.topic}: {reason}; "
                "it stays in the journal",
            )
        elif message.topic.endswith("/state") and message.payload and self._connection is not None:
            self._states.clear(self._connection, message.topic)  # The state before it is no longer true.
        message.then()

    def message_received(self, topic: str, payload: bytes, retained: bool) -> None:
        if not topic.endswith("/command"):
            self._put_right(topic, payload, retained)
        elif self._connection is not None and self._connection.in_flight < 8 * WINDOW:
            Deferred.fromCoroutine(self._commands.handle(topic.split("/")[-2], payload, retained))
        else:
            self._faults.report("flood", "dropping commands: the broker is not taking our replies")

    def _put_right(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._connection is None or self._stopping:
            return
        if topic == f"{self._prefix}/status":
            if payload != b"online" and not retained:
                self._connection.publish(topic, "online", retain=True)
        elif payload and retained:
            self._states.found(topic.split("/")[-2])
        elif not payload and self._version5:  # 3.1.1 would send us back what we clear ourselves.
            self._states.wiped(topic.split("/")[-2])

    def _connect(self) -> Deferred[None]:
        client_id = f"osysd-{self._site}"
        self._connection = Connection(
            self._reactor, self._settings, client_id, f"{self._prefix}/status", self._version5, self
        )
        return succeed(None)

    def _report(self, problem: str) -> None:
        self._faults.persist(
            "broker", f"{problem}; events wait in the journal", is_new=problem != self._problem
        )
        self._problem = problem

    def _disconnect(self) -> None:
        self._timer.cancel()
        self._save_cursor()
        self._sent.clear()
        for part in (self._subscription, self._connection):
            if part is not None:
                part.close()
        self._subscription = self._connection = None

    def _publish_events(self, events: list[StoredEvent]) -> None:
        assert self._connection is not None
        for event in events:
            self._sent.append(event.id)
            if event.id in self._taken:  # Before a break, but after one that wasn't.
                self._was_taken(event.id)
                continue
            self._connection.publish(
                f"{self._prefix}/{event.device}/event", event.json, then=partial(self._was_taken, event.id)
            )
            self._states.stir(event.device)
        self._regulate()

    def _was_taken(self, id: int) -> None:
        self._taken.add(id)
        while self._sent and self._sent[0] in self._taken:
            self._cursor = self._sent.popleft()
            self._taken.remove(self._cursor)
        self._regulate()

    def _regulate(self) -> None:
        if self._subscription is not None:
            (self._subscription.pause if len(self._sent) >= WINDOW else self._subscription.resume)()

    def _save_cursor(self) -> None:
        self._ledger.save()
        if self._cursor > self._saved:
            self._saved = self._cursor
            self._journal.consumers.acknowledge(MQTT_CONSUMER, self._cursor)

    def _tick(self) -> None:
        assert self._connection is not None
        self._timer.set(_TICK_SECONDS, self._tick)
        if self._clock.seconds() - self._connected_at > _STEADY_SECONDS:
            self._short_connections = 0
        if self._connection.problem:
            self._faults.report("refused", f"{self._settings.url} {self._connection.problem}")
        if self._connection.in_flight < 3 * WINDOW:
            self._states.publish_some(self._connection)
        self._save_cursor()
        self._regulate()

    def _reply(self, device: str, reply: str) -> None:
        if self._connection is not None and self._subscription is not None:
            self._connection.publish(f"{self._prefix}/{device}/reply", reply)
