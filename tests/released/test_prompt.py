import pytest

from osysd.core.errors import Timeout
from tests.fakes import Outcome

TOML = '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n[device.door]\nbus = "shop"\naddress = 1\n'


def test_a_program_can_still_wait_for_an_entry_with_no_prompt_of_ours(rig):
    shop = rig(TOML)
    shop.run(3)
    prompt = shop.bus.devices["door"].prompt
    assert prompt.begin() == prompt.number == 1
    entry = Outcome(prompt.wait(["badge"], 5))
    shop.simulators["door"].swipe("7")
    shop.until(lambda: entry.done)
    assert entry.result["text"] == "7" and not prompt.active
    nothing = Outcome(prompt.wait(["badge"], 5))
    shop.run(6)
    with pytest.raises(Timeout):
        nothing.check()
