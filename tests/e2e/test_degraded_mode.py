from datetime import UTC, datetime

import pytest

from tests.e2e.harness import eventually, free_port

DEVICE = '\n[device.door]\nbus = "shop"\naddress = 1\nwatchdog = 4\n'


@pytest.mark.parametrize(
    "bus",
    [
        'protocol = "osys"\nport = "shop.tty"\nlatency_ms = 200',
        'protocol = "osys-ethernet"\nlisten = "tcp:{port}:interface=127.0.0.1"',
        'protocol = "osys-ethernet"\nlisten = "tcp:{port}:interface=127.0.0.1"\nack = false',
    ],
    ids=["rs485", "ethernet", "ethernet without ack"],
)
def test_2500_entries_made_while_the_server_is_away_arrive_once_in_order_with_their_times(site, bus):
    lyon = site("[bus.shop]\n" + bus.format(port=free_port()) + DEVICE, 'timezone = "Europe/Paris"')
    operator = lyon.simulate("--unpaced")
    lyon.start()
    lyon.control().wait_online().ask("call door display READY")
    eventually(lambda: lyon.control().ask("call door get-clock")["time"])
    lyon.server.stop()
    eventually(lambda: operator.ask("door state")["degraded"])

    def now():
        return datetime.now(UTC).replace(microsecond=0)

    first = now()
    for number in range(2500):
        operator.ask(f"door swipe M{number:04d}")
    last = now()
    operator.ask("door power off")
    operator.ask("door power on")
    eventually(lambda: (now() - last).total_seconds() > 2)
    lyon.start()

    control = lyon.control()
    control.ask("subscribe after=0 type=badge,degraded_start,degraded_end")
    start, *entries, end = [control.event() for _ in range(2502)]
    assert (start["type"], end["type"]) == ("degraded_start", "degraded_end")
    assert [entry["data"]["text"] for entry in entries] == [f"M{number:04d}" for number in range(2500)]
    assert {tuple(entry["flags"]) for entry in entries} == {("degraded", "late")}
    # A terminal's clock is set to the whole second.
    times = [datetime.fromisoformat(entry["device_time"]).timestamp() for entry in entries]
    assert times == sorted(times) and first.timestamp() - 1 <= times[0] and times[-1] <= last.timestamp()
    operator.ask("door swipe LIVE")
    assert control.event()["data"] == {"text": "LIVE"}
