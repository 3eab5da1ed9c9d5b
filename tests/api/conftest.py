import pytest

from osysd.api.access import Access, Client
from osysd.api.gateway import Gateway

TOML = """
[bus.shop]
protocol = "osys"
port = "sim://"
[device.door]
bus = "shop"
address = 1
"""
WRITER, READER = Client("sfao", "write", "w-0123456789abcdef"), Client("board", "read", "r=0123456789abcdef")


@pytest.fixture
def shop(rig):
    shop = rig(TOML)
    shop.door = shop.simulators["door"]
    shop.bus.devices["door"].attach_simulator(shop.door)
    shop.run(3)
    return shop


@pytest.fixture
def gateway(shop):
    async def reload():
        return {"restarted": []}

    return Gateway(shop.journal, Access(shop.clock, ()), {"shop": shop.bus}, reload)


@pytest.fixture
def secured(gateway):
    gateway.access.clients = (WRITER, READER)
    return gateway
