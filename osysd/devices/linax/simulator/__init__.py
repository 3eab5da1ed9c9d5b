"""A simulated LINAX 4000M. It shares no code with the driver, so each checks the other."""

from osysd.devices.linax.simulator.line import SimulatedLinaxLine
from osysd.devices.linax.simulator.recorder import SimulatedRecorder

__all__ = ["SimulatedLinaxLine", "SimulatedRecorder"]
