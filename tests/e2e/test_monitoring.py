import os
import re
import signal
import time
from urllib.request import urlopen

from prometheus_client.parser import text_string_to_metric_families

from tests.e2e.harness import ROOT, eventually, free_port
from tests.monitoring.systemd import Manager

PLANT = """
[bus.shop]
protocol = "osys"
port = "sim://"
[device.door]
bus = "shop"
address = 1
[bus.ovens]
protocol = "linax"
port = "sim://"
[device.oven]
bus = "ovens"
address = 1
"""


def test_every_metric_that_the_rules_and_the_manual_name_is_served(site):
    outlets = f"""
[sink.erp]
url = "sqlite:///erp.sqlite3"
[modbus]
listen = "tcp:{free_port()}:interface=127.0.0.1"
[modbus.registers]
100 = {{mailbox = "press", device = "door"}}
"""
    lyon = site(PLANT + outlets)
    lyon.start()
    control = lyon.control().wait_online()
    control.ask("subscribe consumer=pay")
    texts = [(ROOT / name).read_text() for name in ("etc/osysd-alerts.yml", "docs/monitoring.md")]
    named = set(re.findall(r"\bosysd_\w+", "".join(texts)))

    def served():
        text = urlopen(f"http://127.0.0.1:{lyon.ports['web']}/metrics").read().decode()
        return {sample.name for family in text_string_to_metric_families(text) for sample in family.samples}

    lyon.control().ask("call oven sim-alarm 13 on")
    eventually(lambda: {"osysd_alarm_active", "osysd_reading"} <= served())
    assert named == served()


def test_systemd_hears_of_each_change_and_a_frozen_server_feeds_no_watchdog(site):
    lyon = site()
    manager, heard = Manager(lyon.folder / "n"), []

    def states():
        heard.extend(manager.heard())
        return [message.partition("=")[0] for message in heard if message != "WATCHDOG=1"]

    with manager.socket:
        server = lyon.start(env=os.environ | {"NOTIFY_SOCKET": f"{lyon.folder}/n", "WATCHDOG_USEC": "400000"})
        eventually(lambda: states() == ["READY"] and heard.count("WATCHDOG=1") >= 3)

        server.popen.send_signal(signal.SIGSTOP)
        os.waitpid(server.popen.pid, os.WUNTRACED)
        states()
        time.sleep(0.5)
        assert manager.heard() == []
        server.popen.send_signal(signal.SIGCONT)
        eventually(lambda: "WATCHDOG=1" in manager.heard())

        server.popen.send_signal(signal.SIGHUP)
        eventually(lambda: states() == ["READY", "RELOADING", "READY"])
        lyon.file.write_text("[broken")
        server.popen.send_signal(signal.SIGHUP)
        eventually(lambda: states()[3:] == ["RELOADING", "READY"])
        assert server.stop() == 0
        assert states()[5:] == ["STOPPING"]
