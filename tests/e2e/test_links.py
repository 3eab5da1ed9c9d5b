"""Every family at once, on pseudo-terminals and through a real ser2net."""

import socket

import pytest

from tests.e2e.harness import eventually, free_port, program
from tests.e2e.plant import PLANT, exercise, plant

BAUDS = {"door": 4800, "pad": 38400}


def test_one_server_drives_all_five_families(site):
    lyon = site(plant(lambda name: f"{name}.tty"))
    operator = lyon.simulate()
    lyon.start()
    exercise(lyon.control(), operator)


def test_the_simulator_can_be_the_serial_server(site):
    lyon = site(plant(lambda name: f"socket://127.0.0.1:{free_port()}"))
    operator = lyon.simulate()
    lyon.start()
    exercise(lyon.control(), operator)


@pytest.mark.parametrize(("scheme", "accepter"), [("socket", "tcp"), ("rfc2217", "telnet(rfc2217),tcp")])
def test_every_protocol_works_through_ser2net_and_again_after_it_restarts(site, scheme, accepter):
    ser2net = program("ser2net")
    ports = {name: free_port() for name in PLANT}
    field = site(plant(lambda name: f"{name}.tty"), name="field")
    operator = field.simulate()
    (field.folder / "ser2net.yaml").write_text(
        "".join(
            f"connection: &{name}\n  accepter: {accepter}(nodelay),127.0.0.1,{port}\n"
            f"  connector: serialdev(nouucplock),{field.folder / name}.tty,{BAUDS.get(name, 9600)}n81,local\n"
            for name, port in ports.items()
        )
    )
    command = [ser2net, "-n", "-d", "-c", "ser2net.yaml", "-P", "ser2net.pid"]
    relay = field.spawn(command, "relay")
    lyon = site(plant(lambda name: f"{scheme}://127.0.0.1:{ports[name]}"))
    lyon.start()
    exercise(lyon.control(), operator)

    relay.kill()
    control = lyon.control()
    eventually(lambda: not any(device["online"] for device in control.ask("devices")["devices"]))
    operator.ask("door scan WHILE-AWAY")
    operator.ask("pad power off")
    operator.ask("pad power on")
    control.ask("subscribe type=barcode")
    field.spawn(command, "relay")
    control.wait_online()
    while (event := control.event())["data"]["text"] != "WHILE-AWAY":
        assert "possible_duplicate" in event["flags"]
    eventually(lambda: operator.ask("pad state")["screen"][0].strip() == "Operation")


def test_what_ser2net_says_and_a_telnet_port_used_raw_are_named(site):
    lyon, ser2net = site(), program("ser2net")
    lyon.far_end("there.tty", lambda frame: None)
    cases = {
        "raw": ("socket", "tcp", "absent.tty"),
        "rfc": ("rfc2217", "telnet(rfc2217),tcp", "absent.tty"),
        "telnet": ("socket", "telnet,tcp", "there.tty"),
        "both": ("socket", "telnet(rfc2217),tcp", "absent.tty"),
    }
    yaml = toml = ""
    for name, (scheme, accepter, tty) in cases.items():
        port = free_port()
        yaml += f"connection: &{name}\n  accepter: {accepter},127.0.0.1,{port}\n"
        yaml += f"  connector: serialdev(nouucplock),{lyon.folder / tty},9600n81,local\n"
        toml += f'[bus.{name}]\nprotocol = "osys"\nport = "{scheme}://127.0.0.1:{port}"\n'
        toml += f'[device.{name}]\nbus = "{name}"\naddress = 1\n'
    (lyon.folder / "ser2net.yaml").write_text(yaml)
    lyon.spawn([ser2net, "-n", "-d", "-c", "ser2net.yaml", "-P", "ser2net.pid"], "relay").wait_for_port(port)
    lyon.write(toml)
    server = lyon.start()
    quoted, advised = "Device open failure: ", "use rfc2217://127.0.0.1:"
    for name, words in {"raw": quoted, "rfc": quoted, "telnet": advised, "both": advised}.items():
        eventually(lambda n=name, w=words: any(f"bus {n}: " in x and w in x for x in server.log.splitlines()))
    assert "check wiring" not in server.log


def test_every_protocol_works_when_its_serial_server_dials_in(site):
    ports = {name: free_port() for name in PLANT}
    toml = plant(lambda name: f"tcp:{ports[name]}:interface=127.0.0.1").replace("port =", "listen =")
    lyon = site(toml)
    operator = lyon.simulate()
    server = lyon.start()
    control = lyon.control()
    exercise(control, operator)

    # This caller takes the line, and swallows polls until the simulator calls again.
    control.ask("subscribe type=barcode")
    with socket.create_connection(("127.0.0.1", ports["door"])) as caller:
        caller.sendall(b"010000000000017\r\n")
        eventually(lambda: "replaces the one" in server.log)
        for text in "ABC":
            operator.ask(f"door scan {text}")
        control.events.clear()
        events = [control.event() for _ in "ABC"]
    assert [event["data"]["text"] for event in events] == ["A", "B", "C"]

    lyon.write(toml.replace("latency_ms = 150", "latency_ms = 160"))
    control.ask("reload")
    control.wait_online()
    assert {bus["peer"] for bus in control.ask("status")["buses"]} == {"127.0.0.1"}
    assert "cannot listen" not in server.log
