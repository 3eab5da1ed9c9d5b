import pytest

from tests.outlets.modbus.plant import Plant


@pytest.fixture
def plant(clock, tmp_path):
    return Plant(clock, tmp_path / "journal")
