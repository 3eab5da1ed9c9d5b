"""Power cuts that are too short to put a display offline."""

TOML = """
[bus.signs]
protocol = "dt102"
port = "sim://"
[device.sign]
bus = "signs"
address = 1
refresh_seconds = 0
setup = ["display Atelier"]
"""


def test_one_unanswered_request_brings_the_text_back(rig):
    bench = rig(TOML)
    bench.run(1)
    display = bench.simulators["sign"]
    display.set_power(False)
    bench.until(lambda: bench.bus.devices["sign"].misses)
    display.set_power(True)
    bench.run(10)
    assert display.state()["screen"][0] == "Atelier"
    assert bench.events("offline") == []
