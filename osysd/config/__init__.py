"""The configuration file."""

from osysd.config.loader import Config, ConfigError, load, parse

__all__ = ["Config", "ConfigError", "load", "parse"]
