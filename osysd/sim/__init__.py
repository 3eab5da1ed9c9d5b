"""What the simulators of all families share: pacing, faults, cables and power."""
