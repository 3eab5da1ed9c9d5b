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

_WATCHED = ("inputs", "outputs", "speed2_selected", "slow_feed_selected", "limit_bits")
_DETAILS = ("inputs", "outputs", "paper_left", "speed2_selected", "slow_feed_selected", "limit_bits")

#: The numbers that the recorder works with.
_LOWEST, _HIGHEST = -1000, 9999
#: A value may pass an end of its range by this share of the span, as a sound sensor at its limit does.
_MARGIN = 0.05
#: Outside these currents, in mA, a 4-20 mA loop is broken or its transmitter signals a fault.
_LIVE_LOOP = (3.6, 21.0)


@attrs.frozen
class Scale:
    """What a channel's values mean. None is not known, or a channel that is off."""

    unit: str | None = None
    range: list[float] | None = None
    #: Switched off, or not fitted.
    off: bool = False
    #: On a 4-20 mA input, the least and the greatest value that a working loop can give.
    live: list[float] | None = None

    def judge(self, value: float | None) -> str:
        """The quality of a value."""
        if self.off:
            return "off"
        if value is None or (self.live and not self.live[0] <= value <= self.live[1]):
            return "bad"
        is_possible = _LOWEST <= value <= _HIGHEST
        if self.range is None:
            return "unchecked" if is_possible else "bad"
        low, high = self.range
        margin = _MARGIN * (high - low)
        if low - margin <= value <= high + margin:
            return "good"
        return "bad" if not is_possible else "underrange" if value < low else "overrange"


def scale_of(channel: str, values: Mapping[str, Any]) -> Scale:
    setting = {name: values[f"{channel}.{name}"] for name in _SHAPING}
    measuring = _span(setting["range_start"], setting["range_end"])
    if setting["input"] in ("off", None):
        return Scale(off=setting["input"] == "off")
    if setting["input"] not in ELECTRICAL_INPUTS:
        return Scale(setting["temperature_unit"], measuring)
    is_loop = setting["input"] == "4-20mA"
    scaled = _span(setting["scale_start"], setting["scale_end"])
    if scaled is None:
        return Scale(ELECTRICAL_INPUTS[setting["input"]], measuring, live=[*_LIVE_LOOP] if is_loop else None)
    unit = setting["custom_unit"].strip() if setting["scale_unit"] == "custom" else setting["scale_unit"]
    if unit == "" and scaled == measuring:
        unit = ELECTRICAL_INPUTS[setting["input"]]
    live = sorted(_scaled(current, setting) for current in _LIVE_LOOP) if is_loop and measuring else None
    return Scale(unit or None, scaled, live=live)


def sample_of(status: Mapping[str, Any], scales: Mapping[str, Scale]) -> Sample:
    verdicts = {c: scales.get(c, Scale()).judge(status[f"{c}.value"]) for c in CHANNELS}
    return Sample(
        values={c: None if verdicts[c] in ("bad", "off") else status[f"{c}.value"] for c in CHANNELS},
        units={channel: scales.get(channel, Scale()).unit for channel in CHANNELS},
        alarms={name: name in status["status.alarms"] for name in ALARMS},
        details={name: status[f"status.{name}"] for name in _DETAILS},
        verdicts=verdicts,
        watched=_WATCHED,
    )


def _scaled(current: float, setting: Mapping[str, float]) -> float:
    share = (current - setting["range_start"]) / (setting["range_end"] - setting["range_start"])
    return setting["scale_start"] + share * (setting["scale_end"] - setting["scale_start"])


def _span(start: float | None, end: float | None) -> list[float] | None:
    return None if start is None or end is None or start == end else sorted([start, end])
