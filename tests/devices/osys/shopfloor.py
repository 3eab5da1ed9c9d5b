"""One simulated terminal on a polled line, for the tests of what its entries are labelled with."""

TOML = """
[server]
timezone = "Europe/Paris"
[bus.shop]
protocol = "osys"
port = "sim://"
baud = 9600
format = "8N1"
latency_ms = 0
[device.door]
bus = "shop"
address = 1
"""


def open_shop(rig, keys="", settle=2):
    shop = rig(TOML + keys)
    shop.run(settle)
    return shop, shop.simulators["door"]


def entries(shop, kind="badge"):
    return [(event["data"].get("text"), event["flags"]) for event in shop.events(kind)]


def away(shop, act, seconds, clean=True, keys=None):
    """Stops the server, has `act` happen 30 s later, and starts the server `seconds` after that."""
    if keys is not None:
        shop.toml = TOML + keys
    shop.clock.callLater(30, act)
    shop = shop.restart(clean, 30 + seconds)
    shop.run(3)
    return shop
