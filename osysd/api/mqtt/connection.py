"""One connection to the broker."""

import ssl
from collections.abc import Callable
from threading import Thread
from typing import Any, Protocol

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.subscribeoptions import SubscribeOptions

from osysd.api.mqtt.pump import Pump
from osysd.api.mqtt.settings import MqttSettings

KEEPALIVE_SECONDS = 15


class Listener(Protocol):
    def connected(self) -> None: ...

    def lost(self, problem: str) -> None: ...

    def message_received(self, topic: str, payload: bytes, retained: bool) -> None: ...


class Connection:
    """Never reconnects: the journal knows what to send again, and in which order."""

    def __init__(
        self,
        reactor: Any,
        settings: MqttSettings,
        client_id: str,
        will: str,
        version5: bool,
        listener: Listener,
    ) -> None:
        """`will` is the topic that the broker sets to `offline` if we vanish."""
        self.version_refused = False
        self._reactor, self._settings, self._listener, self._version5 = reactor, settings, listener, version5
        self._closed = False
        self._pump: Pump | None = None
        self._unacknowledged: dict[int, tuple[str, Callable[[], None]]] = {}
        protocol = paho.MQTTv5 if version5 else paho.MQTTv311
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.will_set(will, "offline", qos=1, retain=True)
        if settings.username is not None:
            client.username_pw_set(settings.username, settings.password)
        client.on_connect = lambda _, __, flags, reason, properties: self._relay(self._answered, reason)
        client.on_disconnect = lambda _, __, flags, reason, properties: self._relay(
            self._disconnected, reason
        )
        client.on_publish = lambda _, __, id, reason, properties: self._relay(self._acknowledged, id, reason)
        client.on_subscribe = lambda _, __, id, reasons, properties: self._relay(self._subscribed, reasons[0])
        client.on_message = lambda _, __, message: self._relay(
            listener.message_received, message.topic, message.payload, bool(message.retain)
        )
        self.problem: str | None = None
        Thread(target=self._connect, name="mqtt-connect", daemon=True).start()

    @property
    def in_flight(self) -> int:
        return len(self._unacknowledged)

    def publish(
        self, topic: str, payload: str, retain: bool = False, then: Callable[[], None] = lambda: None
    ) -> None:
        """At QoS 1. `then` runs when the broker has taken it."""
        self._unacknowledged[self._client.publish(topic, payload, qos=1, retain=retain).mid] = (topic, then)

    def subscribe(self, topic: str) -> None:
        if self._version5:
            # Otherwise the broker clears the retain flag on what it forwards live.
            self._client.subscribe(topic, options=SubscribeOptions(qos=1, retainAsPublished=True))
        else:
            self._client.subscribe(topic, qos=1)

    def close(self) -> None:
        self._closed = True
        if self._pump is not None:
            self._pump.close()

    def _connect(self) -> None:
        """On a thread of its own: paho's name look-up, connection and TLS handshake all block."""
        settings, client = self._settings, self._client
        try:
            if settings.tls:
                context = ssl.create_default_context(cafile=settings.ca_file)
                if settings.cert_file:
                    context.load_cert_chain(settings.cert_file, settings.key_file)
                client.tls_set_context(context)
            client.connect(*settings.address, keepalive=KEEPALIVE_SECONDS)
        except (OSError, ValueError) as error:
            self._relay(self._fail, f"cannot be reached: {error}")
            return
        self._reactor.callFromThread(self._attach)

    def _attach(self) -> None:
        if self._client.socket() is None:
            self._relay(self._disconnected, "at once")
            return
        self._pump = Pump(self._reactor, self._client, lambda why: self._relay(self._disconnected, why))
        if self._closed:
            self._pump.close()

    def _relay(self, function: Callable[..., object], *arguments: Any) -> None:
        """In order, and never from inside paho's own locks."""
        self._reactor.callFromThread(lambda: self._closed or function(*arguments))

    def _answered(self, reason: Any) -> None:
        self.version_refused = reason == "Unsupported protocol version"
        if reason.is_failure:
            self._fail(f"refused the connection: {reason}")
        else:
            self._listener.connected()

    def _disconnected(self, reason: Any) -> None:
        self._fail(f"closed the connection: {reason}")

    def _acknowledged(self, id: int, reason: Any) -> None:
        topic, then = self._unacknowledged.pop(id)
        if not reason.is_failure:
            then()
        elif topic.endswith("/event"):
            self._fail(f"refused {topic}: {reason}")
        else:
            self.problem = f"refused {topic}: {reason}"

    def _subscribed(self, reason: Any) -> None:
        if reason.is_failure:
            self.problem = f"refused our subscription to commands: {reason}"

    def _fail(self, problem: str) -> None:
        self.close()
        self._listener.lost(f"{self._settings.url} {problem}")
