"""Simulated OSYS terminals. They share no code with the driver, so each checks the other."""

from osysd.devices.osys.simulator.dialect import Dialect
from osysd.devices.osys.simulator.ethernet import SimulatedEthernetTerminal
from osysd.devices.osys.simulator.polling import SimulatedOsysLine
from osysd.devices.osys.simulator.terminal import SimulatedTerminal

__all__ = ["Dialect", "SimulatedEthernetTerminal", "SimulatedOsysLine", "SimulatedTerminal"]
