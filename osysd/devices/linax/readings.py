"""What the status field and the channels' settings come to."""

from collections.abc import Mapping
from typing import Any

import attrs

from osysd.bus.sampling import Sample
from osysd.devices.linax.parameters import ALARMS, CHANNELS, ELECTRICAL_INPUTS, PARAMETERS

_SHAPING = (
    *("input", "temperature_unit", "range_start", "range_end"),
    *("scale_start", "scale_end", "custom_unit", "scale_unit"),
)
#: By channel, the parameters that decide its `Scale`.
SCALE_PARAMETERS = {channel: [PARAMETERS[f"{channel}.{name}"] for name in _SHAPING] for channel in CHANNELS}

_DETAILS = ("inputs", "outputs", "paper_left", "speed2_selected", "slow_feed_selected", "limit_bits")


@attrs.frozen
class Scale:
    """What a channel's values mean. None is not known, or a channel that is off."""

    unit: str | None = None
    range: list[float] | None = None


def scale_of(channel: str, values: Mapping[str, Any]) -> Scale:
    setting = {name: values[f"{channel}.{name}"] for name in _SHAPING}
    measuring = _span(setting["range_start"], setting["range_end"])
    if setting["input"] in ("off", None):
        return Scale()
    if setting["input"] not in ELECTRICAL_INPUTS:
        return Scale(setting["temperature_unit"], measuring)
    scaled = _span(setting["scale_start"], setting["scale_end"])
    if scaled is None:
        return Scale(ELECTRICAL_INPUTS[setting["input"]], measuring)
    unit = setting["custom_unit"].strip() if setting["scale_unit"] == "custom" else setting["scale_unit"]
    if unit == "" and scaled == measuring:
        unit = ELECTRICAL_INPUTS[setting["input"]]
    return Scale(unit or None, scaled)


def sample_of(status: Mapping[str, Any], scales: Mapping[str, Scale]) -> Sample:
    return Sample(
        values={channel: status[f"{channel}.value"] for channel in CHANNELS},
        units={channel: scales.get(channel, Scale()).unit for channel in CHANNELS},
        alarms={name: name in status["status.alarms"] for name in ALARMS},
        details={name: status[f"status.{name}"] for name in _DETAILS},
    )


def _span(start: float | None, end: float | None) -> list[float] | None:
    return None if start is None or end is None or start == end else sorted([start, end])
