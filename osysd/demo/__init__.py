"""A simulated workshop, and a sample application for it."""
