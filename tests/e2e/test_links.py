"""Every family at once, on pseudo-terminals and through a real ser2net."""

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
