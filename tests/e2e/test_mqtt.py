"""Against a real Mosquitto."""

import json
import subprocess

import pytest
import trustme

from tests.e2e.broker import Broker, Subscriber
from tests.e2e.harness import eventually, program

DOOR = '[bus.shop]\nprotocol = "osys"\nport = "{}"\nbaud = 9600\n[device.door]\nbus = "shop"\naddress = 1\n'


def test_two_sites_deliver_every_event_in_order_through_a_broker_restart_and_a_kill(site):
    broker = Broker(site(name="broker"))
    subscriber = Subscriber(broker.port, "osysd/+/+/event")
    sites = [site(DOOR.format("shop.tty") + broker.table(), name=name) for name in ("lyon", "nice")]
    operators = [each.simulate() for each in sites]
    for each in sites:
        each.start()
    scanned = 0

    def scan():
        nonlocal scanned
        for number in range(scanned, scanned + 30):
            for operator in operators:
                operator.ask(f"door scan S{number}")
        scanned += 30
        eventually(lambda: operators[0].ask("door state")["waiting"] < 15)

    for step in (broker.stop, broker.start, sites[1].server.kill, sites[1].start, lambda: None):
        scan()
        step()

    def received(name):
        """In order of arrival, with repeats dropped by site and id."""
        events = [json.loads(message.payload) for message in subscriber.messages]
        return list({event["id"]: event for event in events if event["site"] == name}.values())

    for each in sites:
        eventually(
            lambda each=each: any(e["data"].get("text") == f"S{scanned - 1}" for e in received(each.name))
        )
        events = received(each.name)
        assert [event["id"] for event in events] == list(range(1, len(events) + 1))
        sure = [
            e["data"]["text"]
            for e in events
            if e["type"] == "barcode" and "possible_duplicate" not in e["flags"]
        ]
        assert sure == [f"S{number}" for number in range(scanned)]
    subscriber.close()


def test_status_state_and_commands_across_restarts(site):
    broker = Broker(site(name="broker"))
    lyon = site(DOOR.format("sim://") + broker.table('commands = "write"'))
    subscriber = Subscriber(broker.port, "osysd/lyon/#")
    subscriber.publish("osysd/lyon/door/command", {"id": "old", "command": "buzz"}, retain=True)
    lyon.start()
    assert "retained" in eventually(lambda: subscriber.json("/reply"))[0]["message"]
    lyon.control().wait_online()
    scan = {"id": "once", "command": "sim-scan", "arguments": {"text": "X"}}
    subscriber.publish("osysd/lyon/door/command", scan)
    eventually(lambda: {"id": "once", "ok": True, "result": {}} in subscriber.json("/reply"))
    eventually(lambda: "barcode" in [event["type"] for event in subscriber.json("/event")])
    lyon.server.kill()
    eventually(lambda: subscriber.payloads("/status") == [b"online", b"offline"])

    lyon.start()
    eventually(lambda: len(subscriber.json("/reply")) == 3)
    subscriber.publish("osysd/lyon/door/command", scan)
    subscriber.publish("osysd/lyon/door/command", {"id": "live", "command": "buzz"}, retain=True)
    eventually(lambda: len(subscriber.json("/reply")) == 5)
    assert [reply["ok"] for reply in subscriber.json("/reply")] == [False, True, False, True, False]
    assert [record["command"] for record in lyon.control().ask("audit")["commands"]] == ["sim-scan"]
    eventually(lambda: subscriber.json("/state")[-1]["online"])
    lyon.server.stop()
    late = Subscriber(broker.port, "osysd/lyon/#", name="late")
    eventually(lambda: late.payloads("/status") == [b"offline"] and late.json("/state"))
    for each in (subscriber, late):
        each.close()


@pytest.mark.parametrize(
    ("name", "password", "rule", "problem"),
    [
        ("localhost", "s3cret", "readwrite", None),
        ("other.example", "s3cret", "readwrite", "certificate"),
        ("localhost", "wrong", "readwrite", "refused the connection"),
        ("localhost", "s3cret", "read", "refused osysd/lyon/door/event: Not authorized"),
    ],
)
def test_tls_and_credentials_and_a_refusal_that_keeps_the_cursor(site, name, password, rule, problem):
    home = site(name="broker")
    authority = trustme.CA()
    authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(home.folder / "broker.pem")
    authority.cert_pem.write_to_path(home.folder / "ca.pem")
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", home.folder / "passwords", "lyon", "s3cret"], check=True
    )
    (home.folder / "rules").write_text(f"user lyon\ntopic {rule} osysd/lyon/#\n")
    broker = Broker(home, "certfile broker.pem\nkeyfile broker.pem\npassword_file passwords\nacl_file rules")
    keys = f'ca_file = "../broker/ca.pem"\nusername = "lyon"\npassword = "{password}"'
    lyon = site(DOOR.format("sim://") + f'[mqtt]\nurl = "mqtts://localhost:{broker.port}"\n{keys}')
    lyon.start()
    control = lyon.control().wait_online()
    if problem:
        eventually(lambda: problem in lyon.server.log)
        assert control.ask("status")["consumers"][0]["acknowledged"] == 0
    else:
        eventually(lambda: control.ask("status")["consumers"][0]["acknowledged"] >= 2)
    assert "s3cret" not in lyon.server.log
