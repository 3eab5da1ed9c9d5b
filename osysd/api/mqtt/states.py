"""Keeps what is retained on the broker true."""

import json
from functools import partial
from typing import Any

from osysd.api.gateway import Gateway
from osysd.api.mqtt.connection import Connection

_PER_TICK = 50


def _unwatched(state: dict[str, Any]) -> dict[str, Any]:
    """As for any device that is offline, its last reading is stale."""
    if isinstance(reading := state.get("reading"), dict) and "stale" in reading:
        state = state | {"reading": reading | {"stale": True}}
    return state | {"online": False}


class States:
    def __init__(self, gateway: Gateway, prefix: str, retained: set[str]) -> None:
        """`retained` holds the topics that may have a state, and is kept up to date."""
        self._gateway, self._prefix, self._retained = gateway, prefix, retained
        self._published: dict[str, dict[str, Any]] = {}
        self._gists: dict[str, str] = {}
        self._stirred: dict[str, None] = {}
        self._round: list[str] = []

    def connected(self, connection: Connection) -> None:
        self._gists.clear()  # The broker may have lost them.
        sites = {topic: topic.rsplit("/", 2)[0] for topic in self._retained}
        for prefix in set(sites.values()) - {self._prefix}:
            connection.publish(f"{prefix}/status", "offline", retain=True)
        for topic, prefix in sites.items():
            if prefix == self._prefix:
                self.found(topic.split("/")[-2])
            else:
                self.clear(connection, topic)

    def stir(self, name: str) -> None:
        self._stirred[name] = None

    def found(self, name: str) -> None:
        """The broker may hold a state of this name, from an earlier run."""
        self._gists.setdefault(name, "")
        self.stir(name)

    def wiped(self, name: str) -> None:
        if name in self._gists:
            self._gists[name] = ""

    def publish_some(self, connection: Connection) -> None:
        """Goes round all devices, a few at a time, as a command changes a state with no event."""
        devices = {device.name: device for device in self._gateway.devices()}
        self._round = self._round or list({*devices, *self._gists})
        names = [*self._round[:_PER_TICK], *list(self._stirred)[:_PER_TICK]]
        del self._round[:_PER_TICK]
        for name in names:
            self._stirred.pop(name, None)
            topic = f"{self._prefix}/{name}/state"
            if name in devices:
                state = devices[name].state()
                # Without the time, or every presence check would count as a change.
                if self._gists.get(name) != (gist := json.dumps(state | {"last_seen": None})):
                    self._gists[name], self._published[topic] = gist, state
                    self._retained.add(topic)
                    connection.publish(topic, json.dumps(state), retain=True)
            elif self._gists.pop(name, None) is not None:
                self.clear(connection, topic)

    def leave(self, connection: Connection, for_good: bool) -> None:
        for topic, state in list(self._published.items()):
            if for_good:
                self.clear(connection, topic)
            else:
                connection.publish(topic, json.dumps(_unwatched(state)), retain=True)

    def clear(self, connection: Connection, topic: str) -> None:
        self._published.pop(topic, None)
        connection.publish(topic, "", retain=True, then=partial(self._cleared, topic))

    def _cleared(self, topic: str) -> None:
        if topic not in self._published:
            self._retained.discard(topic)
