"""The released name of `osysd.devices.osys.polled.station`."""

from osysd.devices.osys.polled.station import Station

__all__ = ["Station"]
