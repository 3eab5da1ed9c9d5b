"""Brokers with limits and rules, and what stays retained on them."""

import json
import socket
import threading
from contextlib import suppress

import pytest

from tests.e2e.broker import Broker, Subscriber
from tests.e2e.harness import eventually

OPEN = "allow_anonymous true\n"


def terminals(*names):
    devices = (f'[device.{name}]\nbus = "shop"\naddress = {n}\n' for n, name in enumerate(names, 1))
    return '[bus.shop]\nprotocol = "osys"\nport = "sim://"\nbaud = 9600\n' + "".join(devices)


def warnings(control):
    return " ".join(control.ask("status")["warnings"])


def texts(subscriber):
    return [event["data"]["text"] for event in subscriber.json("/event") if event["type"] == "barcode"]


def retained(subscriber):
    return {message.topic: message.payload for message in subscriber.messages}


@pytest.fixture
def listen():
    made = []
    yield lambda broker: made.append(Subscriber(broker.port, "osysd/#")) or made[-1]
    for subscriber in made:
        subscriber.close()


@pytest.fixture
def old_broker():
    """Stands before Mosquitto, and hangs up on MQTT 5 and on any packet that holds POISON."""
    server = socket.create_server(("127.0.0.1", 0))

    def copy(source, target):
        with source, suppress(OSError):
            while (data := source.recv(65536)) and b"MQTT\x05" not in data and b"POISON" not in data:
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def serve(port):
        with suppress(OSError):
            while True:
                ends = server.accept()[0], socket.create_connection(("127.0.0.1", port))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=copy, args=pair, daemon=True).start()

    def start(broker):
        threading.Thread(target=serve, args=[broker.port], daemon=True).start()
        return f'[mqtt]\nurl = "mqtt://127.0.0.1:{server.getsockname()[1]}"\n'

    with server:
        yield start
        server.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("max_packet_size 580", "its limit is 580"),
        ("message_size_limit 550", "Packet too large"),
        ("acl_file rules", "Not authorized"),
    ],
)
def test_a_refused_event_is_named_and_the_others_go_out_once(site, listen, rule, reason):
    home = site(name="broker")
    (home.folder / "rules").write_text("topic deny osysd/lyon/gate/event\ntopic readwrite osysd/#\n")
    broker = Broker(home, f"{OPEN}max_inflight_messages 2\n{rule}")
    subscriber = listen(broker)
    lyon = site(terminals("door", "gate", *(f"t{n}" for n in range(2))) + broker.table())
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("call gate sim-scan " + json.dumps('"' * 80))
    eventually(lambda: "in the journal: gate" in warnings(control))
    control.ask("call door sim-scan A")
    eventually(lambda: texts(subscriber) == ["A"] and control.ask("status")["consumers"][0]["lag"] == 0)
    ids = [event["id"] for event in subscriber.json("/event")]
    assert len(ids) == len(set(ids))
    assert lyon.server.log.count("connected to mqtt") == 1 and "refused event" in lyon.server.log
    lyon.server.stop()
    lyon.start()
    assert reason in warnings(lyon.control()).partition("in the journal: gate")[2]


def test_an_old_broker_gets_3_1_1_and_an_event_that_it_hangs_up_on_is_passed_over(site, listen, old_broker):
    broker = Broker(site(name="broker"))
    subscriber = listen(broker)
    lyon = site(terminals("door") + old_broker(broker))
    lyon.start()
    control = lyon.control().wait_online()
    for text in ("POISON", "A"):
        control.ask(f"call door sim-scan {text}")
    eventually(lambda: texts(subscriber) == ["A"], 60)
    assert "refused 1 event" in warnings(control) and "with MQTT 3.1.1" in lyon.server.log


def test_nothing_retained_is_stale(site, listen):
    broker = Broker(site(name="broker"))
    subscriber = listen(broker)
    subscriber.publish("osysd/lyon/ancient/state", {"online": True}, retain=True)

    def becomes(expected):
        def gist():
            held = {topic[6:]: body for topic, body in retained(subscriber).items() if "event" not in topic}
            return {t: b == b"online" or b'"online": true' in b for t, b in held.items() if b}

        eventually(lambda: gist() == expected)

    lyon = site(terminals("door") + broker.table())
    lyon.start()
    becomes({"lyon/status": True, "lyon/door/state": True})
    lyon.server.kill()
    lyon.name = "nice"
    lyon.write(terminals("gate") + broker.table())
    lyon.start()
    becomes({"lyon/status": False, "nice/status": True, "nice/gate/state": True})
    lyon.name = "metz"
    lyon.write(terminals("gate") + broker.table())
    lyon.control().ask("reload")
    gone = {"lyon/status": False, "nice/status": False}
    becomes(gone | {"metz/status": True, "metz/gate/state": True})
    lyon.write(terminals("gate"))
    lyon.control().ask("reload")
    becomes(gone | {"metz/status": False, "metz/gate/state": False})


def test_two_servers_with_one_site_are_told_so(site):
    broker = Broker(site(name="broker"))
    servers = [site(terminals("door") + broker.table(), name=name) for name in ("lyon", "twin")]
    servers[1].name = "lyon"
    servers[1].write(terminals("door") + broker.table())
    for each in servers:
        each.start()
    eventually(lambda: all('may be using the site "lyon"' in each.server.log for each in servers))
