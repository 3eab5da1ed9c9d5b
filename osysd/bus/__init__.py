"""What every device family builds on: buses, their links and devices, and the timing of a line."""
