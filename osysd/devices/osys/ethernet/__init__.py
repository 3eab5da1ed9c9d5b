"""Terminals in IP mode, which connect to the server and speak unasked."""

from osysd.released import forward

__getattr__ = forward(__name__, "osysd.devices.osys.ethernet.listener")
