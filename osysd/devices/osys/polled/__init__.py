"""Terminals on a serial line, which speak only when they are asked."""
