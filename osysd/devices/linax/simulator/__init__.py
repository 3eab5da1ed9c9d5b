"""A simulated LINAX 4000M. It shares no code with the driver, so each checks the other."""

from osysd.devices.linax.simulator.recorder import SimulatedRecorder
from osysd.devices.linax.simulator.telegrams import SimulatedLinaxLine

__all__ = ["SimulatedLinaxLine", "SimulatedRecorder"]
