"""Publishes the journal and the devices' states."""

import json
from collections import deque
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, succeed

from osysd.api.gateway import Gateway
from osysd.api.mqtt.commands import Commands
from osysd.api.mqtt.connection import Connection
from osysd.api.mqtt.settings import MqttSettings
from osysd.api.session import MQTT_CONSUMER
from osysd.core.clock import Timer, sleep
from osysd.core.events import EventFilter, StoredEvent
from osysd.core.faultlog import FaultLog
from osysd.core.reconnect import Link
from osysd.journal.subscription import Subscription

#: Reading from the journal pauses while the broker owes this many acknowledgements.
WINDOW = 256
_TICK_SECONDS = 0.25
_STATES_PER_TICK = 50
_STOP_SECONDS = 2.0


class Bridge:
    def __init__(self, reactor: Any, gateway: Gateway, settings: MqttSettings) -> None:
        self._reactor, self._gateway, self._settings = reactor, gateway, settings
        self._journal = gateway.journal
        self._clock = self._journal.clock
        self._prefix = f"osysd/{self._journal.site}"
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
        self._states: dict[str, str] = {}
        self._stirred: dict[str, None] = {}
        self._round: list[str] = []

    @property
    def problem(self) -> str | None:
        return self._problem or (self._connection and self._connection.problem) or None

    def start(self) -> None:
        # Known from the start, so that retention waits for a broker that has never been reached.
        self._cursor = self._saved = self._journal.consumers.connect(MQTT_CONSUMER, 0)
        self._journal.consumers.disconnect(MQTT_CONSUMER)
        self._link.start()

    async def stop(self) -> None:
        self._link.stop()
        if self._connection is not None and self._subscription is not None:
            self._subscription.close()
            self._timer.cancel()
            # A clean disconnection cancels the will.
            self._connection.publish(f"{self._prefix}/status", "offline", retain=True)
            deadline = self._clock.seconds() + _STOP_SECONDS
            while self._connection and self._connection.in_flight and self._clock.seconds() < deadline:
                await sleep(self._clock, 0.01)
        self._disconnect()

    def connected(self) -> None:
        assert self._connection is not None
        self._problem = None
        self._faults.change(f"connected to {self._settings.url}", good=True)
        if self._settings.commands != "off":
            self._connection.subscribe(f"{self._prefix}/+/command")
        self._connection.publish(f"{self._prefix}/status", "online", retain=True)
        self._states = dict.fromkeys(self._states, "")  # The broker may have lost them.
        self._subscription = Subscription(
            self._journal, self._publish_events, EventFilter(), consumer=MQTT_CONSUMER
        )
        self._tick()

    def lost(self, problem: str) -> None:
        if self._connection is not None and self._connection.version_refused:
            self._version5 = not self._version5
        self._disconnect()
        self._link.lost(problem)

    def message_received(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._connection is not None and self._connection.in_flight < 8 * WINDOW:
            Deferred.fromCoroutine(self._commands.handle(topic.split("/")[-2], payload, retained))
        else:
            self._faults.report("flood", "dropping commands: the broker is not taking our replies")

    def _connect(self) -> Deferred[None]:
        client_id = f"osysd-{self._journal.site}"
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
        self._taken.clear()
        for part in (self._subscription, self._connection):
            if part is not None:
                part.close()
        self._subscription = self._connection = None

    def _publish_events(self, events: list[StoredEvent]) -> None:
        assert self._connection is not None
        for event in events:
            self._sent.append(event.id)
            self._connection.publish(
                f"{self._prefix}/{event.device}/event", event.json, then=partial(self._was_taken, event.id)
            )
            self._stirred[event.device] = None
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
        if self._cursor > self._saved:
            self._saved = self._cursor
            self._journal.consumers.acknowledge(MQTT_CONSUMER, self._cursor)

    def _tick(self) -> None:
        assert self._connection is not None
        self._timer.set(_TICK_SECONDS, self._tick)
        self._save_cursor()
        if self._connection.problem:
            self._faults.report("refused", f"{self._settings.url} {self._connection.problem}")
        if self._connection.in_flight < 3 * WINDOW:
            self._publish_states(self._connection)
        self._regulate()

    def _publish_states(self, connection: Connection) -> None:
        """Goes round all devices, a few at a time, as a command changes a state with no event."""
        devices = {device.name: device for device in self._gateway.devices()}
        self._round = self._round or list({*devices, *self._states})
        names = [*self._round[:_STATES_PER_TICK], *list(self._stirred)[:_STATES_PER_TICK]]
        del self._round[:_STATES_PER_TICK]
        for name in names:
            self._stirred.pop(name, None)
            if name in devices:
                state = devices[name].state()
                # Without the time, or every presence check would count as a change.
                if self._states.get(name) != (gist := json.dumps(state | {"last_seen": None})):
                    self._states[name] = gist
                    connection.publish(f"{self._prefix}/{name}/state", json.dumps(state), retain=True)
            elif self._states.pop(name, None) is not None:
                connection.publish(f"{self._prefix}/{name}/state", "", retain=True)

    def _reply(self, device: str, reply: str) -> None:
        if self._connection is not None and self._subscription is not None:
            self._connection.publish(f"{self._prefix}/{device}/reply", reply)
