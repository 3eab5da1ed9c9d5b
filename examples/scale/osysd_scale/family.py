"""What the entry point in pyproject.toml names."""

from pathlib import Path

from osysd.bus.family import Family
from osysd.bus.settings import SerialSettings
from osysd_scale.codec import explain
from osysd_scale.driver import COMMANDS, ScaleBus, ScaleSettings
from osysd_scale.simulator import simulate

SCALE = Family(
    protocol="scale",
    title="Example scales",
    kind="scale",
    bus_settings=SerialSettings,
    device_settings=ScaleSettings,
    commands=COMMANDS,
    make_bus=ScaleBus,
    simulate=simulate,
    explain=explain,
    event_types=("weighing", "unknown"),
    face=Path(__file__).with_name("face.js"),
)
