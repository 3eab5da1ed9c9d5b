"""A server that puts a factory's legacy serial devices on the network."""

__version__ = "1.0.0"
