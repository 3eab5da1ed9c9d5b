"""A real Mosquitto on loopback, and a subscriber that it remembers."""

import getpass
import json
import threading

from paho.mqtt import client as paho

from tests.e2e.harness import PATIENCE, free_port, program


class Broker:
    def __init__(self, home, settings="allow_anonymous true"):
        self._home, self._program, self.port = home, program("mosquitto"), free_port()
        lines = [f"listener {self.port} 127.0.0.1", settings, "persistence true", f"user {getpass.getuser()}"]
        (home.folder / "mosquitto.conf").write_text("\n".join([*lines, ""]))
        self.start()

    def table(self, keys=""):
        return f'[mqtt]\nurl = "mqtt://127.0.0.1:{self.port}"\n{keys}\n'

    def start(self):
        self._process = self._home.spawn([self._program, "-c", "mosquitto.conf"], "mosquitto")
        self._process.wait_for_port(self.port)

    def stop(self):
        self._process.stop()


class Subscriber:
    def __init__(self, port, topic, name="subscriber"):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", port)
        client.subscribe(topic, qos=1)
        client.loop_start()
        assert subscribed.wait(PATIENCE)

    def publish(self, topic, body, retain=False):
        self._client.publish(topic, json.dumps(body), qos=1, retain=retain).wait_for_publish(PATIENCE)

    def payloads(self, suffix):
        return [message.payload for message in self.messages if message.topic.endswith(suffix)]

    def json(self, suffix):
        return [json.loads(payload) for payload in self.payloads(suffix)]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
