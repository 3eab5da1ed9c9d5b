"""A server that puts a factory's legacy serial devices on the network."""

from osysd import released

__version__ = "2.0.0"

released.install()
