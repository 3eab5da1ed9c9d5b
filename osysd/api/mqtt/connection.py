"""One connection to the broker."""

import ssl
from collections.abc import Callable
from threading import Thread
from typing import Any, Protocol

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.subscribeoptions import SubscribeOptions

from osysd.api.mqtt.outbox import MOST_IN_FLIGHT, History, Message, Outbox
from osysd.api.mqtt.pump import Pump
from osysd.api.mqtt.settings import MqttSettings

KEEPALIVE_SECONDS = 15
_TOO_LARGE = "Packet too large"
_FINAL = ("Not authorized", "Topic name invalid", "Payload format invalid", _TOO_LARGE)
#: What paho calls a connection that ended with no reason given.
_NO_REASON = "Unspecified error"


class _Client(paho.Client):
    """Mosquitto answers a payload over `message_size_limit` with a code that MQTT 5 has only for other
    packets. paho would drop the connection, with the acknowledgements that follow."""

    too_large = False

    def _handle_pubackcomp(self, cmd: Any) -> Any:
        packet = self._in_packet["packet"]
        self.too_large = packet[2:3] == b"\x95"
        if self.too_large:
            packet[2] = 0x80
        return super()._handle_pubackcomp(cmd)


class Listener(Protocol):
    history: History

    def refused(self, message: Message, reason: str) -> None: ...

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
        self._will, self._history = will, listener.history
        self._outbox = Outbox(self._history, self._send, lambda *refusal: self._relay(self._refuse, *refusal))
        self._accepted = self._said_offline = self._has_taken = False
        self._watch_id: int | None = None
        #: Refusals that count only once the broker has taken something else.
        self._held: list[tuple[Message, str]] = []
        #: Why the connection will be made again, once what is in flight is answered.
        self._setback: str | None = None
        self._problems: dict[str, str] = {}
        protocol = paho.MQTTv5 if version5 else paho.MQTTv311
        self._client = client = _Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.will_set(will, "offline", qos=1, retain=True)
        if settings.username is not None:
            client.username_pw_set(settings.username, settings.password)
        client.on_connect = lambda _, __, flags, reason, properties: self._relay(
            self._answered, reason, properties
        )
        client.on_disconnect = lambda _, __, flags, reason, properties: self._relay(
            self._disconnected, reason
        )
        client.on_publish = lambda _, __, id, reason, properties: self._relay(
            self._acknowledged,
            id,
            _TOO_LARGE if client.too_large else str(reason) if reason.is_failure else None,
        )
        client.on_subscribe = lambda _, __, id, reasons, properties: self._relay(
            self._subscribed, id, reasons[0]
        )
        client.on_message = lambda _, __, message: self._relay(
            listener.message_received, message.topic, message.payload, bool(message.retain)
        )
        Thread(target=self._connect, name="mqtt-connect", daemon=True).start()

    @property
    def in_flight(self) -> int:
        return len(self._outbox.waiting) + len(self._outbox.sent)

    @property
    def problem(self) -> str | None:
        return next(iter(self._problems.values()), None)

    def publish(
        self, topic: str, payload: str, retain: bool = False, then: Callable[[], None] = lambda: None
    ) -> None:
        """At QoS 1. `then` runs when the broker has taken it."""
        self._outbox.waiting.append(Message(topic, payload, retain, then))
        self._flush()

    def subscribe(self, topic: str) -> None:
        if self._version5:
            # Otherwise the broker clears the retain flag on what it forwards live.
            self._client.subscribe(topic, options=SubscribeOptions(qos=1, retainAsPublished=True))
        else:
            self._client.subscribe(topic, qos=1)

    def close(self) -> None:
        self._closed = True
        if self._pump is not None:
            self._pump.close(cancel_will=self._said_offline)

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
            self._relay(self._unreachable, error)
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

    def _unreachable(self, error: Exception) -> None:
        self._history.took_version3 = False
        self._fail(f"cannot be reached: {error}")

    def _answered(self, reason: Any, properties: Any) -> None:
        history = self._history
        self.version_refused = reason == "Unsupported protocol version"
        if self._version5:
            history.hung_up_on_version5 = history.took_version3 = False
        if reason.is_failure:
            self._fail(f"refused the connection: {reason}")
        elif history.hung_up_on_version5 and not history.took_version3:
            # A broker that was only starting up hangs up too, and 3.1.1 would hide its refusals.
            history.took_version3 = self.version_refused = True
            self._fail("takes MQTT 3.1.1, and is asked once more for MQTT 5")
        else:
            self._accepted = True
            self._outbox.receive_maximum = getattr(properties, "ReceiveMaximum", MOST_IN_FLIGHT)
            self._outbox.largest_packet = getattr(properties, "MaximumPacketSize", None)
            if history.may_watch:
                self._watch()
            self._listener.connected()

    def _watch(self) -> None:
        """Asks for what is retained under our site, to put right what isn't true."""
        options: Any = SubscribeOptions(qos=0, noLocal=True) if self._version5 else 0
        topics = (self._will, self._will.removesuffix("status") + "+/state")
        self._watch_id = self._client.subscribe([(topic, options) for topic in topics])[1]

    def _disconnected(self, reason: Any) -> None:
        history, sent = self._history, self._outbox.sent
        if not self._accepted:
            self.version_refused = True
            if self._version5:
                history.hung_up_on_version5 = True
            else:
                history.took_version3 = False
        elif self._watch_id is not None:
            history.may_watch = False  # Some brokers hang up on a subscription that they deny.
        could_be_ours = str(reason) in (_NO_REASON, *_FINAL)
        for message in sent.values() if could_be_ours else ():
            history.suspect(message, is_to_blame=len(sent) == 1 and self._has_taken)
        self._fail("closed the connection" + ("" if str(reason) == _NO_REASON else f": {reason}"))

    def _send(self, message: Message) -> int:
        return self._client.publish(message.topic, message.payload, qos=1, retain=message.retain).mid

    def _flush(self) -> None:
        if self._setback is None and not self._closed:
            self._outbox.flush()

    def _acknowledged(self, id: int, refusal: str | None) -> None:
        message = self._outbox.sent.pop(id)
        if refusal is None:
            self._taken(message)
        elif refusal in _FINAL or not message.is_event:
            self._refuse(message, refusal)
        else:
            self._history.suspect(message, is_to_blame=self._has_taken and refusal != "Quota exceeded")
            self._setback = f"refused {message.topic}: {refusal}"
        self._flush()
        if self._outbox.sent or self._closed:
            return
        if self._held:
            # It takes nothing at all, so the fault is in its rules and every event waits.
            self._fail(f"refused {self._held[0][0].topic}: {self._held[0][1]}")
        elif self._setback:
            self._fail(self._setback)

    def _taken(self, message: Message) -> None:
        self._has_taken = True
        self._history.suspects.pop(message.identity, None)
        if message.payload:
            self._problems.pop(message.topic, None)
        if message.topic == self._will:
            self._said_offline = message.payload == "offline"
        while self._held:
            self._listener.refused(*self._held.pop(0))
        message.then()

    def _refuse(self, message: Message, reason: str) -> None:
        if message.is_event and not self._has_taken and reason == "Not authorized":
            self._held.append((message, reason))
            return
        if not message.is_event and message.payload and len(self._problems) < MOST_IN_FLIGHT:
            self._problems[message.topic] = f"refused {message.topic}: {reason}"
        self._listener.refused(message, reason)

    def _subscribed(self, id: int, reason: Any) -> None:
        if id == self._watch_id:
            self._watch_id = None
        elif reason.is_failure:
            self._problems["commands"] = f"refused our subscription to commands: {reason}"

    def _fail(self, problem: str) -> None:
        self.close()
        self._listener.lost(f"{self._settings.url} {problem}")
