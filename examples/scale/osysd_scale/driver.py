"""The scale's settings, its device, its bus and its command."""

from typing import Any

from pydantic import Field

from osysd.bus.exchange import Timing
from osysd.bus.family import BusConfig, Context
from osysd.bus.instrument import Instrument, InstrumentBus
from osysd.bus.settings import DeviceSettings, SerialSettings
from osysd.core.commands import Catalogue
from osysd.core.events import Event
from osysd_scale import codec

COMMANDS = Catalogue()


class ScaleSettings(DeviceSettings):
    """There is no `address`, so osysd allows one scale on a bus."""

    #: In kilograms. A heavier weighing is stored with the flag `overload`.
    capacity: float = Field(default=150, gt=0)


class Scale(Instrument[SerialSettings, ScaleSettings]):
    #: The last weighing, in kilograms.
    weight: float | None = None

    async def probe(self) -> None:
        await self.exchange(codec.PRESENCE, lambda ok: None, background=True)

    def printed(self, frame: bytes) -> None:
        if (weight := codec.kilograms(frame)) is None:
            self.damaged += 1
            self.bus.count_damage()
            self.emit(Event("unknown", flags=("damaged",), raw=frame))
            return
        self.heard()
        self.weight = weight
        flags = ("overload",) if weight > self.settings.capacity else ()
        self.emit(Event("weighing", {"value": weight, "unit": "kg"}, flags=flags, raw=frame))

    def state(self) -> dict[str, Any]:
        return super().state() | {"weight": self.weight}


class ScaleBus(InstrumentBus[SerialSettings, ScaleSettings, Scale]):
    def __init__(self, context: Context, config: BusConfig[SerialSettings, ScaleSettings]) -> None:
        timing = Timing(window=0.3, longest_frame=codec.LONGEST_FRAME)
        super().__init__(context, config, Scale, codec.Decoder(), timing)

    def unsolicited(self, frame: bytes) -> bool:
        """Takes every frame but `OK`, which is left for the exchange that waits for it."""
        if frame == codec.OK:
            return False
        for scale in self.devices.values():
            scale.printed(frame)
        return True


# Never sent twice: by the second time, a parcel may be on the scale.
@COMMANDS.declare(
    "tare", "Count what is on the scale now as zero.", code="T", repeatable=False, in_setup=False
)
async def tare(scale: Scale) -> None:
    await scale.exchange(codec.TARE, lambda ok: None, repeatable=False)
