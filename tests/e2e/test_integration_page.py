"""Runs the examples of docs/integration.md as they are printed, but for their port numbers."""

import json
import re
import sys
from urllib.request import urlopen

import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from tests.e2e.broker import Broker
from tests.e2e.harness import ROOT, eventually, program
from tests.e2e.plant import plant

EXAMPLES = re.findall(
    r"### (.*)\n(?s:.*?)```(\w+)\n((?s:.*?))```", (ROOT / "docs/integration.md").read_text()
)
DOOR = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.door]\nbus = "shop"\naddress = 1\n'


@pytest.mark.parametrize("index", range(4), ids=lambda index: EXAMPLES[index][0])
def test_the_clock_in_example_works(site, index):
    _, language, code = EXAMPLES[index]
    for name in set(re.findall(r"\b(nc|curl|jq|mosquitto_[ps]ub)\b", code)):
        program(name)
    broker = Broker(site(name="broker")) if "mosquitto" in code else None
    lyon = site(DOOR + (broker.table('commands = "write"') if broker else ""))
    lyon.start()
    control = lyon.control().wait_online()
    ports = {"7070": lyon.ports["control"], "7071": lyon.ports["amp"], "7080": lyon.ports["web"]}
    code = re.sub(r"\b(70[78][01]|1883)\b", lambda match: str(ports.get(match[0]) or broker.port), code)
    if broker:
        eventually(lambda: control.ask("status")["consumers"][0]["acknowledged"] >= 2)
    example = lyon.spawn([sys.executable if language == "python" else "bash", "-c", code], "example")

    def swipe_until_it_ends():
        control.ask("call door sim-swipe 1001")
        control.ask("call door ping")
        return example.popen.poll() is not None

    eventually(swipe_until_it_ends)
    assert example.popen.returncode == 0, example.log
    eventually(lambda: control.device("door")["screen"][0].rstrip() == "Clocked in: 1001")


def test_openapi_and_metrics_are_valid_with_every_family(site):
    lyon = site(plant(lambda name: "sim://"))
    lyon.start()
    control = lyon.control().wait_online()
    eventually(lambda: control.device("oven")["reading"])
    base = f"http://127.0.0.1:{lyon.ports['web']}"
    validate(json.load(urlopen(f"{base}/api/openapi.json")))
    families = {
        family.name: family
        for family in text_string_to_metric_families(urlopen(f"{base}/metrics").read().decode())
    }
    assert {"bus": "oven-line", "device": "oven", "channel": "blue", "unit": "°C"} in [
        sample.labels for sample in families["osysd_reading"].samples
    ]
