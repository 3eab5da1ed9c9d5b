"""Changes a recorder's address or baud rate, after which it no longer hears us."""

from collections.abc import Mapping

from osysd.core.errors import BadRequest, OutcomeUnknown
from osysd.devices.linax.parameters import ADDRESS, BAUD, LINK, SYSTEM, Parameter
from osysd.devices.linax.protocol import Recorder


def check_link(recorder: Recorder, wanted: Mapping[Parameter, bytes]) -> None:
    """Two recorders on one address could only be parted at their front panels."""
    if ADDRESS not in wanted:
        return
    if recorder.broadcast:
        raise BadRequest("recorders cannot all be given the same address")
    address = wanted[ADDRESS][0]
    for other in recorder.bus.devices.values():
        if other is not recorder and other.online and other.settings.address == address:
            raise BadRequest(f"{address} is already the address of {other.name}")


async def write_link(recorder: Recorder, wanted: Mapping[Parameter, bytes]) -> str | None:
    """Gives a warning if the link is now cut. The two are neighbours, so one telegram carries both."""
    parameters = [parameter for parameter in LINK if parameter in wanted]
    advice = _advice(recorder, wanted)
    try:
        await recorder.write(
            SYSTEM,
            parameters[0].offset,
            b"".join(wanted[parameter] for parameter in parameters),
            " and ".join(parameter.name for parameter in parameters),
            repeatable=advice is None,
            also_from=wanted[ADDRESS][0] if ADDRESS in wanted else None,
        )
    except OutcomeUnknown as error:
        raise OutcomeUnknown(f"{error}. If it goes offline, the link is cut: {advice}") from None
    return advice and f"the link is cut: {advice}"


def _advice(recorder: Recorder, wanted: Mapping[Parameter, bytes]) -> str | None:
    configured = {
        ADDRESS: (f"device.{recorder.name}.address", recorder.settings.address),
        BAUD: (f"bus.{recorder.bus.name}.baud", recorder.bus.config.settings.baud),
    }
    edits = [
        f"{key} = {new}"
        for parameter, (key, old) in configured.items()
        if parameter in wanted and (new := parameter.format.decode(wanted[parameter])) != old
    ]
    return f"put {' and '.join(edits)} in the configuration, then reload" if edits else None
